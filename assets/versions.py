"""What decides a version, and what is recorded with it."""

import hashlib
import json
import platform
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import polars as pl
from sqlmodel import SQLModel

from assets.steps.base import Context, Input, Step
from models.base import ModelError
from warehouse.hashing import digest
from warehouse.received import SourceFile
from warehouse.store import Store
from warehouse.tables.catalog import File, Lineage, Part, Version

_PACKAGES = (
    "otolith",
    "jax",
    "jaxlib",
    "blackjax",
    "arviz-stats",
    "formulaic",
    "numpy",
    "scipy",
    "polars",
    "duckdb",
    "xarray",
    "netCDF4",
    "cftime",
    "pyproj",
    "shapely",
    "python-calamine",
    "great-expectations",
    "dagster",
)
_PARTS = ("otolith", "assets", "expectations", "models", "reports", "warehouse")
Identity = tuple[str, Mapping[str, str]]  # a version, and the digests of its parts


def _code_digest() -> str:
    """Otolith's version number alone would not tell two commits apart."""
    root, hasher = Path(__file__).parents[1], hashlib.sha256()
    names = (p.relative_to(root).as_posix() for part in _PARTS for p in (root / part).rglob("*.py"))
    for name in sorted(names):
        hasher.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return hasher.hexdigest()[:12]


@cache
def software() -> dict[str, str]:
    versions = {package: metadata.version(package) for package in _PACKAGES}
    versions["otolith"] += f"+{_code_digest()}"
    return {"python": platform.python_version()} | versions


def stops(checks: pl.DataFrame) -> list[str]:
    return checks.filter(~pl.col("passed"), action="stop")["message"].to_list()


def _input_digest(needed: Input, version: str, parts: Mapping[str, str]) -> Any:
    parts = {} if needed.whole else parts
    if needed.part and needed.part not in parts:
        raise ModelError(
            f'{needed.key}: {needed.block} has no series "{needed.part}"; it has '
            f"{', '.join(sorted(parts))}"
        )
    return parts[needed.part] if needed.part else parts or version


def version_of(
    step: Step[Any], identity: Callable[[str], Identity], files: Callable[[], Iterable[SourceFile]]
) -> str:
    return digest(
        {
            "block": [step.stock, step.name, step.method, step.method_version],
            "settings": step.recipe(with_defaults=False),
            "inputs": {i.address: _input_digest(i, *identity(i.block)) for i in step.inputs()},
            "files": {file.name: file.sha256 for file in files()},
        }
    )


def compute(
    store: Store, step: Step[Any], version: str, context: Context, run: str | None = None
) -> None:
    """Computes a version, and stores it with what it was made from."""
    started = time.perf_counter()
    outcome = step.compute(context)
    records: list[SQLModel] = [
        *(
            Lineage(version=version, input=i.address, input_version=context.reader(i.block).version)
            for i in step.inputs()
        ),
        *(Part(version=version, part=part, digest=value) for part, value in outcome.parts.items()),
        *(
            File(version=version, source_file=f.name, sha256=f.sha256, bytes=f.path.stat().st_size)
            for f in context.files
        ),
    ]
    record = Version(
        version=version,
        stock=step.stock,
        name=step.name,
        method=step.method,
        method_version=step.method_version,
        settings=json.dumps(step.recipe(with_defaults=True), ensure_ascii=False),
        software=json.dumps(software()),
        passed="checks" not in outcome.tables or not stops(outcome.tables["checks"]),
        created_at=datetime.now(UTC),
        seconds=time.perf_counter() - started,
        dagster_run=run,
    )
    store.add_version(record, records, outcome.tables, outcome.clean)

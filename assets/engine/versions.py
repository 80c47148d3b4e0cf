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

from assets.step import Context, Input, Step
from ingest.files.received import SourceFile
from models.base import ModelError
from warehouse.hashing import digest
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
_PARTS = ("assets", "expectations", "ingest", "models", "reports", "warehouse")
Identity = tuple[str, Mapping[str, str]]  # a version, and the digests of its parts


def _source_files() -> dict[str, Path]:
    """Returns Otolith's source files, by their paths in a checkout.

    In a wheel, the other top-level packages lie inside `otolith/`.
    """
    root = Path(__file__).parents[2]
    files = {
        path.relative_to(root).as_posix(): path
        for part in _PARTS
        for path in (root / part).rglob("*.py")
    }
    package = root if (root / "__init__.py").exists() else root / "otolith"
    for path in package.rglob("*.py"):
        name = path.relative_to(package).as_posix()
        if files.get(name) != path:
            files[f"otolith/{name}"] = path
    return files


def _code_digest() -> str:
    """Returns a hash of the source, which tells apart two commits of one version number.

    It is the same for a wheel and its checkout, whose imports differ by a prefix.
    """
    hasher = hashlib.sha256()
    for name, path in sorted(_source_files().items()):
        code = path.read_bytes().replace(b"\r\n", b"\n").replace(b"from otolith.", b"from ")
        hasher.update(name.encode() + code)
    return hasher.hexdigest()[:12]


@cache
def software() -> dict[str, str]:
    """Returns the versions of Python, Otolith and the packages that bear on results."""
    versions = {package: metadata.version(package) for package in _PACKAGES}
    versions["otolith"] += f"+{_code_digest()}"
    return {"python": platform.python_version()} | versions


def stops(checks: pl.DataFrame) -> list[str]:
    """Returns the messages of the failed checks that stop a block."""
    return checks.filter(~pl.col("passed"), action="stop")["message"].to_list()


def _input_digest(needed: Input, version: str, parts: Mapping[str, str]) -> Any:
    """Returns what identifies an input: one part's digest, all parts' digests, or its version."""
    if needed.whole:
        parts = {}
    if not needed.part:
        return parts or version
    if needed.part not in parts:
        raise ModelError(
            f'{needed.key}: {needed.block} has no series "{needed.part}"; it has '
            f"{', '.join(sorted(parts))}"
        )
    return parts[needed.part]


def version_of(
    step: Step[Any], identity: Callable[[str], Identity], files: Callable[[], Iterable[SourceFile]]
) -> str:
    """Returns the hash of all that decides a block's result: method, settings, inputs and files."""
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

"""Models fitted from frames. They pass through the same readers, checks and blocks as a project."""

import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from assets.engine.rerun import scratch
from assets.indices.indices import RegressionStep
from assets.loading.messages import nearest
from assets.loading.settings import Table, project_of
from ingest.files import received
from ingest.progress import now_and_then, quiet
from otolith._errors import OtolithError, OtolithWarning, as_public_error
from otolith.cli.console import keep_compilations
from warehouse.folder import Folder
from warehouse.reader import CLEAN, VersionReader

Frame = Any  # of Polars or pandas, or a dict of columns
Progress = Callable[[str], None] | None


class Result(Mapping[str, pl.DataFrame]):
    """One block's tables, by the names that they have in a warehouse."""

    def __init__(self, reader: VersionReader) -> None:
        self._tables = {name: reader(name) for name in reader.tables()}
        if reader.comments():
            self._tables[CLEAN] = reader.clean_rows()

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            raise KeyError(f'there is no table "{name}". {nearest(name, self._tables)}')
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Result({', '.join(self)})"


def _frame(given: Frame) -> pl.DataFrame:
    try:
        rows = pl.DataFrame(given)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise OtolithError(f"A {type(given).__name__} cannot be used as a frame: {error}") from None
    return rows.fill_nan(None)


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items() if one is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(one) for one in value] if isinstance(value, list | tuple | range) else value


def run(
    settings: str | Mapping[str, Any],
    frames: Mapping[str, Frame] | None = None,
    *,
    progress: Progress = print,
) -> dict[str, Result]:
    """Every block of the settings, as TOML or a dict. A frame stands for its source's file."""
    return _run(settings, frames, progress, stacklevel=3)


def _run(
    settings: str | Mapping[str, Any],
    frames: Mapping[str, Frame] | None,
    progress: Progress,
    stacklevel: int,
    catch_unit_is_assumed: bool = False,
) -> dict[str, Result]:
    """`stacklevel` points a warning at the caller's own line."""
    keep_compilations()
    try:
        document = tomllib.loads(settings) if isinstance(settings, str) else _plain(settings)
    except tomllib.TOMLDecodeError as error:
        raise OtolithError(f"The settings are not valid TOML: {error}") from None
    document.setdefault("stock", "stock")
    with tempfile.TemporaryDirectory() as folder, scratch() as work, as_public_error():
        files, sources = {}, document.get("sources", {})
        for number, (name, frame) in enumerate((frames or {}).items()):
            if name not in sources:
                raise OtolithError(f"There is no [sources.{name}]. {nearest(name, sources)}")
            _frame(frame).write_parquet(path := Path(folder) / str(number))
            sources[name]["path"] = label = f"the frame {name}"
            files[label] = [received.SourceFile(label, path, label)]
        project = project_of(Folder(Path.cwd()), document, "settings")
        for step in project.steps.values():
            if isinstance(step, RegressionStep):
                step.trusts_label = catch_unit_is_assumed
        for warning in project.warnings:
            warnings.warn(warning, OtolithWarning, stacklevel=stacklevel)
        for pattern in {p for step in project.steps.values() for p in step.file_patterns()}:
            files[pattern] = files.get(pattern) or received.in_place(project.folder, pattern)
        say = now_and_then(progress) if progress else quiet
        done = work.run(project.steps, project.routine, {}, files, say)
        if done.failure:
            raise OtolithError(done.failure)
        for name, reader in done.readers.items():
            for message in reader("checks").filter(passed=False)["message"]:
                warnings.warn(f"{name}: {message}", OtolithWarning, stacklevel=stacklevel)
        return {name: Result(reader) for name, reader in done.readers.items()}


def _fit(
    section: str,
    block: Table,
    given: Mapping[str, tuple[Frame, Table]],
    sources: Mapping[str, Table] | None,
    progress: Progress,
) -> Result:
    """`given` has each source's frame and usual settings, and `sources` the caller's own."""
    given, sources = {name: one for name, one in given.items() if one[0] is not None}, sources or {}
    for name in sources.keys() - given.keys():
        raise OtolithError(f'sources: there is no frame "{name}". {nearest(name, given)}')
    document = {
        "sources": {
            name: usual | dict(sources.get(name, {})) for name, (_, usual) in given.items()
        },
        section: {"fit": block},
    }
    frames = {name: frame for name, (frame, _) in given.items()}
    assumed = "units" not in sources.get("records", {})
    return _run(document, frames, progress, stacklevel=4, catch_unit_is_assumed=assumed)["fit"]


def _records(rows: pl.DataFrame) -> tuple[pl.DataFrame, Table]:
    """Identical rows are kept, as a frame seldom has the columns that tell records apart."""
    has, usual = set(rows.columns).__contains__, {"checks": {"no_duplicates": "off"}}
    if has("catch") and has("swept_area_km2"):
        return rows.drop("density", strict=False), usual | {
            "kind": "survey",
            "units": {"catch": "t"},
        }
    if has("density") and not has("catch"):
        return rows.rename({"density": "catch"}), usual | {
            "kind": "survey",
            "units": {"catch": "t/km2"},
        }
    if has("cpue") and not has("catch") and not has("effort"):
        rows = rows.with_columns(catch="cpue", effort=1.0)
    return rows, usual | {"kind": "logbook", "units": {"catch": "t"}}


def fit_index(
    records: Frame,
    method: str,
    *,
    grid: Frame = None,
    sources: Mapping[str, Table] | None = None,
    progress: Progress = print,
    **settings: Any,
) -> Result:
    """By "glm", "glmm", "spatiotemporal" or "swept_area", with the keys of an [indices] block."""
    block = {"method": method, "source": "records", "min_vessels": 0} | settings
    block |= {"grid": None if grid is None else "grid"}
    given = {"records": _records(_frame(records)), "grid": (grid, {"kind": "prediction_grid"})}
    return _fit("indices", block, given, sources, progress)


def _series(catch: Frame, indices: Mapping[str, Frame | Result]) -> dict[str, tuple[Frame, Table]]:
    if not isinstance(indices, Mapping) or isinstance(indices, Result) or "catch" in indices:
        raise OtolithError(
            'Give the indices by name, as in {"survey": frame}, and none as "catch".'
        )
    given = {"catch": (catch, {"kind": "catch"})}
    for name, index in indices.items():
        usual: Table = {"kind": "index"}
        if isinstance(index, Result):
            rows = index["indices"]
            index = rows.select("year", "cv", series="category", value="estimate")
            usual["units"] = {"value": "t" if rows["unit"][0] == "t" else "relative"}
        given[name] = (index, usual)
    return given


def fit_production(
    catch: Frame,
    indices: Mapping[str, Frame | Result],
    *,
    sources: Mapping[str, Table] | None = None,
    progress: Progress = print,
    **settings: Any,
) -> Result:
    """With the keys of a production model's block. Every series of the indices is fitted."""
    given = _series(catch, indices)
    block = {"model": "production", "indices": list(indices)} | settings
    return _fit("assessments", block, given, sources, progress)


def fit_age_structured(
    catch: Frame,
    indices: Mapping[str, Frame | Result],
    *,
    lengths: Frame = None,
    ages: Frame = None,
    mean_lengths: Frame = None,
    weights: Frame = None,
    sources: Mapping[str, Table] | None = None,
    progress: Progress = print,
    **settings: Any,
) -> Result:
    """With the keys of an age-structured model's block, whose fleets name the indices."""
    samples: dict[str, tuple[Frame, Table]] = {
        "lengths": (lengths, {"kind": "composition", "of": "length", "units": {"bin": "cm"}}),
        "ages": (ages, {"kind": "composition", "of": "age"}),
        "mean_lengths": (mean_lengths, {"kind": "size_at_age", "of": "length"}),
        "weights": (weights, {"kind": "size_at_age", "of": "weight"}),
    }
    named = {name: name for name, (frame, _) in samples.items() if frame is not None}
    if taken := named.keys() & indices.keys():
        raise OtolithError(f'An index cannot be called "{min(taken)}".')
    given = _series(catch, indices) | {name: samples[name] for name in named}
    return _fit(
        "assessments", {"model": "age_structured"} | named | settings, given, sources, progress
    )


def steepness(*, progress: Progress = print, **settings: Any) -> Result:
    """With the keys of a [steepness] block."""
    return _fit("steepness", settings, {}, None, progress)

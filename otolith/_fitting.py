"""Models fitted from frames. They pass through the same readers, checks and blocks as a project."""

import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from assets.engine.judging import Judging
from assets.engine.rerun import scratch
from assets.indices.indices import RegressionStep
from assets.loading.messages import nearest
from assets.loading.settings import Table, project_of
from ingest.files import received
from ingest.progress import now_and_then, quiet
from ingest.warning_state import keeping_warnings
from otolith._errors import OtolithError, OtolithWarning, as_public_error
from otolith.cli.console import keep_compilations
from reports.wording import said_once
from warehouse import verdicts
from warehouse.folder import Folder
from warehouse.reader import CLEAN, VersionReader
from warehouse.tables.catalog import Verdict

Frame = Any  # of Polars or pandas, or a dict of columns
Progress = Callable[[str], None] | None


class _Source(NamedTuple):
    """A frame, and the settings of its source block unless the caller overrides them."""

    frame: Frame
    defaults: Table


class Result(Mapping[str, pl.DataFrame]):
    """A read-only dict of one block's tables, as Polars frames.

    The keys are the tables' names in a warehouse, such as "indices" or "reference_points".
    `list(result)` shows them, and docs/dictionary.md describes their columns.
    """

    def __init__(self, reader: VersionReader, judged: Sequence[Verdict] = ()) -> None:
        self._tables = {name: reader(name) for name in reader.tables()}
        if judged:
            own = (row for row in judged if row.version == reader.version)
            self._tables["checks"] = verdicts.with_checks(reader("checks"), own)
            self._tables["verdicts"] = verdicts.frame(judged)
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


def _frame(frame: Frame) -> pl.DataFrame:
    try:
        with keeping_warnings():  # It may import NumPy or Arrow.
            rows = pl.DataFrame(frame)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise OtolithError(f"A {type(frame).__name__} cannot be used as a frame: {error}") from None
    return rows.fill_nan(None)


def _plain(value: Any) -> Any:
    """Returns a setting in the types that TOML has. Keys whose value is None are left out."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def run(
    settings: str | Mapping[str, Any],
    frames: Mapping[str, Frame] | None = None,
    *,
    progress: Progress = print,
) -> dict[str, Result]:
    """Returns a `Result` for each block of the settings, by name. Nothing is stored.

    `settings` is the text of an otolith.toml, or the same as a dict. `frames` maps a source's name
    to a Polars or pandas frame, or a dict of columns, that stands for its file. Other paths are
    read from the current folder. Blocks marked `on_request` run only if another needs them.
    `progress` is called with messages during long work; None silences them.

    Bad settings or data, and a fit that fails its checks, raise `OtolithError`. Any other failed
    check, and rows that are set aside, give an `OtolithWarning`.
    """
    return _run(settings, frames, progress, stacklevel=3)


@contextmanager
def _raising_warnings(stacklevel: int) -> Iterator[list[str]]:
    """Yields a list, whose messages are raised as warnings once the caller's filters are back."""
    messages: list[str] = []
    try:
        with keeping_warnings():
            yield messages
    finally:
        for message in messages:
            # This generator and its context manager are two more levels.
            warnings.warn(message, OtolithWarning, stacklevel=stacklevel + 2)


def _run(
    settings: str | Mapping[str, Any],
    frames: Mapping[str, Frame] | None,
    progress: Progress,
    stacklevel: int,
    catch_unit_is_assumed: bool = False,
) -> dict[str, Result]:
    """Returns each block's result. `stacklevel` points a warning at the caller's own line."""
    keep_compilations()
    try:
        document = tomllib.loads(settings) if isinstance(settings, str) else _plain(settings)
    except tomllib.TOMLDecodeError as error:
        raise OtolithError(f"The settings are not valid TOML: {error}") from None
    document.setdefault("stock", "stock")
    with (
        _raising_warnings(stacklevel) as messages,
        tempfile.TemporaryDirectory() as folder,
        scratch() as work,
        as_public_error(),
    ):
        files = {}
        sources = document.get("sources", {})
        for number, (name, frame) in enumerate((frames or {}).items()):
            if name not in sources:
                raise OtolithError(f"There is no [sources.{name}]. {nearest(name, sources)}")
            path = Path(folder) / str(number)
            _frame(frame).write_parquet(path)
            label = f"the frame {name}"
            sources[name]["path"] = label
            files[label] = [received.SourceFile(label, path, label)]
        project = project_of(Folder(Path.cwd()), document, "settings")
        for step in project.steps.values():
            if isinstance(step, RegressionStep):
                step.trusts_label = catch_unit_is_assumed
        messages += project.warnings
        for pattern in {p for step in project.steps.values() for p in step.file_patterns()}:
            files[pattern] = files.get(pattern) or received.in_place(project.folder, pattern)
        say = now_and_then(progress) if progress else quiet
        rerun = work.run(project.steps, project.routine, {}, files, say)
        if rerun.failure:
            raise OtolithError(rerun.failure)
        judged = Judging(project.steps).verdicts(rerun.readers)
        results = {
            name: Result(reader, _verdict_of(name, judged))
            for name, reader in rerun.readers.items()
        }
        messages += said_once(_failures(results))
        return results


def _verdict_of(block: str, judged: Sequence[Verdict]) -> list[Verdict]:
    """Returns the whole verdict on an assessment, or another block's own rows of one."""
    if whole := [row for row in judged if row.assessment == block]:
        return whole
    own = [row for row in judged if row.name == block]
    return [row for row in own if row.assessment == own[0].assessment]


def _failures(results: Mapping[str, Result]) -> Iterator[tuple[str, str]]:
    """Yields each block's failed checks. A pool's members have spoken for it."""
    for name, result in results.items():
        if "checks" in result:
            for check, message in (
                result["checks"].filter(passed=False)["check_name", "message"].rows()
            ):
                if check != verdicts.MEMBERS_SOUND:
                    yield name, message


def _fit(
    section: str,
    block: Table,
    inputs: Mapping[str, _Source],
    sources: Mapping[str, Table] | None,
    progress: Progress,
) -> Result:
    """Returns one block's result. `sources` has the caller's settings for any of the inputs."""
    inputs = {name: source for name, source in inputs.items() if source.frame is not None}
    sources = sources or {}
    for name in sources:
        if name not in inputs:
            raise OtolithError(f'sources: there is no frame "{name}". {nearest(name, inputs)}')
    document = {
        "sources": {
            name: source.defaults | dict(sources.get(name, {})) for name, source in inputs.items()
        },
        section: {"fit": block},
    }
    frames = {name: source.frame for name, source in inputs.items()}
    assumed = "units" not in sources.get("records", {})
    return _run(document, frames, progress, stacklevel=4, catch_unit_is_assumed=assumed)["fit"]


def _records(rows: pl.DataFrame) -> _Source:
    """Returns the records as a survey or a logbook, according to their columns.

    Identical rows are kept, as a frame seldom has the columns that tell records apart.
    """
    columns = set(rows.columns)
    kind, unit = "logbook", "t"
    if "catch" in columns and "swept_area_km2" in columns:
        rows = rows.drop("density", strict=False)
        kind = "survey"
    elif "density" in columns and "catch" not in columns:
        rows = rows.rename({"density": "catch"})
        kind, unit = "survey", "t/km2"
    elif "cpue" in columns and "catch" not in columns and "effort" not in columns:
        rows = rows.with_columns(catch="cpue", effort=1.0)
    return _Source(
        rows, {"checks": {"no_duplicates": "off"}, "kind": kind, "units": {"catch": unit}}
    )


def fit_index(
    records: Frame,
    method: str,
    *,
    grid: Frame = None,
    sources: Mapping[str, Table] | None = None,
    progress: Progress = print,
    **settings: Any,
) -> Result:
    """Returns the tables of an abundance index. The index itself is `result["indices"]`.

    `records` has `year`, and one of: `catch` and `effort`; `cpue`; `catch` and `swept_area_km2`;
    `density`. Spatial fields need `lat` and `lon` too. `method` is "glm", "glmm", "spatiotemporal"
    or "swept_area". `grid` is a prediction grid, with `lat`, `lon` and `area_km2`. Other keywords,
    such as `formula`, are the keys of an [indices] block.

    Catch is in tonnes. For another unit or other headings, pass that source's keys, as in
    `sources={"records": {"units": {"catch": "kg"}}}`. Frames, `progress`, errors and warnings are
    as in `run`.
    """
    block = {"method": method, "source": "records", "min_vessels": 0} | settings
    block |= {"grid": None if grid is None else "grid"}
    inputs = {
        "records": _records(_frame(records)),
        "grid": _Source(grid, {"kind": "prediction_grid"}),
    }
    return _fit("indices", block, inputs, sources, progress)


def _series(catch: Frame, indices: Mapping[str, Frame | Result]) -> dict[str, _Source]:
    """Returns the catch and the indices as sources, by name."""
    if not isinstance(indices, Mapping) or isinstance(indices, Result) or "catch" in indices:
        raise OtolithError(
            'Give the indices by name, as in {"survey": frame}, and none as "catch".'
        )
    inputs = {"catch": _Source(catch, {"kind": "catch"})}
    for name, index in indices.items():
        defaults: Table = {"kind": "index"}
        if isinstance(index, Result):
            rows = index["indices"]
            index = rows.select("year", "cv", series="category", value="estimate")
            defaults["units"] = {"value": "t" if rows["unit"][0] == "t" else "relative"}
        inputs[name] = _Source(index, defaults)
    return inputs


def fit_production(
    catch: Frame,
    indices: Mapping[str, Frame | Result],
    *,
    sources: Mapping[str, Table] | None = None,
    progress: Progress = print,
    **settings: Any,
) -> Result:
    """Returns the tables of a Bayesian state-space surplus production model.

    They include "trajectories", "reference_points", "parameters" and "draws".

    `catch` has `year` and `catch`, in tonnes. `indices` maps a name to a result of `fit_index`, or
    to a frame with `year`, `value` and optionally `cv` and `series`. Every series is fitted. Other
    keywords, such as `shape` and `priors`, are the keys of a production model's block.

    `sources` has further settings for "catch" or for an index, such as units or headings.
    `accept_failed=True` returns a fit that fails its checks. Frames, `progress`, errors and
    warnings are as in `run`.
    """
    inputs = _series(catch, indices)
    block = {"model": "production", "indices": list(indices)} | settings
    return _fit("assessments", block, inputs, sources, progress)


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
    """Returns the tables of an age-structured assessment.

    They include "trajectories", "reference_points" and "parameters".

    `catch`, `indices` and `sources` are as in `fit_production`. `lengths` (in cm) and `ages` are
    compositions, and `mean_lengths` and `weights` are sizes at age. Other keywords are the keys of
    an age-structured model's block, whose fleets name the indices. Frames, `progress`, errors and
    warnings are as in `run`.
    """
    samples = {
        "lengths": _Source(
            lengths, {"kind": "composition", "of": "length", "units": {"bin": "cm"}}
        ),
        "ages": _Source(ages, {"kind": "composition", "of": "age"}),
        "mean_lengths": _Source(mean_lengths, {"kind": "size_at_age", "of": "length"}),
        "weights": _Source(weights, {"kind": "size_at_age", "of": "weight"}),
    }
    named = {name: name for name, source in samples.items() if source.frame is not None}
    if taken := named.keys() & indices.keys():
        raise OtolithError(f'An index cannot be called "{min(taken)}".')
    inputs = _series(catch, indices) | {name: samples[name] for name in named}
    return _fit(
        "assessments", {"model": "age_structured"} | named | settings, inputs, sources, progress
    )


def steepness(*, progress: Progress = print, **settings: Any) -> Result:
    """Returns the tables of stock-recruit steepness, as derived from life history.

    The keywords are the keys of a [steepness] block. `progress`, errors and warnings are as in
    `run`.
    """
    return _fit("steepness", settings, {}, None, progress)

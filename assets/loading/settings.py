"""Reads and validates otolith.toml."""

import graphlib
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from assets.assessments.base import AssessmentStep
from assets.assessments.verdict.thresholds import Thresholds
from assets.engine.project import Project
from assets.engine.settings import ClusterSettings, UpdateSettings
from assets.loading import report_settings
from assets.loading.messages import explain, nearest, toml_fault
from assets.loading.report_settings import ReportSettings, Title
from assets.loading.unused import unused_keys
from assets.orchestration import cron
from assets.registry import DEFAULT_KINDS, KIND_KEYS, STEPS
from assets.step import LIMITS, LinkError, Step
from ingest.files import patterns
from ingest.geography.box import Box
from models.management.calendar_settings import CalendarSettings
from models.management.settings import Rule
from warehouse.errors import SettingsError
from warehouse.folder import Folder
from warehouse.report_texts import Text
from warehouse.rows import CLEAN_SECTIONS

Model = TypeVar("Model", bound=BaseModel)
Table = dict[str, Any]

_SECTIONS = tuple(dict.fromkeys(step.section for step in STEPS))
_NOT_INHERITED = ("title", "description", "accept_failed", "on_request")
# A table with any of these keys, such as a prior or a curve, is replaced whole and never merged.
REPLACED_WHOLE = {"dist", "mean_of", "shape", "mirror", "by", "use"}


class _Invalid(Exception):
    """Its arguments are lines of the form `key: cause`."""


class _UpdateSettings(UpdateSettings):
    @field_validator("cron")
    @classmethod
    def _readable(cls, schedule: str) -> str:
        if not cron.is_readable(schedule):
            raise ValueError('write five fields, as in "0 6 * * 1" for each Monday')
        return schedule


class _TopLevel(BaseModel):
    """The keys of otolith.toml that lie outside all blocks."""

    model_config = ConfigDict(extra="forbid", strict=True)
    stock: str | None = Field(None, min_length=1)
    region: Box | None = None
    rules: dict[str, Rule] = {}
    calendars: dict[str, CalendarSettings] = {}
    verdict: Thresholds = Thresholds()
    reports: dict[str, ReportSettings] = {}
    update: _UpdateSettings = _UpdateSettings()
    cluster: ClusterSettings | None = None

    @field_validator("reports", mode="before")
    @classmethod
    def _named(cls, tables: Any) -> Any:
        if isinstance(tables, dict) and not all(isinstance(one, dict) for one in tables.values()):
            raise ValueError("give the table a name, as in [reports.committee]")
        return tables


class _Common(BaseModel):
    """Keys that any block may have."""

    model_config = ConfigDict(extra="forbid", strict=True)
    stock: str | None = Field(None, min_length=1)
    title: Title | None = None
    description: str = ""
    based_on: str | None = None
    accept_failed: bool = False
    on_request: bool = False
    verdict: Thresholds = Thresholds()


def _validated(model: type[Model], table: Table, prefix: str, also: Iterable[str] = ()) -> Model:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise _Invalid(*explain(error, model, prefix, also)) from None


def _merged(base: Table, changes: Table) -> Table:
    """Returns `base` with the changes.

    Tables merge key by key; a prior, a curve, a list or a value is replaced whole.
    """
    merged = base | changes
    for key, change in changes.items():
        whole = isinstance(change, dict) and bool(REPLACED_WHOLE & change.keys())
        if isinstance(change, dict) and isinstance(base.get(key), dict) and not whole:
            merged[key] = _merged(base[key], change)
    return merged


def _inherited(section: str, name: str, blocks: Table, descendants: tuple[str, ...] = ()) -> Table:
    """Returns a block's table, merged with those of the blocks that it is based on."""
    table = blocks[name]
    if not isinstance(table, dict):
        raise _Invalid(f"{section}.{name}: this must be a block, as in [{section}.NAME].")
    parent = table.get("based_on")
    if not isinstance(parent, str):
        return table
    if parent not in blocks:
        raise _Invalid(
            f'{section}.{name}.based_on: there is no "{parent}". {nearest(parent, blocks)}'
        )
    if parent in (*descendants, name):
        raise _Invalid(f"{section}.{name}.based_on: these blocks are based on each other.")
    base = _inherited(section, parent, blocks, (*descendants, name))
    base = {key: value for key, value in base.items() if key not in _NOT_INHERITED}
    if isinstance(table.get("indices"), list) and isinstance(base.get("index"), dict):
        listed = [str(address) for address in table["indices"]]
        used = {*listed, *(address.partition(".")[0] for address in listed)}
        base["index"] = {
            key: options
            for key, options in base["index"].items()
            if key in used or key.partition(".")[0] in listed
        }
    return _merged(base, table)


def _step(section: str, name: str, table: Table, top: _TopLevel) -> Step[Any]:
    """Returns the step of one block, with its settings validated."""
    prefix = f"{section}.{name}"
    table = dict(table)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise _Invalid(f"{prefix}: a block's name is a letter followed by letters, digits or _.")
    kinds = {step.method: step for step in STEPS if step.section == section}
    key = KIND_KEYS.get(section)
    # A section with no such key has only one kind of block.
    kind = str(table.pop(key, DEFAULT_KINDS.get(section, ""))) if key else next(iter(kinds))
    if kind not in kinds:
        cause = f'there is no "{kind}".' if kind else "this key is required."
        raise _Invalid(f"{prefix}.{key}: {cause} {nearest(kind, kinds)}")
    common = _validated(
        _Common, {k: table.pop(k) for k in _Common.model_fields if k in table}, prefix
    )
    if top.region and "region" in kinds[kind].settings_class.model_fields:
        table.setdefault("region", top.region.model_dump(exclude_unset=True))
    settings = _validated(kinds[kind].settings_class, table, prefix, _Common.model_fields)
    if not (stock := common.stock or top.stock):
        raise _Invalid('stock: this key is required. Start the file with stock = "a name".')
    if common.accept_failed and section in CLEAN_SECTIONS:
        raise _Invalid(f"{prefix}.accept_failed: only a fit can be accepted after failing.")
    step = kinds[kind](
        name=name,
        stock=stock,
        settings=settings,
        description=common.description,
        accept_failed=common.accept_failed,
        on_request=common.on_request,
        title=common.title,
    )
    if isinstance(step, AssessmentStep):
        step.thresholds = top.verdict.overridden_by(common.verdict)
    elif "verdict" in common.model_fields_set:
        raise _Invalid(
            f"{prefix}.verdict: thresholds go in the assessment's block, or in [verdict]."
        )
    return step


def _require_inputs(step: Step[Any], steps: dict[str, Step[Any]]) -> None:
    """Raises unless each input is a block of the same stock that provides what is needed."""
    for needed in step.inputs():
        providers = tuple(n for n, other in steps.items() if needed.role in (None, *other.provides))
        if needed.block not in providers or (
            needed.role not in ("index", None) and "." in needed.address
        ):
            raise LinkError(
                needed.key, f'there is no {needed.role} "{needed.address}"', needed.block, providers
            )
        if (stock := steps[needed.block].stock) != step.stock and not needed.any_stock:
            raise LinkError(needed.key, f"{needed.block} is of the stock {stock}, not {step.stock}")


@contextmanager
def _linking(step: Step[Any]) -> Iterator[None]:
    try:
        yield
    except LinkError as error:
        hint = nearest(error.name, error.known)
        raise _Invalid(f"{step.section}.{step.name}.{error.key}: {error}. {hint}".strip()) from None


def _require_calendars(top: _TopLevel, steps: dict[str, Step[Any]]) -> None:
    """Raises unless each calendar's stock, limits and series are in the project."""
    stocks = {step.stock for step in steps.values()}
    for name, calendar in top.calendars.items():
        stock = calendar.stock or top.stock or ""
        if stock not in stocks:
            hint = nearest(stock, stocks)
            raise _Invalid(f'calendars.{name}.stock: no block is of the stock "{stock}". {hint}')
        named = [(f"series.{key}", "index", key.partition(".")[0]) for key in calendar.series]
        if calendar.limits:
            named.append(("limits", LIMITS, calendar.limits))
        for key, role, block in named:
            known = [
                n for n, step in steps.items() if role in step.provides and step.stock == stock
            ]
            if block not in known:
                hint = nearest(block, known)
                raise _Invalid(f'calendars.{name}.{key}: there is no {role} "{block}". {hint}')


def _steps(document: Table, top: _TopLevel) -> dict[str, Step[Any]]:
    steps: dict[str, Step[Any]] = {}
    problems: list[str] = []
    for section in _SECTIONS:
        blocks = document.get(section, {})
        if not isinstance(blocks, dict):
            raise _Invalid(f"{section}: this must hold blocks, as in [{section}.NAME].")
        for name in blocks:
            try:
                if taken := [
                    other for other in steps.values() if other.name.lower() == name.lower()
                ]:
                    raise _Invalid(
                        f"{section}.{name}: [{taken[0].section}.{taken[0].name}] has this name."
                    )
                steps[name] = _step(section, name, _inherited(section, name, blocks), top)
            except _Invalid as invalid:
                problems += invalid.args
    if problems:
        raise _Invalid(*dict.fromkeys(problems))
    _require_calendars(top, steps)
    for step in steps.values():
        calendars = {
            name: calendar
            for name, calendar in top.calendars.items()
            if (calendar.stock or top.stock) == step.stock
        }
        with _linking(step):
            step.link_calendars(calendars)
            step.link(steps, top.rules)
    for step in steps.values():
        with _linking(step):
            _require_inputs(step, steps)
    return _in_order(steps)


def _in_order(steps: dict[str, Step[Any]]) -> dict[str, Step[Any]]:
    """Returns the steps in the file's order, except that each comes after all that it needs."""
    needs = {name: {needed.block for needed in step.inputs()} for name, step in steps.items()}
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        raise _Invalid(f"{', '.join(error.args[1][1:])}: these blocks need each other.") from None
    ordered: dict[str, Step[Any]] = {}
    while len(ordered) < len(steps):
        ready = next(name for name in steps if name not in ordered and needs[name] <= set(ordered))
        ordered[ready] = steps[ready]
    return ordered


def _surprising_files(folder: Folder, steps: dict[str, Step[Any]]) -> Iterator[str]:
    """Yields the warnings about each file pattern, for the first block that reads it."""
    first_reader = {p: step for step in reversed(steps.values()) for p in step.file_patterns()}
    for pattern, step in reversed(first_reader.items()):
        for words in patterns.surprises(folder, pattern):
            yield f"{step.section}.{step.name} {words}"


def _reports(top: _TopLevel, steps: dict[str, Step[Any]]) -> dict[str, str]:
    """Returns the stock of each [reports.NAME]. Raises if one names what is not there."""
    known = {step.stock for step in steps.values()} | {top.stock or ""}
    stocks: dict[str, str] = {}
    for name, report in top.reports.items():
        stock = report.stock or top.stock or ""
        if not stock or stock not in known:
            hint = nearest(stock, known)
            raise _Invalid(f'reports.{name}.stock: no block is of the stock "{stock}". {hint}')
        if others := [other for other in stocks if stocks[other] == stock]:
            raise _Invalid(f"reports.{name}: [reports.{others[0]}] is of {stock} too. Keep one.")
        if faults := list(report_settings.faults(report, stock, steps, top.rules)):
            raise _Invalid(*(f"reports.{name}.{fault}".strip() for fault in faults))
        stocks[name] = stock
    return stocks


def project_of(
    folder: Folder, document: Table, origin: str, text: str = "", with_texts: bool = False
) -> Project:
    """Returns the project of a parsed otolith.toml. Raises `SettingsError` if it is invalid.

    `origin` says where the settings are, in messages. `with_texts` also reads what the authors
    wrote for the reports, which a recomputation does not need.
    """
    try:
        outside = {key: value for key, value in document.items() if key not in _SECTIONS}
        top = _validated(_TopLevel, outside, "", _SECTIONS)
        steps = _steps(document, top)
        stocks = _reports(top, steps)
    except _Invalid as invalid:
        raise SettingsError("\n".join(f"{origin}: {line}" for line in invalid.args)) from None
    warnings = [*unused_keys(document, steps), *_surprising_files(folder, steps)]
    texts: list[Text] = []
    files: list[str] = []
    for name, report in top.reports.items() if with_texts else ():
        lines = report_settings.warnings(report, stocks[name], steps)
        warnings += (f"reports.{name}.{line}".strip() for line in lines)
        files += report_settings.markdown_files(report)
        try:
            texts += report_settings.texts(name, report, stocks[name], folder)
        except SettingsError as error:
            raise SettingsError(f"{origin}: {error}") from None
    texts += (Text(s.stock, "titles", name, s.title) for name, s in steps.items() if s.title)
    return Project(
        folder=folder,
        steps=steps,
        text=text,
        update=top.update,
        cluster=top.cluster,
        warnings=tuple(warnings),
        texts=tuple(texts),
        text_files=tuple(files),
    )


def load(directory: Path) -> Project:
    """Returns the project in a folder. Raises `SettingsError` if its settings are invalid."""
    path = directory / "otolith.toml"
    if not path.is_file():
        raise SettingsError(
            f"There is no {path}. Name the project with -C, or start one with `otolith init`."
        )
    try:
        text = path.read_text("utf-8-sig")
        document = tomllib.loads(text)
    except UnicodeDecodeError:
        raise SettingsError(f"{path} must be saved as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {toml_fault(text, error)}") from None
    return project_of(Folder(directory.resolve()), document, str(path), text, with_texts=True)

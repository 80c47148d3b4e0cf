"""The settings of each stock's reports, and the Markdown files that they name."""

import codecs
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag

from assets.loading.messages import nearest
from assets.management.advice import AdviceStep
from assets.step import Step
from models.base import ModelSettings
from warehouse import links
from warehouse.errors import SettingsError
from warehouse.folder import Folder
from warehouse.report_texts import Text

_MOST_BYTES = 1_000_000
Place = Literal[
    "summary",
    "introduction",
    "data",
    "methods",
    "results",
    "advice",
    "diagnostics",
    "projections",
    "discussion",
    "references",
]


class MarkdownFile(ModelSettings):
    file: str = Field(min_length=1)


def _is_no_path(text: str) -> str:
    if re.fullmatch(r"\S+\.(md|markdown|txt)", text.strip(), re.IGNORECASE):
        raise ValueError(f'to read a file, write {{ file = "{text.strip()}" }}')
    return text


def _form(value: Any) -> str:
    return "text" if isinstance(value, str) else "table"


Title = Annotated[str, Field(pattern=r"\S", max_length=300)]
Markdown = Annotated[
    Annotated[str, AfterValidator(_is_no_path), Tag("text")]
    | Annotated[MarkdownFile, Tag("table")],
    Discriminator(_form),
]


class ReportSettings(ModelSettings):
    """A table [reports.NAME]."""

    stock: str | None = Field(None, min_length=1)
    title: Title | None = None
    authors: list[Title] = []
    adopted_rule: str | None = None
    advice: str | None = None
    assessment: str | None = None
    caveats: list[Markdown] = []
    text: dict[Place, Markdown] = {}
    notes: dict[str, Markdown] = {}  # by block
    titles: dict[str, Title] = {}  # of the stock, rules, series, scenarios and so on
    template: str | None = Field(None, min_length=1)


def _blocks(steps: Mapping[str, Step[Any]], stock: str, section: str | None = None) -> list[str]:
    return [n for n, s in steps.items() if s.stock == stock and section in (None, s.section)]


def faults(
    report: ReportSettings, stock: str, steps: Mapping[str, Step[Any]], rules: Mapping[str, Any]
) -> Iterator[str]:
    """Yields a line `key: cause` for each name that would leave the advice in doubt."""
    rule = report.adopted_rule
    if rule and rule not in rules:
        yield f"adopted_rule: there is no [rules.{rule}]. {nearest(rule, rules)}"
    for key, section, name in (
        ("advice", "advice", report.advice),
        ("assessment", "assessments", report.assessment),
    ):
        if name and name not in (known := _blocks(steps, stock, section)):
            yield f"{key}: {stock} has no [{section}.{name}]. {nearest(name, known)}"


def warnings(report: ReportSettings, stock: str, steps: Mapping[str, Step[Any]]) -> Iterator[str]:
    """Yields a line for each key that does not do what it says."""
    advice = {n: s for n, s in steps.items() if isinstance(s, AdviceStep) and s.stock == stock}
    if rule := report.adopted_rule:
        giving = [
            name
            for name, step in advice.items()
            if rule in step.settings.rules and report.advice in (None, name)
        ]
        if not giving:
            blocks = f"advice.{report.advice} does not list" if report.advice else "no advice lists"
            yield f"adopted_rule gives no advice: {blocks} the rule {rule}."
        elif len(giving) > 1:
            yield (
                f"adopted_rule gives no advice: {' and '.join(giving)} each have a limit for it. "
                f'Name one, as in advice = "{giving[0]}".'
            )
    if report.assessment and advice:
        yield "assessment changes nothing: the reports follow the assessment of the advice."
    own = _blocks(steps, stock)
    for name in report.notes:
        if name not in own:
            yield f"notes.{name} changes nothing: {stock} has no such block. {nearest(name, own)}"
    for name in report.titles:
        if name in own and steps[name].title:
            yield f"titles.{name} changes nothing: that block has a title of its own."


def markdown_files(report: ReportSettings) -> list[str]:
    """Returns the paths of the files that hold its text."""
    values = (*report.caveats, *report.text.values(), *report.notes.values())
    return [value.file for value in values if isinstance(value, MarkdownFile)]


def _read(folder: Folder, name: str) -> str:
    """Returns a file's text. It goes into the warehouse, so it must be one of the project's."""
    path = folder.root / name
    if links.is_outside(folder, path):
        raise SettingsError(f"{name} is outside the project. Copy it into the project's folder.")
    if not path.is_file():
        raise SettingsError(f"there is no file {name} in {folder.root}.")
    if path.stat().st_size > _MOST_BYTES:
        raise SettingsError(f"{name} is over {_MOST_BYTES:,} bytes, which is too long for a text.")
    content = path.read_bytes()
    is_utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise SettingsError(f"{name} must be Markdown or plain text, saved as UTF-8.")
    return re.sub(r"\r\n?", "\n", text)


def texts(name: str, report: ReportSettings, stock: str, folder: Folder) -> Iterator[Text]:
    """Yields the rows that the warehouse keeps. Raises `SettingsError` if a file cannot be read."""
    for setting in ReportSettings.model_fields:
        given = getattr(report, setting)
        if setting == "stock" or given is None:
            continue
        entries: list[tuple[str | None, Any]] = [(None, given)]
        if isinstance(given, dict):
            entries = list(given.items())
        elif isinstance(given, list):
            entries = [(None, value) for value in given]
        for key, value in entries:
            try:
                words = _read(folder, value.file) if isinstance(value, MarkdownFile) else value
            except SettingsError as error:
                address = ".".join(filter(None, ("reports", name, setting, key)))
                raise SettingsError(f"{address}: {error}") from None
            yield Text(stock, setting, key, words)

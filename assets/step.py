"""What a kind of block must provide."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import polars as pl
from pydantic import BaseModel

from ingest.files.received import SourceFile
from models.base import Progress
from models.management.calendar_settings import CalendarSettings
from models.management.settings import Rule
from warehouse.reader import VersionReader
from warehouse.rows import CleanRows
from warehouse.tables.catalog import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Settings = TypeVar("Settings", bound=BaseModel)
Read = VersionReader
# Roles that blocks of several modules provide.
CATCH_RECORDS, AREAS = "logbook, survey or records block", "strata block or source of strata"
LIMITS = "source of limits"


class LinkError(ValueError):
    """A block names something that it cannot use.

    `key` is the setting at fault. The message suggests the nearest of `known` to `name`.
    """

    def __init__(self, key: str, cause: str, name: str = "", known: tuple[str, ...] = ()) -> None:
        super().__init__(cause)
        self.key, self.name, self.known = key, name, known


class Input(NamedTuple):
    """Another block, or one of its series, that a step needs."""

    key: str  # the setting that names it
    role: str | None  # what the named block must provide; None if it is used through others
    address: str  # block, or block.series
    whole: bool = False  # whether any change to the block counts, not only one to its parts
    any_stock: bool = False  # whether the block may be of another stock

    @property
    def block(self) -> str:
        """Returns the name of the block."""
        return self.address.partition(".")[0]

    @property
    def part(self) -> str:
        """Returns the name of the series, or "" for the whole block."""
        return self.address.partition(".")[2]


class CheckSpec(NamedTuple):
    """A check that a block declares. If `stops`, a failure stops the block."""

    name: str
    description: str
    stops: bool
    sets_aside: bool = False  # whether it leaves out the rows that fail it


SETTINGS_USED = CheckSpec("settings_used", "Every setting applies to these data.", False)
REFITS_CONVERGED = CheckSpec("refits_converged", "Every refit converged.", False)


@dataclass(frozen=True)
class Context:
    """What a step may use: its files, and the current tables of other blocks."""

    files_by_pattern: Mapping[str, list[SourceFile]]
    reader: Callable[[str], VersionReader]  # of a block
    progress: Progress

    @property
    def files(self) -> list[SourceFile]:
        """Returns the files of all patterns, each once."""
        by_name = {file.name: file for files in self.files_by_pattern.values() for file in files}
        return list(by_name.values())

    def read(self, block: str, table: str) -> pl.DataFrame:
        """Returns a table of another block."""
        return self.reader(block)(table)


class Evidence(Protocol):
    """What a verdict may use: the project's steps, and the tables of those that are current."""

    steps: Mapping[str, "Step[Any]"]

    def version(self, block: str) -> str | None:
        """Returns a block's version, or None if it is not current."""

    def read(self, block: str, table: str) -> pl.DataFrame:
        """Returns a table of a current block."""

    def verdict_on(self, block: str) -> list[Verdict]:
        """Returns what a current block's `judge` gives."""


@dataclass(frozen=True)
class Outcome:
    """Rows by table name. `parts` hashes each piece that other blocks can use on its own."""

    tables: dict[str, pl.DataFrame]
    parts: dict[str, str] = field(default_factory=dict)
    clean: CleanRows | None = None


@dataclass
class Step(Generic[Settings]):
    """One block of otolith.toml. Each kind of block is a subclass."""

    name: str
    stock: str
    settings: Settings
    description: str = ""
    accept_failed: bool = False
    on_request: bool = False
    title: str | None = None

    section: ClassVar[str]
    method: ClassVar[str]
    method_version: ClassVar[int] = 1  # Raise it when the same inputs give other answers.
    settings_class: ClassVar[type[BaseModel]]
    about: ClassVar[str]
    provides: ClassVar[tuple[str, ...]] = ()
    main_table: ClassVar[str]
    checks: ClassVar[tuple[CheckSpec, ...]] = ()
    # The checks of its stored results that are part of an assessment's verdict.
    verdict_checks: ClassVar[tuple[CheckSpec, ...]] = ()

    def link_calendars(self, calendars: Mapping[str, CalendarSettings]) -> None:
        """Takes the management calendars of its stock, before `link` is called."""

    def link(self, steps: Mapping[str, "Step[Any]"], rules: Mapping[str, Rule]) -> None:
        """Resolves whatever the settings leave to other parts of the file."""

    def inputs(self) -> list[Input]:
        """Returns the blocks and series that this one needs."""
        return []

    def unused_keys(self) -> dict[str, str]:
        """Returns the dotted keys that the other settings leave without effect, each with why.

        It is called after `link`. The user is warned of those that they wrote.
        """
        return {}

    def file_patterns(self) -> list[str]:
        """Returns the paths or glob patterns of the files that it reads."""
        return []

    def check_specs(self) -> tuple[CheckSpec, ...]:
        """Returns the checks that it makes, with these settings."""
        return self.checks

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """Returns all the settings that bear on the result, as JSON values."""
        return self.settings.model_dump(mode="json", exclude_unset=not with_defaults)

    def parts(self, read: Read) -> dict[str, str]:
        """Returns the digests of a source's parts, for a reader that has only some years."""
        return {}

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        """Returns the step for data that end `years` sooner, and so lack the `lost` indices."""
        return self

    def verify(self, context: Context) -> None:
        """Raises if the inputs do not suit the settings, as far as that shows without fitting."""

    def get_ready(self, context: Context) -> None:
        """May start slow preparation on another thread, while other blocks are computed."""

    def compute(self, context: Context) -> Outcome:
        """Returns the block's tables."""
        raise NotImplementedError

    def judge(self, evidence: Evidence) -> list[Verdict] | None:
        """Returns the verdict on its stored results, or None if its kind of block gives none.

        It is asked in every update, and is part of no version. So it must be quick.
        """
        return None

    def headline(self, read: Read) -> dict[str, float | int | str]:
        """Returns a few key values of a result, by label, for the terminal and the UI."""
        raise NotImplementedError

    def figure(self, read: Read) -> "Figure":
        """Returns the figure that the UI shows for a result."""
        raise NotImplementedError


def with_inputs(steps: Mapping[str, Step[Any]], names: Iterable[str]) -> list[str]:
    """Returns these blocks and all that they need, in the order of `steps`."""
    wanted = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name not in wanted and name in steps:
            wanted.add(name)
            waiting += [needed.block for needed in steps[name].inputs()]
    return [name for name in steps if name in wanted]


def check_rows(action: str, failures: Mapping[str, str | None]) -> pl.DataFrame:
    """Returns rows of the checks table, from each check's failure message or None."""
    return pl.DataFrame(
        [(name, message is None, action, message) for name, message in failures.items()],
        {"check_name": pl.String, "passed": pl.Boolean, "action": pl.String, "message": pl.String},
        orient="row",
    )


def checks_table(specs: Sequence[CheckSpec], warnings: Mapping[str, list[str]]) -> pl.DataFrame:
    """Returns a row of the checks table for each spec. A check with no warning has passed."""
    rows = []
    for spec in specs:
        action = "stop" if spec.stops else "warn"
        if spec.sets_aside:
            action = "set_aside"
        rows.append(check_rows(action, {spec.name: "\n".join(warnings.get(spec.name, ())) or None}))
    return pl.concat(rows)

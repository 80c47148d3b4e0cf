"""What a kind of block must provide."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import polars as pl
from pydantic import BaseModel

from ingest.files.received import SourceFile
from models.base import Progress
from models.management.settings import Rule
from warehouse.reader import VersionReader
from warehouse.rows import CleanRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Settings = TypeVar("Settings", bound=BaseModel)
Read = VersionReader
# Roles that blocks of several modules provide.
CATCH_RECORDS, AREAS = "logbook, survey or records block", "strata block or source of strata"


class LinkError(ValueError):
    """A block names something that it cannot use."""

    def __init__(self, key: str, cause: str, name: str = "", known: tuple[str, ...] = ()) -> None:
        super().__init__(cause)
        self.key, self.name, self.known = key, name, known


class Input(NamedTuple):
    key: str  # the setting that names it
    role: str | None  # what the named block must provide; None if it is used through others
    address: str  # block, or block.series
    whole: bool = False  # whether any change to the block counts, not only one to its parts

    @property
    def block(self) -> str:
        return self.address.partition(".")[0]

    @property
    def part(self) -> str:
        return self.address.partition(".")[2]


class CheckSpec(NamedTuple):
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
        found = {file.name: file for files in self.files_by_pattern.values() for file in files}
        return list(found.values())

    def read(self, block: str, table: str) -> pl.DataFrame:
        return self.reader(block)(table)


@dataclass(frozen=True)
class Outcome:
    """Rows by table name. `parts` hashes each piece that other blocks can use on its own."""

    tables: dict[str, pl.DataFrame]
    parts: dict[str, str] = field(default_factory=dict)
    clean: CleanRows | None = None


@dataclass
class Step(Generic[Settings]):
    name: str
    stock: str
    settings: Settings
    description: str = ""
    accept_failed: bool = False
    on_request: bool = False

    section: ClassVar[str]
    method: ClassVar[str]
    method_version: ClassVar[int] = 1  # Raise it when the same inputs give other answers.
    settings_class: ClassVar[type[BaseModel]]
    about: ClassVar[str]
    provides: ClassVar[tuple[str, ...]] = ()
    main_table: ClassVar[str]
    checks: ClassVar[tuple[CheckSpec, ...]] = ()

    def link(self, steps: Mapping[str, "Step[Any]"], rules: Mapping[str, Rule]) -> None:
        """Resolves whatever the settings leave to other parts of the file."""

    def inputs(self) -> list[Input]:
        return []

    def unused_keys(self) -> dict[str, str]:
        """The dotted keys that can change nothing beside the other settings, each with why.

        It is asked after `link`. A user is warned of those that they wrote.
        """
        return {}

    def file_patterns(self) -> list[str]:
        return []

    def check_specs(self) -> tuple[CheckSpec, ...]:
        return self.checks

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """All the settings that bear on the result."""
        return self.settings.model_dump(mode="json", exclude_unset=not with_defaults)

    def parts(self, read: Read) -> dict[str, str]:
        """The digests of a source's parts, when only some of its years are read."""
        return {}

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        """For data that end so many years sooner, and so lack these indices altogether."""
        return self

    def verify(self, context: Context) -> None:
        """Raises if the inputs do not suit the settings, as far as that shows without fitting."""

    def get_ready(self, context: Context) -> None:
        """May start slow preparation on another thread, while other blocks are computed."""

    def compute(self, context: Context) -> Outcome:
        raise NotImplementedError

    def headline(self, read: Read) -> dict[str, float | int | str]:
        raise NotImplementedError

    def figure(self, read: Read) -> "Figure":
        raise NotImplementedError


def with_inputs(steps: Mapping[str, Step[Any]], names: Iterable[str]) -> list[str]:
    """These blocks and all that they need, in the order of `steps`."""
    wanted, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in wanted and name in steps:
            wanted.add(name)
            waiting += [needed.block for needed in steps[name].inputs()]
    return [name for name in steps if name in wanted]


def check_rows(action: str, failures: Mapping[str, str | None]) -> pl.DataFrame:
    """Rows of the checks table, from each check's failure message or None."""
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

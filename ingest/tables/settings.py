"""Settings that several kinds of source share."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from ingest.formulas import check_formula
from ingest.geography.box import Box
from ingest.tables.headings import key

Action = Literal["warn", "set_aside", "stop", "off"]
Formula = Annotated[str, AfterValidator(check_formula)]


def _listed(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def _as_text(given: Any) -> Any:
    return str(given) if type(given) is int else given


def _column_name(name: str) -> str:
    if not (name.isidentifier() and name == name.lower() and not name.startswith("_")):
        raise ValueError("a column's name is a small letter, then small letters, digits or _")
    if name in ("stock", "name", "version", "source_file", "source_row", "rowid"):
        raise ValueError(f"Otolith keeps the column {name} for itself")
    return name


def _mark(mark: str) -> str:
    if not mark.strip() or re.search(r"[\d.,+-]", mark.rstrip(".") or "."):
        raise ValueError(f'"{mark}" could be part of a number')
    return mark.strip()


Headings = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Labels = Annotated[
    list[Annotated[str, BeforeValidator(_as_text)]], BeforeValidator(_listed), Field(min_length=1)
]
ColumnName = Annotated[str, AfterValidator(_column_name)]


def _one_group_each(groups: dict[str, list[str]]) -> dict[str, list[str]]:
    members = [member for group in groups.values() for member in group]
    if repeated := [member for member in members if members.count(member) > 1]:
        raise ValueError(f'"{repeated[0]}" is listed twice')
    return groups


Groups = Annotated[dict[str, Labels], AfterValidator(_one_group_each)]


class ReaderSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class CheckSettings(ReaderSettings):
    """What a built-in check does, or a check of the user's own."""

    action: Action = "set_aside"
    column: str | None = None
    min: float | None = None
    max: float | None = None
    values: Labels | None = None
    required: bool = False
    unique: Headings | None = None
    rule: Formula | None = None

    @model_validator(mode="before")
    @classmethod
    def _action_alone(cls, given: Any) -> Any:
        return {"action": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        of_column = [self.min is not None or self.max is not None, bool(self.values), self.required]
        if sum(of_column) != bool(self.column) or sum(self._kinds) > 1:
            raise ValueError(
                "a check is a rule, or unique, or a column with one of: min and max, "
                "values, required"
            )
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self

    @property
    def _kinds(self) -> list[bool]:
        return [bool(self.column), bool(self.unique), bool(self.rule)]

    @property
    def is_own(self) -> bool:
        """Returns whether this defines a check of the user's, and not only an action."""
        return any(self._kinds)


class CheckedSettings(ReaderSettings):
    checks: dict[ColumnName, CheckSettings] = {}
    max_rejected_share: float = Field(0.1, ge=0, le=1)


class SourceSettings(CheckedSettings):
    path: str = Field(min_length=1)


class TableSettings(SourceSettings):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[str | float] = []
    missing_in: dict[str, list[str | float]] = {}
    sheet: str | None = None
    marks: list[Annotated[str, AfterValidator(_mark)]] = []
    fill_down: list[str] = []

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            codecs.lookup(encoding)
            "".encode(encoding)
        except LookupError:
            raise ValueError(f'"{encoding}" is not a known text encoding') from None
        return encoding

    def amounts(self) -> list[str]:
        """Returns the headings whose values add up over rows, as catch does and depth does not."""
        columns, fields = getattr(self, "columns", None), ("catch", "effort", "count")
        named = [getattr(columns, field, None) or field for field in fields]
        return [*named, *getattr(self, "catches", {}).values()]

    def missing_codes(self, heading: str) -> list[str | float]:
        """Returns the codes that mean no value in this column."""
        own = (codes for other, codes in self.missing_in.items() if key(other) == key(heading))
        return [*self.missing, *(code for codes in own for code in codes)]


class FurtherColumn(ReaderSettings):
    heading: str | None = None
    type: Literal["number", "text", "date"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _heading_alone(cls, given: Any) -> Any:
        return {"heading": given} if isinstance(given, str) else given


class RecordSettings(TableSettings):
    """Of tables whose other columns are kept too."""

    further: dict[ColumnName, FurtherColumn] = {}
    keep_unlisted: bool = True
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    excel_epoch: Literal[1900, 1904] = 1900


class TimeColumns(ReaderSettings):
    date: str | None = None
    year: str | None = None
    quarter: str | None = None
    month: str | None = None
    day: str | None = None


class PositionColumns(ReaderSettings):
    lat: str | None = None
    lon: str | None = None
    lat_minutes: str | None = None
    lon_minutes: str | None = None
    lat_hemisphere: str | None = None
    lon_hemisphere: str | None = None


class Cell(ReaderSettings):
    size: float = Field(gt=0, le=90)
    position: Literal["centre", "sw", "nw", "se", "ne", "inner"]

    @field_validator("position", mode="before")
    @classmethod
    def _either_spelling(cls, position: Any) -> Any:
        return "centre" if position == "center" else position


class PositionSettings(RecordSettings):
    region: Box | None = None
    cell: Cell | None = None
    position_format: Literal["degrees", "dd.mm", "ddmm"] = "degrees"
    hemispheres: Literal["NE", "NW", "SE", "SW"] | None = None

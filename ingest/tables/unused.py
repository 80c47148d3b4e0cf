"""Keys of a source that change nothing for its files, and columns that look meant for use."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from ingest.tables import guesses, unit_words, units
from ingest.tables.headings import key
from ingest.tables.settings import PositionSettings, RecordSettings
from ingest.tables.table import Table

# A field's column in the clean rows, where that has another name.
_STORED_AS = {
    "swept_area": "swept_area_km2",
    "duration": "duration_min",
    "length": "length_cm",
    "weight": "weight_kg",
}
# Fields whose absence changes a result without a word, and the columns that make up for it.
_TELLING = {
    "lat": (),
    "lon": (),
    "year": (),
    "date": ("month", "quarter"),
    "month": ("quarter",),
    "vessel": (),
    "fleet": (),
    "stratum": (),
    "swept_area": (),
    "duration": ("swept_area_km2",),
    "category": (),
    "count": (),
    "age": (),
    "length": (),
}
_OF_POSITIONS = ("position_format", "hemispheres")
_PARTS_OF_POSITIONS = ("lat_minutes", "lon_minutes", "lat_hemisphere", "lon_hemisphere")


@contextmanager
def still_further(table: Table) -> Iterator[None]:
    """Returns a context in which reading a column leaves it among the further columns."""
    used = set(table.used)
    yield
    table.used = used


def _written(settings: object) -> set[str]:
    return set(getattr(settings, "model_fields_set", ()))


def by_settings(settings: object) -> dict[str, str]:
    """Returns the keys that can change nothing, whatever the files hold, each with why."""
    columns, keys = getattr(settings, "columns", None), {}
    if getattr(settings, "tows", None) and isinstance(settings, PositionSettings):
        of_tows = [*_OF_POSITIONS, "cell", "region", "utc_offset"]
        of_tows += [f"units.{key}" for key in ("swept_area", "duration", "distance", "width")]
        if all(spec.type != "date" for spec in settings.further.values()):
            of_tows += ["date_order", "excel_epoch"]
        return dict.fromkeys(of_tows, "with tows, it belongs in the block of the tows")
    if getattr(columns, "distance", None):
        keys["units.swept_area"] = "the swept area is columns.distance times columns.width"
    else:
        keys |= {f"units.{key}": f"there is no columns.{key}" for key in ("distance", "width")}
    return keys


def _idle_keys(
    settings: RecordSettings, stored: Collection[str], read: Collection[str]
) -> Iterator[tuple[str, str]]:
    columns, stated = getattr(settings, "columns", None), getattr(settings, "units", None)
    if isinstance(settings, PositionSettings) and "lat" not in stored:
        keys = [key for key in _OF_POSITIONS if key in _written(settings)]
        keys += [f"columns.{key}" for key in _PARTS_OF_POSITIONS if getattr(columns, key, None)]
        yield from ((key, "latitude and longitude") for key in keys)
    if "date" not in stored and all(spec.type != "date" for spec in settings.further.values()):
        keys = [key for key in ("date_order", "excel_epoch") if key in _written(settings)]
        keys += ["columns.day"] if getattr(columns, "day", None) else []
        yield from ((key, "dates") for key in keys)
    for field, column in _STORED_AS.items():
        if getattr(stated, field, None) and column not in stored:
            yield f"units.{field}", field.replace("_", " ")
    if getattr(stated, "area", None) and not (
        getattr(columns, "area", None) or {"area", "area km2"} & set(read)
    ):
        yield "units.area", "areas"
    if getattr(settings, "add_up", False) and "tow" not in stored:
        yield "add_up", "tows"


def other_catch_units(table: Table, heading: str, unit: str) -> list[str]:
    """Returns a warning where the heading, or a column of units, contradicts the catch's unit."""
    said = {f'"{heading}"': unit_words.of_heading(heading).unit}
    for column in table.headings:
        name = guesses.words(column)
        if (
            re.fullmatch(guesses.UNIT, name)
            and "effort" not in name
            and len(table.column_indices(column)) == 1
        ):
            # A column of several units is the check one_unit's to find.
            cells = table.peek(column).drop_nulls().head(1)
            said |= {f'the column "{column}"': unit_words.of_cell(cell) for cell in cells}
    taken = unit_words.of_cell(unit) if unit in units.CATCH else None
    return [
        f"{table.name}: {where} says {other}, but the catch was read in {unit}. Check units.catch."
        for where, other in said.items()
        if taken and other and str(other) != str(taken)
    ]


def _varies(tables: Sequence[Table], heading: str) -> bool:
    """One species' name, or one vessel's, down a whole column would change nothing."""
    values: set[str | None] = set()
    for table in (table for table in tables if table.headings.count(heading) == 1):
        with still_further(table):
            values |= set(table.text(heading).unique().drop_nulls().head(2))
        if len(values) > 1:
            return True
    return False


def warnings(
    tables: Sequence[Table], settings: RecordSettings, stored: Collection[str]
) -> list[str]:
    """Returns warnings of keys that change nothing, and of columns that look meant for use.

    `stored` are the columns that were read from the tables as the source's own.
    """
    if getattr(settings, "tows", None) and isinstance(settings, PositionSettings):
        return []  # A survey whose tows are elsewhere is judged from its settings alone.
    read = {heading for table in tables for heading in table.used}
    named = read | {key(spec.heading or name) for name, spec in settings.further.items()}
    unread = list(
        dict.fromkeys(h for table in tables for h in table.headings if key(h) not in named)
    )
    notes = [
        f"{name} changes nothing: no column of {what} was found. Name it under columns."
        for name, what in _idle_keys(settings, stored, read)
    ]
    columns = getattr(settings, "columns", None)
    open_fields = set(getattr(type(columns), "model_fields", ())) - _written(columns)
    if getattr(settings, "catches", None):
        open_fields.discard("category")
    if getattr(settings, "tows", None):
        open_fields -= {"year", "date", "month"}
    for field, (heading, *_) in guesses.candidates(unread, likeliest_only=True).items():
        enough = {_STORED_AS.get(field, field), *_TELLING.get(field, ())}
        # Fish have a count even where the files give none.
        found = "count" in read if field == "count" else enough & set(stored)
        if field in _TELLING and field in open_fields and not found and _varies(tables, heading):
            what = field.replace("_", " ")
            notes.append(
                f'{settings.path}: the column "{heading}" looks like the {what}, '
                f'but is not used as that. To use it, set columns.{field} = "{heading}". If it is '
                f'not meant to be, set columns.{field} = "".'
            )
    return notes

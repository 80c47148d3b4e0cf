"""The unit of each catch of a series: from the settings, or from wherever the file states it."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import polars as pl

from ingest.sources import spare
from ingest.sources.series_settings import CatchSettings, YearlySettings
from ingest.tables import unit_words
from ingest.tables.table import Table
from ingest.tables.unit_words import TONNES, UNIT_LABEL, Reading, Unit
from warehouse.errors import DataError

_ASK = 'State it in units.catch, such as "t", "kg", "1000 t", "million t" or "number".'


class Remark(NamedTuple):
    where: str
    reading: Reading
    is_sure: bool  # whether it can only be about this column


def remarks(table: Table, heading: str) -> list[Remark]:
    """Returns what the column's labels, the titles, footnotes and names say about its unit."""
    paths = [table.paths[index] for index in table.column_indices(heading)]
    labels = [label for label in paths[0] if all(label in path for path in paths)]
    # Below the heading, a label may be the unit and nothing else.
    readings = [_label(label, is_below=index > 0) for index, label in enumerate(labels)]
    found = [Remark(f'the heading "{" ".join(labels)}"', unit_words.combined(readings), True)]
    for line, title in table.titles:
        where = f'row {line}, "{title[:80]}",' if line else f'the sheet\'s name, "{title}",'
        found.append(Remark(where, unit_words.of_title(title), False))
    if table.is_stacked:  # Then the other headings and a lone row's label are titles too.
        for other in table.headings[2:]:
            cells = table.peek(other).drop_nulls().unique()
            for text in [other, *cells] if cells.len() == 1 else [other]:
                found.append(Remark(f'"{text[:80]}"', unit_words.of_title(text), False))
    for line, note in table.footnotes:
        reading = unit_words.of_title(note)
        if reading.unit not in (None, TONNES) and not re.search(UNIT_LABEL, note.lower()):
            reading = Reading(ambiguity="weak")  # It may be about one marked cell, or none.
        found.append(Remark(f'row {line}, "{note[:80]}",', reading, False))
    named = unit_words.of_heading(PurePosixPath(table.name).stem).unit
    if named not in (None, TONNES):
        found.append(Remark("the file's name", Reading(ambiguity="weak"), False))
    return [remark for remark in found if remark.reading != Reading()]


def _label(label: str, is_below: bool) -> Reading:
    if is_below and (unit := unit_words.of_cell(label)):
        return Reading(unit)
    is_apart = is_below and unit_words.is_multiplier(label)
    return unit_words.of_heading(f"({label.strip('()[]')})" if is_apart else label)


def hinting_columns(table: Table, settings: YearlySettings) -> list[str]:
    """Returns the unused columns of text in which a cell may name another unit than tonnes."""

    def hints(cell: str) -> bool:
        said = unit_words.of_title(cell)
        return said.unit not in (None, TONNES) or said.ambiguity == "strong"

    found = []
    for heading in spare.columns(table, settings):
        cells = table.peek(heading).drop_nulls().unique().sort()
        cells = cells.filter(cells.str.contains(r"\pL")).head(200)
        if any(map(hints, cells)) or ("t" in cells and cells.len() > 1):
            found.append(heading)
    return found


def unit_column(table: Table, settings: YearlySettings, given: str | None) -> str | None:
    """Returns the column that the settings name, or else the one whose cells are units of catch."""
    if given is not None:
        return given or None
    found = []
    for heading in spare.columns(table, settings):
        cells = table.peek(heading).drop_nulls().unique().head(50)
        known = [cell for cell in cells if unit_words.of_cell(cell)]
        # A column of flags may be all T or N.
        all_units = len(known) == cells.len() and any(len(c) > 2 or c in ("t", "kg") for c in known)
        all_units = all_units and not table.peek(heading).has_nulls()
        is_own = not spare.looks_like("effort|cpue|index|price|value|biomass", heading)
        if known and is_own and (spare.looks_like(spare.UNIT, heading) or all_units):
            found.append(heading)
    if len(found) > 1:
        raise DataError(
            f"{table.name} has units under {' and '.join(found)}. Name that of the catch as "
            "columns.unit."
        )
    return next(iter(found), None)


def _from_remarks(table: Table, found: Sequence[Remark], stands_alone: bool) -> Unit:
    """A title may be about another column, so it serves only where there is none."""
    own = next((remark for remark in found if remark.is_sure), None)
    titles = [remark for remark in found if not remark.is_sure]
    if own and own.reading.unit:
        _warn_if_other(table, titles if stands_alone else [], own.reading.unit, "its heading")
        found = [own]
    elif own and own.reading.ambiguity == "weak" and any(title.reading.unit for title in titles):
        found = titles
    said = unit_words.combined([remark.reading for remark in found])
    telling = [remark for remark in found if remark.reading != Reading(ambiguity="weak")] or found
    where = " and ".join(remark.where for remark in telling)
    by_title = said.unit not in (None, TONNES) and not (own and own.reading.unit)
    if said.ambiguity == "strong" or (by_title and not stands_alone):
        raise DataError(
            f"{table.name}: {where} may name a unit of the catch, but not surely. {_ASK}"
        )
    unit = said.unit or TONNES
    if by_title:
        table.notes.append(
            f"{table.name}: the catch was read in {unit}, as {where} says. If that is right, set "
            f'units.catch = "{unit}".'
        )
    elif said.ambiguity:
        table.notes.append(
            f"{table.name}: the catch was read in {unit}, but {where} may name another unit. {_ASK}"
        )
    return unit


def _warn_if_other(table: Table, found: Sequence[Remark], unit: Unit, why: str) -> None:
    for where, reading, _ in found:
        unscaled = reading.scale and unit.factor == 1
        if unscaled or (reading.unit and not reading.ambiguity and reading.unit != unit):
            table.notes.append(
                f"{table.name}: the catch was read in {unit}, as {why} says, but {where} names "
                "another unit."
            )


def _from_column(table: Table, column: str, stated: Sequence[Unit | None]) -> list[Unit | None]:
    cells = table.text(column)
    read = {cell: unit_words.of_cell(cell) for cell in cells.drop_nulls().unique()}
    is_mixed = len({unit or cell for cell, unit in read.items()}) > 1
    for line, cell, own in zip(table.lines, cells, stated, strict=True):
        if own is None and cell and not read[cell]:
            raise DataError(
                f'{table.name}, row {line}: {column} is "{cell}", which is not a known unit. '
                "State it in units.catch or units.by_fleet."
            )
    # A unit at the top holds for the blanks below it, but further down it is an exception.
    if not is_mixed and (cells[0] or TONNES in read.values()):
        return [next(iter(read.values()), None)] * table.height
    return [read.get(cell) for cell in cells]


def _check_against_column(
    table: Table,
    column: str,
    in_rows: Sequence[Unit | None],
    stated: Sequence[Unit | None],
    found: Sequence[Remark],
) -> None:
    pairs = list(zip(in_rows, stated, strict=True))
    differs = pl.Series([bool(said and own and said != own) for said, own in pairs])
    if len(set(in_rows) - {None}) > 1:
        # One setting for rows of two units cannot be right for both.
        several = any(
            len({said for said, own in pairs if own == one} - {None}) > 1
            for one in set(stated) - {None}
        )
        cause = (
            f'{column} is "{{}}", but the settings state one unit for it and for rows of another. '
            'Remove that from units, or set columns.unit = "".'
        )
        table.refuse(differs & several, cause, table.text(column))
    if differs.any():
        table.notes.append(
            f'{table.name}: the catch was read as units says, but "{column}" names another unit. '
            'If the column is wrong, set columns.unit = "".'
        )
    unstated = {said for said, own in pairs if said and not own}
    for where, reading, is_sure in found if unstated else ():
        # "Catch (t)" beside a column with kg is a contradiction, and "(1000)" may multiply it.
        if reading.scale or (is_sure and (reading.unit or reading.ambiguity == "strong")):
            if unstated != {reading.unit}:
                raise DataError(
                    f'{table.name}: {where} and the column "{column}" differ on the unit. '
                    f'{_ASK} Then set columns.unit = "".'
                )
        elif len(unstated) == 1:
            _warn_if_other(
                table, [Remark(where, reading, is_sure)], next(iter(unstated)), f'"{column}"'
            )


def of_rows(
    table: Table,
    heading: str,
    column: str | None,
    catches: pl.DataFrame,
    settings: CatchSettings,
    stands_alone: bool,
) -> list[Unit]:
    """Returns the unit of each row's catch.

    The settings decide; then a `column` of units; then the heading; and then a title.
    """
    general = unit_words.of_cell(settings.units.catch or "")
    by_fleet = {name: unit_words.of_cell(unit) for name, unit in settings.units.by_fleet.items()}
    stated = [by_fleet.get(fleet, general) for fleet in catches["fleet"]]
    found = remarks(table, heading)
    in_rows = _from_column(table, column, stated) if column else [None] * table.height
    if column:
        _check_against_column(table, column, in_rows, stated, found)
    if len(set(stated)) == 1 and stated[0]:
        about = [remark for remark in found if remark.is_sure or stands_alone]
        if not any(remark.reading.unit == stated[0] for remark in about):
            _warn_if_other(table, about, stated[0], "units")
    chosen = [own or said for own, said in zip(stated, in_rows, strict=True)]
    lacking = pl.Series([unit is None for unit in chosen]) & (catches["amount"] > 0).fill_null(
        False
    )
    if any(in_rows):
        table.refuse(
            lacking, f"{column} is blank, and other rows are not all in tonnes. Fill it in."
        )
    rest = _from_remarks(table, found, stands_alone) if lacking.any() else None
    default = rest or next(filter(None, chosen), None) or _likeliest(found)
    return [unit or default for unit in chosen]


def _likeliest(found: Sequence[Remark]) -> Unit:
    """For catches that are all zero, of which it only matters whether they are counted."""
    return unit_words.combined([remark.reading for remark in found]).unit or TONNES

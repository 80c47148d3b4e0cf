"""Reads index series. They are short, so a cell that cannot be read stops them."""

from collections.abc import Sequence

import polars as pl

from ingest.files.received import SourceFile
from ingest.sources import catch_units, spare
from ingest.sources.series_settings import UNCERTAINTIES, IndexSourceSettings, ValueColumns
from ingest.sources.series_tables import lines_not_in, open_yearly, read_years
from ingest.tables import dates, units
from ingest.tables.records import ORIGIN, Rows, labels, scaled
from ingest.tables.table import Table
from ingest.tables.unit_words import TONNES
from warehouse.errors import DataError


def _uncertainty(table: Table, columns: ValueColumns, only_series: bool) -> tuple[str, str | None]:
    """Which kind of uncertainty the file gives, and under which heading."""
    given = [(kind, getattr(columns, kind)) for kind in UNCERTAINTIES if getattr(columns, kind)]
    found = [(kind, kind) for kind in UNCERTAINTIES if only_series and table.has(kind)]
    if not given and (len(found) > 1 or found == [("se", "se")]):
        raise DataError(
            f"{table.name} has {' and '.join(kind for kind, _ in found)}. Say under columns "
            "which to "
            'use and how: se = "..." is in the index\'s unit, and se_log = "..." on the log scale.'
        )
    return (given or found or [("cv", None)])[0]


def _cv(table: Table, kind: str, heading: str | None, value: pl.Series) -> pl.Series | pl.Expr:
    if heading is None:
        return pl.lit(None, pl.Float64)
    cells = table.text(heading)
    cause = 'is "{}". Remove the sign and name the column as cv_percent.'
    table.refuse(cells.str.ends_with("%"), f"{heading} {cause}", cells)
    spread = table.number(heading)
    if kind == "se":
        return spread / value.abs().replace(0, None)
    return scaled(spread, 0.01) if kind == "cv_percent" else spread


def _check_unit(table: Table, heading: str, unit: str | None) -> None:
    """An index is relative unless the settings say otherwise, so a file's unit only warns."""
    if unit is None and units.hints_at_other_mass(heading):
        raise DataError(
            f'{table.name}: the heading "{heading}" names a unit. State it in units.value.'
        )
    for where, reading, is_sure in catch_units.remarks(table, heading):
        said = reading.unit if reading.unit and not reading.unit.counted else None
        if unit is None and (reading.scale or said not in (None, TONNES)):
            table.notes.append(
                f"{table.name}: {where} names a unit, but the index was read as relative. State "
                'its unit, or "relative", in units.value.'
            )
        elif unit and said and is_sure and units.tonnes_per(unit) not in (None, said.factor):
            table.notes.append(
                f'{table.name}: "{heading}" was read in {unit}, as the settings say.'
            )


def _in_units(value: pl.Series, unit: pl.Series) -> dict[str, pl.Expr]:
    """Masses become tonnes, and other units stay as they are."""
    factors = {one: units.tonnes_per(one) for one in unit.unique()}
    each = (pl.when(unit == one).then(scaled(value, size or 1.0)) for one, size in factors.items())
    stored = {one: "t" if size else one for one, size in factors.items()}
    return {"value": pl.coalesce(each), "unit": pl.lit(unit.replace_strict(stored))}


def _warn_of_unused(
    table: Table, settings: IndexSourceSettings, names: pl.Series, no_cv: Sequence[str]
) -> None:
    spreads = spare.matching(table, settings, spare.UNCERTAINTY)
    own = [heading for heading in spreads if spare.is_about(heading, no_cv)]
    where = "series" if settings.series else "columns"
    spare.warn(table, own, f"Name it under {where}, as one of {', '.join(UNCERTAINTIES)}.")
    if no_cv:
        limits = spare.matching(table, settings, r"^((lower|upper|lcl|ucl|lwr|upr|ci|95) ?)+$")
        spare.warn(table, limits, "Intervals are not read, so give a CV or an SE.")
    for heading in spare.matching(table, settings, spare.UNIT):
        pairs = pl.DataFrame({"series": names, "unit": table.peek(heading)}).drop_nulls().unique()
        sizes = [units.tonnes_per(unit) for unit in pairs["unit"]]
        masses = pairs.with_columns(unit=pl.Series(sizes, dtype=pl.Float64)).drop_nulls().unique()
        if masses["series"].is_duplicated().any():
            raise DataError(
                f"{table.name}: a series changes its unit under {heading} "
                f"({spare.listed(pairs['unit'])}). Name that column as columns.unit."
            )
        if not settings.units.value or set(pairs["unit"]) != {settings.units.value}:
            spare.warn(table, [heading], "If it is the index's unit, name it as columns.unit.")
    if not settings.columns.month:
        months = spare.matching(table, settings, r"^month$")
        spare.warn(
            table, months, "To fit each value at its time of year, name it as columns.month."
        )
    labelled = f"{spare.FLEET}|{spare.SERIES}|{spare.SPECIES}|{spare.SEASON}|{spare.SEX}"
    coded = [
        heading
        for heading in spare.matching(table, settings, labelled, fewest=2)
        if spare.differs_within(table.peek(heading), names) and _is_code(table.peek(heading))
    ]
    advice = "Its rows make one series. Name it as columns.series, or choose rows with select."
    spare.warn(table, [*spare.mixed_labels(table, settings, names), *coded], advice)


def _is_code(cells: pl.Series) -> bool:
    """Such as the number of a fleet, unlike the values of another survey."""
    return (
        not cells.has_nulls()
        and cells.str.contains("^[0-9]{1,2}$").all()
        and 2 * cells.n_unique() <= cells.len()
    )


def _refuse_decimal_years(table: Table, heading: str) -> None:
    """1967.5 may be a time, as in SPiCT's files, but 1967.1 may as well be a first quarter."""
    cells = table.peek(heading)
    table.refuse(
        cells.str.contains(r"^[0-9]{4}[.,][0-9]*[1-9][0-9]*$").fill_null(False),
        f'{heading} is "{{}}", not a year. If that is a time within a year, write the whole year, '
        "and give the month in a column that columns.month names. The month is 1 + 12 x the "
        "fraction, so 1967.5 is the year 1967 and the month 7.",
        cells,
    )


def _values(
    name: str, table: Table, settings: IndexSourceSettings, series: dict[str, ValueColumns]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each cell of an index; and the rows that are no records."""
    _refuse_decimal_years(table, settings.columns.year)
    rows, aside = read_years(table, settings.columns.year, next(iter(series.values())).value)
    names = pl.repeat(name, table.height, eager=True)
    if not settings.series:
        names = labels(table, settings.columns, "series").get("series", names)
    month = settings.columns.month
    rows = rows.with_columns(
        month=dates.read_decimal_month(table, month) if month else pl.lit(None, pl.Float64)
    )
    parts, no_cv = [], []
    for label, columns in series.items():
        stated = getattr(columns, "unit", None) or settings.units.value
        value = table.number(columns.value)
        unit = pl.repeat(stated or units.RELATIVE, table.height, eager=True)
        if settings.columns.unit:
            unit = table.label(settings.columns.unit).fill_null(unit)
        else:
            _check_unit(table, columns.value, stated)
        kind, heading = _uncertainty(table, columns, not settings.series)
        if not heading:
            no_cv.append(columns.value)
        read = rows.with_columns(
            **_in_units(value, unit),
            series=pl.lit(label) if settings.series else names,
            cv=_cv(table, kind, heading, value),
        )
        parts.append(read.select("series", "year", "value", "cv", "unit", "month", *ORIGIN))
    table.require_no_faults()
    _warn_of_unused(table, settings, names, no_cv)
    return pl.concat(parts), aside


def read_index(name: str, files: Sequence[SourceFile], settings: IndexSourceSettings) -> Rows:
    """Returns a row for each value of each series.

    Long files have a row for each series and year; wide ones have a column for each series.
    """
    year = settings.columns.year
    series: dict[str, ValueColumns] = dict(settings.series) or {name: settings.columns}
    expected = [year, *(columns.value for columns in series.values())]
    single = None if settings.series else settings.columns.value
    tables, aside = open_yearly(files, settings, expected, year, single)
    parts, others = zip(*(_values(name, table, settings, series) for table in tables), strict=True)
    kept = (rows := pl.concat(parts)).drop_nulls("value")
    for label, columns in series.items():
        if kept.is_empty() or (settings.series and label not in kept["series"]):
            raise DataError(f'{settings.path} has no value under "{columns.value}"')
    spare.warn_of_idle_codes(tables, settings)
    aside = pl.concat([aside, *others, lines_not_in(rows, kept, "no value is given")])
    return Rows(kept, aside, list(dict.fromkeys(note for table in tables for note in table.notes)))

"""Reads catch series. They are short, so a cell that cannot be read stops them."""

from collections.abc import Sequence

import polars as pl

from ingest.files.received import SourceFile
from ingest.sources import catch_units, spare
from ingest.sources.series_settings import CatchSettings
from ingest.sources.series_tables import lines_not_in, open_yearly, read_years
from ingest.tables import unit_words
from ingest.tables.records import ORIGIN, Rows, joined_label, labels, scaled
from ingest.tables.table import Table
from warehouse.errors import DataError

_NO_TEXT = pl.lit(None, pl.String)
_NIL = ["-", "\u2013", "\u2014"]


def _fleet_and_season(table: Table, settings: CatchSettings) -> dict[str, pl.Series | pl.Expr]:
    named: dict[str, pl.Series | pl.Expr] = {"season": _NO_TEXT, "fleet": _NO_TEXT}
    named |= labels(table, settings.columns, "season")
    given = settings.columns.fleet
    if isinstance(given, list):
        named["fleet"] = joined_label(table, given)
    elif not settings.fleets:
        # With years across, each row is a fleet, whether it is called a country or a gear.
        fleet_headings = spare.matching(table, settings, spare.FLEET) if table.is_stacked else []
        if heading := table.choose(
            given, "fleet", *(fleet_headings if len(fleet_headings) == 1 else [])
        ):
            named["fleet"] = table.label(heading)
    return named


def _require_one_species(table: Table, settings: CatchSettings) -> None:
    for name, check in settings.checks.items():
        if check.column and check.column in spare.columns(table, settings):
            wanted = ", ".join(f'"{value}"' for value in check.values or ["..."])
            raise DataError(
                f'checks.{name}: a catch series does not keep the column "{check.column}". To '
                f'take only some of its rows, write select = {{ "{check.column}" = [{wanted}] }} '
                "in place of this check."
            )
    for heading in spare.matching(table, settings, spare.SPECIES, fewest=2):
        species = table.peek(heading).drop_nulls()
        if species.str.to_lowercase().n_unique() > 1:
            raise DataError(
                f"{table.name} has several values of {heading} ({spare.listed(species)}), whose "
                f"catches would be added. Choose with select = "
                f'{{ "{heading}" = "{species.min()!s}" }}, '
                "or list there all that are of this stock."
            )


def _warn_of_unused_catches(
    table: Table, settings: CatchSettings, rows: pl.DataFrame, read: dict[str, pl.Series]
) -> None:
    if not settings.columns.se_log:
        spreads = spare.matching(table, settings, spare.UNCERTAINTY)
        own = [one for one in spreads if spare.is_about(one, ["catch", *read])]
        spare.warn(table, own, "If it is the SE of the log catch, name it as columns.se_log.")
    scales = [
        h for h in spare.matching(table, settings, spare.UNIT) if spare.is_about(h, ["catch"])
    ]
    if not settings.units.catch or any(table.peek(h).n_unique() > 1 for h in scales):
        spare.warn(
            table, scales, "If it gives the unit, state that in units.catch or units.by_fleet."
        )
    if not settings.units.catch:
        advice = "If it says what unit the catch is in, state that in units.catch."
        spare.warn(table, catch_units.hinting_columns(table, settings), advice)
    mixed = list(spare.mixed_labels(table, settings, rows["year"]))
    if rows["season"].count():
        mixed = [heading for heading in mixed if not spare.looks_like(spare.SEASON, heading)]
    else:
        seasons = spare.matching(table, settings, spare.SEASON, fewest=2)
        spare.warn(table, seasons, "If it is the season, name it as columns.season.")
    if rows["fleet"].count():
        mixed = [heading for heading in mixed if not spare.looks_like(spare.FLEET, heading)]
    else:
        mixed += spare.matching(table, settings, spare.FLEET, fewest=2)
    if mixed and table.is_stacked and rows["year", "season", "fleet"].is_duplicated().any():
        raise DataError(
            f'{table.name} has several rows, which "{mixed[0]}" tells apart. If they are fleets, '
            f'set columns.fleet = "{mixed[0]}". If not, choose among them with select.'
        )
    advice = (
        "Its rows are added together. Choose among them with select, or name it in columns.fleet."
    )
    spare.warn(table, mixed, advice)
    if not table.is_stacked:
        others = spare.other_catches(table, settings, read)
        spare.warn(table, others, "If each fleet has a column, list them all under fleets.")


def _in_units(amounts: pl.Series, of_rows: Sequence[unit_words.Unit]) -> dict[str, pl.Series]:
    """`amount` becomes tonnes or fish, as `counted` says."""
    factors = pl.Series([unit.factor for unit in of_rows])
    each = (pl.when(factors == one).then(scaled(amounts, one)) for one in factors.unique())
    counted = pl.Series([unit.counted for unit in of_rows])
    return {"amount": pl.select(pl.coalesce(each)).to_series(), "counted": counted}


def _catches(table: Table, settings: CatchSettings) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each cell of catch; and the rows that are no records."""
    columns = settings.columns
    headings: dict[str | None, str] = {**settings.fleets} or {None: columns.catch}  # type: ignore[dict-item]
    rows, aside = read_years(table, columns.year, next(iter(headings.values())))
    spread = table.number(columns.se_log) if columns.se_log else pl.lit(None, pl.Float64)
    rows = rows.with_columns(**_fleet_and_season(table, settings), se_log=spread)
    read = {heading: table.number(heading, adds_up=True) for heading in headings.values()}
    table.require_no_faults()
    _require_one_species(table, settings)
    if of_units := catch_units.unit_column(table, settings, columns.unit):
        table.text(of_units)
    others = spare.numeric(table, settings)
    stands_alone = all(spare.looks_like(spare.UNCERTAINTY, heading) for heading in others)
    parts = []
    for fleet, heading in headings.items():
        part = rows.with_columns(amount=read[heading])
        part = part.with_columns(fleet=pl.lit(fleet)) if fleet is not None else part
        in_units = catch_units.of_rows(table, heading, of_units, part, settings, stands_alone)
        cells = table.peek(table.column_indices(heading)[0])
        parts.append(
            part.with_columns(
                **_in_units(read[heading], in_units),
                _is_nil=cells.is_null() | cells.is_in(_NIL),
                _is_cell=pl.lit(fleet is not None or table.is_stacked),
            )
        )
    _warn_of_unused_catches(table, settings, parts[0], read)
    return pl.concat(parts), aside


def read_catch(files: Sequence[SourceFile], settings: CatchSettings) -> Rows:
    """Returns a row for each catch, whose `amount` is in tonnes or in fish.

    For the checks, rows of the initial `equilibrium` are dated the year before the first.
    """
    columns = settings.columns
    headings = list(settings.fleets.values()) or [columns.catch]
    single = None if settings.fleets else columns.catch
    tables, aside = open_yearly(files, settings, [columns.year, *headings], columns.year, single)
    parts, others = zip(*(_catches(table, settings) for table in tables), strict=True)
    year = pl.col("year")
    rows = pl.concat(parts).with_columns(equilibrium=year.eq_missing(settings.equilibrium_year))
    years = rows.filter(~pl.col("equilibrium")).drop_nulls("amount")["year"].to_numpy()
    if not years.size:
        raise DataError(f'{settings.path} has no value under "{headings[0]}"')
    if unknown := sorted(set(settings.units.by_fleet) - set(rows["fleet"])):
        raise DataError(f'units.by_fleet: {settings.path} has no fleet "{unknown[0]}"')
    # A blank inside the series stays, for the checks to stop on. In a wide file, that is inside
    # its own fleet's years: the table has a cell for each fleet, whether or not it fished.
    inside = year.is_between(years.min(), years.max()) | pl.col("equilibrium")
    given = pl.col("amount").is_not_null()
    fished = pl.when(given & ~pl.col("equilibrium")).then(year)
    is_active = year.is_between(fished.min().over("fleet"), fished.max().over("fleet"))
    filled = pl.when(pl.col("_is_nil") & settings.blank_is_zero).then(0.0).otherwise("amount")
    idle = pl.col("_is_cell") & ~is_active.fill_null(False) & filled.is_null()
    kept = rows.filter(inside & ~idle).with_columns(amount=filled)
    aside = pl.concat([aside, *others, lines_not_in(rows, kept, "no catch is given")])
    spare.warn_of_idle_codes(tables, settings)
    notes = [note for table in tables for note in table.notes]
    if settings.equilibrium_year is not None and not rows["equilibrium"].any():
        notes.append(f"equilibrium_year changes nothing: no row is of {settings.equilibrium_year}.")
    dated = pl.when("equilibrium").then(int(years.min()) - 1).otherwise("year")
    kept = kept.with_columns(year=dated).drop("_is_nil", "_is_cell")
    return Rows(kept, aside.unique(list(ORIGIN), maintain_order=True), list(dict.fromkeys(notes)))


def as_stored(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns catch rows that have passed their checks, in the layout of the table `catch_rows`."""
    return rows.drop_nulls("amount").select(
        "season",
        "fleet",
        "se_log",
        *ORIGIN,
        year=pl.when(~pl.col("equilibrium")).then("year"),
        catch_t=pl.when(~pl.col("counted")).then("amount"),
        catch_number=pl.when("counted").then("amount"),
    )

"""The data: which years each covers, a figure of each source, and what was set aside."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from reports.content import authors
from reports.content.edition import Result, Stock
from reports.content.elements import (
    Figure,
    Part,
    Table,
    figure,
    joined,
    section,
    table,
    without_empty_columns,
)
from reports.content.titles import in_words
from reports.figures import blocks
from reports.figures import data as draw
from reports.wording import capitalised, listed, number, whole, years

DATA_SECTIONS = ("sources", "grids", "records")
_MOST_ROWS, _MOST_FLEETS, _SERIES_IN_A_TABLE = 1000, 20, 9
_KINDS = {
    "catch": "Catch",
    "limits": "Limits",
    "index": "Indices",
    "logbook": "Records",
    "survey": "Records",
    "environment": "Environment",
    "climate_index": "Environment",
}


def _years_of(result: Result) -> dict[str, pl.Series]:
    """Returns the years with data, for each of a block's series or fleets, by their titles."""
    if result.method == "catch":
        rows = result("catch_rows").drop_nulls("year")
        if 1 < rows["fleet"].n_unique() <= _MOST_FLEETS:
            return {
                f"{result.title}: {fleet or 'no fleet'}": own["year"]
                for (fleet,), own in rows.group_by("fleet", maintain_order=True)
            }
        return {result.title: rows["year"]}
    if result.method == "index" or result.section == "indices":
        rows = result("indices").drop_nulls("estimate")
        if rows["category"].n_unique() == 1:
            return {result.title: rows["year"]}
        return {
            f"{result.title}: {result.titles.within(name)}": own["year"]
            for (name,), own in rows.group_by("category", maintain_order=True)
        }
    if result.method == "environment":
        return {result.title: result("grid_fields")["time"].dt.year()}
    if (covered := result("coverage")).height:
        return {result.title: covered.filter(pl.col("records") > 0)["year"]}
    if "year" not in result.reader.query("FROM clean LIMIT 0").columns:
        return {}
    return {result.title: result.reader.query("SELECT DISTINCT year FROM clean")["year"]}


def coverage(stock: Stock) -> list[Part]:
    """Returns the chart of which data cover which years."""
    rows = [
        (_KINDS.get("index" if one.section == "indices" else one.method, "Samples"), title, year)
        for one in stock.results("sources", "indices")
        for title, some in _years_of(one).items()
        for year in some.drop_nulls().unique().sort()
    ]
    if not rows:
        return []
    schema = {"kind": pl.String, "series": pl.String, "year": pl.Int64}
    covered = pl.DataFrame(rows, schema, orient="row")
    order = {kind: i for i, kind in enumerate(dict.fromkeys([*_KINDS.values(), "Samples"]))}
    covered = covered.sort(pl.col("kind").replace_strict(order), maintain_order=True)
    return [
        figure("data_coverage", "The years that each kind of data covers.", draw.coverage, covered)
    ]


def _has_both_units(catch: Result) -> bool:
    """Returns whether part of the catch is in tonnes and part in fish, so neither is its total."""
    rows = catch("catch_rows")
    return bool(rows["catch_t"].count() and rows["catch_number"].count())


def figure_of(source: Result) -> Figure:
    """Returns the figure of a block of data."""
    name = source.named("data")
    if source.method == "index":
        rows = source("indices").select("category", "year", "estimate", "lower", "upper", "unit")
        has_cv = rows["lower"].count() > 0
        caption = joined(
            f"{source.title}.", "Bars are 95% intervals, where a CV is given." * has_cv
        )
        return figure(name, caption, draw.indices, source.titles.of_rows(rows, "category"))
    shown = blocks.of_data(source.method, source.reader, source)
    split = "Each panel is a part of it: that which was weighed, or that which was counted."
    caption = joined(f"{source.title}.", shown.caption, split * _has_both_units(source))
    return Figure(name, caption, shown.drawing, shown.data)


def filtering(name: str, *steps: pl.DataFrame) -> Table:
    """Returns the table of the rows that each check or filter removed."""
    rows = (
        [row["description"], *(whole(row[key]) for key in ("removed", "remaining", "positive"))]
        for frame in steps
        for row in frame.to_dicts()
        if row["removed"] or row["check_name"] in ("rows_read", "clean_rows")
    )
    caption = "The rows that were set aside, at each step that removed any."
    headings = ["Rows must satisfy", "Removed", "Remaining", "With catch"]
    return without_empty_columns(table(name, caption, headings, rows))


def _first_rows(rows: pl.DataFrame, view: str) -> str | None:
    return (
        f"These are the first {_MOST_ROWS:,} rows of {view}." if rows.height > _MOST_ROWS else None
    )


def coverage_table(
    name: str, caption: str, covered: pl.DataFrame, unit: str, **options: bool
) -> Table:
    """Returns the table of how much of the fishery the records cover."""
    amounts = ("catch", "effort", "catch_percent", "effort_percent", "total_catch_percent")
    rows = (
        [
            *(row["year"], row.get("fleet"), whole(row["records"]), whole(row["positive_records"])),
            *(number(row[key]) for key in amounts),
        ]
        for row in covered.head(_MOST_ROWS).to_dicts()
    )
    headings = [
        *("Year", "Fleet or category", "Records", "With catch", f"Catch ({unit})", "Effort"),
        *("% of reported catch", "% of reported effort", "% of official catch"),
    ]
    caption = joined(caption, _first_rows(covered, "quality.coverage"))
    return without_empty_columns(table(name, caption, headings, rows, **options))


def _revision(source: Result) -> Iterator[Part]:
    """Yields what the last delivery changed. A release's report would come to differ with it."""
    changes = source("changes")
    if source.edition.release or changes.is_empty():
        return
    changes = changes.filter(changed_at=changes["changed_at"][-1]).sort("year", "fleet")
    rows = (
        [
            *(row["year"], row["fleet"]),
            *(whole(row[key]) for key in ("rows_before", "rows_removed", "rows_added")),
            *(number(row[key], 6) for key in ("catch_before", "catch_after")),
        ]
        for row in changes.head(_MOST_ROWS).to_dicts()
    )
    headings = [
        *("Year", "Fleet or series", "Rows before", "Gone or altered", "New or altered"),
        *("Catch before", "Catch now"),
    ]
    caption = joined("Changes from the version before.", _first_rows(changes, "quality.changes"))
    name = source.named("changes")
    yield without_empty_columns(table(name, caption, headings, rows, is_detail=True))


def in_full(source: Result) -> Iterator[Part]:
    """Yields all that the site says of a block of data."""
    yield from authors.about(source)
    yield figure_of(source)
    steps = source("filtering")
    if steps.height and steps["remaining"][0] != steps["remaining"][-1]:
        yield filtering(source.named("filtering"), steps)
    if (unmatched := source("unmatched")).height:
        counts = unmatched.group_by("column_name", "reason").agg(pl.sum("records"))
        counts = counts.sort("column_name", "reason")
        shown = counts.group_by("column_name", maintain_order=True).head(10)
        yield table(
            source.named("unmatched"),
            "Records for which a derived column has no value.",
            ["Column", "Reason", "Records"],
            ([column, reason, whole(count)] for column, reason, count in shown.rows()),
        )
    if (covered := source("coverage")).height:
        caption, unit = "Coverage by year and fleet.", covered["catch_unit"][0]
        yield coverage_table(source.named("coverage"), caption, covered, unit, is_detail=True)
    yield from _revision(source)


def _span_of(source: Result) -> str:
    found = [year for some in _years_of(source).values() for year in some.drop_nulls().unique()]
    return years(min(found), max(found)) if found else ""


def sources_table(stock: Stock) -> list[Part]:
    """Returns the table of the stock's sources, whose descriptions carry their credit."""
    rows = [
        [one.title, capitalised(in_words(one.method)), _span_of(one), one.description]
        for one in stock.results("sources")
    ]
    full = table(
        "sources", "The sources of data.", ["Source", "Kind", "Years", "Description"], rows
    )
    return [without_empty_columns(full)] if rows else []


def _as_given(value: float) -> str:
    return f"{value:,.0f}" if value >= 100_000 else f"{value:,.6g}"


def input_tables(stock: Stock) -> Iterator[Part]:
    """Yields the catch and the indices by year, side by side."""
    columns: list[tuple[str, dict[int, str]]] = []
    for source in stock.results("sources", "indices"):
        if source.method == "catch":
            rows = source("catch_rows").drop_nulls("year")
            for column, unit in (("catch_t", "t"), ("catch_number", "fish")):
                totals = rows.drop_nulls(column).group_by("year").agg(pl.sum(column)).rows()
                how = f", where {'weighed' if unit == 't' else 'counted'}" * _has_both_units(source)
                cells = {year: _as_given(total) for year, total in totals}
                columns.append((f"{source.title}{how} ({unit})", cells))
        elif source.method == "index" or source.section == "indices":
            each = source("indices").drop_nulls("estimate").partition_by("category")
            printed = partial(number, digits=4) if source.section == "indices" else _as_given
            for series in each:
                title = source.titles(series["category"][0]) if len(each) > 1 else source.title
                values = series.group_by("year").agg(pl.col("estimate")).rows()
                cells = {year: "; ".join(map(printed, some)) for year, some in values}
                columns.append((f"{title} ({series['unit'][0]})", cells))
    columns = [column for column in columns if column[1]]
    for start in range(0, len(columns), _SERIES_IN_A_TABLE):
        titles, by_year = zip(*columns[start : start + _SERIES_IN_A_TABLE], strict=True)
        yield table(
            "input_data" + (f"-{1 + start // _SERIES_IN_A_TABLE}" if start else ""),
            "The catch and the indices by year.",
            ["Year", *titles],
            ([year, *(one.get(year) for one in by_year)] for year in sorted(set().union(*by_year))),
            is_detail=True,
        )


def versions(stock: Stock) -> Table:
    """Returns the table that ties each result to its version and its files."""
    sql = "SELECT version, list(source_file ORDER BY source_file) FROM catalog.files GROUP BY 1"
    files = dict(stock.edition.connection.execute(sql).fetchall())

    def named(version: str | None) -> str:
        own = files.get(version, [])
        return listed([*own[:2], f"{len(own) - 2:,} more"] if len(own) > 3 else own)

    rows = (
        [stock.titles(block.name), block.name, block.state, block.version, named(block.version)]
        for block in stock.blocks
    )
    caption = (
        "Each block of the settings. The view catalog.trace leads from a version to its files."
    )
    headings = ["Title", "Block", "State", "Version", "Files"]
    return without_empty_columns(table("versions", caption, headings, rows))


def page(stock: Stock) -> list[Part]:
    """Returns the site's page of the data."""
    each = (section(one.title, in_full(one)) for one in stock.results(*DATA_SECTIONS))
    overview = [*coverage(stock), *sources_table(stock), *input_tables(stock)]
    return [
        *authors.paragraphs_in(stock, "data"),
        *section("Coverage", overview),
        *(part for parts in each for part in parts),
        *section("Versions", [versions(stock)]),
    ]

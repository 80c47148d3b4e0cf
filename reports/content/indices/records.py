"""Steps 1 to 4 of the protocol: the records behind an index."""

from collections.abc import Iterator

import polars as pl

from ingest.sources import coverage
from reports.content import authors, data
from reports.content.edition import Result
from reports.content.elements import Part, figure, paragraph, sentences, table
from reports.content.indices import shared
from reports.figures import residuals
from reports.wording import fixed


def _covered(index: Result) -> tuple[pl.DataFrame, str | None]:
    """Returns the coverage of the records, and the category that it is of."""
    given = index.settings
    covered = index.input(given["source"])("coverage")
    # A survey's table has a row for each category, and each of those counts every tow.
    category = (given.get("categories") or [given.get("category")])[0]
    if shared.is_survey(index):
        category = covered["fleet"].min()
    if category and category in covered["fleet"]:
        covered = covered.filter(fleet=category)
    return covered, None if category == "all" else category


def the_data(index: Result) -> Iterator[Part]:
    """Yields step 1."""
    source, (covered, category) = index.input(index.settings["source"]), _covered(index)
    only = index.settings.get("category")
    yield sentences(
        f"The index uses {source.called}{f', in the category {only}' if only else ''}.",
        source.description,
    )
    if covered.height:
        caption = f"Coverage of the records{f', in the category {category}' if category else ''}."
        yearly, unit = coverage.by_year(covered), covered["catch_unit"][0]
        yield data.coverage_table(index.named("coverage"), caption, yearly, unit)
    yield data.filtering(index.named("filtering"), source("filtering"), index("filtering"))


def literature(index: Result) -> list[Part]:
    """Returns step 2, which only the authors can write."""
    lacking = paragraph("The authors give no review beyond the description above.")
    return authors.notes_on(index) or [lacking]


def maps(index: Result) -> Iterator[Part]:
    """Yields step 3."""
    cells, (covered, _) = index("map_cells"), _covered(index)
    if not (cells.height or index("hidden_cells")["cells"].sum()):
        yield paragraph("The records have no positions.")
        return
    rate = "Density" if shared.is_survey(index) else "Mean catch rate"
    titles = {"rate": f"Density ({index('indices')['unit'][0]}/km²)"}
    if not shared.is_survey(index):
        titles = {"effort": "Effort", "catch": "Catch", "rate": rate}
        for column in ("effort", "catch"):
            if unit := covered[f"{column}_unit"].first():
                titles[column] += f" ({unit!s})"
    size = f", by cell of {cells['cell_size'][0]:g}°" if cells.height else ""
    yield shared.map_of_all_years(index, "records_map", f"All years{size}, on log scales.", titles)
    last = cells["category"].max()
    of = f" of {last!s}" if cells["category"].n_unique() > 1 else ""
    if cells.height:
        yield shared.map_by_year(
            index.named("yearly_maps"),
            f"{rate}{of} in some years, on a log scale.",
            cells.filter(category=last),
            "rate",
            rate,
            shared.hidden_cells(index, by_year=True),
        )


def variables(index: Result) -> Iterator[Part]:
    """Yields step 4."""
    groups = index("residual_groups").filter(pl.col("variable") != "fitted")
    for (part,), own in groups.group_by("part", maintain_order=True):
        if part != "encounter":
            where = {"all": "", "positive": ", where it is above zero"}.get(part, f", {part}")
            caption = f"The response by each variable{where}. {shared.BOXES}"
            rows = shared.boxes(own, "observed")
            yield figure(index.named("responses", part), caption, residuals.responses, rows)
    if (pairs := index("associations")).height:
        matrix = pairs.pivot("variable", index="other", values="association")
        yield table(
            index.named("associations"),
            "How the variables go together: Pearson's r between covariates, Cramér's V between "
            "factors, and the correlation ratio between one of each.",
            ["Variable", *matrix.columns[1:]],
            ([name, *(fixed(value, 2) for value in row)] for name, *row in matrix.rows()),
        )

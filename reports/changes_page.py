"""The page of `otolith diff --explain`: why the limits moved, the bridges, and all that differs."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from reports import comparison, exports
from reports.content import causes, changes
from reports.content.edition import Edition
from reports.content.elements import Document, Part, paragraph, section, table
from reports.content.limits import advised, candidates
from reports.render import drawings, html
from reports.wording import file_name
from warehouse import links, releases
from warehouse.folder import Folder, replacing
from warehouse.query import reading


def _why(edition: Edition, earlier: releases.Frozen) -> list[str]:
    """Returns a sentence on each stock's advised limit, or on each of its limits if it has none."""
    found = []
    for stock in edition.stocks:
        for limit in [one] if (one := advised(stock)) else candidates(stock):
            if old := causes.earlier_limit(limit, earlier):
                words = causes.why_it_moved(old, limit, earlier.name)
                found.append(f"{stock.title}, under {limit.rule_in_words}: {words}")
    return found


def _bridges(edition: Edition, steps: pl.DataFrame) -> list[Part]:
    stocks = {block.name: block.stock for block in edition.blocks}
    parts: list[Part] = []
    for count, (name, measure, rows) in enumerate(comparison.each_bridge(steps)):
        titles = edition.titles(stocks[name])
        label = comparison.measure_label(
            measure._replace(rule=measure.rule and titles.within(measure.rule))
        )
        shown = changes.bridge_parts(
            f"bridge-{count}", f"{titles.within(name)}: {label}", rows, titles
        )
        parts += section(f"{titles(name)}: {label}", shown)
    return parts


def write_changes(
    folder: Folder,
    names: tuple[str, str],
    title: str,
    differences: Sequence[comparison.Table],
    steps: pl.DataFrame,
    notes: Sequence[str],
) -> tuple[Path, list[str]]:
    """Returns the page's path and its sentences on the limits. The steps go beside it, as CSV."""
    with reading(folder.published) as connection:
        edition = Edition(connection, names[1])
        why = _why(edition, releases.find(connection, names[0]))
        parts = [
            *(paragraph(words, style="lead") for words in why),
            *(paragraph(note, style="warning") for note in notes),
            *_bridges(edition, steps),
        ]
    for one in differences:
        shown = table("", "", one.headings, one.rows) if one.rows else paragraph("No change.")
        parts += section(one.title, [shown])
    text = html.alone(
        Document("changes", title, [], parts),
        lambda figure: html.data_uri(drawings.svg_of(figure), "image/svg+xml"),
    )
    page = folder.report.parent / "changes" / f"{file_name(*names)}.html"
    links.require_own_page(folder, page)
    with replacing(page) as draft:
        draft.write_text(text, encoding="utf-8")
    # Scripts pick this file's rows by their rule, so each rule has one bridge in it.
    rows = steps.filter(pl.col("quantity") != "uncapped_t") if steps.height else steps
    with replacing(page.with_suffix(".csv")) as draft, draft.open("w", encoding="utf-8") as file:
        exports.write_csv(file, rows.columns, rows.rows())
    return page, why

"""The lower edges of bins of length or age, from their labels."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import polars as pl

from ingest.sources import spare
from ingest.sources.series_settings import YearlySettings
from ingest.tables.headings import LEVEL, key
from ingest.tables.non_records import is_total
from ingest.tables.sheet import distinct
from ingest.tables.table import Table
from warehouse.errors import DataError

_NUMBER = r"([0-9]+(?:[.,][0-9]+)?)"
_UNIT = r"(?: ?\(?(?:[cm]m|[歳才岁歲세]魚?|years?|yrs?|y|лет|года?|см|мм)\)?)?"
_PLUS = r"\+ ?(?:gp|group|grp)?|plus ?(?:gp|group|grp)?|pg|\.gp"
_AND_OVER = (
    rf"{_PLUS}|p|\.|-|[~〜]|(?:and|&|or) ?(?:over|older|above|more|up)|以上|이상|и старше|и более"
    r"|y m[aá]s|et plus"
)
_AND_UNDER = r"(?:and|&|or) ?(?:under|below|less|younger)|以下|未満|이하|미만"
Kind = Literal["from", "over", "under", "plus", "either"]
_FORMS: tuple[tuple[str, Kind], ...] = (
    (rf"(?:>=|=>|≥|≧|ge)? ?{_NUMBER}{_UNIT} ?(?:{_AND_OVER})?{_UNIT}", "from"),
    (
        rf"[\[(]? ?{_NUMBER}{_UNIT} ?(?:[-\u2013~〜]|to|[,;] ?(?=.*[\])]$))"
        rf" ?<?(?:[0-9.,]+|inf)[\])]?{_UNIT}",
        "from",
    ),
    (rf"(?:>|gt|over) ?{_NUMBER}{_UNIT}", "over"),
    (rf"(?:<=?|=<|≤|≦|lt|le|under|[~〜]) ?{_NUMBER}{_UNIT}", "under"),
    (rf"{_NUMBER}{_UNIT} ?(?:{_AND_UNDER})", "under"),
    (rf"\.\.?{_NUMBER}", "either"),  # R writes X.20 for <20, and X..23 for >=23.
    (rf"(?:{_PLUS})()", "plus"),
)


class Label(NamedTuple):
    kind: Kind
    number: float = 0.0


def _label(text: str) -> Label | None:
    text = key(text).strip()
    for pattern, kind in _FORMS:
        if found := re.fullmatch(pattern, text):
            return Label(kind, float(found[1].replace(",", ".") or 0))
    return None


def _edges(labels: Mapping[str, Label], of: str) -> dict[str, float]:
    """An open bin is as wide as the one next to it. It is left out if no bin shows that width."""
    edges = {name: label.number for name, label in labels.items() if label.kind == "from"}
    closed = sorted(set(edges.values()))
    widths = [upper - lower for lower, upper in itertools.pairwise(closed)]
    if not widths and of == "age":
        widths = [1.0]
    if not (closed and widths):
        return edges
    for name, (kind, number) in labels.items():
        below, above = max(closed[0] - widths[0], 0), closed[-1] + widths[-1]
        if kind in ("under", "either") and below <= number <= closed[0]:
            edges[name] = round(below, 9)
        elif kind == "under" and number < below:
            edges[name] = number
        elif kind == "plus" or (kind in ("over", "either") and closed[-1] <= number <= above):
            edges[name] = round(above, 9)
        elif kind in ("over", "either") and number > closed[-1]:
            edges[name] = number
    return edges


def _after_prefix(heading: str, prefix: str) -> str | None:
    """Under a header of several rows, the prefix may be the label above."""
    for text in (heading.replace(LEVEL, " "), heading.rpartition(LEVEL)[2]):
        if key(text).startswith(start := key(prefix).strip()):
            rest = key(text).removeprefix(start).strip()
            if LEVEL not in heading or _label(rest):
                return rest
    return None


def _heading_label(heading: str, prefix: str) -> Label | None:
    if (rest := _after_prefix(heading, prefix)) is not None and (label := _label(rest)):
        return label
    # An open bin often goes without the prefix, or has its sign before it, as in >L50.
    bare = _label(key(heading).replace(key(prefix).strip(), "", 1) if prefix else heading)
    return bare if bare and not re.fullmatch(rf"\D*{_NUMBER}", _without_signs(heading)) else None


def _without_signs(heading: str) -> str:
    return (
        ""
        if re.search("[<>+≤≥]|plus|^pg$", unicodedata.normalize("NFKC", heading).lower())
        else heading
    )


def _as_r_wrote_them(table: Table, edges: dict[str, float]) -> dict[str, float]:
    """R turns 20-22 into X20.22, and a second column called 3 into X3.1."""
    parts = {name: re.search(r"([0-9]+)\.([0-9]+)$", name) for name in edges}
    spans = sorted((int(one[1]), int(one[2]), name) for name, one in parts.items() if one)
    if len(spans) > 2 and all(
        low < high and following[0] - high in (0, 1)
        for (low, high, _), following in itertools.pairwise(spans)
    ):
        return edges | {name: float(low) for low, _, name in spans}
    if len(spans) > 1 and all(high == 1 and low in edges.values() for low, high, _ in spans):
        raise DataError(
            f'{table.name}: "{spans[0][2]}" looks like R\'s name for a second column of the same '
            "bin, as for the other sex. Give each sex its own rows, or its edge under bins."
        )
    return edges


def _query_others(table: Table, settings: YearlySettings, prefix: str, bins: Sequence[str]) -> None:
    """A column of numbers among the bins or next to them may be one whose label is not known."""
    if not set(spare.columns(table, settings)) - set(bins):
        return
    indices = [table.headings.index(heading) for heading in bins]
    total = (
        pl.DataFrame({h: spare.quietly_numbers(table, h) for h in bins})
        .cast(pl.Float64)
        .sum_horizontal()
    )
    advice = "If it is a bin, give its lower edge under bins."
    for heading in spare.columns(table, settings):
        index, rest = table.headings.index(heading), _after_prefix(heading, prefix)
        starts_as_bin = bool(re.match(r"[0-9<>+≤≥.]", rest or "")) or bool(_label(heading))
        is_among = min(indices) < index <= max(indices) + 1
        is_before = index == min(indices) - 1
        if heading in bins or not (starts_as_bin or is_among or is_before):
            continue
        if (values := spare.quietly_numbers(table, heading)) is None:
            continue
        # Shares that come to 1 or 100 only with this column.
        completes = any(
            ((total + values - whole).abs() < 0.005 * whole).all() and (total < 0.99 * whole).any()
            for whole in (1, 100)
        )
        is_sum = ((values - total).abs() <= 0.01 * total).all()
        is_known = pl.select(is_total(pl.lit(heading))).item() or spare.looks_like(
            spare.SAMPLE_SIZE, heading
        )
        if starts_as_bin or (completes and not is_known and total.n_unique() > 1):
            raise DataError(
                f'{table.name}: the column "{heading}" looks like a bin with no clear edge. '
                f'Give its lower edge, as in bins = {{ "{heading}" = ... }}, or add it to ignore.'
            )
        if not (is_sum or is_known) and (is_among or completes or re.search("[0-9<>]", heading)):
            spare.warn(table, [heading], advice)


def of_headings(
    table: Table, settings: YearlySettings, prefix: str, of: str, given: Mapping[str, float]
) -> dict[str, float]:
    """Returns the lower edge of each column that is a bin."""
    own = {
        table.headings[p]: edge for name, edge in given.items() for p in table.column_indices(name)
    }
    ignored = set(map(key, settings.ignore))
    further = {key(spec.heading or name) for name, spec in getattr(settings, "further", {}).items()}
    free = [h for h in table.headings if h and key(h) not in table.used | ignored | further]
    labels = {h: label for h in free if h not in own and (label := _heading_label(h, prefix))}
    edges = _as_r_wrote_them(table, _edges(labels, of)) | own
    if not edges:
        raise DataError(
            f'{table.name} needs one column for each bin, headed "{prefix}" and a '
            f"number. Its columns are {', '.join(table.headings[:40])}."
        )
    for first, second in itertools.pairwise(sorted(edges, key=edges.__getitem__)):
        if edges[first] == edges[second]:
            raise DataError(
                f'{table.name} needs one column for each bin, but "{first}" and "{second}" both '
                f"start at {edges[first]:g}. Give their lower edges under bins, or ignore one."
            )
    edges = {heading: edges[heading] for heading in table.headings if heading in edges}
    _query_others(table, settings, prefix, list(edges))
    return edges


def of_cells(table: Table, heading: str, of: str, given: Mapping[str, float]) -> pl.Series:
    """Returns each row's lower edge, from numbers or labels such as 10+, <20 or 20-22."""
    read = table.try_numbers(heading)
    if not read.unreadable.any() and not given:
        return table.number(heading)
    cells, indices = distinct(table.text(heading))
    own = {key(name): edge for name, edge in given.items()}
    bare = {
        cell: re.sub(r"(?i)^(age|len(gth)?|l|a)[ _]?(?=[0-9])", "", cell)
        for cell in cells.drop_nulls()
    }
    labels = {cell: label for cell, text in bare.items() if (label := _label(text))}
    edges = _edges({cell: label for cell, label in labels.items() if key(cell) not in own}, of)
    edges |= {cell: own[key(cell)] for cell in bare if key(cell) in own}
    labelled = pl.Series([edges.get(cell) for cell in cells], dtype=pl.Float64).gather(indices)
    is_own = pl.Series([cell is not None and key(cell) in own for cell in cells]).gather(indices)
    cause = "not a number. Give its lower edge under bins."
    table.flag(read.unreadable & labelled.is_null(), heading, cause)
    return labelled.zip_with(read.unreadable | is_own, table.settled(heading, read))

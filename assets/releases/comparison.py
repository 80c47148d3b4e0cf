"""What differs between two releases, as tables."""

import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from assets.releases.changes import StoredRelease, changed_sources, edits
from models.results import listed
from reports.comparison import Table, measure_label, measure_value
from warehouse import measures

_MOST_NAMED = 4


def _exact(value: float | None) -> str:
    return "none" if value is None else f"{value:,.10g}"


def _years(rows: pl.DataFrame) -> str:
    years = rows["year"].drop_nulls().unique().sort().to_list()
    unbroken = len(years) > 2 and years[-1] - years[0] == len(years) - 1
    return f"{years[0]}-{years[-1]}" if unbroken else listed(years, _MOST_NAMED)


def _data(old: StoredRelease, new: StoredRelease) -> Iterator[Table]:
    counts: list[Any] = []
    values: list[Any] = []
    for name, revision in changed_sources(old, new).items():
        for what, rows in (("new years", revision.new), ("revised history", revision.revised)):
            if rows.height:
                labels = listed(rows["fleet"].drop_nulls().unique().sort(), _MOST_NAMED)
                moved = (rows[column].sum() for column in ("rows_added", "rows_removed"))
                counts.append((name, what, _years(rows), labels, *moved))
        if not (revision.new.height or revision.revised.height):
            counts.append((name, "the same rows", "", "", 0, 0))
        if revision.values is not None:
            values += [
                (name, label, year, _exact(before), _exact(after))
                for year, before, after, label in revision.values.rows()
            ]
    for what, release, other in (("new source", new, old), ("source removed", old, new)):
        counts += [
            (name, what, "", "", None, None)
            for name, block in release.sources.items()
            if name not in other.sources or other.sources[name].method != block.method
        ]
    headings = ["Source", "Change", "Years", "Series or fleets", "Rows added", "Rows gone"]
    yield Table("Data", headings, counts)
    if values:
        names = [old.frozen.name, new.frozen.name]
        yield Table("Revised values", ["Source", "Series or fleet", "Year", *names], values)


def _files(old: StoredRelease, new: StoredRelease) -> Table:
    before, after = (
        {f.source_file: f.sha256[:12] for f in release.frozen.files} for release in (old, new)
    )
    rows = [
        (name, before.get(name, "absent"), after.get(name, "absent"))
        for name in sorted({*before, *after})
        if before.get(name) != after.get(name)
    ]
    return Table("Files", ["File, and its hash in", old.frozen.name, new.frozen.name], rows)


def software_of(release: StoredRelease) -> dict[str, str]:
    """Returns the versions of each package and method that a release's blocks used.

    Its blocks may have been computed years apart, and so with several versions of a package.
    """
    used: dict[str, set[str]] = {}
    for method, version, packages in release.connection.execute(
        "SELECT method, method_version, software FROM catalog.versions WHERE version IN ?",
        [list(release.frozen.versions.values())],
    ).fetchall():
        numbers = json.loads(packages) | {f"method {method}": str(version)}
        for name, number in numbers.items():
            used.setdefault(name, set()).add(number)
    return {name: ", ".join(sorted(numbers)) for name, numbers in used.items()}


def _results(old: StoredRelease, new: StoredRelease) -> Iterator[tuple[Any, ...]]:
    sections = {block.name: block.section for block in old.frozen.blocks}
    for block in sorted(new.frozen.blocks, key=lambda block: block.section != "advice"):
        name = block.name
        if sections.get(name) != block.section or old.frozen.versions[name] == block.version:
            continue
        readers = [old.readers[name], new.readers[name]]
        if block.section == "advice":
            before, after = (measures.limits(reader("advice")) for reader in readers)
        elif block.section == "assessments":
            year = measures.shared_year(*readers)
            before, after = (measures.of_assessment(reader, year) for reader in readers)
        else:
            continue
        for measure in dict.fromkeys([*after, *before]):
            ends = [side.get(measure, (None, None)) for side in (before, after)]
            first, last = (value for _, value in ends)
            shown = (measure_value(measure, *end) for end in ends)
            change = f"{last / first - 1:+.1%}" if first and last is not None else ""
            yield name, measure_label(measure), *shown, change


def _blocks(old: StoredRelease, new: StoredRelease) -> list[tuple[str, str]]:
    before, after = old.frozen.versions, new.frozen.versions
    groups = {
        "new": [name for name in after if name not in before],
        "removed": [name for name in before if name not in after],
        "changed": [name for name in after if before.get(name, after[name]) != after[name]],
    }
    return [(what, ", ".join(names)) for what, names in groups.items() if names]


def tables(old: StoredRelease, new: StoredRelease) -> list[Table]:
    """Returns the differences in data, files, settings, software, blocks and results."""
    names = [old.frozen.name, new.frozen.name]
    before, after = software_of(old), software_of(new)
    settings = [(e.key, e.shown(e.old), e.shown(e.new)) for e in edits(old.document, new.document)]
    software = [(k, before[k], now) for k, now in after.items() if before.get(k, now) != now]
    return [
        *_data(old, new),
        _files(old, new),
        Table("Settings", ["Key", *names], settings),
        Table("Software", ["Package or method", *names], software),
        Table("Blocks", ["Change", "Blocks"], _blocks(old, new)),
        Table("Results", ["Block", "Quantity", *names, "Change"], list(_results(old, new))),
    ]

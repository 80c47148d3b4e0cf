"""Small series and compositions, read and checked as their blocks would be."""

import io
from typing import NamedTuple

import polars as pl
import xlsxwriter

from assets.sources.fishery import CompositionStep, SizeStep
from assets.sources.series import CatchStep, IndexStep
from assets.step import Context
from ingest.progress import quiet
from ingest.sources.series import as_stored, read_catch
from ingest.sources.series_settings import CatchSettings

STEPS = {step.method: step for step in (CatchStep, IndexStep, CompositionStep, SizeStep)}


class Checked(NamedTuple):
    rows: pl.DataFrame | None
    failures: dict[str, str]


def step_of(kind, **settings):
    return STEPS[kind]("x", "simulated", STEPS[kind].settings_class(path="data/f.csv", **settings))


def checked(kind, files, **settings):
    outcome = step_of(kind, **settings).compute(Context({"": files}, None, quiet))
    rows = outcome.clean.frames[0] if outcome.clean else outcome.tables.get(f"{kind}_rows")
    failed = outcome.tables["checks"].filter(passed=False)
    return Checked(rows, dict(failed["check_name", "message"].rows()))


def unchecked(kind, files, **settings):
    """The rows as read and the warnings, without the seconds that the checks would take."""
    return step_of(kind, **settings).read(Context({"": files}, None, quiet))


def tonnes(files, **settings):
    """The catch by year, and the reader's warnings."""
    read = read_catch(files, CatchSettings(path="data/f.csv", **settings))
    by_year = as_stored(read.kept).group_by("year").agg(pl.sum("catch_t"))
    return dict(by_year.rows()), "\n".join(read.notes)


def sheet(rows, merged=(), formulas=None, name="Sheet1"):
    """A workbook. `formulas` has the value that is saved with each, by cell."""
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        page = book.add_worksheet(name)
        for cells in merged:
            page.merge_range(cells, "")
        for line, row in enumerate(rows):
            page.write_row(line, 0, row)
        for cell, value in (formulas or {}).items():
            page.write_formula(cell, "=Z99", None, value)
    return content.getvalue()

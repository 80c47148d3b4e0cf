"""The catch limits that were set."""

from assets.sources.checked import RecordSourceStep, year_span
from assets.step import LIMITS, Context, Read
from expectations import limits
from expectations.suite import Suite
from ingest.sources.limits import LimitSettings, read_limits
from ingest.tables.records import Rows
from warehouse.tables import layouts


class LimitStep(RecordSourceStep[LimitSettings]):
    method, settings_class, layout = "limits", LimitSettings, layouts.LimitSet
    method_version = 1
    about = "The catch limits that were set, by year."
    provides = (LIMITS,)

    def suite(self) -> Suite:
        return limits.SUITE

    def read(self, context: Context) -> Rows:
        return read_limits(context.files, self.settings)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read.clean_rows("year", "limit_t").sort("year")
        year, tonnes = rows.row(-1)
        return {"years": year_span(rows["year"]), f"limit for {year} (t)": round(tonnes)}

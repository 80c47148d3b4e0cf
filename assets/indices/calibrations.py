"""Paired tows, and the gears' efficiencies from them."""

import time
from typing import TYPE_CHECKING

import polars as pl

from assets.indices.catches import CONVERGED, TOW_EFFORTS
from assets.sources.checked import RecordSourceStep
from assets.step import Context, Input, Outcome, Read, Step, checks_table
from expectations import pairs
from expectations.suite import Suite
from ingest.sources.pairs import PairSettings, read_pairs
from ingest.tables.records import Rows
from models.indices.settings import CalibrationSettings
from reports.wording import number
from warehouse.tables import layouts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAIRS = "source of paired tows"


class PairedTowStep(RecordSourceStep[PairSettings]):
    method = "paired_tows"
    settings_class = PairSettings
    layout = layouts.PairedTow
    about = "Tows of different gears, made side by side."
    provides = (_PAIRS,)

    def suite(self) -> Suite:
        return pairs.SUITE

    def read(self, context: Context) -> Rows:
        return read_pairs(context.files, self.settings, context.progress)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        tows = read.clean_rows("pair", "gear")
        return {"pairs": tows["pair"].n_unique(), "gears": ", ".join(tows["gear"].unique().sort())}


class CalibrationStep(Step[CalibrationSettings]):
    section = "calibrations"
    method = "calibration"
    settings_class = CalibrationSettings
    method_version = 2
    about = "Each gear's efficiency beside a reference, by a Tweedie model of paired tows."
    provides = ("calibration",)
    main_table = "calibrations"
    checks = (CONVERGED,)

    def inputs(self) -> list[Input]:
        return [Input("source", _PAIRS, self.settings.source)]

    def compute(self, context: Context) -> Outcome:
        from models.indices.calibration import calibrate
        from models.indices.ordering import in_canonical_order

        started = time.perf_counter()
        tows = context.reader(self.settings.source).clean_rows()
        effort = next((name for name in TOW_EFFORTS if name in tows.columns), 1.0)
        # The efficiency is the same in any unit, but phi and mu are published for kilograms.
        catch = pl.col("catch") * (1000 if tows["catch_unit"][0] == "t" else 1)
        tows = in_canonical_order(
            tows.with_columns(catch, effort=effort), ["effort", "gear", "pair"]
        )
        results, fit = calibrate(tows, self.settings, context.progress)
        fit_row = {
            "method": self.method,
            "converged": fit.mixed.converged,
            "neg_log_lik": fit.mixed.neg_log_lik,
            "max_gradient": fit.mixed.max_gradient,
            "seconds": time.perf_counter() - started,
        }
        results.add("fits", [fit_row])
        return Outcome(results.tables() | {"checks": checks_table(self.checks, results.warnings)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("calibrations")["gear", "reference", "estimate", "lower", "upper"].rows()
        return {
            f"{gear} over {reference}": f"{number(estimate)} ({number(lower)}-{number(upper)})"
            for gear, reference, estimate, lower, upper in rows
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import residuals

        return residuals.overview(read("residual_quantiles"), read("residual_groups"))

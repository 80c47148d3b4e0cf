"""The age-structured assessment, and its jitters and profiles."""

import copy
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import polars as pl

from assets.assessments.base import Assessment
from assets.assessments.steepness import STEEPNESS, steepness_from
from assets.sources.fishery import COMPOSITIONS, SIZES
from assets.sources.series import one_series, only_catch
from assets.step import (
    REFITS_CONVERGED,
    SETTINGS_USED,
    CheckSpec,
    Context,
    Input,
    LinkError,
    Outcome,
    Read,
    Step,
    checks_table,
)
from ingest.progress import now_and_then
from ingest.tables.sheet import as_text
from models.assessment.age_structured.parameter_settings import FromLifeHistory
from models.assessment.age_structured.settings import (
    SAMPLE_KINDS,
    AgeStructuredSettings,
    JitterSettings,
    ProfileSettings,
)
from models.assessment.age_structured.unused import age_structured_keys
from models.management.settings import Rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.assessment.age_structured.fit import Fit
    from models.assessment.age_structured.problem import Problem
    from models.results import Results

AGE_STRUCTURED = "age-structured model"
_HOLDS = {"lengths": "length", "ages": "age", "mean_lengths": "length", "weights": "weight"}
Refitting = TypeVar("Refitting", JitterSettings, ProfileSettings)


def fit_row(method: str, fits: Sequence["Fit"], started: float) -> pl.DataFrame:
    """From the worst of one or more fits."""
    steepest = max(np.abs(one.objective(one.position)[1]).max(initial=0) for one in fits)
    row = {
        "method": method,
        "converged": all(one.converged for one in fits),
        "neg_log_lik": float(fits[0].report.neg_log_lik) if len(fits) == 1 else None,
        "max_gradient": float(steepest),
        "seconds": time.perf_counter() - started,
    }
    return pl.DataFrame([row])


class AgeStructuredStep(Assessment, Step[AgeStructuredSettings]):
    method, settings_class = "age_structured", AgeStructuredSettings
    method_version = 2
    about = "A seasonal age-structured model, by maximum likelihood."
    provides = ("assessment", "fitted assessment", AGE_STRUCTURED)
    checks = (
        CheckSpec("converged", "The fit is at a maximum, which tells the stock's size.", True),
        CheckSpec("has_fmsy", "Yield has a maximum, or a proxy stands for it.", True),
        CheckSpec("best_optimum", "No better optimum starts from another initial F.", False),
        CheckSpec("within_bounds", "No parameter is at a bound.", False),
        CheckSpec("well_determined", "The data determine every parameter.", False),
        CheckSpec("catch_fitted", "The stock yields the reported catch.", False),
        CheckSpec("data_used", "No data are left out or filled in unasked.", False),
        SETTINGS_USED,
    )

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._catch = only_catch(self.settings.catch, self.stock, steps)
        for key, holds in _HOLDS.items():
            source = steps.get(getattr(self.settings, key) or "")
            if source and (found := getattr(source.settings, "of", holds)) != holds:
                raise LinkError(key, f'{source.name} has of = "{found}", and not "{holds}"')
        series = [one.address for one in self._indices().values()]
        for name, one in self._indices().items():
            parts = [other for other in series if other.partition(".")[0] == one.block]
            if series.count(one.address) > 1 or (one.part in ("", "total") and len(parts) > 1):
                raise LinkError(f"fleets.{name}.index", f'"{one.address}" would be fitted twice')

    def _indices(self) -> dict[str, Input]:
        return {
            name: Input(f"fleets.{name}.index", "index", fleet.index.series)
            for name, fleet in self.settings.fleets.items()
            if fleet.index
        }

    def inputs(self) -> list[Input]:
        needed = [Input("catch", "catch", self._catch, whole=True), *self._indices().values()]
        for key in _HOLDS:
            if block := getattr(self.settings, key):
                needed.append(
                    Input(key, COMPOSITIONS if key in ("lengths", "ages") else SIZES, block)
                )
        if isinstance(given := self.settings.recruitment.steepness, FromLifeHistory):
            needed.append(Input("recruitment.steepness.source", STEEPNESS, given.source))
        return needed

    def unused_keys(self) -> dict[str, str]:
        return age_structured_keys(self.settings)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        return super().recipe(with_defaults) | {"order": list(self.settings.fleets)}

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        step = copy.copy(self)
        step.settings = self.settings.ending_sooner(years)
        return step

    @staticmethod
    def _labelled(rows: pl.DataFrame, otherwise: str) -> pl.DataFrame:
        """Labels as text. Rows of no fleet go by `otherwise`."""
        labels = (
            name
            for name in ("fleet", "season", "sex", "sample", "ageing_error")
            if name in rows.columns
        )
        rows = rows.with_columns(as_text(rows[name]) for name in labels)
        fleet = pl.col("fleet") if "fleet" in rows.columns else pl.lit(None, pl.String)
        return rows.with_columns(fleet=fleet.fill_null(otherwise))

    def problem(self, context: Context) -> "Problem":
        from models.assessment.age_structured.frame import Inputs
        from models.assessment.age_structured.problem import specify
        from models.assessment.age_structured.weights import POPULATION

        settings = self.settings
        indices = {name: one_series(context, one) for name, one in self._indices().items()}
        if isinstance(given := settings.recruitment.steepness, FromLifeHistory):
            steepness = steepness_from(context.read(given.source, "steepness"), given)
            recruitment = settings.recruitment.model_copy(update={"steepness": steepness})
            settings = settings.model_copy(update={"recruitment": recruitment})
        samples = {
            kind: self._labelled(context.reader(block).clean_rows(), block)
            for kind in SAMPLE_KINDS
            if (block := getattr(settings, kind))
        }
        weights = (
            self._labelled(context.reader(settings.weights).clean_rows(), POPULATION)
            if settings.weights
            else None
        )
        catch = self._labelled(context.read(self._catch, "catch_rows"), self._catch)
        return specify(Inputs(catch, indices, samples, weights), settings)

    def verify(self, context: Context) -> None:
        self.problem(context)

    def restored(self, context: Context) -> "Fit":
        """The stored fit, with its Hessian again."""
        from models.assessment.age_structured.fit import restored

        problem, read = self.problem(context), context.reader(self.name)
        multipliers = {kind: one.copy() for kind, one in problem.multipliers.items()}
        for kind, fleet, value in read("composition_weights")["kind", "fleet", "multiplier"].rows():
            multipliers[kind][problem.frame.fleets.index(fleet)] = value
        estimates = dict(read("parameters")["parameter", "estimate"].drop_nulls().rows())
        return restored(problem.observing({}, multipliers), estimates)

    def compute(self, context: Context) -> Outcome:
        from models.assessment.age_structured.fit import fit
        from models.assessment.age_structured.idle import idle_settings
        from models.assessment.age_structured.reweighting import reweighted
        from models.assessment.age_structured.tables import tables

        started = time.perf_counter()
        fitted = reweighted(fit(self.problem(context), context.progress), context.progress)
        results = tables(fitted)
        results.warnings[SETTINGS_USED.name] += idle_settings(fitted.problem)
        row = fit_row(self.method, [fitted], started).with_columns(
            converged=not results.warnings["converged"]
        )
        return Outcome(
            results.tables() | {"fits": row, "checks": checks_table(self.checks, results.warnings)}
        )


class _RefittingStep(Step[Refitting]):
    section = "diagnostics"
    checks = (
        CheckSpec("best_optimum", "No refit is better than the assessment.", False),
        REFITS_CONVERGED,
    )

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._assessment = steps.get(self.settings.assessment)

    def inputs(self) -> list[Input]:
        return [Input("assessment", AGE_STRUCTURED, self.settings.assessment)]

    def refits(self, best: "Fit", context: Context) -> "Results":
        raise NotImplementedError

    def compute(self, context: Context) -> Outcome:
        assert isinstance(self._assessment, AgeStructuredStep)
        results = self.refits(self._assessment.restored(context), context)
        tables = results.tables()
        tables[self.main_table] = tables[self.main_table].with_columns(
            assessment=pl.lit(self.settings.assessment)
        )
        return Outcome(tables | {"checks": checks_table(self.checks, results.warnings)})


class JitterStep(_RefittingStep[JitterSettings]):
    method, settings_class, main_table = "jitter", JitterSettings, "jitters"
    about = "Refits from scattered starting values."

    def refits(self, best: "Fit", context: Context) -> "Results":
        from models.assessment.age_structured.refits import jitter

        return jitter(best, self.settings, now_and_then(context.progress))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        runs = read("jitters")
        same = runs.filter("converged", pl.col("change").abs() < 0.01).height
        return {"runs at the assessment's optimum": f"{same} of {runs.height}"}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import ages

        return ages.jitters(read("jitters"))


class ProfileStep(_RefittingStep[ProfileSettings]):
    method, settings_class, main_table = "profile", ProfileSettings, "profiles"
    about = "The likelihood of each kind of data, as one parameter is held at several values."

    def refits(self, best: "Fit", context: Context) -> "Results":
        from models.assessment.age_structured.refits import profile

        return profile(best, self.settings, now_and_then(context.progress))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        totals = read("profiles").filter(component="total").sort("neg_log_lik", nulls_last=True)
        return {"values": totals.height, "the best": round(totals["value"][0], 4)}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import ages

        return ages.profile(read("profiles"))

"""The age-structured assessment."""

import copy
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from assets.assessments.base import ASSESSMENT, FITTED_ASSESSMENT, AssessmentStep, fits_row
from assets.assessments.steepness import STEEPNESS, steepness_from
from assets.assessments.yearly_series import linked_series
from assets.sources.fishery import COMPOSITIONS, SIZES
from assets.sources.series import one_series, only_catch
from assets.step import (
    SETTINGS_USED,
    CheckSpec,
    Context,
    Input,
    LinkError,
    Step,
    checks_table,
)
from ingest.tables.sheet import as_text
from models.assessment.age_structured.parameter_settings import FromLifeHistory
from models.assessment.age_structured.settings import (
    SAMPLE_KINDS,
    AgeStructuredSettings,
    with_projection_defaults,
)
from models.assessment.age_structured.unused import age_structured_keys
from models.basis import Basis
from models.management.settings import ProjectionSettings, Rule

if TYPE_CHECKING:
    from models.assessment.age_structured.fit import Fit
    from models.assessment.age_structured.problem import Problem
    from models.assessment.protocol import FittedAssessment

AGE_STRUCTURED = "age-structured model"
_HOLDS = {"lengths": "length", "ages": "age", "mean_lengths": "length", "weights": "weight"}


class AgeStructuredStep(AssessmentStep[AgeStructuredSettings]):
    method, settings_class = "age_structured", AgeStructuredSettings
    method_version = 3
    about = "A seasonal age-structured model, by maximum likelihood."
    provides = (ASSESSMENT, FITTED_ASSESSMENT, AGE_STRUCTURED)
    optional_keys = frozenset(
        {"refits", "paths", "raw_deviations", "mean_recruitment", "steepness"}
    )
    refusals = {
        "sampler": "an age-structured model has no sampler",
        "productivity": "an age-structured model has a steepness, and no productivity",
    }
    leading_parameters = (
        "recruitment.log_r0",
        "recruitment.steepness",
        "natural_mortality",
        "fleets.{series}.index.log_q",
    )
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
        self._effects = {
            name: linked_series(f"effects.{name}", effect, steps)
            for name, effect in self.settings.effects.items()
        }
        for key, holds in _HOLDS.items():
            source = steps.get(getattr(self.settings, key) or "")
            if source and (stated := getattr(source.settings, "of", holds)) != holds:
                raise LinkError(key, f'{source.name} has of = "{stated}", and not "{holds}"')
        series = [index.address for index in self._indices().values()]
        for name, index in self._indices().items():
            parts = [other for other in series if other.partition(".")[0] == index.block]
            if series.count(index.address) > 1 or (index.part in ("", "total") and len(parts) > 1):
                raise LinkError(f"fleets.{name}.index", f'"{index.address}" would be fitted twice')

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
        if isinstance(steepness := self.settings.recruitment.steepness, FromLifeHistory):
            needed.append(Input("recruitment.steepness.source", STEEPNESS, steepness.source))
        return needed + [series.input for series in self._effects.values()]

    def unused_keys(self) -> dict[str, str]:
        return age_structured_keys(self.settings)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        return super().recipe(with_defaults) | {"order": list(self.settings.fleets)}

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        step = copy.copy(self)
        step.settings = self.settings.ending_sooner(years)
        step._effects = {name: linked.peeled(years) for name, linked in self._effects.items()}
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
        """Returns the problem to be fitted, from the stored inputs."""
        from models.assessment.age_structured.dimensions import Inputs
        from models.assessment.age_structured.problem import specify
        from models.assessment.age_structured.weights import POPULATION

        settings = self.settings
        indices = {name: one_series(context, index) for name, index in self._indices().items()}
        if isinstance(steepness := settings.recruitment.steepness, FromLifeHistory):
            resolved = steepness_from(context.read(steepness.source, "steepness"), steepness)
            recruitment = settings.recruitment.model_copy(update={"steepness": resolved})
            settings = settings.model_copy(update={"recruitment": recruitment})
        samples = {
            kind: self._labelled(context.reader(block).clean_rows(), block)
            for kind in SAMPLE_KINDS
            if (block := getattr(settings, kind))
        }
        weights = None
        if settings.weights:
            weights = self._labelled(context.reader(settings.weights).clean_rows(), POPULATION)
        catch = self._labelled(context.read(self._catch, "catch_rows"), self._catch)
        last_year = max(catch["year"].drop_nulls())
        series = {name: linked.read(context, last_year) for name, linked in self._effects.items()}
        return specify(Inputs(catch, indices, samples, weights, series), settings)

    def verify(self, context: Context) -> None:
        self.problem(context)

    def stored_fit(self, context: Context) -> "Fit":
        """Returns the stored fit, with its Hessian again."""
        from models.assessment.age_structured.fit import restored

        problem = self.problem(context)
        read = context.reader(self.name)
        multipliers = {kind: values.copy() for kind, values in problem.multipliers.items()}
        for kind, fleet, value in read("composition_weights")["kind", "fleet", "multiplier"].rows():
            multipliers[kind][problem.dimensions.fleets.index(fleet)] = value
        estimates = dict(read("parameters")["parameter", "estimate"].drop_nulls().rows())
        return restored(problem.with_compositions({}, multipliers), estimates)

    def restore_fitted(self, context: Context) -> "FittedAssessment":
        from models.assessment.age_structured.assessment import AgeStructuredAssessment

        return AgeStructuredAssessment(self.stored_fit(context))

    def with_projection_defaults(self, settings: ProjectionSettings) -> ProjectionSettings:
        return with_projection_defaults(settings)

    def fit(self, context: Context) -> tuple[dict[str, pl.DataFrame], Basis]:
        from models.assessment.age_structured.assessment import fit_summary
        from models.assessment.age_structured.fit import fit
        from models.assessment.age_structured.idle import idle_settings
        from models.assessment.age_structured.reweighting import reweighted
        from models.assessment.age_structured.status import basis_of
        from models.assessment.age_structured.tables import tables

        started = time.perf_counter()
        fitted = reweighted(fit(self.problem(context), context.progress), context.progress)
        results = tables(fitted)
        results.warnings[SETTINGS_USED.name] += idle_settings(fitted.problem)
        summary = fit_summary(fitted)._replace(converged=not results.warnings["converged"])
        verdict = {
            "fits": fits_row(self.method, [summary], started),
            "checks": checks_table(self.checks, results.warnings),
        }
        return results.tables() | verdict, basis_of(self.settings.reference)

"""The production model."""

import copy
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from assets.assessments.base import AssessmentStep, fits_row
from assets.assessments.yearly_data import read_catch, read_indices
from assets.assessments.yearly_series import linked_series
from assets.sources.series import only_catch
from assets.step import CheckSpec, Context, Input, LinkError, Step, checks_table
from models.assessment.production import unused
from models.assessment.production.settings import ProductionSettings
from models.basis import Basis
from models.management.settings import Rule

if TYPE_CHECKING:
    from models.assessment.production.assessment import ProductionPosterior
    from models.assessment.production.posterior import StockDraws
    from models.assessment.production.problem import Problem
    from models.assessment.protocol import FittedAssessment, MonteCarloBatch

_CONVERGED = CheckSpec(
    "converged",
    "R-hat, effective sample size and divergences are within the sampler's limits.",
    True,
)


class ProductionStep(AssessmentStep[ProductionSettings]):
    method, settings_class = "production", ProductionSettings
    method_version = 2
    about = "A Bayesian state-space production model."
    pooled_parameters = ("k", "z", "tau", "fmsy", "biomass")
    leading_parameters = ("k", "r", "q_{series}")
    optional_keys = frozenset({"sampler", "productivity"})
    refusals = {
        "steepness": "a production model has no steepness. Scale its FMSY with productivity",
        **dict.fromkeys(
            ("refits", "paths", "raw_deviations"),
            "this key is for an age-structured assessment",
        ),
    }
    checks = (
        _CONVERGED,
        CheckSpec(
            "priors_as_intended",
            "The priors of K and r are set, and every prior and option applies to the data.",
            False,
        ),
    )

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._catch = only_catch(self.settings.catch, self.stock, steps)
        self._acting = {
            name: linked_series(f"effects.{name}", effect, steps)
            for name, effect in self.settings.effects.items()
        }
        listed = self.settings.indices
        for position, address in enumerate(listed):
            others = listed[:position] + listed[position + 1 :]
            if address in others or address.partition(".")[0] in others:
                raise LinkError("indices", f'"{address}" would be fitted twice')
            block, _, series = address.partition(".")
            beside_parts = series == "total" and any(
                other.startswith(f"{block}.") for other in others
            )
            has_total = block in steps and getattr(steps[block].settings, "total", False)
            if has_total and (not series or beside_parts):
                raise LinkError("indices", f'fit "{block}.total" or its parts, but not both')
        blocks = tuple(address.partition(".")[0] for address in listed)
        for key in self.settings.index:
            if key.partition(".")[0] not in blocks:
                raise LinkError(
                    f"index.{key}", "this is not one of the block's indices", key, blocks
                )

    def _index_inputs(self) -> list[Input]:
        return [Input("indices", "index", address) for address in self.settings.indices]

    def inputs(self) -> list[Input]:
        # The catch's own digest covers its yearly totals, and not their errors.
        catch = Input("catch", "catch", self._catch, whole=self.settings.use_catch_se)
        return [catch, *self._index_inputs(), *(one.input for one in self._acting.values())]

    def unused_keys(self) -> dict[str, str]:
        return unused.production_keys(self.settings)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """Once defaults are filled in, a series' table no longer shows what it overrides."""
        recipe = super().recipe(with_defaults)
        if with_defaults:
            recipe["index_options"] = {
                key: self.settings.options_of(key).model_dump(mode="json")
                for key in self.settings.index
            }
        return recipe

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        step = copy.copy(self)
        step._acting = {name: one.peeled(years) for name, one in self._acting.items()}
        lost_indices = set(lost)
        listed = [address for address in self.settings.indices if address not in lost_indices]
        used = {*listed, *(address.partition(".")[0] for address in listed)}
        options = {
            key: index_settings
            for key, index_settings in self.settings.index.items()
            if key not in lost_indices and key.partition(".")[0] in used
        }
        if listed:
            step.settings = self.settings.model_copy(update={"indices": listed, "index": options})
        return step

    def problem(self, context: Context) -> "Problem":
        """Returns the data and priors to fit."""
        from models.assessment.production.problem import specify

        catch = read_catch(context, self._catch, with_errors=self.settings.use_catch_se)
        last_year = int(catch.years[-1])
        acting = {name: one.read(context, last_year) for name, one in self._acting.items()}
        return specify(catch, read_indices(context, self._index_inputs()), self.settings, acting)

    def verify(self, context: Context) -> None:
        self.problem(context)

    def get_ready(self, context: Context) -> None:
        from models.assessment.production.fit import compile_ahead

        compile_ahead(self.problem(context))

    def fit(self, context: Context) -> tuple[dict[str, pl.DataFrame], Basis]:
        from models.assessment.production.assessment import BASIS
        from models.assessment.production.fit import fit
        from models.assessment.production.refits import fit_summary
        from models.assessment.production.tables import neg_log_lik, tables

        started = time.perf_counter()
        problem = self.problem(context)
        fitted = fit(problem, context.progress)
        result = tables(fitted)
        warnings = {
            "converged": list(fitted.convergence.problems),
            "priors_as_intended": list(problem.prior_warnings()),
        }
        result["checks"] = checks_table(self.checks, warnings)
        summary = fit_summary(fitted.convergence, neg_log_lik(fitted))
        result["fits"] = fits_row(self.method, [summary], started)
        return result, BASIS

    def _stored_draws(self, context: Context, problem: "Problem") -> "StockDraws":
        from models.assessment.production.relations import restored

        read = context.reader(self.name)
        return restored(problem, read("draws"), read("trajectories"))

    def restore(self, context: Context) -> "ProductionPosterior":
        from models.assessment.production.assessment import ProductionPosterior

        return ProductionPosterior(self._stored_draws(context, self.problem(context)))

    def restore_fitted(self, context: Context) -> "FittedAssessment":
        from models.assessment.production.refits import FittedProduction

        problem = self.problem(context)
        return FittedProduction(self._stored_draws(context, problem), problem)

    def monte_carlo_batches(self, context: Context, count: int) -> list["MonteCarloBatch"]:
        return self.restore(context).monte_carlo_batches(count)

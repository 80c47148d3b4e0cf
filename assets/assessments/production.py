"""The production model."""

import copy
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from assets.assessments.base import AssessmentStep, fits_row
from assets.assessments.yearly_data import read_catch, read_indices
from assets.sources.series import only_catch
from assets.step import CheckSpec, Context, Input, LinkError, Settings, Step, checks_table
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


def _stored_draws(context: Context, block: str) -> "StockDraws":
    from models.assessment.production.posterior import from_frames

    return from_frames(context.read(block, "draws"), context.read(block, "trajectories"))


class _PosteriorStep(AssessmentStep[Settings]):
    """An assessment whose result is posterior draws of the production model."""

    optional_keys = frozenset({"sampler", "productivity"})
    refusals = {
        "steepness": "a production model has no steepness. Scale its FMSY with productivity",
        **dict.fromkeys(
            ("refits", "paths", "raw_deviations"),
            "this key is for an age-structured assessment",
        ),
    }

    def shares(self) -> list[float]:
        """Returns the weight of each fit whose draws it holds, in their order."""
        return [1.0]

    def restore(self, context: Context) -> "ProductionPosterior":
        from models.assessment.production.assessment import ProductionPosterior

        return ProductionPosterior(_stored_draws(context, self.name))

    def monte_carlo_batches(self, context: Context, count: int) -> list["MonteCarloBatch"]:
        return self.restore(context).monte_carlo_batches(count, self.shares())


class ProductionStep(_PosteriorStep[ProductionSettings]):
    method, settings_class = "production", ProductionSettings
    about = "A Bayesian state-space production model."
    pooled_parameters = ("k", "z", "tau", "fmsy", "biomass")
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

    def inputs(self) -> list[Input]:
        indices = [Input("indices", "index", address) for address in self.settings.indices]
        return [Input("catch", "catch", self._catch), *indices]

    def unused_keys(self) -> dict[str, str]:
        return unused.production_keys(self.settings)

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        step = copy.copy(self)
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

        catch, *indices = self.inputs()
        return specify(
            read_catch(context, catch.block), read_indices(context, indices), self.settings
        )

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

    def restore_fitted(self, context: Context) -> "FittedAssessment":
        from models.assessment.production.refits import FittedProduction

        return FittedProduction(_stored_draws(context, self.name), self.problem(context))

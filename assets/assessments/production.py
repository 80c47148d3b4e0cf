"""The production model, and pools of its fits."""

import copy
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from assets.assessments.base import Assessment
from assets.sources.series import only_catch, yearly_catch
from assets.step import CheckSpec, Context, Input, LinkError, Outcome, Step, check_rows
from models.assessment import summary
from models.assessment.data import Catch, IndexSeries
from models.assessment.production import posterior, unused
from models.assessment.production.settings import (
    PoolSettings,
    ProductionSettings,
)
from models.base import ModelError
from models.management.settings import Rule

if TYPE_CHECKING:
    from models.assessment.production.problem import Problem
    from models.inference.convergence import Convergence

_CONVERGED = CheckSpec(
    "converged",
    "R-hat, effective sample size and divergences are within the sampler's limits.",
    True,
)
_POSTERIOR = "production model or pool"
_FIT_COLUMNS = ("converged", "min_ess", "max_rhat", "divergences", "draws")


def stock_draws(context: Context, assessment: str) -> posterior.StockDraws:
    return posterior.from_frames(
        context.read(assessment, "draws"), context.read(assessment, "trajectories")
    )


def convergence_rows(runs: Sequence["Convergence"]) -> pl.DataFrame:
    rows = [
        (not run.problems, run.min_ess, run.max_rhat, run.divergences, run.draws) for run in runs
    ]
    return pl.DataFrame(rows, _FIT_COLUMNS, orient="row")


def sampler_row(method: str, runs: pl.DataFrame, started: float, **more: Any) -> pl.DataFrame:
    """One row of the fits table, from the worst of one or more runs of the sampler."""
    return runs.select(
        pl.all("converged"),
        pl.min("min_ess"),
        pl.max("max_rhat"),
        pl.sum("divergences", "draws"),
        method=pl.lit(method),
        seconds=time.perf_counter() - started,
        **more,
    )


class ProductionStep(Assessment, Step[ProductionSettings]):
    method, settings_class = "production", ProductionSettings
    about = "A Bayesian state-space production model."
    provides = ("assessment", "fitted assessment", _POSTERIOR)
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
        for place, address in enumerate(listed):
            others = listed[:place] + listed[place + 1 :]
            if address in others or address.partition(".")[0] in others:
                raise LinkError("indices", f'"{address}" would be fitted twice')
            block, _, series = address.partition(".")
            beside_parts = series == "total" and any(one.startswith(f"{block}.") for one in others)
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
        step, gone = copy.copy(self), set(lost)
        listed = [address for address in self.settings.indices if address not in gone]
        used = {*listed, *(address.partition(".")[0] for address in listed)}
        options = {
            key: one
            for key, one in self.settings.index.items()
            if key not in gone and key.partition(".")[0] in used
        }
        if listed:
            step.settings = self.settings.model_copy(update={"indices": listed, "index": options})
        return step

    def problem(self, context: Context) -> "Problem":
        from models.assessment.production.problem import specify

        catch, *indices = self.inputs()
        caught = context.read(catch.block, "catch_rows")
        if caught["catch_number"].count():
            raise ModelError(f"{catch.block} has catch in numbers, and this model needs weights")
        years, tonnes = zip(*yearly_catch(caught), strict=True)
        series = [
            IndexSeries(
                index.block,
                str(name),
                rows["year"].to_numpy(),
                rows["estimate"].to_numpy(),
                rows["cv"].to_numpy(),
                in_tonnes=every["unit"][0] == "t",
            )
            for index in indices
            for (name,), every in context.read(index.block, "indices").group_by(
                "category", maintain_order=True
            )
            if index.part in ("", name)
            for rows in [every.drop_nulls("estimate")]
        ]
        for one in series:
            if np.unique(one.years).size < one.years.size:
                raise ModelError(f"{one.address} has several values a year; this model takes one")
        return specify(Catch(np.array(years), np.array(tonnes)), series, self.settings)

    def verify(self, context: Context) -> None:
        self.problem(context)

    def get_ready(self, context: Context) -> None:
        from models.assessment.production.fit import compile_ahead

        compile_ahead(self.problem(context))

    def compute(self, context: Context) -> Outcome:
        from models.assessment.production.fit import fit
        from models.assessment.production.tables import neg_log_lik, tables

        started, problem = time.perf_counter(), self.problem(context)
        fitted = fit(problem, context.progress)
        result, convergence = tables(fitted), fitted.convergence
        result["checks"] = pl.concat(
            [
                check_rows("stop", {"converged": "\n".join(convergence.problems) or None}),
                check_rows(
                    "warn", {"priors_as_intended": "\n".join(problem.prior_warnings()) or None}
                ),
            ]
        )
        result["fits"] = sampler_row(
            self.method, convergence_rows([convergence]), started, neg_log_lik=neg_log_lik(fitted)
        )
        return Outcome(result)


class PoolStep(Assessment, Step[PoolSettings]):
    method, settings_class = "pool", PoolSettings
    about = "The posteriors of several fits, mixed."
    provides = ("assessment", _POSTERIOR)

    def inputs(self) -> list[Input]:
        return [Input("members", _POSTERIOR, member) for member in self.settings.members]

    def compute(self, context: Context) -> Outcome:
        started, members = time.perf_counter(), self.settings.members
        stock = posterior.pool(
            {member: stock_draws(context, member) for member in members},
            self.settings.weights or [1.0] * len(members),
        )
        fits = pl.concat(context.read(member, "fits") for member in members)
        result = summary.stock_tables(stock, self.settings.interval)
        shared = {name: getattr(stock, name) for name in ("k", "z", "tau")}
        result["parameters"] = summary.by_name(shared, "parameter", self.settings.interval)
        result["draws"] = posterior.draws_frame(stock, 1, {})
        result["fits"] = sampler_row(self.method, fits, started).with_columns(draws=stock.k.size)
        return Outcome(result)

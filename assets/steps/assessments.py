"""The production model, pools of its fits, and its retrospectives."""

import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from assets.steps.base import CheckSpec, Context, Input, LinkError, Outcome, Read, Step, check_rows
from assets.steps.series import yearly_catch
from models.assessment import summary
from models.assessment.data import Catch, IndexSeries
from models.assessment.production import posterior
from models.assessment.production.settings import (
    PoolSettings,
    ProductionSettings,
    RetrospectiveSettings,
)
from models.management.settings import Rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.assessment.production.problem import Problem
    from models.inference.convergence import Convergence

_CONVERGED = CheckSpec(
    "converged",
    "R-hat, effective sample size and divergences are within the sampler's limits.",
    True,
)
_FIT_COLUMNS = ("converged", "min_ess", "max_rhat", "divergences", "draws")


def stock_draws(context: Context, assessment: str) -> posterior.StockDraws:
    return posterior.from_frames(
        context.read(assessment, "draws"), context.read(assessment, "trajectories")
    )


def _convergence_rows(runs: Sequence["Convergence"]) -> pl.DataFrame:
    rows = [
        (not run.problems, run.min_ess, run.max_rhat, run.divergences, run.draws) for run in runs
    ]
    return pl.DataFrame(rows, _FIT_COLUMNS, orient="row")


def _fit_row(method: str, runs: pl.DataFrame, started: float, **more: Any) -> pl.DataFrame:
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


class _Assessment:
    section: Any = "assessments"
    main_table: Any = "trajectories"

    def headline(self, read: Read) -> dict[str, float | int | str]:
        last = read("trajectories").sort("year").group_by("quantity").last()
        ratios = {
            quantity: row for quantity, *row in last.select("quantity", "year", "estimate").rows()
        }
        points = dict(read("reference_points").select("quantity", "estimate").rows())
        (b_year, b_ratio), (f_year, f_ratio) = ratios["b_over_bmsy"], ratios["f_over_fmsy"]
        return {
            f"B/BMSY in {b_year}": round(b_ratio, 3),
            f"F/FMSY in {f_year}": round(f_ratio, 3),
            "MSY (t)": round(points["msy"]),
            "smallest ESS": round(read("fits")["min_ess"][0]),
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        return status.trajectories(read("trajectories"), ("b_over_bmsy", "f_over_fmsy"))


class ProductionStep(_Assessment, Step[ProductionSettings]):
    method, settings_class = "production", ProductionSettings
    about = "A Bayesian state-space production model."
    provides = ("assessment", "production model")
    checks = (
        _CONVERGED,
        CheckSpec(
            "priors_as_intended",
            "The priors of K and r are set, and every prior is used and suits its unit.",
            False,
        ),
    )

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        catches = [
            n for n, step in steps.items() if "catch" in step.provides and step.stock == self.stock
        ]
        if self.settings.catch is None and len(catches) != 1:
            found = f"several: {', '.join(catches)}" if catches else "none"
            raise LinkError(
                "catch", f"name the source of catch; the stock {self.stock} has {found}"
            )
        self._catch = self.settings.catch or catches[0]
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

    def problem(self, context: Context) -> "Problem":
        from models.assessment.production.problem import specify

        catch, *indices = self.inputs()
        years, tonnes = zip(*yearly_catch(context.read(catch.block, "catch_rows")), strict=True)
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
        return specify(Catch(np.array(years), np.array(tonnes)), series, self.settings)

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
        result["fits"] = _fit_row(
            self.method, _convergence_rows([convergence]), started, neg_log_lik=neg_log_lik(fitted)
        )
        return Outcome(result)


class PoolStep(_Assessment, Step[PoolSettings]):
    method, settings_class = "pool", PoolSettings
    about = "The posteriors of several fits, mixed."
    provides = ("assessment",)

    def inputs(self) -> list[Input]:
        return [Input("members", "assessment", member) for member in self.settings.members]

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
        result["fits"] = _fit_row(self.method, fits, started).with_columns(draws=stock.k.size)
        return Outcome(result)


class RetrospectiveStep(Step[RetrospectiveSettings]):
    section, method, settings_class = "retrospectives", "retrospective", RetrospectiveSettings
    about = "Refits without the last years of the indices: Mohn's rho and hindcast MASE."
    main_table, checks = "retrospectives", (_CONVERGED,)

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._assessment = steps.get(self.settings.assessment)

    def inputs(self) -> list[Input]:
        return [Input("assessment", "production model", self.settings.assessment)]

    def compute(self, context: Context) -> Outcome:
        from models.assessment.production.retrospective import retrospective

        assert isinstance(self._assessment, ProductionStep)
        started, assessment = time.perf_counter(), self.settings.assessment
        full = context.read(assessment, "trajectories")
        peels = retrospective(
            self._assessment.problem(context), full, self.settings, context.progress
        )
        result = {
            name: rows.with_columns(assessment=pl.lit(assessment))
            for name, rows in peels.tables.items()
        }
        problems = [
            f"Peel {peel}: {problem}"
            for peel, run in peels.convergence.items()
            for problem in run.problems
        ]
        result["checks"] = check_rows("stop", {"converged": "\n".join(problems) or None})
        result["fits"] = _fit_row(
            self.method, _convergence_rows(list(peels.convergence.values())), started
        )
        return Outcome(result)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rho = read("mohns_rho").filter(pl.col("quantity").is_in(["biomass", "b_over_bmsy"]))
        return {
            f"Mohn's rho of {q}": round(value, 3)
            for q, value in rho.select("quantity", "rho").rows()
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import diagnostics

        return diagnostics.retrospective(read("retrospectives"))

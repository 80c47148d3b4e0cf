"""Pools of any assessments."""

import copy
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from assets.assessments.base import ASSESSMENT, AssessmentStep, assessment_named, fits_row
from assets.assessments.verdict.judge import POOL_CHECKS, retrospectives_of, unused_by_pool
from assets.step import SETTINGS_USED, Context, Input, LinkError, Step, checks_table
from models import summaries
from models.assessment.settings import PoolSettings
from models.basis import Basis
from models.management.settings import Rule

if TYPE_CHECKING:
    from models.assessment.pool import Pool
    from models.assessment.protocol import MonteCarloBatch

# A pool's paths are draws of its members' errors, so it has no use for these keys of projections.
_OF_ONE_FIT = ("refits", "raw_deviations", "recruitment")


def _tables(pool: "Pool", level: float) -> dict[str, pl.DataFrame]:
    from models.assessment.status_tables import status_tables

    draws = pool.draws()
    return status_tables(
        pool.comparable(draws.trajectories()),
        pool.comparable(draws.reference_points()),
        int(pool.history.years[0]),
        level,
    )


def _pooled_draws(stored: Sequence[pl.DataFrame], counts: Sequence[int]) -> pl.DataFrame:
    """Returns the members' stored draws that the pool takes, numbered anew."""
    taken, before = [], 0
    for draws, count in zip(stored, counts, strict=True):
        chosen = summaries.evenly_spaced(draws["draw"].n_unique(), count)
        numbers = pl.DataFrame({"draw": chosen + 1, "pooled": before + 1 + np.arange(count)})
        taken.append(draws.cast({"draw": pl.Int64}).join(numbers, on="draw"))
        before += count
    rows = pl.concat(taken).select("parameter", "year", "value", chain=1, draw="pooled")
    return rows.filter(pl.len().over("parameter", "year") == before).sort(
        "parameter", "year", "draw"
    )


class PoolStep(AssessmentStep[PoolSettings]):
    method, settings_class = "pool", PoolSettings
    method_version = 2
    about = "The draws of several assessments, mixed."
    provides = (ASSESSMENT,)
    checks = (SETTINGS_USED,)
    verdict_checks = POOL_CHECKS

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._members = {
            name: assessment_named(name, steps, "members") for name in self.settings.members
        }
        self._is_peeled = bool(retrospectives_of(self.name, steps))
        waiting, seen = list(self._members), set()
        while waiting:
            if (name := waiting.pop()) == self.name:
                raise LinkError(
                    "members",
                    "a pool cannot be among its own members: these blocks need each other",
                )
            if name not in seen and isinstance(step := steps.get(name), PoolStep):
                seen.add(name)
                waiting += step.settings.members

    def member_names(self) -> Sequence[str]:
        return self.settings.members

    def unused_keys(self) -> dict[str, str]:
        return unused_by_pool(self.thresholds, self._is_peeled)

    def inputs(self) -> list[Input]:
        return [Input("members", ASSESSMENT, member) for member in self.settings.members]

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        step = copy.copy(self)
        step._members = {name: one.peeled(years, lost) for name, one in self._members.items()}
        return step

    def fits(self) -> list[AssessmentStep[Any]]:
        return [fit for member in self._members.values() for fit in member.fits()]

    def require_key(self, key: str, written_as: str | None = None) -> None:
        """Every member must take the key, but any one that draws `paths` will do for that."""
        if key == "paths" and any(key in fit.optional_keys for fit in self.fits()):
            return
        for fit in self.fits():
            fit.require_key(key, written_as)
        if key in _OF_ONE_FIT:
            cause = "a pool is projected from its members' draws, and does not take this key"
            raise LinkError(written_as or key, cause)

    def _pool_of(self, members: Mapping[str, Any]) -> "Pool":
        from models.assessment.pool import Pool

        weights = self.settings.weights or [1.0] * len(members)
        return Pool(members, weights, self.settings.same_catch)

    def restore(self, context: Context) -> "Pool":
        return self._pool_of({name: step.restore(context) for name, step in self._members.items()})

    def monte_carlo_batches(self, context: Context, count: int) -> list["MonteCarloBatch"]:
        """Each batch takes a batch of every posterior, and the whole of any other member."""
        from models.assessment.protocol import MonteCarloBatch

        batches = {
            name: step.monte_carlo_batches(context, count) for name, step in self._members.items()
        }
        if not any(batches.values()):
            return []
        whole = {
            name: self._members[name].restore(context) for name in batches if not batches[name]
        }
        pooled = []
        for number in range(count):
            pool = self._pool_of(
                {name: whole.get(name) or own[number].assessment for name, own in batches.items()}
            )
            tables = _tables(pool, level=0.5)
            pooled.append(MonteCarloBatch(tables["trajectories"], tables["reference_points"], pool))
        return pooled

    def _parameter_tables(self, context: Context, counts: list[int]) -> dict[str, pl.DataFrame]:
        """Returns the draws and the summaries of the parameters that all members share."""
        first, *others = (fit.pooled_parameters for fit in self.fits())
        shared = [name for name in first if all(name in other for other in others)]
        if not shared:
            return {}
        stored = [
            context.read(member, "draws").filter(pl.col("parameter").is_in(shared))
            for member in self._members
        ]
        draws = _pooled_draws(stored, counts)
        single = draws.filter(pl.col("year").is_null()).partition_by("parameter", as_dict=True)
        by_name = {name: single[name,]["value"].to_numpy() for name in shared if (name,) in single}
        parameters = summaries.by_name(by_name, "parameter", self.settings.interval)
        return {"draws": draws, "parameters": parameters}

    def fit(self, context: Context) -> tuple[dict[str, pl.DataFrame], Basis]:
        from models.assessment.protocol import FitSummary

        started = time.perf_counter()
        pool = self.restore(context)
        tables = _tables(pool, self.settings.interval) | self._parameter_tables(
            context, pool.counts
        )
        fits = [
            FitSummary(*context.read(member, "fits").select(FitSummary._fields).row(0))
            for member in self._members
        ]
        tables["fits"] = fits_row(self.method, fits, started)
        if pool.basis.estimator == "posterior":
            tables["fits"] = tables["fits"].with_columns(draws=sum(pool.counts))
        idle = []
        if not self.settings.same_catch and pool.catch_difference() is None:
            idle.append("same_catch changes nothing: the members have the same catch.")
        tables["checks"] = checks_table(self.checks, {SETTINGS_USED.name: idle})
        return tables, pool.basis

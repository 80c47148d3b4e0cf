"""A pool of any assessments: their draws, mixed in stated proportions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np

from models.arrays import Float, Int
from models.assessment.protocol import Assessment
from models.base import ModelError, Progress, silent
from models.basis import MIXED, Basis
from models.management import projection_tables, projections
from models.management.calendar import History
from models.management.ensemble import (
    Ensemble,
    FittedIndex,
    ProjectedStock,
    ProjectedYear,
    Target,
    size_of,
)
from models.management.mse.operating_model import OperatingModel
from models.management.mse.settings import MseSettings
from models.management.projections import Plan
from models.management.status import StockStatus
from models.management.variability import Deviations, Variability
from models.results import Results

PerPath = TypeVar("PerPath", Target, Deviations)
_SEEDS_APART = 1000  # so that the members of one seed are not those of the next


def _of_member(values: Float[np.ndarray, "..."] | float | None, paths: slice) -> Any:
    """A member's part of values by path. A single value holds for all."""
    return values[paths] if isinstance(values, np.ndarray) and values.size > 1 else values


def _split(values: PerPath, members: Sequence[slice]) -> list[PerPath]:
    return [type(values)(*(_of_member(one, paths) for one in values)) for paths in members]


def _joined(
    by_member: Sequence[Mapping[str, Float[np.ndarray, "..."]]],
) -> dict[str, Float[np.ndarray, "..."]]:
    """The quantities that every member has."""
    shared = [name for name in by_member[0] if all(name in other for other in by_member)]
    return {name: np.concatenate([one[name] for one in by_member]) for name in shared}


def _joined_status(statuses: Sequence[StockStatus], members: Sequence[slice]) -> StockStatus:
    def catch_at(f_over_fmsy: Float[np.ndarray, "*#path"] | float) -> Float[np.ndarray, "path"]:
        parts = zip(statuses, members, strict=True)
        return np.concatenate(
            [one.catch_at(_of_member(f_over_fmsy, paths)) for one, paths in parts]
        )

    dynamic = [one.b_over_dynamic_bmsy for one in statuses if one.b_over_dynamic_bmsy is not None]
    return StockStatus(
        biomass=np.concatenate([one.biomass for one in statuses]),
        b_over_bmsy=np.concatenate([one.b_over_bmsy for one in statuses]),
        depletion=np.concatenate([one.depletion for one in statuses]),
        b_over_dynamic_bmsy=np.concatenate(dynamic) if len(dynamic) == len(statuses) else None,
        catch_at=catch_at,
    )


@dataclass(frozen=True)
class _PooledStock:
    """A `ProjectedStock`, each of whose paths follows its own member's model."""

    stocks: Sequence[ProjectedStock]
    members: Sequence[slice]  # each one's paths

    def status(self, deviations: Deviations) -> StockStatus:
        parts = zip(self.stocks, _split(deviations, self.members), strict=True)
        return _joined_status([stock.status(own) for stock, own in parts], self.members)

    def fish(self, target: Target, deviations: Deviations) -> tuple[Self, ProjectedYear]:
        parts = zip(
            self.stocks, _split(target, self.members), _split(deviations, self.members), strict=True
        )
        stocks, years = zip(*(stock.fish(aim, own) for stock, aim, own in parts), strict=True)
        year = ProjectedYear(
            quantities=_joined([one.quantities for one in years]),
            fishing_pressure=np.concatenate([one.fishing_pressure for one in years]),
            fell_short=np.concatenate([one.fell_short for one in years]),
        )
        return type(self)(stocks, self.members), year


@dataclass(frozen=True)
class PooledEnsemble:
    """An `Ensemble` that has the paths of each member in turn."""

    ensembles: Sequence[Ensemble]
    earlier_years: Sequence[int]  # how many years before the pool's first each one starts

    @cached_property
    def _members(self) -> list[slice]:
        ends = np.cumsum([0, *map(size_of, self.ensembles)]).tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    @property
    def stock(self) -> ProjectedStock:
        """Returns the stocks after the last catch."""
        return _PooledStock([ensemble.stock for ensemble in self.ensembles], self._members)

    @property
    def variabilities(self) -> list[Variability]:
        """Returns each member's process errors."""
        return [one for ensemble in self.ensembles for one in ensemble.variabilities]

    def status_in(self, year: int) -> StockStatus:
        """Returns the status in a past year."""
        statuses = [ensemble.status_in(year) for ensemble in self.ensembles]
        return _joined_status(statuses, self._members)

    @cached_property
    def _trajectories(self) -> dict[str, Float[np.ndarray, "path _"]]:
        by_member = [
            {name: values[:, earlier:] for name, values in ensemble.trajectories().items()}
            for ensemble, earlier in zip(self.ensembles, self.earlier_years, strict=True)
        ]
        # One member may give a quantity for a year more than another.
        for name in by_member[0]:
            having = [one for one in by_member if name in one]
            years = min(one[name].shape[1] for one in having)
            for one in having:
                one[name] = one[name][:, :years]
        return _joined(by_member)

    def trajectories(self) -> dict[str, Float[np.ndarray, "path _"]]:
        """Returns the quantities and years that every member has."""
        return self._trajectories

    def reference_points(self) -> dict[str, Float[np.ndarray, "path"]]:
        """Returns the reference points that every member has."""
        return _joined([ensemble.reference_points() for ensemble in self.ensembles])

    def fitted_index(self, address: str) -> FittedIndex | None:
        """Returns each member's relation to the series, with NaN for one that did not fit it."""
        fits = []
        for ensemble in self.ensembles:
            unknown = np.full(size_of(ensemble), np.nan)
            fits.append(ensemble.fitted_index(address) or FittedIndex(unknown, unknown, unknown))
        return FittedIndex(
            log_q=np.concatenate([fit.log_q for fit in fits]),
            b=np.concatenate([fit.b for fit in fits]),
            sd=np.concatenate([fit.sd for fit in fits]),
            excluded_years=tuple(sorted({year for fit in fits for year in fit.excluded_years})),
        )


def _shared_out(count: int, weights: Sequence[float]) -> Int[np.ndarray, "member"]:
    """Returns whole numbers that sum to `count`, as near to the weights' shares as can be."""
    ends = np.round(np.cumsum(weights) / sum(weights) * count).astype(int)
    return np.diff(ends, prepend=0)


@dataclass(frozen=True)
class Pool:
    """An `Assessment`. A member that was fitted by maximum likelihood gives draws of its errors."""

    members: Mapping[str, Assessment]
    weights: Sequence[float]
    same_catch: bool = True  # whether the members must have the same years and catches

    @cached_property
    def basis(self) -> Basis:
        """Returns the members' basis, or "mixed" for whatever they do not share."""
        first, *others = (member.basis for member in self.members.values())
        basis = first
        if any(other.stock_size != first.stock_size for other in others):
            basis = basis._replace(stock_size=MIXED)
        if any(other.f_definition != first.f_definition for other in others):
            basis = basis._replace(f_basis=MIXED, f_definition="that of each member")
        if any(one.estimator != "posterior" for one in (first, *others)):
            basis = basis._replace(estimator="draws")
        return basis

    def catch_difference(self) -> str | None:
        """Returns how two of the members' catches differ, or None if all are the same."""
        (first_name, first), *rest = ((name, one.history) for name, one in self.members.items())
        for name, other in rest:
            if not np.array_equal(first.years, other.years):
                return (
                    f"{first_name} starts in {first.years[0]} and {name} in {other.years[0]}, and "
                    "a pool's members need the same years of catch"
                )
            if not np.allclose(first.catch, other.catch, rtol=1e-9):
                return f"{first_name} and {name} were fitted to different catches"
        return None

    def _require_alike(self) -> None:
        ends = {
            name: (member.history.years[-1], member.history.last_data_year)
            for name, member in self.members.items()
        }
        if len(set(ends.values())) > 1:
            each = (f"{name} has {catch} and {data}" for name, (catch, data) in ends.items())
            raise ModelError(
                "a pool's members need the same last year of catch and the same last year of "
                f"data, but {'; '.join(each)}"
            )
        if self.same_catch and (difference := self.catch_difference()):
            raise ModelError(f"{difference}. If that is meant, set same_catch = false.")

    @cached_property
    def history(self) -> History:
        """Returns the years that all members have, with their weighted mean catch."""
        self._require_alike()
        histories = [member.history for member in self.members.values()]
        shortest = min(histories, key=lambda history: history.years.size)
        catch = shortest.catch
        if not self.same_catch:
            catches = [history.catch[-shortest.years.size :] for history in histories]
            catch = np.average(catches, axis=0, weights=self.weights)
        return shortest._replace(
            catch=catch, rules_see_forecast=all(history.rules_see_forecast for history in histories)
        )

    @cached_property
    def counts(self) -> list[int]:
        """Returns the draws of each member: as many as can be had without using any twice."""
        sizes = [size_of(member.draws()) for member in self.members.values()]
        per_weight = min(size / weight for size, weight in zip(sizes, self.weights, strict=True))
        return [round(per_weight * weight) for weight in self.weights]

    def _taking(self, counts: Sequence[int]) -> Iterator[tuple[Assessment, int]]:
        """Yields each member that has a share, with its count."""
        for member, count in zip(self.members.values(), counts, strict=True):
            if count:
                yield member, int(count)

    def _mixed(self, counts: Sequence[int]) -> PooledEnsemble:
        first_year, taken = self.history.years[0], list(self._taking(counts))
        return PooledEnsemble(
            ensembles=[member.draws(count) for member, count in taken],
            earlier_years=[int(first_year - member.history.years[0]) for member, _ in taken],
        )

    @cached_property
    def _all_draws(self) -> PooledEnsemble:
        return self._mixed(self.counts)

    def estimate(self) -> PooledEnsemble:
        """Returns all draws, as the estimates are their medians."""
        return self._all_draws

    def draws(self, count: int | None = None) -> PooledEnsemble:
        """Returns all draws, or so many, shared among the members by their weights."""
        if count is None:
            return self._all_draws
        return self._mixed(_shared_out(count, self.weights).tolist())

    def comparable(
        self, quantities: Mapping[str, Float[np.ndarray, "..."]]
    ) -> dict[str, Float[np.ndarray, "..."]]:
        """Returns those of the quantities or reference points that mean the same in all members."""
        left_out = []
        if not self.basis.has_one_size:
            left_out.append("biomass")
        if not self.basis.has_one_f:
            left_out += ["f", "fmsy", *(name for name in quantities if name.startswith("f_at_"))]
        return {name: values for name, values in quantities.items() if name not in left_out}

    def project(self, plan: Plan, results: Results, progress: Progress = silent) -> None:
        """Adds each scenario's future. Each path follows its own member's model."""
        count = plan.settings.paths if "paths" in plan.settings.model_fields_set else None
        for projection in projections.project(self.draws(count), plan):
            progress(f"projected {projection.label}")
            pooled = projection._replace(quantities=self.comparable(projection.quantities))
            projection_tables.add_summary(results, plan, pooled)

    def operating_models(self, settings: MseSettings) -> list[OperatingModel]:
        """Returns the members' operating models, which share the replicates by their weights."""
        counts = _shared_out(settings.replicates, self.weights).tolist()
        models = []
        for number, (member, count) in enumerate(self._taking(counts)):
            own = {"replicates": count, "seed": settings.seed * _SEEDS_APART + number}
            models += member.operating_models(settings.model_copy(update=own))
        return models

"""What advice and projections need of an assessment: stocks that can be fished year by year."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from models.arrays import Bool, Float
from models.basis import Basis
from models.management.calendar import History
from models.management.status import StockStatus
from models.management.variability import Deviations, Variability

FULL_CATCH = 0.999  # the share of the intended catch below which the stock fell short


class Target(NamedTuple):
    """What a year's fishing is to be: a catch, an F on the assessment's basis, or F / FMSY.

    A rule gives its catch, and also the F / FMSY that yields it, which spares a model the search
    for that F. It is NaN where that F is not known, as when a cap decided the catch.
    """

    catch: Float[np.ndarray, "path"] | float | None = None
    f: Float[np.ndarray, "path"] | float | None = None
    f_over_fmsy: Float[np.ndarray, "path"] | float | None = None


class ProjectedYear(NamedTuple):
    quantities: dict[str, Float[np.ndarray, "path"]]  # named as in the table of trajectories
    # Above 1 is overfishing. The reported ratio may differ, as its F may be on another basis.
    fishing_pressure: Float[np.ndarray, "path"]
    fell_short: Bool[np.ndarray, "path"]  # whether the stock could not give the catch


class ProjectedStock(Protocol):
    """A batch of stocks at the start of a year. `deviations` are that year's."""

    def status(self, deviations: Deviations) -> StockStatus:
        """Returns what a rule sees of this year's stock."""

    def fish(self, target: Target, deviations: Deviations) -> tuple[Self, ProjectedYear]:
        """Returns the stocks a year later, and what happened in the year."""


class FittedIndex(NamedTuple):
    """How an assessment relates a series to the biomass B of its trajectories, for each path.

        log I = log q + b log B + e,  e ~ Normal(0, sd^2)

    A value is NaN where the assessment has not estimated it in these terms.
    """

    log_q: Float[np.ndarray, "path"]  # as of the series' last year
    b: Float[np.ndarray, "path"]
    sd: Float[np.ndarray, "path"]  # of a future value
    excluded_years: tuple[int, ...] = ()  # that the assessment leaves out


class Ensemble(Protocol):
    """Equally likely stocks, each with its past. They are called paths when they are projected."""

    @property
    def stock(self) -> ProjectedStock:
        """Returns the stocks at the start of the year after the last catch."""

    @property
    def variabilities(self) -> Sequence[Variability]:
        """Returns the process errors of each fit whose paths these are, in the paths' order."""

    def status_in(self, year: int) -> StockStatus:
        """Returns what a rule sees of the stocks in one of the years of the catch."""

    def trajectories(self) -> dict[str, Float[np.ndarray, "path _"]]:
        """Returns each quantity of the table of that name, from the first year of catch on."""

    def reference_points(self) -> dict[str, Float[np.ndarray, "path"]]:
        """Returns each reference point by its name."""

    def fitted_index(self, address: str) -> FittedIndex | None:
        """Returns how the series block.series follows biomass, if the assessment fitted it."""


def size_of(ensemble: Ensemble) -> int:
    """Returns its number of paths."""
    return sum(variability.sd.size for variability in ensemble.variabilities)


class AssessedStock(Protocol):
    @property
    def basis(self) -> Basis:
        """Returns its measure of stock size, its definition of F and its estimator."""

    @property
    def history(self) -> History:
        """Returns its catch, and where its data end."""

    def estimate(self) -> Ensemble:
        """Returns the stocks whose medians are the estimates: the best fit alone, or all draws."""

    def draws(self, count: int | None = None) -> Ensemble:
        """Returns so many draws of the stock, or as many as the model thinks enough."""

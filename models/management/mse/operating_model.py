"""What an assessment gives a management strategy evaluation: the stocks taken to be true."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from models.arrays import Array, Float, Int
from models.management.ensemble import Ensemble, size_of
from models.management.mse.settings import Conditions
from models.management.status import StockStatus
from models.management.variability import Deviations


class FishedYear(NamedTuple):
    biomass: Float[Array, "replicate"]
    b_over_bmsy: Float[Array, "replicate"]
    depletion: Float[Array, "replicate"]
    f_over_fmsy: Float[Array, "replicate"]
    catch: Float[Array, "replicate"]


class SimulatedStock(Protocol):
    """A batch of true stocks at the start of a year. `deviations` are that year's.

    It is a JAX pytree whose arrays start with the replicate, as a compiled loop carries it from
    year to year.
    """

    def biomass(self, deviations: Deviations) -> Float[Array, "replicate"]:
        """Returns the biomass that an index follows."""

    def assessed(self, deviations: Deviations) -> StockStatus:
        """Returns what an assessment without error would find.

        It has the replicate's reference points as fitted, which a scenario may make wrong.
        """

    def catch_at(
        self, f: Float[Array, "replicate"], relative: bool, deviations: Deviations
    ) -> Float[Array, "replicate"]:
        """Returns the catch at an F on the assessment's basis, or at F x FMSY if `relative`."""

    def fish(
        self, catch: Float[Array, "replicate"], deviations: Deviations
    ) -> tuple[Self, FishedYear]:
        """Returns the stocks a year later, and what happened in the year."""


@dataclass(frozen=True)
class OperatingModel:
    """Replicates conditioned on an assessment. Their future starts after the last catch."""

    stocks_under: Callable[[Conditions], SimulatedStock]  # in one scenario
    past: Ensemble  # with a path for each replicate
    years: Int[np.ndarray, "year"]  # of the catch
    # What a series can act on: of recruitment (the process error), productivity, natural_mortality.
    processes: tuple[str, ...]
    # Where the priors of a procedure's production model are centred. FMSY is a harvest rate.
    k: float
    fmsy: float
    warning: str | None = None

    @property
    def replicates(self) -> int:
        """Returns the number of replicates."""
        return size_of(self.past)

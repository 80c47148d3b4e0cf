"""What an assessment gives a management strategy evaluation: the stocks taken to be true."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from models.arrays import Array, Float, Int
from models.management.mse.settings import Conditions
from models.management.status import StockStatus


class FishedYear(NamedTuple):
    b_over_bmsy: Float[Array, "replicate"]
    f_over_fmsy: Float[Array, "replicate"]
    catch: Float[Array, "replicate"]


class SimulatedStock(Protocol):
    """A batch of true stocks at the start of a year.

    It is a JAX pytree whose arrays start with the replicate, as a compiled loop carries it from
    year to year. `process_multiplier` is the year's process error as a factor, on recruitment or on
    biomass. Rules know the assessed reference points, which a scenario may make wrong.
    """

    def biomass(self, process_multiplier: Float[Array, "replicate"]) -> Float[Array, "replicate"]:
        """Returns the biomass that an index follows."""

    def assessed(self, assessment_error: Float[Array, "replicate"]) -> StockStatus:
        """Returns what a rule sees, when the stock's size is misjudged by this factor."""

    def catch_at(
        self,
        f: Float[Array, "replicate"],
        relative: bool,
        process_multiplier: Float[Array, "replicate"],
    ) -> Float[Array, "replicate"]:
        """Returns the catch at an F on the assessment's basis, or at F x FMSY if `relative`."""

    def fish(
        self, catch: Float[Array, "replicate"], process_multiplier: Float[Array, "replicate"]
    ) -> tuple[Self, FishedYear]:
        """Returns the stocks a year later, and what happened in the year."""


@dataclass(frozen=True)
class OperatingModel:
    """Replicates conditioned on an assessment. Their future starts after the last catch."""

    stocks_under: Callable[[Conditions], SimulatedStock]  # in one scenario
    years: Int[np.ndarray, "year"]  # of the catch
    catch: Float[np.ndarray, "year"]
    biomass: Float[np.ndarray, "replicate year"]
    process_sd: Float[np.ndarray, "replicate"]
    mean_unbiased: bool  # whether process multipliers have a mean of one, rather than a median
    index_lead: int  # 1 if the indices run a year past the catch
    # Where the priors of a procedure's production model are centred. FMSY is a harvest rate.
    k: float
    fmsy: float
    warning: str | None = None

"""What a harvest control rule sees of a stock."""

from collections.abc import Callable
from typing import NamedTuple

from models.arrays import Array, Float
from models.basis import Basis


class StockStatus(NamedTuple):
    """Of one stock or a batch, in NumPy or JAX. Stock size is biomass or SSB, as the basis says."""

    biomass: Float[Array, "*batch"]
    b_over_bmsy: Float[Array, "*batch"]
    # The same, with BMSY moved in proportion to dynamic B0. It is None where that is not followed.
    b_over_dynamic_bmsy: Float[Array, "*batch"] | None
    # The year's catch at a multiple of FMSY.
    catch_at: Callable[[Float[Array, "*#batch"]], Float[Array, "*batch"]]


class CurrentStatus(NamedTuple):
    """All that advice needs of an assessment."""

    basis: Basis
    advice_year: int
    biomass_year: int  # of the stock size that the rules see
    last_catch: float
    fmsy: float  # on the basis's definition of F
    estimate: StockStatus  # of one stock, which gives the limit
    draws: StockStatus | None  # of a batch, which gives the limit's interval


def harvest_rate_status(
    biomass: Float[Array, "*batch"],
    b_over_bmsy: Float[Array, "*batch"],
    fmsy: Float[Array, "*batch"],
    b_over_dynamic_bmsy: Float[Array, "*batch"] | None = None,
) -> StockStatus:
    """Returns the status of a stock whose F is a harvest rate, so that catch = F B."""
    return StockStatus(
        biomass=biomass,
        b_over_bmsy=b_over_bmsy,
        b_over_dynamic_bmsy=b_over_dynamic_bmsy,
        catch_at=lambda f_over_fmsy: f_over_fmsy * fmsy * biomass,
    )

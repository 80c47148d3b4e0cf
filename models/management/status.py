"""What a harvest control rule sees of a stock."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float
from models.basis import Basis


class StockStatus(NamedTuple):
    """Of one stock or a batch, in NumPy or JAX. Stock size is biomass or SSB, as the basis says."""

    biomass: Float[Array, "*batch"]
    b_over_bmsy: Float[Array, "*batch"]
    depletion: Float[Array, "*batch"]  # B / B0
    # B / BMSY, with BMSY moved in proportion to dynamic B0. It is None where that is not followed.
    b_over_dynamic_bmsy: Float[Array, "*batch"] | None
    # The year's catch at a multiple of FMSY.
    catch_at: Callable[[Float[Array, "*#batch"]], Float[Array, "*batch"]]


def harvest_rate_status(
    biomass: Float[Array, "*batch"],
    b_over_bmsy: Float[Array, "*batch"],
    depletion: Float[Array, "*batch"],
    fmsy: Float[Array, "*batch"],
    b_over_dynamic_bmsy: Float[Array, "*batch"] | None = None,
) -> StockStatus:
    """Returns the status of a stock whose F is a harvest rate, so that catch = F B."""
    return StockStatus(
        biomass=biomass,
        b_over_bmsy=b_over_bmsy,
        depletion=depletion,
        b_over_dynamic_bmsy=b_over_dynamic_bmsy,
        catch_at=lambda f_over_fmsy: f_over_fmsy * fmsy * biomass,
    )


def median_status(batch: StockStatus, basis: Basis) -> StockStatus:
    """Returns the status of one stock that has the batch's medians.

    Where F is a harvest rate of the biomass, the catch is median(F) x median(B), as commissions
    work it out. Otherwise it is the median of the catches.
    """
    biomass = np.median(batch.biomass)

    def catch_at(f_over_fmsy: Float[Array, "*#batch"]) -> Float[Array, ""]:
        catches = batch.catch_at(f_over_fmsy)
        if basis.catch_is_f_times_size:
            return np.median(catches / batch.biomass) * biomass
        return np.median(catches)

    dynamic = batch.b_over_dynamic_bmsy
    return StockStatus(
        biomass=biomass,
        b_over_bmsy=np.median(batch.b_over_bmsy),
        depletion=np.median(batch.depletion),
        b_over_dynamic_bmsy=None if dynamic is None else np.median(dynamic),
        catch_at=catch_at,
    )

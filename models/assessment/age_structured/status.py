"""What a harvest control rule sees of an age-structured stock."""

from types import ModuleType

import numpy as np

from models.arrays import Array, Float
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.reference_points import f_basis
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.stock import Stock, fish_a_year
from models.assessment.age_structured.uncertainty import Uncertainty
from models.basis import Basis
from models.batches import select
from models.management.status import StockStatus


def basis_of(reference: Reference) -> Basis:
    """Returns what the model's figures mean under these reference settings."""
    return Basis(
        stock_size="ssb",
        f_basis=reference.f_basis,
        f_definition=f_basis(reference),
        estimator="maximum_likelihood",
    )


def stock_status(
    calendar: Calendar,
    stock: Stock,
    apical_fmsy: Float[Array, "batch"],
    ssbmsy: Float[Array, "batch"],
    recruitment_multiplier: Float[Array, "batch"],
    unfished_numbers: Float[Array, "batch sex age"] | None = None,
    xp: ModuleType = np,
) -> StockStatus:
    """Returns the year's status. Fishing may come before spawning, so SSB is that under FMSY.

    `unfished_numbers` are those that there would be without fishing, which give dynamic B0:

        B / dynamic BMSY = (SSB / SSBMSY) / (dynamic B0 / SSB0)
    """
    ssb = fish_a_year(calendar, stock, apical_fmsy, recruitment_multiplier, xp)[0].ssb
    b_over_dynamic_bmsy = None
    if unfished_numbers is not None:
        unfished = stock._replace(numbers=unfished_numbers)
        no_fishing = xp.zeros_like(apical_fmsy)
        dynamic_b0 = fish_a_year(calendar, unfished, no_fishing, recruitment_multiplier, xp)[0].ssb
        b_over_dynamic_bmsy = ssb / ssbmsy / (dynamic_b0 / stock.stock_recruit.ssb0)

    def catch_at(f_over_fmsy: Float[Array, "*#batch"]) -> Float[Array, "batch"]:
        f = f_over_fmsy * apical_fmsy
        return fish_a_year(calendar, stock, f, recruitment_multiplier, xp)[0].catch

    return StockStatus(
        biomass=ssb,
        b_over_bmsy=ssb / ssbmsy,
        depletion=ssb / stock.stock_recruit.ssb0,
        b_over_dynamic_bmsy=b_over_dynamic_bmsy,
        catch_at=catch_at,
    )


def reported_catch(uncertainty: Uncertainty) -> Float[np.ndarray, "year"]:
    """Returns each year's catch in tonnes: as reported, with the model's weight for any numbers."""
    problem, report = uncertainty.fit.problem, uncertainty.fit.report
    amount, in_numbers = problem.data.catches.amount[1:], problem.data.catches.in_numbers
    reported = amount[..., ~in_numbers].sum((1, 2))
    fitted = trajectories.past(problem, select(uncertainty.reports, np.s_[:1])).catch[0]
    of_numbers = fitted - report.catch[..., ~in_numbers].sum((1, 2))
    return reported + np.where(amount[..., in_numbers].any((1, 2)), of_numbers, 0)

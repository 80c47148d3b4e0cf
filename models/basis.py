"""What an assessment's figures mean. It is stored with each fit, and reports read it."""

from typing import Literal, NamedTuple

HARVEST_RATE = "harvest_rate"


class Basis(NamedTuple):
    stock_size: Literal["biomass", "ssb"]  # the quantity that B / BMSY and depletion measure
    f_basis: str  # a short name, such as HARVEST_RATE or "apical"
    f_definition: str  # it completes the sentence "F is ..."
    estimator: Literal["posterior", "maximum_likelihood"]

"""What an assessment's figures mean. It is stored with each fit, and reports read it."""

from typing import Literal, NamedTuple

from models.base import ModelError

HARVEST_RATE = "harvest_rate"
MIXED: Literal["mixed"] = "mixed"  # in a pool whose members differ in this


class Basis(NamedTuple):
    stock_size: Literal["biomass", "ssb", "mixed"]  # what B / BMSY and depletion measure
    f_basis: str  # a short name, such as HARVEST_RATE or "apical"
    f_definition: str  # it completes the sentence "F is ..."
    # "draws" are those of a pool with a member that was fitted by maximum likelihood.
    estimator: Literal["posterior", "maximum_likelihood", "draws"]

    @property
    def catch_is_f_times_size(self) -> bool:
        """Returns whether F is the share of the stock's size that is caught."""
        return self.stock_size == "biomass" and self.f_basis == HARVEST_RATE

    @property
    def has_one_size(self) -> bool:
        """Returns whether the stock's size in tonnes has one meaning."""
        return self.stock_size != MIXED

    @property
    def has_one_f(self) -> bool:
        """Returns whether F has one meaning."""
        return self.f_basis != MIXED

    def require_one_size(self, what: str) -> None:
        """Raises ModelError if a size in tonnes, which `what` needs, has no one meaning."""
        if not self.has_one_size:
            raise ModelError(
                f"{what} cannot serve this pool, as some members measure biomass and others SSB"
            )

    def require_one_f(self, what: str) -> None:
        """Raises ModelError if a value of F, which `what` needs, has no one meaning."""
        if not self.has_one_f:
            raise ModelError(
                f"{what} cannot serve this pool, as its members define F in different ways"
            )

"""What an assessment's figures mean, as it was stored with the fit, and so what to call them."""

import json
from typing import NamedTuple

from reports.wording import LABELS, SSB_LABELS
from warehouse.reader import VersionReader


class Basis(NamedTuple):
    """A row of `history.assessment_basis`."""

    stock_size: str
    f_basis: str
    f_definition: str
    estimator: str

    @property
    def is_ssb(self) -> bool:
        """Returns whether the stock's size is its spawning biomass."""
        return self.stock_size == "ssb"

    @property
    def is_posterior(self) -> bool:
        """Returns whether estimates are medians of draws."""
        return self.estimator != "maximum_likelihood"

    @property
    def symbol(self) -> str:
        """Returns the stock's size as in B / BMSY."""
        return "SSB" if self.is_ssb else "B"

    @property
    def size_in_words(self) -> str:
        """Returns the stock's size as a sentence has it."""
        return {"ssb": "SSB", "mixed": "the stock"}.get(self.stock_size, "biomass")

    @property
    def unfished(self) -> str:
        """Returns the name of the reference point that is the unfished stock's size."""
        return "ssb0" if self.is_ssb else "k"

    @property
    def estimates(self) -> str:
        """Returns what kind of figure the estimates are."""
        return "medians" if self.is_posterior else "maximum-likelihood estimates"

    def label(self, quantity: str) -> str:
        """Returns a quantity's name for a heading or an axis."""
        if quantity == "f" and self.f_basis != "harvest_rate":
            return "F"
        labels = LABELS | SSB_LABELS if self.is_ssb else LABELS
        return labels.get(quantity, quantity)


def basis_of(read: VersionReader) -> Basis:
    """Returns an assessment's basis, or that of the assessment that a result was made from."""
    if not read.count("assessment_basis"):
        sql = "SELECT settings FROM catalog.versions WHERE version = ?"
        ((settings,),) = read.connection.execute(sql, [read.version]).fetchall()
        read = read.input(json.loads(settings)["assessment"])
    return Basis(*read("assessment_basis").select(Basis._fields).row(0))

"""The catch and index series that an assessment is fitted to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Float, Int


class CatchErrors(NamedTuple):
    """What the rows of each year's catch say of its error."""

    se_log: Float[np.ndarray, "year"]  # the mean by weight, in which a row that has none counts 0
    share_without: Float[np.ndarray, "year"]  # of the catch, in rows that have none


@dataclass(frozen=True)
class Catch:
    """Total catch in tonnes, one value a year."""

    years: Int[np.ndarray, "year"]
    tonnes: Float[np.ndarray, "year"]
    errors: CatchErrors | None = None  # if the settings ask for the source's own


@dataclass(frozen=True)
class IndexSeries:
    """One abundance index. `cv` and `months` are NaN where none was given."""

    block: str
    name: str
    years: Int[np.ndarray, "year"]
    values: Float[np.ndarray, "year"]
    cv: Float[np.ndarray, "year"]
    in_tonnes: bool = True
    months: Float[np.ndarray, "year"] | None = None  # 8.5 is the middle of August

    @property
    def address(self) -> str:
        """Returns its name in the settings: block.series."""
        return f"{self.block}.{self.name}"

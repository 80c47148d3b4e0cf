"""The catch and index series that an assessment is fitted to."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Float, Int


@dataclass(frozen=True)
class Catch:
    """Total catch in tonnes, one value a year."""

    years: Int[np.ndarray, "year"]
    tonnes: Float[np.ndarray, "year"]


@dataclass(frozen=True)
class IndexSeries:
    """One abundance index. `cv` is NaN where none was given."""

    block: str
    name: str
    years: Int[np.ndarray, "year"]
    values: Float[np.ndarray, "year"]
    cv: Float[np.ndarray, "year"]
    in_tonnes: bool = True

    @property
    def address(self) -> str:
        """Returns its name in the settings: block.series."""
        return f"{self.block}.{self.name}"

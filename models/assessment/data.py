"""The catch and index series that an assessment is fitted to."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Catch:
    """Total catch in tonnes, one value a year."""

    years: np.ndarray
    tonnes: np.ndarray


@dataclass(frozen=True)
class IndexSeries:
    """One abundance index. `cv` is NaN where none was given."""

    block: str
    name: str
    years: np.ndarray
    values: np.ndarray
    cv: np.ndarray
    in_tonnes: bool = True

    @property
    def address(self) -> str:
        return f"{self.block}.{self.name}"

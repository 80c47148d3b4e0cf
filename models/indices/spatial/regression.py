"""A regression with fields, so that selection, cross-validation and influence serve it too."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from models.indices.design import one_hot
from models.indices.formula import SPATIAL, YEAR, YEARLY, Formula, Term
from models.indices.regression import Regression
from models.indices.spatial.fields import Fields
from models.indices.spatial.matern import Structure
from models.indices.spatial.mesh import Mesh
from models.indices.spatial.settings import FieldSettings
from models.inference.laplace import Latent


@dataclass(frozen=True, kw_only=True)
class SpatialRegression(Regression):
    """The levels of its year are its time steps."""

    mesh: Mesh
    settings: FieldSettings
    located: sparse.csr_array  # the weights of each position's vertices
    position: np.ndarray  # of each row, among those

    def take(self, rows: np.ndarray) -> Self:
        return replace(super().take(rows), position=self.position[rows])

    def structure(self, formula: Formula) -> Structure:
        yearly = self.settings.yearly if YEARLY in formula.fields else "off"
        gaps = np.diff(np.flatnonzero(self.factor(YEAR).counts()))
        return Structure(
            len(self.factor(*self.by).levels) if self.by else 1,
            len(self.factor(YEAR).levels),
            SPATIAL in formula.fields,
            yearly,
            self.settings.anisotropy,
            even_gaps=yearly == "ar1" and gaps.size > 0 and not (gaps % 2).any(),
            gaps=tuple(gaps.tolist()),
        )

    def _field_size(self, field: Term) -> int:
        structure = self.structure(self.formula)
        return (
            len(self.mesh.vertices)
            * structure.categories
            * (structure.steps if field == YEARLY else 1)
        )

    def random_sizes(self) -> dict[Term, int]:
        return super().random_sizes() | {one: self._field_size(one) for one in self.formula.fields}

    def random_indicators(self) -> list[sparse.csr_array]:
        vertices, weights = (
            a.reshape(-1, 3)[self.position] for a in (self.located.indices, self.located.data)
        )
        if self.by:
            vertices = vertices + len(self.mesh.vertices) * self.factor(*self.by).codes[:, None]
        yearly = vertices + self._field_size(SPATIAL) * self.factor(YEAR).codes[:, None]
        return super().random_indicators() + [
            one_hot(yearly if field == YEARLY else vertices, self._field_size(field), weights)
            for field in self.formula.fields
        ]

    def latent(self, design: sparse.csr_array, sizes: list[int], formula: Formula) -> Latent:
        if not formula.fields:
            return super().latent(design, sizes, formula)
        return Fields(design, sizes, self.mesh, self.structure(formula))

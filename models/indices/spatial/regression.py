"""A regression with fields, so that selection, cross-validation and influence serve it too."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from models.arrays import Float, Int
from models.indices.design import one_hot
from models.indices.formula import SPATIAL, YEAR, YEARLY, Formula, Term
from models.indices.regression import Regression
from models.indices.spatial.fields import Fields
from models.indices.spatial.matern import FieldStructure
from models.indices.spatial.mesh import Mesh
from models.indices.spatial.settings import FieldSettings
from models.inference.laplace import Latent


@dataclass(frozen=True, kw_only=True)
class SpatialRegression(Regression):
    """A regression whose random terms include fields. The levels of its year are its time steps."""

    mesh: Mesh
    settings: FieldSettings
    vertex_weights: Float[sparse.csr_array, "point vertex"]  # three for each point
    point_index: Int[np.ndarray, "row"]  # of each row, among those points

    def take(self, rows: Int[np.ndarray, "taken"]) -> Self:
        """Returns these rows with the same columns and the same mesh."""
        return replace(super().take(rows), point_index=self.point_index[rows])

    def structure(self, formula: Formula) -> FieldStructure:
        """Returns the structure of a sub-model's fields."""
        yearly = self.settings.yearly if YEARLY in formula.fields else "off"
        gaps = np.diff(np.flatnonzero(self.factor(YEAR).counts()))
        return FieldStructure(
            categories=len(self.factor(*self.by).levels) if self.by else 1,
            steps=len(self.factor(YEAR).levels),
            spatial=SPATIAL in formula.fields,
            yearly=yearly,
            anisotropy=self.settings.anisotropy,
            even_gaps=yearly == "ar1" and gaps.size > 0 and not (gaps % 2).any(),
            gaps=tuple(gaps.tolist()),
        )

    def _field_size(self, field: Term) -> int:
        structure = self.structure(self.formula)
        size = len(self.mesh.vertices) * structure.categories
        return size * structure.steps if field == YEARLY else size

    def random_sizes(self) -> dict[Term, int]:
        """Returns the number of effects of each random intercept, and then of each field."""
        fields = {field: self._field_size(field) for field in self.formula.fields}
        return super().random_sizes() | fields

    def random_indicators(self) -> list[Float[sparse.csr_array, "record _level"]]:
        """Returns each random term's columns. A field's run by year, category and vertex."""
        spatial = self.vertex_weights.indices.reshape(-1, 3)[self.point_index]
        weights = self.vertex_weights.data.reshape(-1, 3)[self.point_index]
        if self.by:
            spatial = spatial + len(self.mesh.vertices) * self.factor(*self.by).codes[:, None]
        yearly = spatial + self._field_size(SPATIAL) * self.factor(YEAR).codes[:, None]
        return super().random_indicators() + [
            one_hot(yearly if field == YEARLY else spatial, self._field_size(field), weights)
            for field in self.formula.fields
        ]

    def latent(
        self, design: Float[sparse.csr_array, "record effect"], sizes: list[int], formula: Formula
    ) -> Latent:
        """Returns the latent part of the Laplace approximation for a sub-model."""
        if not formula.fields:
            return super().latent(design, sizes, formula)
        return Fields(design, sizes, self.mesh, self.structure(formula))

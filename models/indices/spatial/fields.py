"""Matern fields, beside any random intercepts, as the latent part of a Laplace approximation.

The effects are each year's field, then the spatial one, the intercepts and the fixed effects. For
the design X, the records' weights w and the effects' prior precision Q, the Hessian is

    H = Q + X' diag(w) X

It has a block for each year, and a border. A row of it is packed as its own block and then the
border, and the entries on and above the diagonal that are not zero are kept in one vector.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Float, Int
from models.indices.spatial import matern
from models.indices.spatial.matern import FieldStructure, Precisions
from models.indices.spatial.mesh import Mesh
from models.inference.blocks import BlockCholesky
from models.inference.intercepts import RandomIntercepts
from models.inference.matrices import Factorised, packed_column, pairs_in_rows
from models.inference.optimiser import Optimum

_AUTOCORRELATED = ("ar1", "random_walk")


class _YearLayout(NamedTuple):
    """Where one year's part of the Hessian is in the vector of entries."""

    entries: Int[np.ndarray, "block_entry"]  # those of its diagonal block
    flat_indices: Int[np.ndarray, "block_entry"]  # where they go in that block
    # The entry at each position of its border, plus one, since a sparse matrix may drop a zero.
    border: Int[sparse.csr_array, "block border"]


class Fields(RandomIntercepts):
    """The layout of a model's fields and of its Hessian, which no parameter changes."""

    def __init__(
        self,
        design: Float[sparse.csr_array, "record effect"],
        sizes: Sequence[int],
        mesh: Mesh,
        structure: FieldStructure,
    ) -> None:
        self.mesh = mesh
        self.structure = structure
        vertex_count = len(mesh.vertices)
        self.field_size = structure.categories * vertex_count
        self.steps = 0 if structure.yearly == "off" else structure.steps
        self.block_size = self.field_size if self.steps else 0
        self.yearly_size = self.field_size * self.steps
        spatial_size = self.field_size if structure.spatial else 0
        super().__init__(design, sizes, self.yearly_size + spatial_size)
        self.parameters += sum(structure.counts.values())
        self.elements = matern.FiniteElements(mesh.mass, mesh.stiffness, mesh.neighbours)
        self.packed_width = self.block_size + design.shape[1] - self.yearly_size
        # The row and the column of each entry of one field's precision, flattened from
        # [category, category, pair of neighbours].
        starts = vertex_count * np.arange(structure.categories)
        rows, columns = mesh.neighbours
        rows, columns = np.broadcast_arrays(starts[:, None, None] + rows, starts[:, None] + columns)
        self.pairs = (rows.ravel(), columns.ravel())
        self._lay_out()

    def _packed(
        self, rows: Int[np.ndarray, "*entry"], columns: Int[np.ndarray, "*entry"]
    ) -> Int[np.ndarray, "*entry"]:
        """Returns the flat indices of these entries in the packed Hessian."""
        within_row = packed_column(columns, self.yearly_size, self.block_size)
        return rows.astype(np.int64) * self.packed_width + within_row

    def _lay_out(self) -> None:
        """Finds the Hessian's entries, and the map from the records' weights to them."""
        record_count, size = self.design.shape
        field_starts = np.arange(0, self.n_field_effects, self.field_size)[:, None]
        # [field, pair], where the fields are each year's and then the spatial one.
        self.packed_fields = self._packed(
            field_starts + self.pairs[0], field_starts + self.pairs[1]
        )
        packed_diagonal = self._packed(np.arange(size), np.arange(size))
        used = np.zeros(size * self.packed_width, bool)
        used[self.packed_fields] = True
        used[packed_diagonal] = True
        for _, earlier, later, _ in pairs_in_rows(self.design):
            used[self._packed(earlier, later)] = True
        self.packed_entries = np.flatnonzero(used)
        entry_at = np.cumsum(used, dtype=np.int32) - 1
        self.field_entries = entry_at[self.packed_fields]
        self.diagonal_entries = entry_at[packed_diagonal]
        batches = [
            (records.astype(np.int32), entry_at[self._packed(earlier, later)], product)
            for records, earlier, later, product in pairs_in_rows(self.design)
        ]
        records, entries, products = map(np.concatenate, zip(*batches, strict=True))
        # x_ri x_rj, for the record r and the entry (i, j).
        shape = record_count, self.packed_entries.size
        self.products = sparse.csr_array((products, (records, entries)), shape)
        # An entry off the diagonal also stands for its mirror image.
        self.multiplicity = np.full(self.packed_entries.size, 2.0)
        self.multiplicity[self.diagonal_entries] = 1

    @cached_property
    def year_layouts(self) -> list[_YearLayout]:
        """Where each year's block and border are among the entries."""
        size = self.block_size
        rows, columns = np.divmod(self.packed_entries, self.packed_width)
        bounds = np.searchsorted(rows, size * np.arange(self.steps + 1))
        layouts = []
        for step in range(self.steps):
            entries = np.arange(bounds[step], bounds[step + 1])
            in_block = entries[columns[entries] < size]
            in_border = entries[columns[entries] >= size]
            indices = rows[in_border] - step * size, columns[in_border] - size
            border = sparse.csr_array((in_border + 1, indices), (size, self.packed_width - size))
            flat_indices = rows[in_block] % size * size + columns[in_block]
            layouts.append(_YearLayout(entries=in_block, flat_indices=flat_indices, border=border))
        return layouts

    def initial_parameters(self, warm_start: Optimum | None) -> Float[np.ndarray, "parameter"]:
        """Returns starting values: the intercepts' SDs, and then the fields' parameters."""
        sds = super().initial_parameters(warm_start)
        if warm_start:
            return np.concatenate([sds, warm_start.position[sds.size : self.parameters]])
        starts = {
            "range": np.log(3 * self.mesh.spacing),
            "sd_spatial": 0.0,
            "sd_yearly": -0.5,
            "rho": self.structure.starting_rho,
        }
        counts = self.structure.counts
        of_fields = [np.full(count, starts.get(name, 0.0)) for name, count in counts.items()]
        return np.concatenate([sds, *of_fields])

    def leverages(self, factor: Factorised) -> Float[np.ndarray, "record"]:
        """Returns the diagonal of X H^-1 X'."""
        inverse = factor.inverse.entries.ravel()[self.packed_entries]
        return self.products @ (self.multiplicity * inverse)

    def prior(self, parameters: Float[np.ndarray, "parameter"]) -> "FieldPrior":  # type: ignore[override]
        """Returns the effects' prior at these parameters."""
        return FieldPrior(self, parameters)


class FieldPrior:
    """The effects' precision at some parameters.

        Q = blockdiag(T (x) Q_yearly, Q_spatial, the intercepts' precisions)

    T is the tridiagonal precision between years, and (x) is the Kronecker product.
    """

    def __init__(self, latent: Fields, parameters: Float[np.ndarray, "parameter"]) -> None:
        self._latent = latent
        self._field_parameters = parameters[len(latent.sizes) :]
        self._intercepts = RandomIntercepts.prior(latent, parameters)
        precisions = matern.precisions(latent.structure, latent.elements, self._field_parameters)
        self._values = {name: np.ravel(values) for name, values in precisions.values.items()}
        self._diagonal = np.asarray(precisions.diagonal)
        self._off_diagonal = float(precisions.off_diagonal)
        self._matrices = {
            name: sparse.csr_array((values, latent.pairs), (latent.field_size, latent.field_size))
            for name, values in self._values.items()
        }
        self.half_log_det = float(precisions.half_log_det) + self._intercepts.half_log_det

    def times(self, effects: Float[np.ndarray, "effect"]) -> Float[np.ndarray, "effect"]:
        """Returns Q @ effects."""
        latent = self._latent
        product = self._intercepts.times(effects)
        if latent.steps:
            by_year = effects[: latent.yearly_size].reshape(latent.steps, -1)
            within_years = (self._matrices["yearly"] @ by_year.T).T
            yearly = self._diagonal[:, None] * within_years
            yearly[1:] += self._off_diagonal * within_years[:-1]
            yearly[:-1] += self._off_diagonal * within_years[1:]
            product[: latent.yearly_size] = yearly.ravel()
        if latent.structure.spatial:
            span = slice(latent.yearly_size, latent.n_field_effects)
            product[span] = self._matrices["spatial"] @ effects[span]
        return product

    def factor(self, weights: Float[np.ndarray, "record"]) -> Factorised:
        """Returns the factor of H = Q + X' diag(weights) X."""
        latent = self._latent
        size, width = latent.block_size, latent.packed_width
        values = latent.products.T @ weights
        values[latent.diagonal_entries] += self._intercepts.precisions
        if latent.steps:
            yearly = np.outer(self._diagonal, self._values["yearly"])
            values[latent.field_entries[: latent.steps]] += yearly
        if latent.structure.spatial:
            values[latent.field_entries[-1]] += self._values["spatial"]

        # A generator, so that only one year's dense block is held at a time.
        blocks = (
            _dense(values[year.entries], year.flat_indices, size, size)
            for year in latent.year_layouts
        )
        coupling = None
        if latent.structure.yearly in _AUTOCORRELATED:
            coupling = self._off_diagonal * self._matrices["yearly"]
        borders = [
            sparse.csr_array((values[border.data - 1], border.indices, border.indptr), border.shape)
            for _, _, border in latent.year_layouts
        ]
        corner_start = latent.yearly_size * width
        first = np.searchsorted(latent.packed_entries, corner_start)
        flat_indices = latent.packed_entries[first:] - corner_start
        corner = _dense(values[first:], flat_indices, width - size, width)[:, size:]
        return BlockCholesky(blocks, coupling, borders, corner)

    def gradient(
        self,
        factor: Factorised,
        effects: Float[np.ndarray, "effect"],
        adjoint: Float[np.ndarray, "effect"],
    ) -> Float[np.ndarray, "parameter"]:
        """Returns the gradient of f by the parameters, for the effects u and the adjoint a.

            f = (tr(H^-1 Q) + (u - 2 a)' Q u - log det Q) / 2

        The first two terms are linear in Q. Their derivatives by its entries are found here, and
        JAX carries them back to the parameters.
        """
        assert isinstance(factor, BlockCholesky)
        latent = self._latent
        structure, steps = latent.structure, latent.steps
        rows, columns = latent.pairs
        left = (effects - 2 * adjoint)[: latent.n_field_effects].reshape(-1, latent.field_size)
        right = effects[: latent.n_field_effects].reshape(-1, latent.field_size)
        inverse = factor.inverse.entries.ravel()[latent.packed_fields]
        # NumPy would choose the layout by the size, and the rounding of the products below with it.
        within = np.add(inverse, left[:, rows] * right[:, columns], order="C") / 2
        by_values = {"spatial": within[-1]} if structure.spatial else {}
        by_diagonal = np.zeros_like(self._diagonal)
        by_off_diagonal = 0.0
        if steps:
            by_values["yearly"] = self._diagonal @ within[:steps]
            by_diagonal = within[:steps] @ self._values["yearly"]
        if structure.yearly in _AUTOCORRELATED:
            earlier, later = slice(steps - 1), slice(1, steps)
            products = (
                left[earlier, rows] * right[later, columns]
                + right[earlier, rows] * left[later, columns]
            )
            between = (factor.inverse_across[:, rows, columns] + products / 2).sum(0)
            by_values["yearly"] += self._off_diagonal * between
            by_off_diagonal = between @ self._values["yearly"]
        shape = structure.categories, structure.categories, -1
        cotangent = Precisions(
            values={name: values.reshape(shape) for name, values in by_values.items()},
            diagonal=by_diagonal,
            off_diagonal=np.float64(by_off_diagonal),
            half_log_det=np.float64(-1),
        )
        by_fields = matern.precisions_vjp(
            structure, latent.elements, self._field_parameters, cotangent
        )
        return np.concatenate([self._intercepts.gradient(factor, effects, adjoint), by_fields])


def _dense(
    values: Float[np.ndarray, "entry"],
    flat_indices: Int[np.ndarray, "entry"],
    rows: int,
    columns: int,
) -> Float[np.ndarray, "row column"]:
    matrix = np.zeros(rows * columns)
    matrix[flat_indices] = values
    return matrix.reshape(rows, columns)

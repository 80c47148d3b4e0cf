"""Matern fields, beside any random intercepts, as the latent part of a Laplace approximation.

The effects are each year's field, then the spatial one, the intercepts and the fixed effects. So
the Hessian has a block for each year, and a border. Its entries are kept in one vector.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from models.indices.spatial import matern
from models.indices.spatial.matern import Precisions, Structure
from models.indices.spatial.mesh import Mesh
from models.inference.blocks import BlockCholesky
from models.inference.intercepts import RandomIntercepts
from models.inference.matrices import Factorised, packed_column, pairs_in_rows
from models.inference.optimiser import Optimum

_LINKED = ("ar1", "random_walk")


class Fields(RandomIntercepts):
    def __init__(
        self, design: sparse.csr_array, sizes: Sequence[int], mesh: Mesh, structure: Structure
    ) -> None:
        self.mesh, self.structure, vertices = mesh, structure, len(mesh.vertices)
        self.each = structure.categories * vertices
        self.steps = structure.steps * (structure.yearly != "off")
        self.block, self.first = self.each * bool(self.steps), self.each * self.steps
        super().__init__(design, sizes, self.first + self.each * structure.spatial)
        self.parameters += sum(structure.counts.values())
        self.elements = matern.Elements(mesh.mass, mesh.stiffness, mesh.neighbours)
        self.width = self.block + design.shape[1] - self.first
        starts, (down, across) = vertices * np.arange(structure.categories), mesh.neighbours
        self.pairs = [
            side.ravel()
            for side in np.broadcast_arrays(starts[:, None, None] + down, starts[:, None] + across)
        ]
        self._lay_out()

    def _packed(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return rows.astype(np.int64) * self.width + packed_column(columns, self.first, self.block)

    def _lay_out(self) -> None:
        """Finds the Hessian's entries, and the map from the rows' weights to them."""
        size, copies = (
            self.design.shape[1],
            self.each * np.arange(self.n_field_effects // self.each)[:, None],
        )
        # [field, pair]; the fields are each year's and then the spatial one
        self.of_fields = self._packed(copies + self.pairs[0], copies + self.pairs[1])
        diagonal = self._packed(np.arange(size), np.arange(size))
        used = np.zeros(size * self.width, bool)
        used[self.of_fields], used[diagonal] = True, True
        for _, earlier, later, _ in pairs_in_rows(self.design):
            used[self._packed(earlier, later)] = True
        self.entries, places = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
        self.field_places, self.diagonal_places = places[self.of_fields], places[diagonal]
        batches = [
            (some.astype(np.int32), places[self._packed(earlier, later)], product)
            for some, earlier, later, product in pairs_in_rows(self.design)
        ]
        rows, entries, products = map(np.concatenate, zip(*batches, strict=True))
        shape = self.design.shape[0], self.entries.size
        self.products = sparse.csr_array((products, (rows, entries)), shape)
        self.twice = np.full(self.entries.size, 2.0)
        self.twice[self.diagonal_places] = 1

    @cached_property
    def blocks(self) -> list[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
        """For each year, the entries of its block, their flat places there, and its border's."""
        rows, columns = np.divmod(self.entries, self.width)
        bounds, found = np.searchsorted(rows, self.block * np.arange(self.steps + 1)), []
        for step in range(self.steps):
            own = np.arange(bounds[step], bounds[step + 1])
            inside, beside = own[columns[own] < self.block], own[columns[own] >= self.block]
            where = rows[beside] - step * self.block, columns[beside] - self.block
            border = sparse.csr_array((beside + 1, where), (self.block, self.width - self.block))
            found.append((inside, rows[inside] % self.block * self.block + columns[inside], border))
        return found

    def initial_parameters(self, like: Optimum | None) -> np.ndarray:
        sds = super().initial_parameters(like)
        if like:
            return np.concatenate([sds, like.position[sds.size : self.parameters]])
        first = {"range": np.log(3 * self.mesh.spacing), "sd_spatial": 0.0, "sd_yearly": -0.5}
        first["rho"] = self.structure.first_rho
        own = (
            np.full(count, first.get(name, 0.0)) for name, count in self.structure.counts.items()
        )
        return np.concatenate([sds, *own])

    def leverages(self, factor: Factorised) -> np.ndarray:
        return self.products @ (self.twice * factor.inverse.entries.ravel()[self.entries])

    def prior(self, parameters: np.ndarray) -> "FieldPrior":  # type: ignore[override]
        return FieldPrior(self, parameters)


class FieldPrior:
    def __init__(self, latent: Fields, parameters: np.ndarray) -> None:
        self._latent, self._own = latent, parameters[len(latent.sizes) :]
        self._intercepts = RandomIntercepts.prior(latent, parameters)
        found = matern.precisions(latent.structure, latent.elements, self._own)
        self._values = {name: np.ravel(values) for name, values in found.values.items()}
        self._diagonal, self._beside = np.asarray(found.diagonal), float(found.beside)
        self._matrices = {
            name: sparse.csr_array((values, tuple(latent.pairs)), (latent.each, latent.each))
            for name, values in self._values.items()
        }
        self.half_log_det = float(found.half_log_det) + self._intercepts.half_log_det

    def times(self, effects: np.ndarray) -> np.ndarray:
        latent, result = self._latent, self._intercepts.times(effects)
        if latent.steps:
            each = (
                self._matrices["yearly"] @ effects[: latent.first].reshape(latent.steps, -1).T
            ).T
            yearly = self._diagonal[:, None] * each
            yearly[1:] += self._beside * each[:-1]
            yearly[:-1] += self._beside * each[1:]
            result[: latent.first] = yearly.ravel()
        if latent.structure.spatial:
            own = slice(latent.first, latent.n_field_effects)
            result[own] = self._matrices["spatial"] @ effects[own]
        return result

    def factor(self, weights: np.ndarray) -> Factorised:
        latent, size = self._latent, self._latent.block
        values = latent.products.T @ weights
        values[latent.diagonal_places] += self._intercepts.precisions
        if latent.steps:
            values[latent.field_places[: latent.steps]] += np.outer(
                self._diagonal, self._values["yearly"]
            )
        if latent.structure.spatial:
            values[latent.field_places[-1]] += self._values["spatial"]

        def dense(
            entries: np.ndarray | slice, places: np.ndarray, rows: int, columns: int
        ) -> np.ndarray:
            matrix = np.zeros(rows * columns)
            matrix[places] = values[entries]
            return matrix.reshape(rows, columns)

        last = slice(np.searchsorted(latent.entries, latent.first * latent.width), None)
        places = latent.entries[last] - latent.first * latent.width
        return BlockCholesky(
            (dense(entries, flat, size, size) for entries, flat, _ in latent.blocks),
            self._beside * self._matrices["yearly"] if latent.structure.yearly in _LINKED else None,
            [
                sparse.csr_array((values[one.data - 1], one.indices, one.indptr), one.shape)
                for *_, one in latent.blocks
            ],
            dense(last, places, latent.width - size, latent.width)[:, size:],
        )

    def gradient(self, factor: Factorised, effects: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        assert isinstance(factor, BlockCholesky)
        latent, (down, across), steps = self._latent, self._latent.pairs, self._latent.steps
        left, right = (
            v[: latent.n_field_effects].reshape(-1, latent.each)
            for v in (effects - 2 * adjoint, effects)
        )
        within = (
            factor.inverse.entries.ravel()[latent.of_fields] + left[:, down] * right[:, across]
        ) / 2
        by_values = {"spatial": within[-1]} if latent.structure.spatial else {}
        by_diagonal, by_beside = 0 * self._diagonal, 0.0
        if steps:
            by_values["yearly"] = self._diagonal @ within[:steps]
            by_diagonal = within[:steps] @ self._values["yearly"]
        if latent.structure.yearly in _LINKED:
            now, then = slice(steps - 1), slice(1, steps)
            products = left[now, down] * right[then, across] + right[now, down] * left[then, across]
            between = (factor.inverse_across[:, down, across] + products / 2).sum(0)
            by_values["yearly"] += self._beside * between
            by_beside = between @ self._values["yearly"]
        shape = latent.structure.categories, latent.structure.categories, -1
        shaped = {name: values.reshape(shape) for name, values in by_values.items()}
        by = Precisions(shaped, by_diagonal, np.float64(by_beside), np.float64(-1))
        own = matern.pull_back(latent.structure, latent.elements, self._own, by)
        return np.concatenate([self._intercepts.gradient(factor, effects, adjoint), own])

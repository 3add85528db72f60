"""The sufficient statistics of every coefficient's model, for any rho and any variances.

With C = [Z X y], a subject's residual adds C' P C / sd^2 to the normal equations. Where all areas are observed,
P = D - rho W. Integrating out the areas m that have no curve leaves

    P = D - rho W - rho^2 sum_i v_i v_i' / (1 - rho mu_i),    W_mm u_i = mu_i D_m u_i,    v_i = W_om u_i

on the observed areas o. So one eigendecomposition serves every rho, and no later step depends on the number of curves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gmrf._types import Array, Sparse
from inlapy.model.memory import require_memory


class Grams(NamedTuple):
    """The part of C' P C that all coefficients share. A slot is a position among the hyperparameters.

    Attributes
    ----------
    entries, products : ndarray, (count, 3) and (count, 2)
        The slot, row and column of each entry in the lower triangle, and its values under D and under W.
    response_entries : ndarray, (count, 2)
        The slot and the column of each entry in the last row, whose two values lead a coefficient's statistics.
    gap_slots, gap_eigenvalues, gap_starts, gap_columns, gap_values : ndarray
        For each unobserved area its slot, its mu, and its row of v' [Z X]. The v' y end a coefficient's statistics.
    random_slots : ndarray
        The slot of each column of Z.
    """

    entries: Array
    products: Array
    response_entries: Array
    gap_slots: Array
    gap_eigenvalues: Array
    gap_starts: Array
    gap_columns: Array
    gap_values: Array
    random_slots: Array


@dataclass(frozen=True)
class Residual:
    """The CAR precision of the residual, over the areas of all subjects.

    Attributes
    ----------
    degrees, neighbors : ndarray and sparse array
        The diagonal of D, and W.
    slots : ndarray
        Which sd each area has.
    observed : ndarray
        The area of each curve.
    """

    degrees: Array
    neighbors: Sparse
    slots: Array
    observed: Array
    max_memory: float | None = None

    @classmethod
    def independent(cls, count: int) -> "Residual":
        return cls(np.ones(count), sparse.csr_array((count, count)), np.zeros(count, dtype=np.int64), np.arange(count))

    def log_determinant(self, rho: Array) -> Array:
        """Return log det P at each of `rho`, up to a constant."""
        whole, gaps = self._eigenvalues, self._gaps[1]
        return np.array([np.log1p(-value * whole).sum() - np.log1p(-value * gaps).sum() for value in rho])

    def grams(self, design: Sparse, random_slots: Array) -> Grams:
        """Return the shared statistics of `design`, which is [Z X]."""
        entries, products, response_entries = [], [], []
        for slot, (rows, degrees, neighbors, columns) in enumerate(self._subjects(design)):
            part = design[rows][:, columns].toarray()
            both = np.stack([part.T @ (degrees[:, None] * part), part.T @ (neighbors @ part)], axis=-1)
            i, j = np.nonzero(np.tril(both.any(axis=-1)))
            entries.append(np.c_[np.full(len(i), slot), columns[i], columns[j]])
            products.append(both[i, j])
            response_entries.append(np.c_[np.full(len(columns) + 1, slot), np.r_[columns, design.shape[1]]])
        slots, eigenvalues, vectors = self._gaps
        gaps = sparse.csr_array(vectors @ design)
        gaps.sort_indices()
        whole = [np.concatenate(entries), np.concatenate(response_entries), slots, gaps.indptr, gaps.indices]
        a, b, c, d, e, f = (np.ascontiguousarray(part, dtype=np.int64) for part in (*whole, random_slots))
        return Grams(a, np.concatenate(products), b, c, eigenvalues, d, e, gaps.data, f)

    def statistics(self, design: Sparse, responses: Array) -> Array:
        """Return a row of statistics for each column of `responses`."""
        found = []
        for rows, degrees, neighbors, columns in self._subjects(design):
            part, y = design[rows][:, columns].T, responses[rows]
            both = [np.vstack([part @ z, np.einsum("ij,ij->j", y, z)]) for z in (degrees[:, None] * y, neighbors @ y)]
            found.append(np.stack(both, axis=1).reshape(-1, y.shape[1]))
        return np.ascontiguousarray(np.vstack([*found, self._gaps[2] @ responses]).T)

    def _subjects(self, design: Sparse) -> list[tuple[Array, Array, Sparse, Array]]:
        """Return the curves of each sd, with their D and W and the columns that they touch."""
        found = []
        for slot in range(self.slots.max() + 1):
            rows = np.flatnonzero(self.slots[self.observed] == slot)
            areas = self.observed[rows]
            found.append((rows, self.degrees[areas], self.neighbors[areas][:, areas], np.unique(design[rows].indices)))
        return found

    @cached_property
    def _reached(self) -> Array:
        """The areas that are connected to an observed one. The others integrate out without a trace."""
        parts = csgraph.connected_components(self.neighbors, directed=False)[1]
        return np.flatnonzero(np.isin(parts, parts[self.observed]))

    @cached_property
    def _eigenvalues(self) -> Array:
        """Those of the normalised graph, found once for maps that several subjects share."""
        known: dict[tuple[bytes, ...], Array] = {}
        found = [np.zeros(0)]
        for _, matrix in self._normalized_parts(self._reached):
            key = matrix.indptr.tobytes(), matrix.indices.tobytes(), matrix.data.tobytes()
            if key not in known:
                known[key] = np.linalg.eigvalsh(matrix.toarray()).clip(-1, 1)
            found.append(known[key])
        return np.concatenate(found)

    @cached_property
    def _gaps(self) -> tuple[Array, Array, Sparse]:
        """The slot, mu and v of each unobserved area."""
        slots, eigenvalues = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        vectors = [sparse.csr_array((0, len(self.observed)))]
        for areas, matrix in self._normalized_parts(np.setdiff1d(self._reached, self.observed), alone=True):
            values, basis = np.linalg.eigh(matrix.toarray())
            slots.append(self.slots[areas])
            eigenvalues.append(values)
            scaled = sparse.csr_array(basis.T / np.sqrt(self.degrees[areas]))
            vectors.append(scaled @ self.neighbors[areas][:, self.observed])
        return np.concatenate(slots), np.concatenate(eigenvalues), sparse.vstack(vectors, format="csr")

    def _normalized_parts(self, areas: Array, alone: bool = False) -> list[tuple[Array, Sparse]]:
        """Return the connected parts of `areas` with D^-1/2 W D^-1/2 on each; single areas only if `alone`."""
        if not len(areas):
            return []
        scale = sparse.diags_array(self.degrees[areas] ** -0.5)
        matrix = sparse.csr_array(scale @ self.neighbors[areas][:, areas] @ scale)
        parts = csgraph.connected_components(matrix, directed=False)[1]
        sizes = np.bincount(parts)
        require_memory(32.0 * sizes.max() ** 2, f"Diagonalising a map of {sizes.max():,} areas", self.max_memory)
        members = np.split(np.argsort(parts, kind="stable"), np.cumsum(sizes)[:-1])
        return [(areas[part], matrix[part][:, part]) for part in members if alone or len(part) > 1]

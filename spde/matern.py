"""The Matérn field as the solution of a stochastic partial differential equation."""

import math
import threading
from typing import Any

import numpy as np

from gmrf import analyze
from gmrf._types import Array, Sparse
from gmrf.blocks import diagonal, entry_rows
from spde.mesh import Mesh
from spde.validation import as_positive


class Matern:
    """A Matérn field with alpha = 2 on the vertices of a mesh.

    It solves (kappa^2 - Laplacian) tau x = white noise. With the lumped mass C and the stiffness G, its precision is

        Q = tau^2 (kappa^4 C + 2 kappa^2 G + G C^-1 G).

    In d dimensions the smoothness is nu = 2 - d / 2, the range is sqrt(8 nu) / kappa, and the variance is
    Gamma(nu) / ((4 pi)^(d / 2) kappa^(2 nu) tau^2). That is the variance in unbounded flat space: it is larger within
    a range of the boundary, and on a sphere whose radius the range approaches.

    Parameters
    ----------
    mesh : Mesh
        Ranges are in the units of its vertices, which on a sphere are those of its radius.

    Attributes
    ----------
    mesh : Mesh
        As given.
    matrices : list of sparse arrays
        C, G and G C^-1 G.
    """

    def __init__(self, mesh: Mesh) -> None:
        if not isinstance(mesh, Mesh):
            raise ValueError(f"mesh must be a Mesh, such as Mesh.from_points(xy); got a {type(mesh).__name__}.")
        self.mesh = mesh
        self._stiffness, self.matrices = self._assemble()
        for matrix in self.matrices:
            matrix.sort_indices()
        self._operator: _Operator | None = None
        self._lock = threading.Lock()

    def weights(self, range: float) -> Array:
        """Return the factors of `matrices` in the precision at unit sd: tau^2 (kappa^4, 2 kappa^2, 1)."""
        kappa, log_tau_squared = self._scales(range)
        return np.exp(log_tau_squared + math.log(kappa) * np.array([4, 2, 0])) * [1, 2, 1]

    def log_determinant(self, range: float) -> float:
        """Return the log determinant of the precision at unit sd. Threads may call this at the same time."""
        kappa, log_tau_squared = self._scales(range)
        with self._lock:
            if self._operator is None:
                self._operator = _Operator(self.mesh._elements[0], self._stiffness)
        return len(self.mesh) * log_tau_squared + self._operator.log_determinant(kappa)

    def precision(self, range: float, sd: float = 1.0) -> Sparse:
        """Return the precision of the field at the vertices, as a CSR array."""
        weights = self.weights(range) / as_positive(sd, "sd") ** 2
        return sum(weight * matrix for weight, matrix in zip(weights, self.matrices, strict=True))

    def __repr__(self) -> str:
        return f"Matern({self.mesh!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Matern, (self.mesh,)

    def _assemble(self) -> tuple[Sparse, list[Sparse]]:
        """Return the stiffness and the `matrices`."""
        mass, stiffness = self.mesh._elements
        half = diagonal(mass.data**-0.5) @ stiffness
        return stiffness, [mass.copy(), stiffness.copy(), half.T.tocsr() @ half]  # symmetric to the last digit

    def _scales(self, range: float) -> tuple[float, float]:
        """Return kappa and log tau^2."""
        half = self.mesh.dimension / 2
        nu = 2 - half
        kappa = math.sqrt(8 * nu) / as_positive(range, "range")
        return kappa, math.lgamma(nu) - half * math.log(4 * math.pi) - 2 * nu * math.log(kappa)


class _Operator:
    """The analysed pattern of K = kappa^2 C + G.

    G annihilates constants, so at long ranges the smallest eigenvalue of K drowns in the rounding of G. In each
    connected piece, the constant therefore replaces the basis function of one vertex. That leaves the determinant as it
    is, and makes G's row for the constant exactly zero.
    """

    def __init__(self, mass: Sparse, stiffness: Sparse) -> None:
        from scipy.sparse.csgraph import connected_components

        masses = mass.diagonal()
        size, nodes = len(masses), np.arange(len(masses))
        pieces = connected_components(stiffness, directed=False)[1]
        heaviest_first = np.argsort(-masses)
        replaced = heaviest_first[np.unique(pieces[heaviest_first], return_index=True)[1]]
        constants = replaced[pieces]
        is_kept = constants != nodes
        kept = nodes[is_kept]
        rows, cols = entry_rows(stiffness), stiffness.indices
        lower = (rows > cols) & is_kept[rows] & is_kept[cols]
        self._diagonals = np.where(is_kept, masses, np.bincount(pieces, masses)[pieces]), stiffness.diagonal() * is_kept
        # The diagonal, then each constant against the vertices of its piece, then the edges.
        self._rows = np.concatenate([nodes, np.maximum(kept, constants[kept]), rows[lower]])
        self._cols = np.concatenate([nodes, np.minimum(kept, constants[kept]), cols[lower]])
        self._entries = (
            np.concatenate([self._diagonals[0], masses[kept], np.zeros(lower.sum())]),
            np.concatenate([self._diagonals[1], np.zeros(len(kept)), stiffness.data[lower]]),
        )
        self._masses = masses
        self._solver = analyze(self._rows, self._cols, size)

    def log_determinant(self, kappa: float) -> float:
        """Return the log determinant of K C^-1 K. K is scaled to a unit diagonal, which keeps its sum of logs small."""
        values, diagonals = (kappa * kappa * mass + stiffness for mass, stiffness in (self._entries, self._diagonals))
        roots = np.sqrt(diagonals)
        factor = self._solver.factorize(values / (roots[self._rows] * roots[self._cols]))
        return 2 * factor.log_determinant + float(np.sum(2 * np.log(diagonals) - np.log(self._masses)))

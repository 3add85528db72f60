"""The directions in which an intrinsic prior is flat: which the data confound, and how the rest are held.

Each direction ends up in one of two ways. A constraint removes it, or a wide prior on an anchor node makes it proper.
Anchors keep the precision sparse, however many directions stay free. Everything here works on coefficients in the
basis of the null space, so its cost grows with the number of flat directions and not with the number of nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gmrf._types import Array, Sparse

_TOLERANCE = 1e-10  # on eigenvalues of Gram matrices with a unit diagonal


@dataclass(frozen=True)
class NullSpace:
    """Independent flat directions, and as many nodes, whose values determine a vector among them."""

    basis: Sparse
    pivots: Array

    def __len__(self) -> int:
        return len(self.pivots)

    def free(self, constraints: Sparse) -> Array:
        """Return the coefficients of a basis of the flat directions that satisfy the constraints."""
        if not (len(self) and constraints.shape[0]):
            return np.eye(len(self))
        overlap = constraints @ self.basis
        lengths = constraints.multiply(constraints).sum(axis=1)
        gram = (overlap.T @ overlap.multiply(1 / lengths[:, None])).toarray()
        return _split(gram, self.basis.multiply(self.basis).sum(axis=0))[0]

    def anchors(self, constraints: Sparse) -> tuple[Array, float]:
        """Choose a node for each free direction.

        Also returns what a unit precision on those nodes adds to the log determinant on the constrained space.
        """
        free = self.free(constraints)
        if not free.shape[1]:
            return np.zeros(0, dtype=np.int64), 0.0
        at_pivots = self.basis.tocsr()[self.pivots] @ free
        chosen = _independent_rows(at_pivots)
        volume = np.linalg.slogdet(free.T @ ((self.basis.T @ self.basis) @ free))[1]
        return self.pivots[chosen], float(2 * np.linalg.slogdet(at_pivots[chosen])[1] - volume)


class Images:
    """What the data see of several groups of flat directions: the Gram matrix of their design columns."""

    def __init__(self, columns: Sparse, counts: Sequence[int]) -> None:
        self._gram = (columns.T @ columns).toarray()
        self._groups = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]

    def shared(self, group: int, free: Array, others: dict[int, Array]) -> Array:
        """Return the combinations of `free` that the data see, but cannot tell from the directions of `others`.

        `free` and the values of `others` are coefficients within their groups, and so is the result.
        """
        own = self._orthonormal({group: free})
        if not own.shape[1]:
            return free[:, :0]
        overlap = self._orthonormal(others).T @ self._gram @ own
        _, cosines, directions = np.linalg.svd(overlap, full_matrices=False)
        return own[self._groups[group]] @ directions[cosines > 1 - _TOLERANCE].T

    def pins(self, spaces: Sequence[NullSpace], starts: Sequence[int]) -> Array:
        """Return nodes that determine every flat direction which the data do not see."""
        unseen = _split(self._gram, np.diag(self._gram), 1e-7)[0]
        if not unseen.shape[1]:
            return np.zeros(0, dtype=np.int64)
        parts = zip(spaces, self._groups, strict=True)
        at_pivots = np.vstack([space.basis.tocsr()[space.pivots] @ unseen[group] for space, group in parts])
        nodes = np.concatenate([space.pivots + start for space, start in zip(spaces, starts, strict=True)])
        # Compare nodes by what the data see of them, so that the choice does not depend on units.
        sizes = np.sqrt(np.diag(self._gram))
        return nodes[_independent_rows(at_pivots * np.where(sizes > 0, sizes, 1.0)[:, None])]

    def _orthonormal(self, directions: dict[int, Array]) -> Array:
        """Coefficients, over all groups, of directions with the same image, whose images are orthonormal."""
        blocks = [directions.get(k, np.zeros((group.stop - group.start, 0))) for k, group in enumerate(self._groups)]
        basis = linalg.block_diag(*blocks)
        sizes = np.diag(self._gram) @ basis**2
        return basis @ _split(basis.T @ self._gram @ basis, sizes)[1]


def _split(gram: Array, sizes: Array, tolerance: float = _TOLERANCE) -> tuple[Array, Array]:
    """Return a basis of the kernel of `gram`, and one of the rest in which it is the identity."""
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
    eigenvalues, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    vectors *= scale[:, None]
    seen = eigenvalues > tolerance
    return vectors[:, ~seen], vectors[:, seen] / np.sqrt(eigenvalues[seen])


def _independent_rows(matrix: Array) -> Array:
    if matrix.shape[0] == matrix.shape[1]:
        return np.arange(len(matrix))
    # Leverages do not depend on the basis. The slight tilt breaks their ties in the same way in any units.
    tilted = np.linalg.qr(matrix)[0] * np.linspace(1, 1 - 1e-6, len(matrix))[:, None]
    return linalg.qr(tilted.T, mode="r", pivoting=True)[1][: matrix.shape[1]]

"""The directions in which an intrinsic prior is flat: which the data confound, and how the rest are held.

Each direction ends up in one of two ways. A constraint removes it, or a wide prior on an anchor node makes it proper.
Anchors keep the precision sparse, however many directions stay free. Everything here works on coefficients in the
basis of the null space, so its cost grows with the number of flat directions and not with the number of nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from gmrf._types import Array, Sparse
from gmrf.blocks import block_diagonal, entry_rows, identity
from inlapy.model.design import Design

_TOLERANCE = 1e-10  # on eigenvalues of Gram matrices with a unit diagonal
_FEW = 8  # columns, which are multiplied faster as a dense array


@dataclass(frozen=True)
class NullSpace:
    """Independent flat directions, and as many nodes, whose values determine a vector among them."""

    basis: Sparse
    pivots: Array

    def __len__(self) -> int:
        return len(self.pivots)

    @cached_property
    def at_pivots(self) -> Array:
        """The rows of the basis at the pivots."""
        return _dense(self._columns[self.pivots])

    def free(self, constraints: Sparse) -> Array:
        """Return the coefficients of a basis of the flat directions that satisfy the constraints."""
        if not (len(self) and constraints.shape[0]):
            return np.eye(len(self))
        constraints = constraints.tocsr()
        overlap = _dense(constraints @ self._columns)
        lengths = np.bincount(entry_rows(constraints), constraints.data**2, len(overlap))
        return _split(overlap.T @ (overlap / lengths[:, None]), self._gram.diagonal())[0]

    def anchors(self, constraints: Sparse) -> tuple[Array, float]:
        """Choose a node for each free direction.

        Also returns what a unit precision on those nodes adds to the log determinant on the constrained space.
        """
        free = self.free(constraints)
        if not free.shape[1]:
            return np.zeros(0, dtype=np.int64), 0.0
        at_pivots = self.at_pivots @ free
        chosen = _independent_rows(at_pivots)
        volume = np.linalg.slogdet(free.T @ self._gram @ free)[1]
        return self.pivots[chosen], float(2 * np.linalg.slogdet(at_pivots[chosen])[1] - volume)

    @cached_property
    def _columns(self) -> Array | Sparse:
        return _dense_if_few(self.basis)

    @cached_property
    def _gram(self) -> Array:
        return _dense(self._columns.T @ self._columns)


class Images:
    """What the data see of several groups of flat directions: the Gram matrix of their design columns.

    Each of the `spaces` is a group, over the next nodes of `design`. The last group holds the remaining nodes, the
    fixed effects. They count as flat, since their priors are usually too wide to help rounding.
    """

    def __init__(self, design: Design, spaces: Sequence[NullSpace]) -> None:
        self._spaces, self._starts = spaces, np.cumsum([0, *(space.basis.shape[0] for space in spaces)])
        self._fixed = np.arange(self._starts[-1], design.size)
        dense = design.dense
        bases = [*(space.basis for space in spaces), identity(len(self._fixed) - dense.shape[1])]
        columns = design.sparse @ _dense_if_few(block_diagonal(bases))
        cross = columns.T @ dense
        self._gram = np.block([[_dense(columns.T @ columns), cross], [cross.T, dense.T @ dense]])
        counts = [*map(len, spaces), len(self._fixed)]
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

    def pins(self) -> Array:
        """Return nodes that determine every flat direction which the data do not see."""
        unseen = _split(self._gram, np.diag(self._gram), 1e-7)[0]
        if not unseen.shape[1]:
            return np.zeros(0, dtype=np.int64)
        at_pivots, nodes = unseen.copy(), []
        for space, group, start in zip(self._spaces, self._groups, self._starts, strict=False):
            at_pivots[group] = space.at_pivots @ unseen[group]
            nodes.append(space.pivots + start)
        # Compare nodes by what the data see of them, so that the choice does not depend on units.
        sizes = np.sqrt(np.diag(self._gram))
        chosen = _independent_rows(at_pivots * np.where(sizes > 0, sizes, 1.0)[:, None])
        return np.concatenate([*nodes, self._fixed])[chosen]

    def _orthonormal(self, directions: dict[int, Array]) -> Array:
        """Coefficients, over all groups, of directions with the same image, whose images are orthonormal."""
        basis, start = np.zeros((len(self._gram), sum(block.shape[1] for block in directions.values()))), 0
        for group, block in sorted(directions.items()):
            basis[self._groups[group], start : start + block.shape[1]] = block
            start += block.shape[1]
        sizes = np.diag(self._gram) @ basis**2
        return basis @ _split(basis.T @ self._gram @ basis, sizes)[1]


def _dense_if_few(columns: Sparse) -> Array | Sparse:
    return columns.toarray() if columns.shape[1] <= _FEW else columns.tocsr()


def _dense(matrix: Array | Sparse) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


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

"""The Demmler-Reinsch basis of cubic smoothing splines."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from gmrf._types import Array
from inlapy.functional.bases.base import require_count
from inlapy.functional.bases.dense import DenseTransform, with_fixed_signs
from inlapy.functional.bases.tensor import AxisBasis
from inlapy.functional.bases.transform import Transform, octaves
from inlapy.model.memory import memory_limit


@dataclass(frozen=True, repr=False)
class Spline(AxisBasis):
    """Demmler-Reinsch splines, for smooth curves at equally or unequally spaced positions.

    These natural cubic splines are orthonormal on the positions, diagonalise the integral of the squared second
    derivative, and are ordered by it. Level 0 is the constant and the line, and the others are dyadic groups.

    Parameters
    ----------
    knots : int, optional
        The number of knots, and so of functions, placed at evenly spaced ranks of the positions. By default, and at
        most, there is one at each position, which is lossless. Time grows as the length times the square of the knots,
        so give a number for curves of more than a few thousand positions.
    energy : float, optional
        Compress to this share of the energy, such as 0.99.
    """

    knots: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.knots, "knots", 2)

    def _along(self, positions: Array) -> Transform:
        length = len(positions)
        count = min(int(self.knots or length), length)
        needed, limit = 8 * count * (4 * length + 6 * count), memory_limit(None)
        if needed > limit:
            raise ValueError(
                f"A Spline with {count:,} knots on {length:,} positions would take about {needed / 1e9:,.3g} GB, and "
                f"the machine has {limit / 1e9:,.3g} GB. Set knots= lower, as in Spline(knots=100), or use Wavelet()."
            )
        if not (np.isfinite(positions).all() and (np.diff(positions) > 0).all()):
            raise ValueError("A Spline needs finite, increasing positions. Sort them, and merge those that repeat.")
        x = (positions - positions[0]) / (np.ptp(positions) or 1)
        knots = x[np.rint(np.linspace(0, length - 1, count)).astype(int)]
        functions, triangle = linalg.qr(np.column_stack([np.ones(length), x, _bends(x, knots)]), mode="economic")
        if count > 2:
            # Singular values are roughness**-0.5, so their range is the root of that of the penalty's eigenvalues.
            functions[:, 2:] = functions[:, 2:] @ linalg.svd(triangle[2:, 2:])[0]
        return DenseTransform(with_fixed_signs(functions.T), octaves(np.arange(count) // 2))


def _bends(x: Array, knots: Array) -> Array:
    """Evaluate, a column each, natural splines whose second derivatives are orthonormal."""
    if len(knots) < 3:
        return np.empty((len(x), 0))
    gaps = np.diff(knots)
    gram = np.array([gaps[:-1] / 6, (gaps[:-1] + gaps[1:]) / 3])  # of the hat functions at the inner knots
    factor = linalg.cholesky_banded(gram)
    heights = np.pad(linalg.solve_banded((0, 1), factor, np.eye(len(knots) - 2)), [(1, 1), (0, 0)])
    return BSpline(np.pad(knots, 1, mode="edge"), heights, 1).antiderivative(2)(x)

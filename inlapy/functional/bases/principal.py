"""Principal components of the curves themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.base import Basis, require_count
from inlapy.functional.bases.dense import DenseTransform, with_fixed_signs
from inlapy.functional.bases.transform import Transform, octaves

_ROUNDING = 1e-13  # relative to the norm of all curves


@dataclass(frozen=True, repr=False)
class PrincipalComponents(Basis):
    """The mean curve, then the principal components of what it leaves: few functions, learnt from the data.

    The functions are orthonormal, and by default span the observed curves or images. Levels are dyadic groups of their
    ranks.

    Parameters
    ----------
    count : int, optional
        The most functions to keep, the mean curve included. There are never more than the rank of the curves.
    energy : float, optional
        Compress to this share of the energy, such as 0.99.
    """

    count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.count, "count", 1)

    def _transform(self, curves: Array, axes: Sequence[Array]) -> Transform:
        rows = curves.reshape(len(curves), -1)
        rows = rows / np.abs(rows).max() if rows.any() else np.ones_like(rows[:1])
        rounding = _ROUNDING * np.linalg.norm(rows)
        mean = rows.mean(axis=0, keepdims=True)
        norm = np.linalg.norm(mean)
        leading = mean / norm if norm > rounding else mean[:0]
        vectors, values, _ = np.linalg.svd((rows - rows @ leading.T @ leading).T, full_matrices=False)
        functions = np.vstack([leading, vectors.T[values > rounding]])[: self.count]
        functions = np.linalg.qr(functions.T)[0].T  # faint components are orthogonal to the mean only roughly
        return DenseTransform(with_fixed_signs(functions), octaves(np.arange(len(functions))))

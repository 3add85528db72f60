"""A transform whose functions are held as a matrix."""

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.transform import Transform

_ROUNDING = 1e-12
_DEPENDENT = 1e-10  # a singular value, relative to the largest, below which coefficients lose most of their digits


class DenseTransform(Transform):
    """Any linearly independent `functions`, a row each."""

    def __init__(self, functions: Array, levels: Array) -> None:
        super().__init__(functions.shape[1], levels)
        self.functions = np.ascontiguousarray(functions)
        self.orthonormal = bool(np.abs(functions).max() < 2) and _is_identity(functions @ functions.T)
        self._duals = self.functions if self.orthonormal else _duals(self.functions)
        if not self.orthonormal:
            sizes = np.abs(functions).max(axis=1, keepdims=True)
            self.inflation = float((((functions / sizes) ** 2).sum(1) * ((self._duals * sizes) ** 2).sum(1)).max())

    def analyze(self, curves: Array) -> Array:
        return curves @ self._duals.T

    def synthesize(self, coefficients: Array) -> Array:
        return coefficients @ self.functions

    def loadings(self, weights: Array) -> Array:
        return weights @ self.functions.T

    def variances(self, values: Array) -> Array:
        return values @ self.functions**2

    def precisions(self, values: Array) -> Array:
        return values @ self._duals**2


def with_fixed_signs(functions: Array) -> Array:
    """Make each row positive where it first reaches half its largest size, which symmetry cannot make a tie."""
    sizes = np.abs(functions)
    first = np.argmax(sizes > 0.499 * sizes.max(axis=1, keepdims=True), axis=1)
    return functions * np.sign(functions[np.arange(len(functions)), first])[:, None]


def _is_identity(gram: Array) -> bool:
    return bool(np.abs(gram - np.eye(len(gram))).max() < _ROUNDING)


def _duals(functions: Array) -> Array:
    """Return the transposed pseudo-inverse. Rows are scaled first, so that their units do not decide the rank."""
    scales = np.abs(functions).max(axis=1, keepdims=True)
    left, values, right = np.linalg.svd(functions / np.where(scales > 0, scales, 1), full_matrices=False)
    rank = int(np.sum(values > _DEPENDENT * values[0]))
    if rank < len(functions):
        raise ValueError(
            f"The {len(functions)} functions of the basis have rank {rank}. "
            "Remove those that are zero or combinations of the others."
        )
    return (left / values) @ right / scales

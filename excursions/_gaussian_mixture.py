"""A mixture of Gaussian fields as a `Distribution`, made from checked input."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import ndtr, ndtri

from excursions._field import Field
from excursions._mixture import as_limits, as_numbers, as_weights
from gmrf._threads import one_blas_thread
from gmrf._types import Array, Sparse

_ROUNDING = 1e-8
_QUANTILE_STEPS = 100


class GaussianMixture:
    """The chosen nodes of a mixture of Gaussian fields."""

    def __init__(self, mean: Any, precision: Any, weights: Any, nodes: Any, constraints: Any) -> None:
        self.weights = as_weights([1.0] if weights is None else weights)
        means, precisions = _as_components(mean, precision, None if weights is None else len(self.weights))
        self._length = means.shape[1]
        self._chosen = _as_nodes(nodes, self._length)
        self.size = len(self._chosen)
        constraints = _as_constraints(constraints, self._length)
        with one_blas_thread():
            self._fields = [Field(matrix, constraints, self._chosen) for matrix in precisions]
        self._means, sds = means[:, self._chosen], np.array([field.sd for field in self._fields])
        self.constant = (sds == 0).any(0)
        self._sds = np.where(self.constant, 1.0, sds)
        differs = np.ptp(self._means, axis=0) > _ROUNDING * np.abs(means).max()
        if (clashes := self._chosen[self.constant & differs]).size:
            raise ValueError(
                f"The constraints fix node {clashes[0]}, but its mean differs between components. "
                "Give it one mean, or leave it out with nodes=."
            )

    def scores(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            scores = (values - self._means) / self._sds
        return np.where(self.constant, np.where(self._means[0] <= values, np.inf, -np.inf), scores)

    def quantiles(self, probability: float) -> Array:
        """Solve in the nearer tail by Newton's method on the normal scale, within a shrinking bracket."""
        sign, target = (1, ndtri(probability)) if probability < 0.5 else (-1, ndtri(1 - probability))
        means, sds, weights = sign * self._means, self._sds, self.weights
        each = means + target * sds
        low, high, value = each.min(0), each.max(0), weights @ each
        for _ in range(_QUANTILE_STEPS if len(weights) > 1 else 0):
            scores = (value - means) / sds
            score = ndtri(weights @ ndtr(scores))
            if not (unsettled := (np.abs(score - target) > 1e-9) & ~self.constant).any():
                break
            low, high = np.where(score < target, value, low), np.where(score < target, high, value)
            with np.errstate(all="ignore"):
                newton = value - (score - target) / (weights @ (np.exp((score**2 - scores**2) / 2) / sds))
            value = np.where(unsettled, np.where((low < newton) & (newton < high), newton, (low + high) / 2), value)
        return np.where(self.constant, self._means[0], sign * value)

    def component(self, k: int) -> Field:
        return self._fields[k]

    def restrict(self, values: ArrayLike, name: str) -> Array:
        """Return the chosen nodes' part of a number or a full vector, whose other entries may be anything."""
        array = as_numbers(values, name)
        if array.shape != (self._length,):
            array = as_limits(array, self._length, name)
        return array[self._chosen]

    def extend(self, values: Array) -> Array:
        """Return a full vector, with NaN or False at the nodes that were not chosen."""
        full = np.full(self._length, False if values.dtype == bool else np.nan)
        full[self._chosen] = values
        return full


def _as_components(mean: Any, precision: Any, count: int | None) -> tuple[Array, list[Sparse]]:
    means = as_numbers(mean, "mean")
    if count is None:
        if means.ndim != 1:
            raise ValueError(f"mean must be a vector; got shape {means.shape}. For a mixture, also give weights=.")
        means, precision = means[None], [precision]
    elif means.shape[:-1] != (count,) or sparse.issparse(precision) or not np.iterable(precision):
        raise ValueError(
            f"With {count} weights, give a sequence of {count} mean vectors and one of {count} precisions."
        )
    elif len(precision := list(precision)) != count:
        raise ValueError(f"Give one precision for each of the {count} weights; got {len(precision)}.")
    if not means.size or not np.isfinite(means).all():
        raise ValueError("mean must have at least one node, and hold no NaN or infinity.")
    return means, [_as_precision(matrix, means.shape[1]) for matrix in precision]


def _as_precision(precision: Any, size: int) -> Sparse:
    matrix: Sparse = precision if sparse.issparse(precision) else as_numbers(precision, "precision")
    if matrix.shape != (size, size):
        raise ValueError(f"precision must have shape ({size}, {size}) to match the mean; got {matrix.shape}.")
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise ValueError("precision holds NaN or infinity. To fix a node at its mean, use constraints=.")
    gaps, scale = (matrix - matrix.T).tocoo(), np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(gaps.data) > _ROUNDING * scale[gaps.row] * scale[gaps.col]).any():
        raise ValueError("precision is not symmetric. Give the whole matrix, not one triangle or a Cholesky factor.")
    return matrix


def _as_nodes(nodes: Any, size: int) -> Array:
    if nodes is None:
        return np.arange(size)
    nodes = np.asarray(nodes)
    if nodes.dtype == bool and nodes.shape == (size,):
        return np.flatnonzero(nodes)
    if nodes.ndim != 1 or (nodes.size and (nodes.dtype.kind not in "iu" or nodes.min() < 0 or nodes.max() >= size)):
        raise ValueError(f"nodes must be a mask of length {size}, or a vector of integers from 0 to {size - 1}.")
    if len(nodes) == size > 2 and nodes.max() <= 1:
        raise ValueError("nodes holds only zeros and ones. For a mask, pass booleans.")
    return np.unique(nodes).astype(np.int64)


def _as_constraints(constraints: Any, size: int) -> Array | None:
    if constraints is None:
        return None
    matrix = np.atleast_2d(
        as_numbers(constraints.toarray() if sparse.issparse(constraints) else constraints, "constraints")
    )
    if matrix.ndim != 2 or matrix.shape[1] != size or not np.isfinite(matrix).all():
        raise ValueError(f"constraints must be finite, with a column for each of the {size} nodes; got {matrix.shape}.")
    return matrix if len(matrix) else None

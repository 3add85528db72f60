"""Smooth covariance surfaces from the products of residuals, at any positions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from gmrf._types import Array
from inlapy.functional.components import Splines, symmetric_expansion, tensor_gram

_MAX_BINS = 256
_BINS_A_SPLINE = 6
_PENALTIES = np.logspace(-7, 4, 34)


@dataclass(frozen=True)
class Bins:
    """The positions, merged where they are many, and splines on them.

    Attributes
    ----------
    of_row : ndarray
        The bin of each value.
    basis : ndarray, (bins, splines)
        The mean of each spline in each bin.
    """

    splines: Splines
    of_row: Array
    basis: Array

    @classmethod
    def of(cls, t: Array, size: int, longest: int) -> "Bins":
        """`size` splines at most, for curves of up to `longest` values."""
        points, at = np.unique(t, return_inverse=True)
        splines = Splines.over(points, min(size, len(points)))
        count = len(points) if len(points) <= min(longest, _MAX_BINS) else min(_BINS_A_SPLINE * size, len(points))
        of_point, repeats = np.arange(len(points)) * count // len(points), np.bincount(at)
        shares = repeats / np.bincount(of_point, repeats)[of_point]
        mean = sparse.csr_array((shares, (of_point, np.arange(len(points)))))
        return cls(splines, of_point[at], (mean @ splines(points)).toarray())

    def sums(self, values: Array | None, group: Array) -> Array:
        """Add up `values`, or count them, for each group and bin."""
        shape = group.max() + 1, len(self.basis)
        return np.bincount(group * shape[1] + self.of_row, values, shape[0] * shape[1]).reshape(shape).astype(float)

    def surface(self, coefficients: Array) -> Array:
        """Return a surface at all pairs of bins."""
        return self.basis @ coefficients @ self.basis.T

    @cached_property
    def penalty(self) -> Array:
        """Squared second differences, divided so that they leave straight lines alone."""
        knots, degree, size = self.splines.knots, self.splines.degree, len(self.splines)
        centers = np.convolve(knots[1:-1], np.ones(degree) / degree, "valid")
        bends = np.diff(np.diff(np.eye(size), axis=0) / np.diff(centers)[:, None], axis=0)
        bends /= np.linalg.norm(bends, axis=1)[:, None]
        expand = symmetric_expansion(size)
        return expand.T @ np.kron(bends.T @ bends, np.eye(size)) @ expand


class Smoother:
    """Fits symmetric surfaces to means of products that have the given weights, leaving out the diagonal.

    A surface is a tensor product of P-splines (Eilers and Marx, 2003), with the penalty chosen by generalised
    cross-validation. The decomposition, which is most of the work, serves any means and any multiple of the weights.
    """

    def __init__(self, bins: Bins, weights: Array) -> None:
        self._bins, self._upper, self._expand = bins, np.triu(weights > 0, 1), symmetric_expansion(len(bins.splines))
        self._weights = np.where(self._upper | self._upper.T, weights, 0.0)
        gram = self._expand.T @ tensor_gram(bins.basis, self._weights) @ self._expand
        penalty = bins.penalty * np.trace(gram) / np.trace(bins.penalty)
        both = gram + penalty + 1e-10 * np.trace(gram) / len(gram) * np.eye(len(gram))
        fit, self._vectors = linalg.eigh(gram, both)
        self._fit = fit.clip(0, 1)

    def __call__(self, means: Array) -> Array:
        """Return the coefficients of the surface."""
        basis, expand, fit, sums = self._bins.basis, self._expand, self._fit, self._weights * means
        scores = self._vectors.T @ (expand.T @ (basis.T @ sums @ basis).ravel())
        gains = 1 / (fit + _PENALTIES[:, None] * (1 - fit))
        residual = 2 * (sums * means)[self._upper].sum() - (gains * (2 - fit * gains)) @ scores**2
        room = self._upper.sum() - gains @ fit
        best = np.where(room > 0.5, np.abs(residual) / room.clip(0.5) ** 2, np.inf)[::-1].argmin()
        return (expand @ (self._vectors @ (gains[::-1][best] * scores))).reshape(basis.shape[1], -1)

"""Splines on an interval, and the principal components of a covariance that is given in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse

_NEGLIGIBLE = 1e-9  # an eigenvalue, relative to the largest in size


@dataclass(frozen=True)
class Splines:
    """B-splines that sum to one: cubic, unless there are fewer than four."""

    knots: Array
    degree: int

    @classmethod
    def over(cls, points: Array, size: int) -> "Splines":
        """Return `size` splines whose knots are at quantiles of the distinct, increasing `points`."""
        degree = min(3, size - 1)
        inner = np.quantile(points, np.linspace(0, 1, size - degree + 1))
        return cls(np.r_[[inner[0]] * degree, inner, [inner[-1]] * degree], degree)

    def __len__(self) -> int:
        return len(self.knots) - self.degree - 1

    def __call__(self, at: Array) -> Sparse:
        from scipy.interpolate import BSpline

        at = np.clip(at, self.knots[0], self.knots[-1])
        return sparse.csr_array(BSpline.design_matrix(at, self.knots, self.degree))


class Spectrum(NamedTuple):
    """Eigenvalues, the largest first, and their functions. Both label the components 1, 2, ..."""

    values: pd.Series
    functions: pd.DataFrame

    @classmethod
    def of(cls, covariance: Array, splines: Splines, grid: pd.Index) -> "Spectrum":
        """Decompose the covariance B(s)' `covariance` B(t), and drop the eigenvalues that are not positive.

        By the trapezoidal rule on `grid` the functions are orthonormal. Each has a positive integral or, where that
        is near zero, starts upwards.
        """
        return cls._of(splines(grid.to_numpy(float)).toarray(), covariance, grid)

    @classmethod
    def of_sum(cls, functions: pd.DataFrame) -> "Spectrum":
        """Decompose the covariance of a sum of `functions` with standard normal weights."""
        return cls._of(functions.to_numpy(), np.eye(functions.shape[1]), functions.index)

    @classmethod
    def _of(cls, basis: Array, covariance: Array, grid: pd.Index) -> "Spectrum":
        points = grid.to_numpy(float)
        roots = np.sqrt(trapezoid_weights(points))[:, None]
        orthonormal, triangle = np.linalg.qr(roots * basis)
        values, vectors = np.linalg.eigh(triangle @ covariance @ triangle.T)
        kept = np.flatnonzero(values > _NEGLIGIBLE * np.abs(values).max())[::-1]
        functions = orthonormal @ vectors[:, kept] / roots
        means = (roots**2 * functions).sum(axis=0) / np.sqrt(np.ptp(points))
        first = (np.abs(functions) > np.abs(functions).max(axis=0) / 2).argmax(axis=0)
        functions *= np.sign(np.where(np.abs(means) > 0.3, means, functions[first, np.arange(len(kept))]))
        labels = pd.RangeIndex(1, len(kept) + 1, name="component")
        return cls(pd.Series(values[kept], labels, name="eigenvalue"), pd.DataFrame(functions, grid, labels))

    def first(self, count: int) -> "Spectrum":
        """Return the leading components."""
        return Spectrum(self.values.iloc[:count], self.functions.iloc[:, :count])

    @property
    def scaled(self) -> pd.DataFrame:
        """Each function times the sd of its score."""
        return self.functions * np.sqrt(self.values.to_numpy())

    def count_explaining(self, share: float, negligible: float = 1.0) -> int:
        """Return the fewest components that hold `share` of the variance and leave none above `negligible` of it."""
        shares = self.values.to_numpy() / self.values.sum()
        before = np.cumsum(shares) - shares
        return int(np.count_nonzero((before < share) | (shares >= negligible)))


def symmetric_expansion(size: int) -> Sparse:
    """Return the map from the lower triangle of a symmetric matrix to all its entries."""
    i, j = np.indices([size] * 2).reshape(2, -1)
    high, low = np.maximum(i, j), np.minimum(i, j)
    return sparse.csr_array((np.ones(len(i)), (np.arange(len(i)), high * (high + 1) // 2 + low)))


def tensor_gram(basis: Array, weights: Array) -> Array:
    """Return the Gram matrix of the products of two columns of `basis`, under `weights` on its pairs of rows."""
    size = basis.shape[1]
    squares = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return (squares.T @ weights @ squares).reshape([size] * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)


def trapezoid_weights(points: Array) -> Array:
    """Return the weights of the trapezoidal rule."""
    steps = np.diff(points)
    return (np.r_[0, steps] + np.r_[steps, 0]) / 2

"""The conditional distributions of leaves, and the expectations that inference takes under them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.model.observations import Derivatives, Observations

if TYPE_CHECKING:
    from inlapy.inference.leaves import Leaves


@dataclass(frozen=True)
class Tilted:
    """The conditional distribution of each leaf, on the nodes of its quadrature. Arrays have a column for each node.

    Attributes
    ----------
    u, weights : ndarray, (leaves, nodes)
    eta, observations, likelihood
        The predictor of every row at every node, flat; the rows repeated as often; their derivatives, (rows, nodes).
    log_integrals : ndarray
        Less the log of the root of 2 pi.
    """

    leaves: Leaves
    u: Array
    weights: Array
    eta: Array
    observations: Observations
    likelihood: Derivatives
    log_integrals: Array

    @cached_property
    def mean(self) -> Array:
        return self.expect(self.u)

    @cached_property
    def deviation(self) -> Array:
        return self.u - self.mean[:, None]

    @cached_property
    def variance(self) -> Array:
        return self.expect(self.deviation * self.deviation)

    @cached_property
    def regressor(self) -> Array:
        """The factor whose mean product with a function is that function's slope on the leaf."""
        return self.deviation / self.variance[:, None]

    @cached_property
    def sites(self) -> tuple[Array, Array, Array]:
        """Each row's first three derivatives as a Gaussian approximation must take them to get these moments.

        They are the coefficients of l' in the orthogonal polynomials of its leaf. By Stein's identity the second ones
        sum with the prior precision to one over the variance, and the third to the third cumulant over its cube.
        """
        first, square = self.likelihood.first, self.residual(self.regressor * self.regressor)
        return self.of_rows(first), self.of_rows(first, self.regressor), self.of_rows(first, square)

    def expect(self, values: Array) -> Array:
        """Return the mean of a function of each leaf."""
        return np.einsum("lk,lk->l", self.weights, values)

    def residual(self, values: Array) -> Array:
        """Return a function of each leaf less its linear regression on the leaf."""
        return values - self.expect(values)[:, None] - self.expect(values * self.regressor)[:, None] * self.deviation

    def of_rows(self, values: Array, factor: Array | None = None) -> Array:
        """Return the mean of a function of each row, times a `factor` of its leaf."""
        return _row_means(values, self.weights if factor is None else self.weights * factor, self.leaves.of_row)

    def missed_curvature(self, contrasts: Array) -> Array:
        """Return the curvature that `sites` leave out, in columns that sum to zero over the rows of each leaf.

        In truth it is the mean of -l'' less the covariance of the score. The sites hold only their linear parts.
        """
        excess = self.sites[1] - self.of_rows(self.likelihood.second)
        root, first = np.sqrt(self.weights), self.likelihood.first
        scores = np.array([(root * self.residual(self.leaves.totals(first * x[:, None]))).ravel() for x in contrasts.T])
        return (contrasts.T * excess) @ contrasts - scores @ scores.T


@kernel
def _row_means(values: Array, weights: Array, of_row: Array) -> Array:
    means = np.empty(len(of_row))
    for row in range(len(of_row)):
        weight, own, total = weights[of_row[row]], values[row], 0.0
        for node in range(len(own)):
            total += weight[node] * own[node]
        means[row] = total
    return means

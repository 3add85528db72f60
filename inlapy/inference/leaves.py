"""Nodes that are independent given all the others, and their conditional distributions by adaptive quadrature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.mixture import normal_rule
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives, Observations

MAX_ROWS = 2_000_000
_MAX_STEPS = 50
_NODES = (7, 41)  # of the quadrature; a wide distribution needs many, since the likelihood cuts it off sharply


@dataclass(frozen=True)
class Leaves:
    """Nodes of one block of the prior that share no row, no prior entry and no constraint. Every row adds one of them.

    Attributes
    ----------
    block : int
    nodes : ndarray
    of_row : ndarray
        The place among `nodes` of each row's leaf.
    """

    block: int
    nodes: Array
    of_row: Array

    @classmethod
    def of(cls, model: Model, block: int) -> Leaves | None:
        """Return the leaves of a block, if the last of its nodes in each row are such."""
        design, prior = model.rows.design, model.prior
        start, stop = np.cumsum([0, *(entry.matrices[0].shape[0] for entry in prior.blocks)])[block : block + 2]
        entries = np.flatnonzero((design.nodes >= start) & (design.nodes < stop))
        row_of = np.searchsorted(design.starts, entries, "right") - 1
        entries = entries[np.diff(row_of, append=len(design)) > 0]
        is_leaf = np.bincount(design.nodes[entries], minlength=model.size) > 0
        if not len(entries) == len(design) == is_leaf[design.nodes].sum() or (design.values[entries] != 1).any():
            return None
        _, rows, columns, _ = prior.entries()
        if (is_leaf[rows] & is_leaf[columns] & (rows != columns)).any():
            return None
        if prior.constraints is not None and is_leaf[sparse.csr_array(prior.constraints).indices].any():
            return None
        return cls(block, np.flatnonzero(is_leaf), (np.cumsum(is_leaf) - 1)[design.nodes[entries]])

    def totals(self, values: Array) -> Array:
        """Add up the last axis of `values` over the rows of each leaf."""
        return _totals(np.atleast_2d(values), self.of_row, len(self.nodes)).reshape(*values.shape[:-1], -1)

    def integrate(
        self, observations: Observations, theta: Array, rest: Array, precision: Array, pull: Array, start: Array
    ) -> Tilted:
        """Integrate exp(log likelihood(rest + u) - precision u^2 / 2 - pull u) over each leaf u, from near `start`."""
        mode, sd = self._modes(observations, theta, rest, precision, pull, start)
        scores, log_weights = _rule(int(np.clip(5 + 2 * np.ceil(3 * sd.max()), *_NODES)))
        u = mode + sd * scores[:, None]
        eta, repeated = (rest + u[:, self.of_row]).ravel(), observations.repeated(len(u))
        likelihood = Derivatives(*(part.reshape(len(u), -1) for part in repeated.derivatives(eta, theta)))
        logs = self.totals(likelihood.value) - (precision * u / 2 + pull) * u + log_weights[:, None]
        top = logs.max(axis=0)
        weights = np.exp(logs - top)
        total = weights.sum(axis=0)
        return Tilted(self, u, weights / total, eta, repeated, likelihood, top + np.log(total * sd))

    def _modes(
        self, observations: Observations, theta: Array, rest: Array, precision: Array, pull: Array, start: Array
    ) -> tuple[Array, Array]:
        """Newton's method on all leaves at once, each with its own bracket. Returns the modes and the sds there."""
        u, low, high = start, np.full(len(start), -np.inf), np.full(len(start), np.inf)
        for _ in range(_MAX_STEPS):
            found = observations.derivatives(rest + u[self.of_row], theta)
            slope = self.totals(found.first) - precision * u - pull
            curvature = precision + np.maximum(-self.totals(found.second), 0)
            step = (slope / curvature).clip(-2, 2)
            if not (step * step * curvature).max() > 1e-2:
                break
            low, high = np.where(slope > 0, u, low), np.where(slope < 0, u, high)
            u = np.where((low <= u + step) & (u + step <= high), u + step, (low + high) / 2)
        return u + step, curvature**-0.5


def widest_leaves(model: Model, point: Conditional) -> Leaves | None:
    """Return the leaves that vary most at `point`, if the model has any and they fit in memory."""
    if model.scales or len(model.rows.design) > MAX_ROWS:
        return None
    found = filter(None, (Leaves.of(model, block) for block in range(len(model.prior.blocks) - 1)))
    variances = point.covariance[model.pattern.diagonal]
    return max(found, key=lambda leaves: variances[leaves.nodes].sum(), default=None)


@dataclass(frozen=True)
class Tilted:
    """The conditional distribution of each leaf, on the nodes of its quadrature. Arrays have a row for each node.

    Attributes
    ----------
    u, weights : ndarray, (nodes, leaves)
    eta, observations, likelihood
        The predictor of every row at every node, flat; the rows repeated as often; their derivatives, (nodes, rows).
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
        return self.u - self.mean

    @cached_property
    def variance(self) -> Array:
        return self.expect(self.deviation**2)

    @cached_property
    def sites(self) -> tuple[Array, Array, Array]:
        """Each row's first three derivatives as a Gaussian approximation must take them to get these moments.

        They are the coefficients of l' in the orthogonal polynomials of its leaf. By Stein's identity the second ones
        sum with the prior precision to one over the variance, and the third to the third cumulant over its cube.
        """
        deviation, variance, first = self.deviation, self.variance, self.likelihood.first
        square = deviation * (deviation - self.expect(deviation**3) / variance) - variance
        return self.of_rows(first), self.of_rows(first, deviation / variance), self.of_rows(first, square / variance**2)

    def expect(self, values: Array) -> Array:
        """Return the mean of a function of each leaf."""
        return (self.weights * values).sum(axis=0)

    def of_rows(self, values: Array, factor: Array | float = 1.0) -> Array:
        """Return the mean of a function of each row, times a `factor` of its leaf."""
        return _row_means(values, self.weights * factor, self.leaves.of_row)


@lru_cache(maxsize=32)
def _rule(count: int) -> tuple[Array, Array]:
    scores, weights = normal_rule(count)
    return scores, np.log(weights) + scores**2 / 2


@kernel
def _totals(values: Array, of_row: Array, count: int) -> Array:
    totals = np.zeros((len(values), count))
    for node in range(len(values)):
        for row in range(len(of_row)):
            totals[node, of_row[row]] += values[node, row]
    return totals


@kernel
def _row_means(values: Array, weights: Array, of_row: Array) -> Array:
    means = np.zeros(len(of_row))
    for node in range(len(values)):
        for row in range(len(of_row)):
            means[row] += weights[node, of_row[row]] * values[node, row]
    return means

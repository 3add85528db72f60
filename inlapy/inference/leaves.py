"""Nodes that are independent given all the others, and their conditional distributions by adaptive quadrature."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.mixture import normal_rule
from inlapy.inference.tilted import Tilted
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives, Observations

MAX_ROWS = 2_000_000
_MAX_STEPS = 50
_MAX_SCORES = 100_000_000  # numbers that `Tilted.missed_curvature` may hold
_CLOSE = 0.1  # the square of the last step to a mode, in sds; the step is still taken
_NODES = (7, 41)  # of the quadrature; a wide distribution needs many, since the likelihood cuts it off sharply
_NODES_WITH_UNIT = 21  # where the predictor has the unit of the data, so that its sd does not tell
# For likelihoods that are not log-concave. Distances are in prior sds.
_SCAN = np.linspace(-8, 8, 17)
_FAINT = 1 / 16  # the share of the prior's precision under which the likelihood's peak is sought
_SPAN = 6.5
_SPANNING_STEP = 0.55


@dataclass(frozen=True)
class Leaves:
    """Nodes of one block of the prior that share no row, no prior entry and no constraint. Every row adds one of them.

    Attributes
    ----------
    block : int
    nodes : ndarray
    of_row : ndarray
        The place among `nodes` of each row's leaf.
    varying, contrasts : ndarray
        The first few dense nodes whose columns vary within leaves, and those columns less each leaf's mean.
    """

    block: int
    nodes: Array
    of_row: Array
    varying: Array
    contrasts: Array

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
        nodes, of_row = np.flatnonzero(is_leaf), (np.cumsum(is_leaf) - 1)[design.nodes[entries]]
        contrasts = design.dense - (_totals(design.dense, of_row, len(nodes)) / np.bincount(of_row)[:, None])[of_row]
        varying = np.flatnonzero(np.abs(contrasts).max(axis=0) > 1e-8 * np.abs(design.dense).max(axis=0))
        varying = varying[: _MAX_SCORES // (_NODES[1] * len(nodes))]
        return cls(block, nodes, of_row, model.size - design.dense.shape[1] + varying, contrasts[:, varying])

    def totals(self, values: Array) -> Array:
        """Add up the first axis of `values` over the rows of each leaf."""
        if values.ndim == 1:
            return np.bincount(self.of_row, values, len(self.nodes))
        return _totals(values, self.of_row, len(self.nodes))

    def integrate(
        self, observations: Observations, theta: Array, rest: Array, precision: Array, pull: Array, start: Array
    ) -> Tilted:
        """Integrate exp(log likelihood(rest + u) - precision u^2 / 2 - pull u) over each leaf u, from near `start`."""
        if concave := observations.log_concave:
            mode, sd = self._modes(observations, theta, rest, precision, pull, start)
            count = 5 + 2 * math.ceil(3 * np.nan_to_num(sd.max())) if observations.unit_free.any() else _NODES_WITH_UNIT
            scores, log_weights = _rule(min(max(count, _NODES[0]), _NODES[1]))
            u = mode[:, None] + sd[:, None] * scores
        else:
            u, spacing = self._spanning_nodes(observations, theta, rest, precision, pull)
            sd, log_weights = np.ones(len(u)), np.full(u.shape[1], -math.log(2 * math.pi) / 2)
        eta, repeated = u.take(self.of_row, axis=0), observations.repeated(u.shape[1])
        eta += rest[:, None]
        likelihood = Derivatives._make(part.reshape(eta.shape) for part in repeated.derivatives(eta.ravel(), theta))
        weights = self.totals(likelihood.value)
        if not concave:
            weights += np.log(spacing)
        top = _add_prior(weights, u, precision, pull, log_weights)
        total = np.exp(weights, out=weights) @ np.ones(u.shape[1])
        weights /= total[:, None]
        return Tilted(self, u, weights, eta.ravel(), repeated, likelihood, top + np.log(total * sd))

    def _spanning_nodes(
        self, observations: Observations, theta: Array, rest: Array, precision: Array, pull: Array
    ) -> tuple[Array, Array]:
        """Return the nodes and spacings of a trapezoid rule for leaves that may have two modes.

        One lies near the prior mean and one at the likelihood's peak. The nodes span both, and crowd at the peak.
        """
        center, sd = -pull / precision, precision**-0.5
        scan = center[:, None] + sd[:, None] * _SCAN
        eta = scan[self.of_row] + rest[:, None]
        values = self.totals(observations.repeated(len(_SCAN)).derivatives(eta.ravel(), theta).value.reshape(eta.shape))
        best = center + sd * _SCAN[(values - _FAINT * _SCAN**2 / 2).argmax(axis=1)]
        peak, width = self._modes(observations, theta, rest, _FAINT * precision, _FAINT * pull, best, sd)
        best = center + sd * _SCAN[(values - _SCAN**2 / 2).argmax(axis=1)]
        mode = self._modes(observations, theta, rest, precision, pull, best, sd)[0]
        low, high = np.minimum(center, mode) - _SPAN * sd - peak, np.maximum(center, mode) + _SPAN * sd - peak
        width = np.minimum(1.2 * width, sd)
        length = np.nan_to_num((high - low) / sd + 2 * (np.arcsinh(high / width) - np.arcsinh(low / width))).max()
        count = 16 * int(np.clip(np.ceil(length / _SPANNING_STEP / 16), 2, 7))
        offsets, spacing = _crowded(low, high, sd, width, count)
        return peak[:, None] + offsets, spacing

    def _modes(
        self,
        observations: Observations,
        theta: Array,
        rest: Array,
        precision: Array,
        pull: Array,
        start: Array,
        reach: Array | None = None,
    ) -> tuple[Array, Array]:
        """Newton's method on all leaves at once, each with its own bracket. Returns the modes and the sds there."""
        u, low, high = start, np.full(len(start), -np.inf), np.full(len(start), np.inf)
        usual = 2 if observations.unit_free.any() else 2 / np.sqrt(precision)
        longest = usual if reach is None else reach
        for _ in range(_MAX_STEPS):
            found = observations.derivatives(rest + u[self.of_row], theta)
            slope = self.totals(found.first) - precision * u - pull
            curvature = precision + np.maximum(-self.totals(found.second), 0)
            step = (slope / curvature).clip(-longest, longest)
            if not (step * step * curvature if reach is None else slope * slope / curvature).max() > _CLOSE:
                break
            low, high = np.where(slope > 0, u, low), np.where(slope < 0, u, high)
            inside = (low <= u + step) & (u + step <= high)
            if reach is not None:  # steps could go back and forth between the convex sides of a peak
                inside &= np.abs(step) < 0.7 * (high - low)
            u = np.where(inside, u + step, (low + high) / 2)
        return u + step, curvature**-0.5


def widest_leaves(model: Model, point: Conditional) -> Leaves | None:
    """Return the leaves that vary most at `point`, if the model has any and they fit in memory."""
    if model.scales or len(model.rows.design) > MAX_ROWS // (1 if model.observations.log_concave else 4):
        return None
    found = filter(None, (Leaves.of(model, block) for block in range(len(model.prior.blocks) - 1)))
    variances = point.covariance[model.pattern.diagonal]
    return max(found, key=lambda leaves: variances[leaves.nodes].sum(), default=None)


@lru_cache(maxsize=32)
def _rule(count: int) -> tuple[Array, Array]:
    scores, weights = normal_rule(count)
    return scores, np.log(weights) + scores**2 / 2


@kernel
def _crowded(low: Array, high: Array, sd: Array, width: Array, count: int) -> tuple[Array, Array]:
    """Return points d from `low` to `high` that are evenly spaced in d / sd + 2 asinh(d / width), and their spacing."""
    points, spacing = np.empty((len(low), count)), np.empty((len(low), count))
    for leaf in range(len(low)):
        ratio = width[leaf] / sd[leaf]
        t, last = math.asinh(low[leaf] / width[leaf]), math.asinh(high[leaf] / width[leaf])
        first = low[leaf] / sd[leaf] + 2 * t
        step = (high[leaf] / sd[leaf] + 2 * last - first) / (count - 1)
        for node in range(count):
            for _ in range(30):
                change = (first + node * step - ratio * math.sinh(t) - 2 * t) / (ratio * math.cosh(t) + 2)
                t += change
                if abs(change) < 1e-5:
                    break
            points[leaf, node] = width[leaf] * math.sinh(t)
            spacing[leaf, node] = step * width[leaf] / (ratio + 2 / math.cosh(t))
    return points, spacing


@kernel
def _totals(values: Array, of_row: Array, count: int) -> Array:
    totals = np.zeros((count, values.shape[1]))
    for row in range(len(of_row)):
        total, own = totals[of_row[row]], values[row]
        for node in range(len(own)):
            total[node] += own[node]
    return totals


@kernel
def _add_prior(logs: Array, u: Array, precision: Array, pull: Array, log_weights: Array) -> Array:
    """Add each leaf's prior and the rule's weights to `logs`. Subtract each leaf's largest sum, and return those."""
    top = np.full(len(logs), -np.inf)
    for leaf in range(len(logs)):
        for node in range(len(log_weights)):
            logs[leaf, node] += log_weights[node] - (precision[leaf] * u[leaf, node] / 2 + pull[leaf]) * u[leaf, node]
            top[leaf] = max(top[leaf], logs[leaf, node])
        for node in range(len(log_weights)):
            logs[leaf, node] -= top[leaf]
    return top

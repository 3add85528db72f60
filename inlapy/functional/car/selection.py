"""The spike-and-slab posterior of each coefficient, as a mixture of Gaussians.

It starts from the integration points, with every fixed effect in its slab. The effects are then decided in turn: each
component splits into one that keeps the effect and one that holds it at zero, whose odds are the posterior density at
zero over the prior's (Savage and Dickey). While the components fit in their table, that lists all subsets. Beyond it
they are thinned as by Fearnhead and Clifford (2003), so the cost is cubic in the number of effects.
"""

import math
from typing import NamedTuple

import numpy as np

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from inlapy.functional.car.batch import Coefficients
from inlapy.functional.car.quadrature import Points


class Mixtures(NamedTuple):
    """The posteriors of some coefficients, one a row.

    Attributes
    ----------
    values : ndarray, (count, points, slots)
        The precisions and 1 - rho at each integration point.
    point, cumulative : ndarray, (count, components)
        The integration point of each component, and the running sum of their weights.
    included : ndarray, (count, components, bytes)
        A bit for each fixed effect that is in its slab.
    effective : ndarray, (count,)
        The number of equally weighted points that the integration is worth.
    """

    values: Array
    point: Array
    cumulative: Array
    included: Array
    effective: Array

    @classmethod
    def of(cls, points: Points, data: Coefficients, spike: bool) -> "Mixtures":
        (count, fixed), weights = data.center.shape, points.weights
        shape = count, component_count(weights.shape[1], fixed * spike)
        mixtures = cls(
            points.values.astype(np.float32),
            np.zeros(shape, np.uint16),
            np.ones(shape, np.float32),
            np.zeros((*shape, -(-fixed // 8)), np.uint8),
            1 / (weights**2).sum(axis=1),
        )
        _select(weights, points.moments, data, mixtures)
        return mixtures


def component_count(points: int, undecided: int) -> int:
    """Return the size of the table of components."""
    return int(min(points * 2.0**undecided, max(4 * points, min(100 * undecided, 2048))))


@kernel
def _select(first_weights: Array, first_moments: Array, data: Coefficients, mixtures: Mixtures) -> None:
    fixed, room, width = data.center.shape[1], mixtures.point.shape[1], 1 + mixtures.included.shape[2]
    weights, roots, parents = np.zeros(2 * room), np.zeros(2 * room), np.zeros(room, np.int64)
    moments, other_moments = np.zeros((room, _start(fixed))), np.zeros((room, _start(fixed)))
    # Each component's point, and then its bytes of inclusion.
    labels, other_labels = np.zeros((room, width), np.int64), np.zeros((room, width), np.int64)
    for k in range(len(data.center)):
        size = first_weights.shape[1]
        for point in range(size):
            weights[point] = first_weights[k, point]
            _inherit(first_moments[k, point], moments[point], fixed, False)
            for column in range(width):
                labels[point, column] = 255 if column else point
        for a in range(fixed - 1, -1, -1):
            if data.probability[k, a] == 1:
                continue
            _split(moments, weights, size, a, data.probability[k, a], data.slab[k, a])
            kept = _thin(weights[: 2 * size], roots, parents, (a + 1) * 0.6180339887 % 1)
            for child in range(kept):
                parent, excluded = parents[child] % size, parents[child] >= size
                _inherit(moments[parent], other_moments[child], a, excluded)
                for column in range(width):
                    other_labels[child, column] = labels[parent, column]
                if excluded:
                    other_labels[child, 1 + a // 8] ^= 1 << a % 8
            size, moments, other_moments, labels, other_labels = kept, other_moments, moments, other_labels, labels
        total, running = 0.0, 0.0
        for component in range(size):
            total += weights[component]
        for component in range(size):
            running += weights[component]
            mixtures.cumulative[k, component] = running / total if component < size - 1 else 1.0
            mixtures.point[k, component] = labels[component, 0]
            for byte in range(width - 1):
                mixtures.included[k, component, byte] = labels[component, 1 + byte]


@inner_kernel
def _start(a: int) -> int:
    """Where the mean of fixed effect `a` stands among the moments."""
    return a * (a + 3) // 2


@inner_kernel
def _split(moments: Array, weights: Array, size: int, a: int, probability: float, slab: float) -> None:
    """Follow the weights of the components that keep effect `a` by the weights of those that hold it at zero."""
    at, total = _start(a), 0.0
    for component in range(size):
        mean, variance = moments[component, at], max(moments[component, at + 1 + a], 1e-300)
        ratio = math.exp(-mean * mean / (2 * variance)) / math.sqrt(variance * slab)
        weights[size + component] = weights[component] * (1 - probability) * ratio
        weights[component] *= probability
        total += weights[component] + weights[size + component]
    for component in range(2 * size):
        weights[component] /= total


@inner_kernel
def _thin(weights: Array, roots: Array, parents: Array, offset: float) -> int:
    """Keep as many as `parents` holds, by systematic sampling, and return their number. `weights` become theirs.

    The chance to stay goes with the root of the weight, since rare components decide the tails.
    """
    room, rest = len(parents), 0.0
    for i in range(len(weights)):
        roots[i] = math.sqrt(weights[i])
        rest += roots[i]
    sure, threshold = 0, 0.0
    while len(weights) > room and sure < room and rest > 0:
        threshold, before, sure, rest = rest / (room - sure), sure, 0, 0.0
        for i in range(len(weights)):
            if roots[i] >= threshold:
                sure += 1
            else:
                rest += roots[i]
        if sure <= before:
            break
    kept = 0
    for i in range(len(weights)):
        if roots[i] > 0 and kept < room:
            chance = 1.0 if roots[i] >= threshold else roots[i] / threshold
            offset += chance
            if offset >= 1:
                offset -= 1
                parents[kept], weights[kept] = i, weights[i] / chance
                kept += 1
    return kept


@inner_kernel
def _inherit(parent: Array, child: Array, a: int, excluded: bool) -> None:
    """Copy the moments of the effects before `a`, given that it is zero if it is `excluded`."""
    source = _start(a)
    if not excluded:
        for at in range(source):
            child[at] = parent[at]
        return
    # The mean leads each row, so one loop corrects it and the covariances.
    variance, at = max(parent[source + 1 + a], 1e-300), 0
    for b in range(a):
        gain = parent[source + 1 + b] / variance
        for j in range(b + 2):
            child[at + j] = parent[at + j] - gain * parent[source + j]
        at += b + 2

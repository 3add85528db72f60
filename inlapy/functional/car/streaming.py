"""Summaries of draws in the data space that never hold more than a few draws at once."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from gmrf._jit import kernel
from gmrf._threads import in_threads, one_blas_thread
from gmrf._types import Array, Sparse
from inlapy.functional.bases.transform import Transform
from inlapy.functional.car.posterior import CurvePosterior

Found = TypeVar("Found")

_BATCH = 1 << 20  # values, unless that is fewer than the least number of draws
_CACHED = 1 << 18  # values of one function that are transformed at once, so that they stay in the cache
_LEAST_DRAWS = 16
_BINS = 126  # and two more that count the draws below zero and at zero


@dataclass(frozen=True)
class Functions:
    """The posterior of coefficient functions: that of their basis coefficients, and the way back to the positions."""

    posterior: CurvePosterior
    transform: Transform

    def draw_count(self, n: int | None) -> int:
        """Return `n`, or by default from 10,000 for short curves to 2,000 for long ones."""
        if n is None:
            return int(np.clip(10**7 // self.transform.length, 2000, 10_000))
        if not isinstance(n, Integral) or n < 1:
            raise ValueError(f"The number of draws must be a positive whole number, not {n!r}.")
        return int(n)

    def moments(self, weights: Array, readout: Sparse | None = None) -> tuple[Array, Array]:
        """Return the mean and the sd of each combination at each position, or at each row of `readout`."""
        transform, (mean, variance) = self.transform, self.posterior.moments(weights)
        mean = transform.synthesize(mean)
        if readout is None or np.diff(readout.indptr).max() == 1:
            sd = np.sqrt(np.maximum(transform.variances(variance), 0))
            return (mean, sd) if readout is None else (mean @ readout.T, sd @ readout.T)
        step = max(_BATCH // transform.length, 1)
        rows = (readout[first : first + step].toarray() for first in range(0, readout.shape[0], step))
        return mean @ readout.T, np.sqrt(np.hstack([variance @ transform.loadings(part).T ** 2 for part in rows]))

    def stream(self, weights: Array, n: int, seed: Any, read: Callable[[Array], Found]) -> list[Found]:
        """Apply `read` to batches of basis coefficients, (combinations, draws, coefficients), in several threads.

        Each batch has its own random stream, so the number of threads changes nothing.
        """
        step = int(np.clip(_BATCH // (max(len(weights), 1) * self.transform.length), _LEAST_DRAWS, 500))
        counts = [min(step, n - first) for first in range(0, n, step)]
        batches = zip(counts, np.random.default_rng(seed).spawn(len(counts)), strict=True)
        with one_blas_thread():
            return in_threads(lambda batch: read(self.posterior.draw(weights, *batch)), batches, self.posterior.threads)

    def count(self, weights: Array, n: int, seed: Any, read: Callable[[Array], Array]) -> Array:
        """Add up the whole numbers that `read` finds in the batches of `stream`."""
        total: list[Array] = []
        lock, step = threading.Lock(), max(_CACHED // self.transform.length, 1)

        def add(draws: Array) -> None:
            found: Any = sum(read(draws[:, first : first + step]) for first in range(0, draws.shape[1], step))
            with lock:
                total[:] = [sum(total, found)]

        self.stream(weights, n, seed, add)
        return total[0]


class Histograms:
    """Quantiles at many points, from at most 65,535 draws that threads add in any order.

    The bins are equal in z / (1 + |z|) for the standardised value z: a sixtieth of an sd wide at the mean, where a
    spike gathers the draws. Exact zeros are counted apart, so that no interval leaves out zero by interpolation.
    """

    def __init__(self, mean: Array, sd: Array) -> None:
        self._mean, self._sd = np.ascontiguousarray(mean), np.ascontiguousarray(sd)
        self._counts, self._lock = np.zeros((len(mean), _BINS + 2), np.uint16), threading.Lock()

    def add(self, draws: Array) -> None:
        """Count draws of shape (draws, points)."""
        draws = np.ascontiguousarray(draws)
        with self._lock:
            _count(draws, self._mean, self._sd, self._counts)

    def quantiles(self, probabilities: Array) -> Array:
        """Return an array of shape (points, probabilities)."""
        return _quantiles(self._counts, self._mean, self._sd, probabilities)


@kernel
def _count(draws: Array, mean: Array, sd: Array, counts: Array) -> None:
    for point in range(len(mean)):
        if sd[point] > 0:
            for number in range(len(draws)):
                value = draws[number, point]
                gap = value - mean[point]
                counts[point, min(int((1 + gap / (sd[point] + abs(gap))) * (_BINS / 2)), _BINS - 1)] += 1
                counts[point, _BINS] += value < 0
                counts[point, _BINS + 1] += value == 0


@kernel
def _quantiles(counts: Array, mean: Array, sd: Array, probabilities: Array) -> Array:
    found = np.empty((len(mean), len(probabilities)))
    for point in range(len(mean)):
        found[point] = mean[point]
        total = counts[point, :_BINS].sum()
        for k in range(len(probabilities) if total else 0):
            wanted, below, cell = probabilities[k] * total, 0.0, 0
            while below + counts[point, cell] < wanted:
                below += counts[point, cell]
                cell += 1
            place = min(max((cell + (wanted - below) / counts[point, cell]) / (_BINS / 2) - 1, -0.99), 0.99)
            value = mean[point] + sd[point] * place / (1 - math.fabs(place))
            if wanted <= counts[point, _BINS]:
                found[point, k] = min(value, 0.0)
            else:
                found[point, k] = max(value, 0.0) if wanted > counts[point, _BINS] + counts[point, _BINS + 1] else 0.0
    return found

"""A linear combination of the coefficient functions at some points, and its summaries from streamed draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gmrf._types import Array, Sparse
from inlapy.functional.car.streaming import Functions, Histograms
from inlapy.results.tables import PROBABILITIES

Found = TypeVar("Found")

_CONSTANT = 1e-9  # an sd, relative to the largest, that is only rounding


@dataclass(frozen=True, eq=False)
class Combination:
    """The function that `weights` on the unknowns give, read at some points and then shifted.

    Moments and draws lack the shift, so that a draw from the spike is exactly zero.

    Attributes
    ----------
    readout : sparse array, optional
        From all positions to the points.
    """

    functions: Functions
    weights: Array
    shift: Array | float = 0.0
    readout: Sparse | None = None

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the sd."""
        [mean], [sd] = self.functions.moments(self.weights[None], self.readout)
        return mean, sd

    def at_points(self, coefficients: Array) -> Array:
        """Turn draws of basis coefficients into draws at the points."""
        draws = self.functions.transform.synthesize(coefficients)
        return draws if self.readout is None else draws @ self.readout.T

    def stream(self, n: int, seed: Any, read: Callable[[Array], Found]) -> list[Found]:
        """Apply `read` to `n` draws, in batches."""
        return self.functions.stream(self.weights[None], n, seed, lambda batch: read(self.at_points(batch[0])))

    def count(self, n: int, seed: Any, read: Callable[[Array], Array]) -> Array:
        """Add up the whole numbers that `read` finds in them."""
        return self.functions.count(self.weights[None], n, seed, lambda batch: read(self.at_points(batch[0])))

    def through(self, matrix: Sparse) -> Combination:
        """Return the combinations of the points that the rows of `matrix` give."""
        readout = matrix if self.readout is None else matrix @ self.readout
        return replace(self, readout=readout, shift=matrix @ (np.zeros(matrix.shape[1]) + self.shift))

    def has_points_of(self, other: Combination) -> bool:
        """Tell whether both are read at the same points."""
        a, b = self.readout, other.readout
        return a is b or (a is not None and b is not None and a.shape == b.shape and not (a != b).nnz)

    def plus(self, other: Combination, sign: float) -> Combination:
        """Return the sum with `sign` times one at the same points."""
        weights = self.weights + sign * other.weights
        weights[np.abs(weights) < 1e-12 * np.abs(self.weights)] = 0  # or rounding would pass for a certain effect
        return replace(self, weights=weights, shift=self.shift + sign * other.shift)

    def band(self, level: float, n: int, seed: Any) -> dict[str, Array]:
        """Return the ends of the narrowest band of one multiple of the sd that holds a share `level` of the draws."""
        mean, sd = self.moments
        scale = 1 / np.where(sd > _CONSTANT * sd.max(), sd, np.inf)
        farthest = self.stream(n, seed, lambda draws: np.abs((draws - mean) * scale).max(axis=1))
        reach = np.quantile(np.concatenate(farthest), level, method="higher") * sd
        return {"lower": mean + self.shift - reach, "upper": mean + self.shift + reach}

    def excursion(self, threshold: Array, side: str, n: int, seed: Any) -> tuple[Array, Array]:
        """Return the excursion function, with the points in the order of their marginal probabilities, and those."""
        (mean, sd), limits = self.moments, threshold - self.shift
        ordering, checking = np.random.default_rng(seed).spawn(2)  # the draws that chose an order would flatter it
        above, below = self.count(n, ordering, lambda x: np.stack([(x > limits).sum(0), (x < limits).sum(0)])) / n
        sign = np.where(above >= below if side == "!=" else np.full(len(mean), side == ">"), 1.0, -1.0)
        marginal = np.where(sign > 0, above, below)
        with np.errstate(divide="ignore", invalid="ignore"):
            order = np.lexsort([-sign * (mean - limits) / sd, -marginal])

        def streaks(draws: Array) -> Array:
            return np.logical_and.accumulate((sign * (draws - limits) > 0)[:, order], axis=1).sum(axis=0)

        function = np.empty(len(mean))
        function[order] = np.minimum(self.count(n, checking, streaks) / n, marginal[order])
        return function, marginal


def summarize(parts: Sequence[Combination], moments: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Return the columns of the table of each of `parts`, whose `moments` are known, from one pass over the draws."""
    functions, histograms = parts[0].functions, [Histograms(*pair) for pair in moments]

    def add(batch: Array) -> None:
        for part, histogram, coefficients in zip(parts, histograms, batch, strict=True):
            histogram.add(part.at_points(coefficients))

    functions.stream(np.array([part.weights for part in parts]), functions.draw_count(None), 0, add)
    return [
        np.c_[mean + part.shift, sd, histogram.quantiles(PROBABILITIES) + np.reshape(part.shift, (-1, 1))]
        for part, histogram, (mean, sd) in zip(parts, histograms, moments, strict=True)
    ]

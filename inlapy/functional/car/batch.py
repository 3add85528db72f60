"""The input of the kernels: what all coefficients share, with the lattice of normal scores, and what each has."""

import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gmrf._types import Array
from inlapy.functional.car.axes import Axes
from inlapy.functional.car.grams import Grams

_RHO_HEAD, _RHO_TAIL = 0.7, 1.8  # the scales of the exponential tails of the proposal for rho


class Batch(NamedTuple):
    """What is the same for all coefficients: the design, the priors, and normal scores with their log weights."""

    grams: Grams
    axes: Axes
    scores: Array
    log_weights: Array

    @classmethod
    def of(cls, grams: Grams, axes: Axes) -> "Batch":
        size = len(axes.free)
        uniform = _lattice(size)
        uniform = uniform[np.lexsort(uniform.T)] if size else uniform  # so that thinning is stratified on rho
        # The sd of a residual is nearly normal on its axis. The others need exponential tails: two random effects trade
        # off along a bent ridge, and the variance of a common level comes from far out towards rho = 1.
        normal, random = np.arange(size) < axes.subjects, size - axes.subjects
        head, tail = np.full((2, size), 0.55 + 1.3 / max(random, 2))
        if len(axes.ends) - 1 in axes.free:
            head[-1], tail[-1] = _RHO_HEAD, _RHO_TAIL
        exponential = head * np.log(uniform) - tail * np.log1p(-uniform) + (head - tail) / 2
        scores = np.where(normal, ndtri(uniform) * (1 + 0.5 / max(axes.subjects, 1)), exponential)
        log_weights = np.where(normal, ndtri(uniform) ** 2 / 2, np.log(head / uniform + tail / (1 - uniform)))
        return cls(grams, axes, np.ascontiguousarray(scores), log_weights.sum(axis=1))

    def at(self, rho: float | None) -> "Batch":
        """Return the batch with rho fixed, if it is given. The evidence then lacks the residual's determinant."""
        if rho is None:
            return self
        axes, values = self.axes, self.axes.values.copy()
        values[-1] = rho
        axes = axes._replace(values=values, log_determinants=0 * axes.log_determinants, free=axes.free[:-1].copy())
        return Batch.of(self.grams, axes)


class Coefficients(NamedTuple):
    """The data and the priors of some coefficients, one a row, in units of their least-squares residuals.

    Attributes
    ----------
    statistics : ndarray
        See `Grams`.
    scales : ndarray, (count, 2)
        The logs of that unit and of the coefficient's spread.
    center, slab, probability : ndarray, (count, fixed effects)
        The least-squares estimates, the prior precisions in the slab, and the prior probabilities of the slab.
    """

    statistics: Array
    scales: Array
    center: Array
    slab: Array
    probability: Array


@lru_cache(maxsize=16)
def _lattice(size: int) -> Array:
    """Return a rank-one lattice in the unit cube, built one coordinate at a time (Sloan and Reztsov, 2002)."""
    least = (1, 31, 61, 251)[size] if size < 4 else max(1021 if size < 12 else 509, 5 * size)
    points = next(n for n in count(least) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
    places = np.outer(np.arange(1, points // 2 + 1), np.arange(points)) % points
    roughness = 1 + 2 * np.pi**2 / max(size, 2) * ((places / points - 0.5) ** 2 - 1 / 12)
    chosen: list[int] = []
    for _ in range(size):
        errors = roughness @ roughness[chosen].prod(axis=0)
        errors[chosen] = np.inf
        chosen.append(int(np.flatnonzero(errors <= errors.min() * (1 + 1e-9))[0]))
    offsets = (np.arange(size) * (math.sqrt(5) - 1) / 2 % 1 * points).astype(int)  # no point is in a corner
    return ((places[chosen].T + offsets) % points + 0.5) / points

"""The distribution of a row's predictor given the other rows, at one value of the hyperparameters.

A marginal with variance v and third cumulant k has, to first order, its mode at mean - k / (2 v), and a log density
whose second and third derivatives there are -1 / v and k / v^3. Taking away the derivatives of the row's own log
likelihood leaves those of the cavity. They are continued, with d the distance from that mode, as

    log f(d) = slope d - curvature (exp(rate d) - 1 - rate d) / rate^2 + constant

This is the log of a gamma variable. It is normal as the rate goes to zero, it is the shape that other counts give,
and it has a closed-form constant and no edge to its support.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from gmrf._types import Array

FLATTEST = 0.25  # the least curvature at the cavity's own mode, relative to that at the marginal's
ROUNDING = 300 * np.finfo(float).eps  # of a variance, relative to the terms that make it
_LOST = 1e-9  # the share of the marginal's precision below which the cavity's is always taken as lost
_SKEWNESS = (1e-7, 1.0)  # the limits of abs(rate) sd
_TINY_SD = 1e-9  # relative to the predictor


class Cavity(NamedTuple):
    """Many cavities. `doubtful` marks those that are improper, or too far away for the expansion to reach."""

    origin: Array
    slope: Array
    curvature: Array
    rate: Array
    constant: Array
    doubtful: Array

    @classmethod
    def of(
        cls, mean: Array, sd: Array, skewness: Array, center: Array, site: tuple[Array, Array, Array], gross_sd: Array
    ) -> Cavity:
        """Remove from each marginal a `site`: the three derivatives of a log likelihood at `center`.

        `gross_sd` is what the sd would be if none of the terms that make it cancelled. It sets the rounding error.
        """
        first, second, third = site
        precision = 1 / (sd * sd)
        origin = mean - skewness * sd / 2
        slope = -first - second * (origin - center)
        noise = precision * np.clip(ROUNDING * gross_sd * gross_sd * precision, _LOST, 1)
        lost = ~(precision + second > noise)
        curvature = np.where(lost, noise, precision + second)

        rate = (third - skewness * precision / sd) / curvature
        root = np.sqrt(curvature)
        rate = np.copysign(np.clip(np.abs(rate), _SKEWNESS[0] * root, _SKEWNESS[1] * root), rate)
        growth = slope * rate / curvature  # of the curvature, on the way to the cavity's mode
        far = growth < FLATTEST - 1
        rate = rate * (FLATTEST - 1) / np.minimum(growth, FLATTEST - 1)
        growth = np.maximum(growth, FLATTEST - 1)

        scale, log_growth = curvature / (rate * rate), np.log1p(growth)
        peak = scale * ((1 + growth) * log_growth - growth)
        width = (np.log(2 * np.pi / curvature) - log_growth) / 2 + _stirling_error(scale * (1 + growth))
        return cls(origin, slope, curvature, rate, -peak - width, lost | far | (growth > 1 / FLATTEST - 1))

    def take(self, chosen: Array) -> Cavity:
        """Return some of the cavities."""
        return Cavity(*(field[chosen] for field in self))

    def log_density(self, eta: Array) -> Array:
        """Return the log density at `eta`, of shape (nodes, cavities)."""
        distance = eta - self.origin
        exponent = self.rate * distance
        bend = np.expm1(exponent)
        bend -= exponent
        bend *= self.curvature / (self.rate * self.rate)
        return self.slope * distance + self.constant - bend

    def mode_and_variance(self) -> tuple[Array, Array]:
        """Return the mode, and the inverse of the curvature there."""
        growth = self.slope * self.rate / self.curvature
        return self.origin + np.log1p(growth) / self.rate, 1 / (self.curvature * (1 + growth))


def least_sd(mean: Array) -> Array:
    """Return what stands for an sd of zero, in a predictor that is known."""
    return _TINY_SD * np.maximum(np.abs(mean), _TINY_SD)


def _stirling_error(shape: Array) -> Array:
    """What Stirling's formula leaves out of log Gamma(shape)."""
    error, small = 1 / (12 * shape), shape < 100
    x = shape[small]
    error[small] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return error

"""What `pc(u, a)` means for each kind of parameter.

A penalised-complexity prior is exponential in the distance from a simpler base model. Every function here maps
(u, a) to that prior on its normal score, and is meant for `Parameter(pc=...)`.
"""

import math
from bisect import bisect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, exprel, log_expit, log_ndtr, logit, ndtri_exp

from gmrf._types import Array
from inlapy.priors.coordinates import FLOOR, MARGIN, Coordinate, normal_score

_LOG_TWO = math.log(2)


def pc_sd(u: float, a: float) -> Coordinate:
    """Read ``pc(u, a)`` as the exponential prior with P(sd > u) = a. Give it, uncalled, as ``Parameter(pc=pc_sd)``."""
    return _ExponentialPower(1.0, u, a)


def pc_inverse(power: float) -> Callable[[float, float], Coordinate]:
    """Return the reading in which `value ** -power` is exponential, with P(value < u) = a.

    Give it as ``Parameter(pc=pc_inverse(power))``.

    Parameters
    ----------
    power : float
        1/2 for a size, a shape or a precision, and d/2 for a Matérn range in d dimensions.
    """
    if not power > 0:
        raise ValueError(f"The power of pc_inverse must be positive, not {power!r}.")
    return partial(_ExponentialPower, -power)


def pc_correlation(u: float, a: float) -> Coordinate:
    """Read ``pc(u, a)`` as the symmetric prior that shrinks a correlation towards 0, with P(abs(rho) > u) = a.

    Give it, uncalled, as ``Parameter(pc=pc_correlation)``.
    """
    return _Correlation(u, a)


def pc_proportion(distance: Callable[[Array], Array]) -> Callable[[float, float], Coordinate]:
    """Return the reading for a parameter in (0, 1) that is truncated exponential in `distance`, with P(value < u) = a.

    Give it as ``Parameter(pc=pc_proportion(distance))``.

    Parameters
    ----------
    distance : callable
        A vectorised increasing function, zero at 0 and finite at 1. It is tabulated here and not kept.
    """
    inner = np.linspace(-12, 12, 601)
    values = np.append(expit(inner), 1.0)
    # In pieces, since a distance often spans values by eigenvalues.
    distances = np.concatenate([distance(piece) for piece in np.array_split(values, 16)])
    if not (np.isfinite(distances).all() and distances[0] > 0 and (np.diff(distances) > 0).all()):
        raise ValueError("The distance of pc_proportion must increase from zero at 0 to a finite value at 1.")
    shares = logit(distances[:-1] / distances[-1])
    # Nearer to the ends, rounding spoils a distance; but it follows a power law there, which is linear on these axes.
    reach = np.arange(1, 601)
    logits, shares = (
        np.concatenate([axis[0] - (axis[1] - axis[0]) * reach[::-1], axis, axis[-1] + (axis[-1] - axis[-2]) * reach])
        for axis in (inner, shares)
    )
    return partial(_Proportion, logits, shares)


def _require_proportion(u: float) -> None:
    if not 0 < u < 1:
        raise ValueError(f"The threshold u must lie strictly between 0 and 1, not at {u:g}.")


class _ExponentialPower(Coordinate):
    """The prior under which `value ** power` is exponential and exceeds `u ** power` with probability a."""

    def __init__(self, power: float, u: float, a: float) -> None:
        self._power, self._u, self._rate = power, u, -math.log(a)
        self._sign = math.copysign(1.0, power)
        self._bulk = (-5.0, 3.0) if power > 0 else (-3.0, 5.0)  # the density is highest at the base model

    def value(self, theta: Any) -> Any:
        return self._u * ((FLOOR - log_ndtr(-self._sign * theta)) / self._rate) ** (1 / self._power)

    def locate(self, value: Any) -> Any:
        return -self._sign * ndtri_exp(-self._rate * (value / self._u) ** self._power)

    def on_log_axis(self) -> Coordinate:
        return _ExponentialPowerLog(self._power, self._u, self._rate)


class _ExponentialPowerLog(Coordinate):
    """The same prior on log(value / u)."""

    def __init__(self, power: float, u: float, rate: float) -> None:
        self._power, self._u, self._rate = power, u, rate
        self.initial = math.log(math.log(2) / rate) / power
        low, high = sorted(math.log(exponential / rate) / power for exponential in (1e-6, 6.0))
        self._bulk = (low, high)

    def value(self, theta: Any) -> Any:
        return self._u * np.exp(theta)

    def locate(self, value: Any) -> Any:
        return np.log(value / self._u)

    def log_density(self, theta: Any) -> Any:
        exponent = self._power * theta
        return math.log(abs(self._power) * self._rate) + exponent - self._rate * np.exp(np.minimum(exponent, 600.0))


class _Correlation(Coordinate):
    """The prior under which sqrt(-log(1 - rho^2)) is exponential and either sign is as likely."""

    lower, upper = -1.0, 1.0

    def __init__(self, u: float, a: float) -> None:
        _require_proportion(u)
        self._rate = -math.log(a) / math.sqrt(-math.log1p(-u * u))

    def value(self, theta: Any) -> Any:
        return np.sign(theta) * (1 - MARGIN) * np.sqrt(-np.expm1(-self._squared_distance(theta)))

    def locate(self, value: Any) -> Any:
        return -np.sign(value) * ndtri_exp(-self._rate * np.sqrt(-np.log1p(-value * value)) - _LOG_TWO)

    def _squared_distance(self, theta: Any) -> Any:
        return ((log_ndtr(-abs(theta)) + _LOG_TWO) / self._rate) ** 2

    def _log_odds(self, theta: Any) -> Any:
        return np.sign(theta) * (2 * np.log1p(abs(self.value(theta))) + self._squared_distance(theta))


class _Proportion(Coordinate):
    """A truncated exponential prior on a tabulated distance, as a cubic spline from theta to the logit of the value.

    `shares` holds logit(distance / greatest distance) where the logit of the value is `logits`.
    """

    upper = 1.0

    def __init__(self, logits: Array, shares: Array, u: float, a: float) -> None:
        from scipy.interpolate import CubicSpline
        from scipy.optimize import brentq

        _require_proportion(u)
        share = CubicSpline(logits, shares)(logit(u))
        rate = math.sinh(brentq(lambda x: _log_cdf(share, math.sinh(x)) - math.log(a), -100, 100))
        scores = normal_score(_log_cdf(shares, rate), _log_cdf(-shares, -rate))
        # A steep prior makes the score level off near an end, where only the distinct knots can be kept.
        distinct = np.diff(np.maximum.accumulate(scores), prepend=-np.inf) > 1e-9
        self._scores, self._logits = scores[distinct], logits[distinct]
        self._spline = CubicSpline(self._scores, self._logits)
        self._knots, self._pieces = self._scores.tolist(), self._spline.c.T.tolist()

    def value(self, theta: Any) -> Any:
        return (1 - MARGIN) * expit(self._log_odds(theta)) + FLOOR

    def locate(self, value: Any) -> Any:
        target = np.clip(logit(value), self._logits[0], self._logits[-1])
        theta = np.interp(target, self._logits, self._scores)
        for _ in range(3):
            theta = theta - (self._spline(theta) - target) / self._spline(theta, 1)
        return theta

    def _log_odds(self, theta: Any) -> Any:
        knots = self._knots
        if isinstance(theta, float) and knots[0] < theta < knots[-1]:  # spares the overhead of an array call
            piece = bisect(knots, theta) - 1
            cubic, square, slope, level = self._pieces[piece]
            gap = theta - knots[piece]
            return level + gap * (slope + gap * (square + gap * cubic))
        inside = np.clip(theta, knots[0], knots[-1])
        return self._spline(inside) + self._spline(inside, 1) * (theta - inside)


def _log_cdf(share: Any, rate: float) -> Any:
    """Return log P(s < expit(share)) for s on (0, 1) with density proportional to exp(-rate s)."""
    size = abs(rate)
    rising = log_expit(share) + np.log(exprel(-size * expit(share)) / exprel(-size))
    return rising + min(rate, 0.0) * expit(-share)

"""Baseline hazards, each for one value of its parameters or for many draws of them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gmrf._types import Array


class Baseline(Protocol):
    """A hazard over time. Times have the shape (rows,), and results that or (draws, rows)."""

    def log_hazard(self, time: Array) -> Array: ...

    def cumulative(self, start: Array, stop: Array) -> Array:
        """Return the integral of the hazard from `start` to `stop`."""

    def reached(self, start: Array, amount: Array) -> Array:
        """Return the time at which the integral from `start` reaches `amount`."""


@dataclass(frozen=True)
class PowerLaw:
    """The hazard (t / reference)^(shape - 1). Draws of the shape are a column."""

    shape: Any
    reference: Any

    def log_hazard(self, time: Array) -> Array:
        return (self.shape - 1) * np.log(time / self.reference)

    def cumulative(self, start: Array, stop: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            # As a share of the integral from zero, which keeps the digits of a short stretch.
            share = -np.expm1(self.shape * np.log(start / np.where(stop > 0, stop, 1.0)))
            return share * (stop / self.reference) ** self.shape * self.reference / self.shape

    def reached(self, start: Array, amount: Array) -> Array:
        with np.errstate(over="ignore"):
            power = (start / self.reference) ** self.shape + amount * self.shape / self.reference
            return self.reference * power ** (1 / self.shape)


@dataclass(frozen=True)
class Steps:
    """A hazard that is constant between `breaks`, with `log_levels` of shape (draws, intervals).

    An interval includes its upper end, and the last level holds for ever.
    """

    log_levels: Array
    breaks: Array

    def log_hazard(self, time: Array) -> Array:
        return self.log_levels[:, interval_of(self.breaks, time)]

    def cumulative(self, start: Array, stop: Array) -> Array:
        return np.exp(self.log_levels) @ overlaps(self.breaks, start, stop).T

    def reached(self, start: Array, amount: Array) -> Array:
        time, left = np.zeros(amount.shape) + start, amount
        for level, length in zip(np.exp(self.log_levels).T, overlaps(self.breaks, start, np.inf).T, strict=True):
            time += np.minimum(left / level[:, None], length)
            left = np.maximum(left - level[:, None] * length, 0)
        return time


def interval_of(breaks: Array, time: Array) -> Array:
    """Return the number of the interval that holds each time."""
    return np.searchsorted(breaks[1:-1], time)


def overlaps(breaks: Array, start: Any, stop: Any) -> Array:
    """Return how much of each stretch, a row, lies in each interval. The last interval has no end."""
    lower, upper = np.maximum.outer(start, breaks[:-1]), np.minimum.outer(stop, np.r_[breaks[1:-1], np.inf])
    return np.maximum(upper - lower, 0)

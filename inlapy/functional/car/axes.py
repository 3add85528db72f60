"""The hyperparameters of one coefficient, tabulated so that kernels can use any prior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmrf._jit import inner_kernel
from gmrf._types import Array
from inlapy.priors.coordinates import Coordinate

_KNOTS = 1601
_FLOOR = 1e-10  # under each variance, in units of the coefficient's, so that a subject of exact zeros has a posterior


@dataclass(frozen=True)
class Slot:
    """An sd, or rho.

    Attributes
    ----------
    axis : Coordinate or float
        Its prior, or its fixed value.
    prior : str
        That in words.
    count : int
        The number of residuals or random effects that have this sd.
    typical : float
        The sd that would explain most of a coefficient of unit spread.
    relative : bool
        Whether the prior is a default one, which is in units of each coefficient's spread.
    """

    name: str
    axis: Coordinate | float
    prior: str = "fixed"
    count: int = 0
    typical: float = 1.0
    relative: bool = False


class Axes(NamedTuple):
    """The slots: the residual sds, the sds of the random effects, and last rho.

    Attributes
    ----------
    ends : ndarray, (slots, 2)
        The range of theta that the tables span.
    values, log_priors : ndarray, (slots, knots)
        The log of each sd, or rho, and the log prior density of theta.
    log_determinants : ndarray, (knots,)
        Of the residual's precision, along the axis of rho.
    free : ndarray
        The slots that are integrated over.
    subjects : int
        How many of those are residual sds.
    """

    ends: Array
    values: Array
    log_priors: Array
    log_determinants: Array
    counts: Array
    typical: Array
    relative: Array
    free: Array
    subjects: int


def tabulate(slots: Sequence[Slot], subjects: int, log_determinant: Callable[[Array], Array]) -> Axes:
    """Tabulate `slots`, of which the first `subjects` are residual sds and the last is rho."""
    ends = np.tile([-6.0, 6.0], (len(slots), 1))
    values, log_priors = np.zeros((2, len(slots), _KNOTS))
    for k, slot in enumerate(slots):
        if isinstance(slot.axis, Coordinate):
            with np.errstate(all="ignore"):
                if slot is not slots[-1]:
                    ends[k] = _range(slot.axis)
                theta = np.linspace(ends[k, 0], ends[k, 1], _KNOTS)
                values[k], log_priors[k] = slot.axis.value(theta), np.maximum(slot.axis.log_density(theta), -1e12)
        else:
            values[k] = slot.axis
    values[:-1] = np.log(values[:-1].clip(1e-150, 1e150))
    free = np.flatnonzero([isinstance(slot.axis, Coordinate) for slot in slots])
    determinants = log_determinant(values[-1]) if len(slots) - 1 in free else np.zeros(_KNOTS)
    counts, typical, relative = np.array([[slot.count, slot.typical, slot.relative] for slot in slots], float).T.copy()
    return Axes(ends, values, log_priors, determinants, counts, typical, relative, free, int((free < subjects).sum()))


def _range(axis: Coordinate) -> Array:
    """Span all sds that data could ask for, as far as a normal score can be told from its bound."""
    ends = axis.locate(np.clip([1e-18, 1e18], axis.lower, axis.upper))
    return np.where(np.isfinite(ends), ends, [-8.0, 8.0]).clip(-90, 90)


@inner_kernel
def _interpolate(table: Array, ends: Array, theta: float) -> float:
    """The cubic through the four nearest knots."""
    place = (theta - ends[0]) / (ends[1] - ends[0]) * (len(table) - 1)
    k = min(max(int(place), 1), len(table) - 3)
    t, a, b, c, d = place - k, table[k - 1], table[k], table[k + 1], table[k + 2]
    return b + t * (c - a / 3 - b / 2 - d / 6 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2)))


@inner_kernel
def read_axes(axes: Axes, scales: Array, theta: Array, values: Array) -> float:
    """Set `values` to the precisions and 1 - rho. Returns the log prior and half the log determinants.

    `scales` are the logs of the coefficient's unit and of its spread.
    """
    last, total = len(theta) - 1, 0.0
    for slot in axes.free:
        if not axes.ends[slot, 0] <= theta[slot] <= axes.ends[slot, 1]:
            return -np.inf
        total += _interpolate(axes.log_priors[slot], axes.ends[slot], theta[slot])
    for slot in range(last):
        log_sd = _interpolate(axes.values[slot], axes.ends[slot], theta[slot])
        log_sd += axes.relative[slot] * scales[1] - scales[0]
        values[slot] = 1 / (math.exp(2 * log_sd) + _FLOOR)
        total += axes.counts[slot] * math.log(values[slot]) / 2
    values[last] = 1 - _interpolate(axes.values[last], axes.ends[last], theta[last])
    return total + _interpolate(axes.log_determinants, axes.ends[last], theta[last]) / 2

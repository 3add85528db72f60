"""Derivatives of a log density by finite differences, with a step chosen for each row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.links import Derivatives

_OFFSETS = np.arange(-4.0, 5.0)[:, None]
# Central differences on nine points: the first three derivatives, and the eighth, which measures the error.
_WEIGHTS = np.array(
    [
        np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840,
        np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040,
        np.array([-7, 72, -338, 488, 0, -488, 338, -72, 7]) / 240,
        [1, -8, 28, -56, 70, -56, 28, -8, 1],
    ]
)
# Powers of two add to eta without rounding. The first suits a log or logit link; the rest fan out from it.
_STEPS = [4.0**power / 32 for power in sorted(range(-24, 25), key=abs)]
_ROUNDING = 2e-12  # far above the machine's, since the results are differenced again in the parameters
_ACCURATE, _ACCEPTABLE = 1e-7, 1e-4


def differentiate(log_density: Callable[..., Array], y: Array, eta: Array, given: dict[str, Any]) -> Derivatives:
    """Return `log_density(y, eta, **given)` and its first three derivatives in `eta`.

    Each row tries steps until its error is small beside its curvature, or has stopped falling, and keeps the best.
    """
    y, eta = np.broadcast_arrays(y, eta)
    result = np.zeros((4, eta.size))
    least_error, failures = np.full(eta.size, np.inf), np.zeros(eta.size, dtype=int)
    rows = np.arange(eta.size)
    for step in _STEPS:
        subset = {name: np.asarray(value)[rows] if np.ndim(value) else value for name, value in given.items()}
        with np.errstate(all="ignore"):  # a trial step may leave the range in which the density is finite
            values = log_density(y[rows], eta[rows] + step * _OFFSETS, **subset)
            first, second, third, eighth = _WEIGHTS @ (values - values[4])
            signal = 1e-3 * np.abs(first) + np.abs(second) + np.abs(third)
            error = (np.abs(eighth) + _ROUNDING * np.abs(values).max(axis=0)) / signal
            better = error < least_error[rows]
            result[1:, rows[better]] = first[better] / step, second[better] / step**2, third[better] / step**3
        result[0, rows] = values[4]
        least_error[rows[better]] = error[better]
        failures[rows] = np.where(better, 0, failures[rows] + 1)
        rows = rows[least_error[rows] > np.where(failures[rows] < 2, _ACCURATE, _ACCEPTABLE)]
        if not rows.size:
            break
    return result[0], result[1], result[2], result[3]

"""Maximising a small concave function."""

from collections.abc import Callable

import numpy as np

from gmrf._types import Array

Objective = Callable[[Array], tuple[float, Array, Array]]
"""Gives the value, the gradient and minus the Hessian."""


def maximize(objective: Objective, start: Array, center: Array, precision: Array) -> Array:
    """Maximise `objective` plus the log of a normal prior, by Newton's method with halved steps."""

    def with_prior(point: Array) -> tuple[float, Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            value, gradient, curvature = objective(point)
        pull = precision @ (point - center)
        return value - pull @ (point - center) / 2, gradient - pull, curvature + precision

    point, (value, gradient, curvature) = start, with_prior(start)
    for _ in range(100):
        step = np.linalg.solve(curvature, gradient)
        if step @ gradient < 1e-9:
            break
        for length in 0.5 ** np.arange(40):
            if (trial := with_prior(point + length * step))[0] > value:
                point, (value, gradient, curvature) = point + length * step, trial
                break
        else:
            break
    return point

"""A distribution as the engine sees it, and estimates summed over its components."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from excursions._interface import Correlation, Distribution
from gmrf._types import Array


class Mixture:
    """The components of a distribution that have any weight, the heaviest first."""

    def __init__(self, distribution: Distribution) -> None:
        weights = as_weights(distribution.weights)
        self._distribution, self._shape = distribution, (len(weights), distribution.size)
        self._kept = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        self.weights = weights[self._kept]
        self.quantiles = distribution.quantiles

    def component(self, k: int) -> Correlation:
        return self._distribution.component(int(self._kept[k]))

    def scores(self, values: Array, *, strict: bool = False) -> Array:
        """Return the normal scores of P(x <= values), or of P(x < values) if `strict`. Values may be infinite."""
        finite = np.isfinite(values)
        safe = np.where(finite, values, 0.0)
        if strict:
            safe = np.where(self._distribution.constant, np.nextafter(safe, -np.inf), safe)
        scores = np.where(finite, self._distribution.scores(safe), values)
        if scores.shape != self._shape or np.isnan(scores).any():
            raise ValueError(f"The distribution's scores must have shape {self._shape}, and hold no NaN.")
        return scores[self._kept]


class Estimate(NamedTuple):
    """The running probabilities of one component."""

    value: Array
    variance: Array
    bias: Array
    samples: float
    method: str


def combine(estimates: list[Estimate], weights: Array, risks: Array, chances: Array) -> tuple[Array, Array]:
    """Return the running probabilities of the mixture and their errors.

    `risks` and `chances` are each node's marginal probabilities of being outside and inside its limits. They bound
    the result, and so also what an event that no sample met could change.
    """
    value, bias = (weights @ np.array([getattr(part, name) for part in estimates]) for name in ("value", "bias"))
    variance = weights**2 @ np.array([part.variance for part in estimates])
    most = np.minimum.accumulate(chances)
    least = np.clip(1 - risks.cumsum(), 0, most)
    unseen = np.max(weights / [part.samples for part in estimates])
    error = np.minimum(np.sqrt(variance + unseen**2) + bias, most - least)
    return np.clip(value, least, most), error


def outside(lower: Array, upper: Array) -> Array:
    """Return the probability that a standard normal score is beyond its limits."""
    return np.minimum(ndtr(lower) + ndtr(-upper), 1.0)


def inside(lower: Array, upper: Array) -> Array:
    """Return 1 - `outside`, accurately where that is small."""
    return np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))


def as_numbers(values: object, name: str) -> Array:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only, in a regular shape.") from None


def as_weights(weights: object) -> Array:
    """Return the weights scaled to sum to one."""
    array = as_numbers(weights, "weights")
    if array.ndim != 1 or not np.isfinite(array).all() or (array < 0).any() or not array.any():
        raise ValueError("weights must be one finite number for each component, none negative and not all zero.")
    return array / array.sum()


def as_limits(values: object, size: int, name: str) -> Array:
    """Return one limit for each node."""
    array = as_numbers(values, name)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number, or one for each of the {size} nodes; got shape {array.shape}.")
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN. Give a number for each node; -inf and inf are allowed.")
    return np.full(size, array)

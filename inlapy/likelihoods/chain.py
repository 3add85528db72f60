"""Logarithms of sums and differences of probabilities, with their derivatives by the chain rule."""

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.links import Derivatives


def log_complement(log_p: Array) -> Array:
    """Return log(1 - p)."""
    with np.errstate(divide="ignore"):
        return np.where(log_p > -1, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


@np.errstate(over="ignore")
def complement(log_p: Derivatives) -> Derivatives:
    """Return log(1 - p) with its derivatives, from log p with its own."""
    value, first, second, third = log_p
    value = np.minimum(value, -1e-306)
    odds = 1 / np.expm1(-value)
    slope, bend = odds * first, odds * second  # these are modest, also where the odds are huge or zero
    return (
        log_complement(value),
        -slope,
        -slope * (first + slope) - bend,
        -slope * (first + slope) * (first + 2 * slope) - 3 * bend * (first + slope) - odds * third,
    )


def plus_constant(log_p: Derivatives, log_constant: float) -> Derivatives:
    """Return log(p + constant) with its derivatives, from log p with its own."""
    value, first, second, third = log_p
    total = np.logaddexp(value, log_constant)
    share, rest = np.exp(value - total), np.exp(log_constant - total)
    spread = share * rest * first
    return (
        total,
        share * first,
        share * second + spread * first,
        share * third + 3 * spread * second + spread * (rest - share) * first * first,
    )

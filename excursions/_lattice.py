"""Randomised rank-1 lattices: point j of n has the coordinates frac(j * strides / n + shifts)."""

from functools import cache

import numpy as np

from gmrf._types import Array

# The largest prime that fits in each width of a block of samples.
POINTS = {64: 61, 128: 127, 256: 251, 512: 509, 1024: 1021}
_CHOSEN_STRIDES = 24


def randomize(rng: np.random.Generator, points: int, count: int, dimension: int) -> tuple[Array, Array]:
    """Return the strides and shifts of `count` independent lattices.

    Random strides stratify each coordinate, and are otherwise as good as independent points. The first coordinates
    carry most of the variance, and get strides that also spread their combinations.
    """
    strides = rng.integers(1, points, (count, dimension))
    strides[:, :_CHOSEN_STRIDES] = _leading_strides(points)[:dimension]
    return strides, rng.random((count, dimension))


@cache
def _leading_strides(points: int) -> Array:
    """Choose each stride in turn to minimise the worst-case error in a weighted Korobov space."""
    candidates = np.arange(1, points // 2 + 1)
    fractions = np.outer(candidates, np.arange(points)) % points / points
    bernoulli = 2 * np.pi**2 * (fractions**2 - fractions + 1 / 6)
    product, chosen = 1 + 0.3 * bernoulli[0], [0]
    for coordinate in range(2, _CHOSEN_STRIDES + 1):
        errors = (bernoulli @ product).round(9)
        errors[chosen] = np.inf
        chosen.append(int(errors.argmin()))
        product *= 1 + 0.3 / coordinate * bernoulli[chosen[-1]]
    return candidates[chosen]

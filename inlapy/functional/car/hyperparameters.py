"""What the mixtures say about inclusion and hyperparameters, and the CAR structure that those induce."""

from collections.abc import Iterator

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.transform import Transform
from inlapy.functional.car.readout import Block
from inlapy.results.tables import PROBABILITIES


def inclusion(block: Block) -> Array:
    """Return the posterior probability of each effect's slab: (coefficients, effects)."""
    bits = np.unpackbits(block.mixtures.included, axis=2, count=block.origin.shape[1], bitorder="little")
    return np.einsum("km,kma->ka", _component_weights(block), bits)


def hyper_means(block: Block) -> Array:
    """Return the mean of each sd and of rho: (coefficients, slots)."""
    return _mean(block, _reported(block))


def hyper_summaries(block: Block) -> Array:
    """Return the columns of a table for each sd and for rho: (coefficients, slots, columns)."""
    values = _reported(block)
    mean = _mean(block, values)
    sd = np.sqrt(_mean(block, (values - mean[:, None]) ** 2))
    return np.stack([mean, sd, *_quantiles(values, _point_weights(block))], axis=-1)


def precision_moments(block: Block, subjects: int) -> Array:
    """Return the means of 1 / sd^2 and of rho / sd^2: (2, subjects, coefficients). Zero where there is no residual."""
    values = block.mixtures.values.astype(float)
    precision = values[..., :subjects] / np.where(block.unit > 0, block.unit, np.inf)[:, None, None] ** 2
    return np.stack([_mean(block, precision).T, _mean(block, precision * (1 - values[..., -1:])).T])


def induced_car(transform: Transform, precision: Array, weighted_rho: Array) -> tuple[Array, Array]:
    """Return the precision and the rho of the residuals at each position given all others (Theorem 1).

    Each is an average over the coefficients with weights w_tk^2 / sd_k^2, where W analyses the curves.
    """
    total = transform.precisions(precision)
    offset = transform.precisions(precision + weighted_rho)  # never negative, unlike rho
    return total, np.where(total > 0, offset / np.where(total > 0, total, 1.0) - 1, np.nan)


def _component_weights(block: Block) -> Array:
    return np.diff(block.mixtures.cumulative.astype(float), prepend=0.0)


def _point_weights(block: Block) -> Array:
    count, points = block.mixtures.values.shape[:2]
    cells = block.mixtures.point + points * np.arange(count)[:, None]
    return np.bincount(cells.ravel(), _component_weights(block).ravel(), count * points).reshape(count, points)


def _reported(block: Block) -> Array:
    """The sds and rho at each point: (coefficients, points, slots)."""
    values = block.mixtures.values.astype(float)
    values[..., :-1] = block.unit[:, None, None] / np.sqrt(values[..., :-1])
    values[..., -1] = np.where(block.unit[:, None] > 0, 1 - values[..., -1], np.nan)
    return values


def _mean(block: Block, values: Array) -> Array:
    return np.einsum("kp,kps->ks", _point_weights(block), values)


def _quantiles(values: Array, weights: Array) -> Iterator[Array]:
    """Yield each quantile over the points, each of which stands in the middle of its own weight."""
    order = np.argsort(values, axis=1)
    values, weights = np.take_along_axis(values, order, 1), np.take_along_axis(weights[..., None], order, 1)
    places = weights.cumsum(axis=1) - weights / 2
    for probability in PROBABILITIES:
        passed = (places < probability).sum(axis=1, keepdims=True)
        sides = np.concatenate([passed - 1, passed], axis=1).clip(0, values.shape[1] - 1)
        (low, high), (left, right) = (np.take_along_axis(x, sides, 1).swapaxes(0, 1) for x in (values, places))
        yield low + (high - low) * (probability - left) / np.where(right > left, right - left, np.inf)

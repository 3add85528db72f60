"""What the mixtures say about inclusion and hyperparameters, and the CAR structure that those induce."""

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases import Transform
from inlapy.functional.car.readout import Block


def inclusion(block: Block) -> Array:
    """Return the posterior probability of each effect's slab: (coefficients, effects)."""
    bits = np.unpackbits(block.mixtures.included, axis=2, count=block.origin.shape[1], bitorder="little")
    return np.einsum("km,kma->ka", _component_weights(block), bits)


def hyper_moments(block: Block) -> Array:
    """Return the mean and the sd of each sd and of rho: (coefficients, slots, 2)."""
    values = block.mixtures.values.astype(float)
    values[..., :-1] = block.unit[:, None, None] / np.sqrt(values[..., :-1])
    values[..., -1] = np.where(block.unit[:, None] > 0, 1 - values[..., -1], np.nan)
    mean = _mean(block, values)
    return np.stack([mean, np.sqrt(_mean(block, (values - mean[:, None]) ** 2))], axis=-1)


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


def _mean(block: Block, values: Array) -> Array:
    count, points = values.shape[:2]
    cells = block.mixtures.point + points * np.arange(count)[:, None]
    weights = np.bincount(cells.ravel(), _component_weights(block).ravel(), count * points).reshape(count, points)
    return np.einsum("kp,kps->ks", weights, values)

"""The variance of the first-order estimates when events cluster (W.4).

The variance of the score comes from the residuals, which assume no model, and from the fitted pair correlation, which
knows of clusters that the window happens to lack. Each is too small at times, so the larger counts in every direction.
"""

import numpy as np
from scipy import linalg

from gmrf._types import Array
from inlapy.functional.points.first_order import PoissonFit
from inlapy.functional.points.spatial import Fields, ring_middles

_BLOCKS = 4096  # in the window's box, on which the modelled variance is summed
_RINGS = 16
_RANGES = 3  # within which it is summed


def sandwich(poisson: PoissonFit, fields: Fields, reach: float) -> Array:
    """Return the variance of the estimate. Residuals more than `reach` apart are taken as independent."""
    inverse = np.linalg.inv(poisson.curvature)
    # Clustering can only add to the variance of a Poisson process.
    candidates = [_larger(poisson.curvature, variance) for variance in _from_residuals(poisson, reach)]
    # Fitted residuals sum to zero, so too wide a reach loses variance.
    score = max(candidates, key=lambda variance: (variance * inverse).sum())
    if len(fields.ranges):
        score = _larger(score, poisson.curvature + modelled_excess(poisson, fields))
    return inverse @ score @ inverse


def modelled_excess(poisson: PoissonFit, fields: Fields) -> Array:
    """Return what the pair correlation of `fields` adds to the variance of the score."""
    intensity, setting, basis = poisson.intensity, poisson.intensity.setting, poisson.basis
    grid, in_time = setting.grid, intensity.node_masses
    blocks = grid.coarsened(np.sqrt(grid.size * grid.step.prod() / _BLOCKS))
    farthest = min(_RANGES * fields.correlation.stretch * fields.ranges.max(), np.hypot(*grid.step * grid.shape))
    radii = farthest * (np.arange(1, _RINGS + 1) / _RINGS) ** 2
    # For each epoch: the intensity, and then its product with each covariate.
    values = intensity.cell_masses[..., None] * np.insert(poisson.on_cells, 0, 1.0, axis=2)
    maps = np.vstack([blocks.maps(setting.cells.points, epoch) for epoch in values])
    rings = np.diff(blocks.pair_masses(maps, radii, setting.max_memory), axis=0, prepend=0)
    excesses = np.expm1(fields.log_pair_correlation(ring_middles(np.r_[0, radii]), setting.period.rule[0]))
    total = np.zeros(poisson.curvature.shape)
    for ring, excess in zip(rings.reshape(_RINGS, *values.shape[::2] * 2), excesses, strict=True):
        own = np.einsum("eafb,ef->ab", ring[:, 1:, :, 1:], in_time.T @ excess @ in_time)
        cross = np.einsum("ean,en->an", ring[:, 1:, :, 0] @ in_time.T, in_time.T @ excess) @ basis
        trend = basis.T @ (excess * (in_time @ ring[:, 0, :, 0] @ in_time.T)) @ basis
        total += np.block([[own, cross], [cross.T, trend]])
    return total


def _from_residuals(poisson: PoissonFit, reach: float) -> Array:
    """Sum the products of the residuals of the score over the pairs within a quarter, half and all of `reach`."""
    intensity, setting = poisson.intensity, poisson.intensity.setting
    grid, masses, in_time = setting.grid, intensity.cell_masses, intensity.node_masses
    expected = np.c_[
        np.einsum("ec,e,ecd->cd", masses, in_time.sum(axis=0), poisson.on_cells), masses.T @ (in_time.T @ poisson.basis)
    ]
    maps = grid.maps(setting.points, poisson.at_events) - grid.maps(setting.cells.points, expected)
    return grid.pair_masses(maps, np.maximum(reach / np.array([4, 2, 1]), 1.5 * grid.step.max()), setting.max_memory)


def _larger(least: Array, other: Array) -> Array:
    """Return the variance that is the larger of two along each of their common axes. `least` is positive definite."""
    ratios, vectors = linalg.eigh(other, least)
    root = least @ vectors * np.sqrt(np.maximum(ratios, 1))
    return root @ root.T

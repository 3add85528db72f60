"""The covariance of the spatial process, from the differences between the units of one subject (section 4.2)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gmrf._types import Array

_POINTS = 101  # distances at which it is estimated
_FEWEST = 30  # neighbours (Journel and Huijbregts, 1978)
_CANDIDATES = 16
_FOLDS = 12
_SUPPORT = 4  # of the adjusted covariance, in cutoffs
_FREQUENCIES = np.pi * np.arange(0, 24, 1 / 3)  # for each cutoff
_NUGGET = 1e-7  # the share of the variance that is independent, so that units at one place have a precision


@dataclass(frozen=True)
class Covariogram:
    """A nearest-neighbour estimate, and the positive semi-definite function nearest to it.

    That is a mixture of the waves that are valid in as many dimensions (Shapiro and Botha, 1991), times Wendland's
    taper. It keeps the non-negative part of the spectrum, as Christakos (1984) proposes.

    Attributes
    ----------
    raw : ndarray
        The estimate at `distances`.
    frequencies, weights : ndarray
        The mixture. Its frequencies are for a distance of one cutoff.
    """

    cutoff: float
    dimensions: int
    neighbors: int
    raw: Array
    frequencies: Array
    weights: Array

    @classmethod
    def of(
        cls, distance: Array, halves: Array, subject: Array, cutoff: float, dimensions: int, neighbors: int | None
    ) -> "Covariogram":
        """Estimate it from each pair's `distance` and half squared difference."""
        # Rounded, so that equal distances tie in any unit.
        distance, at = np.round(distance / cutoff, 9), np.linspace(0, 1, _POINTS)
        sill, order = halves[distance > 1].mean(), np.argsort(distance, kind="stable")
        distance, halves, subject = distance[order], halves[order], subject[order]
        neighbors = min(neighbors or _cross_validated(distance, halves, subject, at), len(distance))
        raw = sill - _nearest_means(distance, halves, at, np.array([neighbors]))[0]
        raw[-1] = 0.0
        beyond = np.linspace(1, _SUPPORT, _POINTS)[1:]
        weight = np.r_[0.5**0.5, np.ones(_POINTS - 1), np.full(len(beyond), (_SUPPORT - 1) ** 0.5)]
        waves = _waves(np.r_[at, beyond], _FREQUENCIES, dimensions) * weight[:, None]
        weights = optimize.nnls(waves, np.r_[raw, 0 * beyond] * weight / (sill or 1), maxiter=10_000)[0] * sill
        return cls(cutoff, dimensions, int(neighbors), raw, _FREQUENCIES[weights > 0], weights[weights > 0])

    @property
    def distances(self) -> Array:
        return np.linspace(0, self.cutoff, len(self.raw))

    @property
    def variance(self) -> float:
        return float(self.weights.sum())

    def __call__(self, distance: Array) -> Array:
        return _waves(distance / self.cutoff, self.frequencies, self.dimensions) @ self.weights

    def matrix(self, locations: Array) -> Array:
        """Return the covariance between units at `locations`."""
        rows, columns = np.triu_indices(len(locations), 1)
        matrix = np.eye(len(locations)) * self.variance * (1 + _NUGGET)
        matrix[rows, columns] = matrix[columns, rows] = self(
            np.linalg.norm(locations[rows] - locations[columns], axis=1)
        )
        return matrix


def _waves(distance: Array, frequencies: Array, dimensions: int) -> Array:
    phase, reach = np.multiply.outer(distance, frequencies), np.minimum(distance / _SUPPORT, 1)[:, None]
    waves = np.cos(phase) if dimensions == 1 else special.j0(phase) if dimensions == 2 else np.sinc(phase / np.pi)
    return waves * (1 - reach) ** 4 * (4 * reach + 1)


def _nearest_means(distance: Array, values: Array, at: Array, counts: Array) -> Array:
    """Average over the pairs whose sorted `distance` is nearest to each of `at`, ties included: (counts, at)."""
    totals, means = np.r_[0, np.cumsum(values)], []
    for count in np.minimum(counts, len(distance)):
        first = np.searchsorted(distance[count:] + distance[: len(distance) - count], 2 * at)
        radius = np.maximum(at - distance[first], distance[first + count - 1] - at) + 1e-12
        low, high = np.searchsorted(distance, at - radius), np.searchsorted(distance, at + radius, "right")
        means.append((totals[high] - totals[low]) / (high - low))
    return np.array(means)


def _cross_validated(distance: Array, halves: Array, subject: Array, at: Array) -> int:
    """Return the number of neighbours that best predicts the near pairs of subjects that are left out."""
    near = distance <= 1
    counts = np.unique(np.geomspace(_FEWEST, max(near.sum(), _FEWEST), _CANDIDATES).astype(int))
    # Subjects are dealt to the folds by their data, so that their labels decide nothing.
    fold = (np.argsort(np.argsort(np.bincount(subject, halves))) % _FOLDS)[subject]
    errors = np.zeros(len(counts))
    for left_out in (fold == k for k in np.unique(fold)):
        if not left_out.all():
            fewer = np.maximum(np.rint(counts * (~left_out).mean()).astype(int), 1)
            curves, tested = _nearest_means(distance[~left_out], halves[~left_out], at, fewer), left_out & near
            nearest = np.rint(distance[tested] * (len(at) - 1)).astype(int)
            errors += curves**2 @ np.bincount(nearest, None, len(at))
            errors -= 2 * curves @ np.bincount(nearest, halves[tested], len(at))
    return int(counts[errors.argmin()])

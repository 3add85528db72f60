"""Integrating a cheap log density of theta by importance sampling on a fixed low-discrepancy sequence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from gmrf._types import Array
from inlapy.inference.search import Frame
from inlapy.inference.surrogate import squared_distances

SCORES = np.linspace(-5, 5, 81)
"""The normal scores at which the quantiles of a hyperparameter are tabulated."""


@dataclass(frozen=True)
class Cloud:
    """Weighted values of theta, with their log density and the log of its integral."""

    theta: Array
    weights: Array
    log_density: Array
    log_integral: float

    @classmethod
    def draw(cls, log_density: Callable[[Array], Array], frame: Frame, count: int) -> "Cloud":
        """Weigh `count` points, spread around `frame` with exponential tails, by `log_density`."""
        z, log_proposal = _proposal(count, len(frame.center))
        theta = frame.theta(z)
        values = log_density(theta)
        log_weights = values - log_proposal
        weights = np.exp(log_weights - log_weights.max())
        log_integral = np.log(weights.mean()) + log_weights.max() + np.linalg.slogdet(frame.axes)[1]
        return cls(theta, weights / weights.sum(), values, float(log_integral))

    @property
    def effective_size(self) -> float:
        """The number of independent draws that would be as precise."""
        return float(1 / (self.weights @ self.weights))

    def frame(self, previous: Frame) -> Frame:
        """Return the mean and covariance. While few points carry the weight, `previous` counts too."""
        mean = self.weights @ self.theta
        deviations = self.theta - mean
        share = len(mean) / (len(mean) + self.effective_size)
        covariance = (deviations.T * self.weights) @ deviations
        return Frame.of(mean, (1 - share) * covariance + share * previous.axes @ previous.axes.T)

    def rule(self, nodes: Array, frame: Frame, sparse: bool) -> Array:
        """Return non-negative weights with which `nodes` have the moments of the cloud.

        Each node starts with the mass nearest to it. The weights then move as little as matches the means and
        covariances and, less strictly, each coordinate's third and fourth moments. A `sparse` rule moves them freely,
        which leaves about as many nodes as there are moments.
        """
        z, at = frame.z(self.theta), frame.z(nodes)
        nearest = np.bincount(squared_distances(z, at).argmin(axis=1), self.weights, len(nodes))
        rows, columns = np.triu_indices(z.shape[1])
        sds = np.linalg.norm(frame.axes, axis=1)

        def higher(theta: Array) -> Array:
            u = (theta - frame.center) / sds
            return np.hstack([0.1 * u * u * u, 0.02 * (u * u) ** 2])

        strictness = np.where(rows == columns, 0.5, 0.5 / np.sqrt(z.shape[1]))
        moments = np.hstack([np.full((len(at), 1), 10.0), at, strictness * at[:, rows] * at[:, columns], higher(nodes)])
        second = ((z.T * self.weights) @ z)[rows, columns]
        wanted = np.r_[10.0, self.weights @ z, strictness * second, self.weights @ higher(self.theta)]
        stay = 0.02 / np.sqrt(nearest + 1e-6)
        system = moments.T / stay
        if not sparse:
            system, wanted = np.vstack([system, np.eye(len(nodes))]), np.r_[wanted, stay * nearest]
        weights = optimize.nnls(system, wanted, maxiter=100 * len(nodes))[0] / stay
        return weights / weights.sum()


def smoothed_quantiles(values: Array, weights: Array) -> Array:
    """Return the quantiles of weighted `values` at `SCORES`.

    They are smoothed against the score, each weighted by its precision, and continued into the tails.
    """
    order = np.argsort(values)
    weights = weights[order]
    raw = np.interp(special.ndtr(SCORES), np.cumsum(weights) - weights / 2, values[order])
    smooth = _smoother() @ raw
    least = 1e-3 * (smooth[48] - smooth[32]) / 16
    rises = np.r_[0, np.cumsum(np.maximum(np.diff(smooth), least))]
    return rises - rises[40] + smooth[40]


@lru_cache(maxsize=8)
def _proposal(count: int, size: int) -> tuple[Array, Array]:
    """Independent logistic coordinates on a Kronecker sequence, and their log density."""
    primes = [n for n in range(2, 20 * size) if all(n % factor for factor in range(2, int(n**0.5) + 1))][:size]
    uniform = (np.arange(1, count + 1)[:, None] * np.sqrt(primes)) % 1
    uniform[:, 0] = (np.arange(count) + 0.5) / count
    scale = 0.55 + 0.45 / np.sqrt(size)
    return scale * special.logit(uniform), np.log(uniform * (1 - uniform) / scale).sum(axis=1)


@lru_cache(maxsize=1)
def _smoother() -> Array:
    """Whittaker's smoother. It penalises third differences and, in the far tails, bending."""
    precision = np.exp(-(SCORES**2)) / (special.ndtr(SCORES) * special.ndtr(-SCORES)) * (np.abs(SCORES) < 3.6)
    third, second = (np.diff(np.eye(len(SCORES)), order, axis=0) for order in (3, 2))
    second = second[np.abs(SCORES[1:-1]) > 3.5]
    return np.linalg.solve(np.diag(precision) + 30 * third.T @ third + 30 * second.T @ second, np.diag(precision))

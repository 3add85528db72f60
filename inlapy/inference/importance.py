"""Integrating a cheap log density of theta by importance sampling on a fixed lattice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, special

from gmrf._types import Array
from inlapy.inference.chart import Chart
from inlapy.inference.search import Frame
from inlapy.inference.surrogate import index_pairs, squared_distances

SCORES = np.linspace(-5, 5, 81)
"""The normal scores at which the quantiles of a hyperparameter are tabulated."""

_WEIGHTLESS = 14.0  # how far below the largest a log weight is dropped
_FEW = 30  # an effective size too small to show skewness
_LATTICE = 11375  # Korobov's multiplier, from a search over 2^8 to 2^15 points in 2 to 8 dimensions
_CELL_DRAWS = 1000  # that measure the mass nearest to each node


@dataclass(frozen=True)
class Cloud:
    """Weighted values of theta, one a column, with their log density and the log of its integral."""

    theta: Array
    weights: Array
    log_density: Array
    log_integral: float

    @classmethod
    def draw(cls, log_density: Callable[[Array, Array], Array], chart: Chart, count: int) -> "Cloud":
        """Weigh `count` points, spread over `chart` with exponential tails, by ``log_density(theta, z)``."""
        z, log_proposal = _proposal(count, len(chart.frame.center))
        theta, slopes = chart.theta(z)
        values = log_density(theta, z)
        log_weights = values - log_proposal + np.log(slopes.prod(axis=0))
        top = log_weights.max()
        kept = np.flatnonzero(log_weights > top - _WEIGHTLESS)
        weights = np.exp(log_weights[kept] - top)
        total = weights.sum()
        log_integral = np.log(total / count) + top + np.linalg.slogdet(chart.joint.axes)[1]
        return cls(theta.take(kept, axis=1), weights / total, values[kept], float(log_integral))

    @property
    def effective_size(self) -> float:
        """The number of independent draws that would be as precise."""
        return float(1 / (self.weights @ self.weights))

    def frame(self, previous: Frame) -> Frame:
        """Return the mean and covariance. While few points carry the weight, `previous` counts too."""
        mean = self.theta @ self.weights
        deviations = self.theta - mean[:, None]
        share = len(mean) / (len(mean) + self.effective_size)
        covariance = (deviations * self.weights) @ deviations.T
        return Frame.of(mean, (1 - share) * covariance + share * previous.axes @ previous.axes.T)

    def chart(self, previous: Chart) -> Chart:
        """Return the `frame`, with the skewness if enough points show it."""
        frame = self.frame(previous.frame)
        return Chart.of(frame, self.theta, self.weights) if self.effective_size > _FEW else Chart.linear(frame)

    def draws(self, count: int) -> Array:
        """Return equally weighted values, one a row."""
        order, cumulative = self._strata
        return self.theta.T[order[np.searchsorted(cumulative, (np.arange(count) + 0.5) / count)]]

    @cached_property
    def _strata(self) -> tuple[Array, Array]:
        """An order in which each tail of each coordinate is one stretch, and the cumulative weights in it."""
        deviations = self.theta - (self.theta @ self.weights)[:, None]
        deviations /= np.sqrt(deviations**2 @ self.weights + 1e-300)[:, None]
        outermost = np.abs(deviations).argmax(axis=0)
        order = np.argsort(100 * outermost + deviations[outermost, np.arange(len(outermost))])
        return order, np.cumsum(self.weights[order])

    def rule(self, nodes: Array, frame: Frame, sparse: bool) -> Array:
        """Return non-negative weights with which `nodes` have the moments of the cloud, whose `frame` this is.

        Each node starts with the mass nearest to it. The weights then move as little as matches the means and
        covariances and, less strictly, each coordinate's third and fourth moments. A `sparse` rule moves them freely,
        which leaves about as many nodes as there are moments.
        """
        z, at = frame.inverse @ (self.theta - frame.center[:, None]), frame.z(nodes)
        cells = squared_distances(frame.z(self.draws(_CELL_DRAWS)), at).argmin(axis=1)
        nearest = np.bincount(cells, minlength=len(nodes)) / _CELL_DRAWS
        rows, columns = index_pairs(len(z))

        def higher(theta: Array) -> Array:
            u = frame.marginal_z(theta)
            squares = u * u
            # In three dimensions the mixed ones cost few nodes, and without them the nodes are too few.
            thirds = (squares[:, None] * u).reshape(-1, u.shape[1]) if len(u) == 3 else squares * u
            return np.vstack([0.1 * thirds, 0.02 * squares * squares])

        strictness = np.where(rows == columns, 0.5, 0.5 / np.sqrt(len(z)))
        products = strictness * at[:, rows] * at[:, columns]
        moments = np.hstack([np.full((len(at), 1), 10.0), at, products, higher(nodes.T).T])
        second = ((z * self.weights) @ z.T)[rows, columns]
        wanted = np.concatenate([[10.0], z @ self.weights, strictness * second, higher(self.theta) @ self.weights])
        stay = 0.02 / np.sqrt(nearest + 0.1 / _CELL_DRAWS)
        # Further equations: a slight price on nodes with little mass, or a pull on each towards its own.
        rest, goal = (np.full(len(nodes), 0.2), 0.0) if sparse else (np.eye(len(nodes)), stay * nearest)
        system, wanted = np.vstack([moments.T / stay, rest]), np.append(wanted, goal)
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
    rises = np.append(0, np.cumsum(np.maximum(smooth[1:] - smooth[:-1], least)))
    return rises - rises[40] + smooth[40]


@lru_cache(maxsize=16)
def _proposal(count: int, size: int) -> tuple[Array, Array]:
    """Independent logistic coordinates on a shifted lattice, and their log density. `count` is a power of two."""
    steps = [pow(_LATTICE, k, count) for k in range(size)]
    shifts = np.floor(count * np.sqrt(np.arange(size) + 0.3))
    uniform = (np.outer(steps, np.arange(count)) + shifts[:, None] + 0.5) % count / count
    scale = 0.55 + 0.45 / np.sqrt(size)
    return scale * special.logit(uniform), np.log(uniform * (1 - uniform) / scale).sum(axis=0)


@lru_cache(maxsize=1)
def _smoother() -> Array:
    """Whittaker's smoother. It penalises third differences and, in the far tails, bending."""
    precision = np.exp(-(SCORES**2)) / (special.ndtr(SCORES) * special.ndtr(-SCORES)) * (np.abs(SCORES) < 3.6)
    third, second = (np.diff(np.eye(len(SCORES)), order, axis=0) for order in (3, 2))
    second = second[np.abs(SCORES[1:-1]) > 3.5]
    return np.linalg.solve(np.diag(precision) + 30 * third.T @ third + 30 * second.T @ second, np.diag(precision))

"""The joint distribution of an effect, in the form that the `excursions` package integrates.

At each integration point the effect is a Gaussian copula: the correlations of the Gaussian approximation, with the
marginals that its table has. So limits are turned into normal scores, and skewness costs nothing further.
"""

from dataclasses import dataclass

import numpy as np

import gmrf
from gmrf._types import Array, Sparse
from inlapy.inference.mixture import Mixture
from inlapy.model.memory import require_memory
from inlapy.results.combination import Query

_CONSTANT = 1e-7  # an sd, relative to the largest, that is only rounding
_BATCH = 4_000_000  # values of the field that are held at once


class JointDistribution:
    """The `Distribution` that `excursions.general` takes, of the rows of a query."""

    def __init__(self, query: Query) -> None:
        posterior = query.posterior
        self._query, self.weights, self.size = query, posterior.integral.weights, len(query.rows.design)
        what = f"A simultaneous statement on {self.size:,} points"
        require_memory(64.0 * self.size * len(self.weights), what, posterior.settings.max_memory)
        parts = posterior.marginals(query.rows, lambda mixture, _: (mixture.mean, mixture.sd, mixture.skewness))
        mean, sd, skewness = (np.hstack(part) for part in zip(*parts, strict=True))
        rounding = _CONSTANT * sd.max(initial=0)
        self.constant = sd.max(axis=0) <= rounding
        mean[:, self.constant & (np.abs(mean[0]) <= rounding)] = 0  # or its sign would count as certain
        mean[:, self.constant], sd[:, self.constant] = mean[0, self.constant], 0
        self._mixture = Mixture(self.weights, mean, sd, skewness)

    def scores(self, values: Array) -> Array:
        return self._mixture.scores_of(values)

    def quantiles(self, probability: float) -> Array:
        return self._mixture.quantiles(np.array([probability]), exact=True)[:, 0]

    def component(self, k: int) -> "_Correlation":
        posterior = self._query.posterior
        point, sd = posterior.points[k], self._mixture.sd[k]
        rows = self._query.rows.design.at(posterior.model.scale_factors(point.theta)).matrix
        standardized = rows.multiply(1 / np.where(sd > 0, sd, np.inf)[:, None]).tocsr()
        cost = 4.0 * posterior.model.solver.entries + 150.0 * posterior.model.size
        return _Correlation(posterior.approximation.factor(point), standardized, cost)


@dataclass(frozen=True)
class _Correlation:
    """Rows of unit variance under the Gaussian whose precision has the given factor."""

    factor: gmrf.ConstrainedFactor
    rows: Sparse
    cost: float

    def dense(self, nodes: Array) -> Array:
        rows = self.rows[nodes]
        parts = [rows @ self.factor.solve(rows[part].toarray().T) for part in self._batches(len(nodes))]
        matrix = np.hstack(parts)
        return (matrix + matrix.T) / 2

    def sample(self, rng: np.random.Generator, count: int, nodes: Array) -> Array:
        rows = self.rows[nodes]
        return np.hstack([rows @ self.factor.sample(part.stop - part.start, rng) for part in self._batches(count)])

    def _batches(self, count: int) -> list[slice]:
        step = max(16, _BATCH // self.rows.shape[1])
        return [slice(first, min(first + step, count)) for first in range(0, max(count, 1), step)]

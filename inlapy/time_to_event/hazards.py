"""Joint draws of the baseline and of the predictors of some rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.sampling import draw_field, draw_points, draw_theta
from inlapy.results.combination import Query
from inlapy.results.tables import PROBABILITIES
from inlapy.time_to_event.baselines import Baseline, PowerLaw, Steps
from inlapy.time_to_event.expansion import baseline_nodes

DRAWS = 4000
"""The number of draws behind a table."""

SHAPE = "weibull.shape"
_BATCH = 2_000_000  # values of the predictor that are held at once


@dataclass(frozen=True)
class Hazards:
    """Draws of the hazard, baseline(t) exp(predictor), at the rows of a query. `field` has one draw a column."""

    baseline: Baseline
    query: Query
    field: Array

    @classmethod
    def draw(cls, specification: Specification, breaks: Array | None, query: Query, count: int, seed: Any) -> "Hazards":
        posterior, rng = query.posterior, np.random.default_rng(seed)
        points = draw_points(posterior, rng, count, 2 * posterior.model.size)
        field = draw_field(posterior, points, rng, lambda field, _: field)
        if breaks is not None:
            baseline: Baseline = Steps(field[:, query.positions[baseline_nodes(specification)]], breaks)
        else:
            hyper = specification.hyperparameters.reported(draw_theta(posterior.integral, points, rng))
            baseline = power_law(specification, hyper)
        return cls(baseline, query, np.ascontiguousarray(field.T))

    def predictors(self) -> Iterator[tuple[slice, Array]]:
        """Yield some rows at a time, with their predictors of shape (draws, rows)."""
        design, batch = self.query.rows.design, max(_BATCH // self.field.shape[1], 1)
        for first in range(0, max(len(design), 1), batch):
            part = design.part(first, first + batch)
            yield slice(first, first + batch), part.times(self.field).T + part.offset

    def times_at(self, entry: Array, cumulative: Array | float) -> Array:
        """Summarise when each row's cumulative hazard since its entry reaches a number, or one for each draw."""
        amount = np.reshape(cumulative, (-1, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [
                summarized(self.baseline.reached(entry[at], amount * np.exp(-eta))) for at, eta in self.predictors()
            ]
        return np.concatenate(parts)


def power_law(specification: Specification, hyper: Any) -> PowerLaw:
    """Return a parametric baseline, given the draws of the hyperparameters by name."""
    shape = hyper[SHAPE] if SHAPE in hyper else specification.hyperparameters.held.get(SHAPE, 1.0)
    return PowerLaw(np.reshape(shape, (-1, 1)), specification.request.extras["reference"])


def summarized(draws: Array) -> Array:
    """Return the columns of a table, with one row for each column of `draws`."""
    return np.column_stack([draws.mean(axis=0), draws.std(axis=0), np.quantile(draws, PROBABILITIES, axis=0).T])

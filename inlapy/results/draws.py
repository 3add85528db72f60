"""Joint draws from a posterior."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.sampling import draw_field, draw_points, draw_theta
from inlapy.likelihoods.categories import category_probabilities
from inlapy.model.memory import require_memory
from inlapy.results.categories import ordinal_family
from inlapy.results.combination import Query
from inlapy.results.observations import Predictive


class Draws:
    """Joint draws from a posterior, as tables with one draw a row. `Fit.sample` returns it.

    The same row of every table is the same draw, so any function of them is a draw of that function.

    Attributes
    ----------
    hyper, fixed : DataFrame
        One column for each hyperparameter and each coefficient.
    random : dict of str to DataFrame
        For each latent term, one column for each row of its table in `Fit.random`.
    """

    def __init__(
        self,
        specification: Specification,
        query: Query,
        index: pd.Index,
        predictive: Callable[[], Predictive],
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._query, self._index, self._predictive = query, index, predictive
        self._specification = specification
        posterior = query.posterior
        self._points = draw_points(posterior, rng, count, 3 * posterior.model.size)
        theta = draw_theta(posterior.integral, self._points, rng)
        self._field = draw_field(posterior, self._points, rng, lambda field, _: field)
        self._seed = rng.integers(2**63)

        values = specification.hyperparameters.reported(theta)
        self.hyper = pd.DataFrame(values, index=pd.RangeIndex(count, name="draw"))
        reported = specification.reported.moved(query.positions, posterior.model.size)
        parts = specification.split_reported(reported.times(self._field.T) + reported.offset[:, None])
        *random, self.fixed = (self._table(part.T, labels) for part, labels in parts)
        self.random = {term.name: table for term, table in zip(specification.predictor.terms, random, strict=True)}

    @cached_property
    def predictor(self) -> pd.DataFrame:
        """The linear predictor, without the exposure. The columns are the index of the data."""
        limit = self._query.posterior.settings.max_memory
        require_memory(8.0 * len(self) * len(self._index), f"{len(self):,} draws of every row", limit)
        values = np.empty((len(self), len(self._index)))
        for point, rows in self._by_point():
            values[rows] = self._query.values(self._field[rows].T, point).T
        return self._table(values, self._index)

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """The mean on the scale of the response, for one unit of exposure or one trial."""
        with np.errstate(over="ignore"):
            return self._table(self._of_predictor(self._specification.response.likelihood.mean), self._index)

    @cached_property
    def probabilities(self) -> dict[Any, pd.DataFrame]:
        """For each category of an ordinal response, its probability."""
        family, labels = ordinal_family(self._specification.response, "probabilities")
        values = self._of_predictor(partial(category_probabilities, family), len(labels))
        return {label: self._table(part, self._index) for label, part in zip(labels, values, strict=True)}

    @cached_property
    def response(self) -> pd.DataFrame:
        """A simulated observation for each row, with its exposure and trials. Labels are coded 0, 1, ..."""
        predictive, rng = self._predictive(), np.random.default_rng(self._seed)
        values = np.empty((len(self), len(self._index)))
        for point, rows in self._by_point():
            values[rows] = predictive.simulate(rng, self.predictor.to_numpy()[rows], point)
        return self._table(values, self._index)

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        return f"Draws({len(self):,} joint draws: .hyper, .fixed, .random, .predictor, .fitted, .response)"

    def _by_point(self) -> list[tuple[int, Array]]:
        return [(point, np.flatnonzero(self._points == point)) for point in np.unique(self._points).tolist()]

    def _of_predictor(self, function: Callable[..., Array], *leading: int) -> Array:
        """Apply a function of the predictor and the family's parameters, whose result may have `leading` axes."""
        eta, thetas = self.predictor.to_numpy(), self._query.posterior.integral.theta
        values = np.empty((*leading, *eta.shape))
        for point, rows in self._by_point():
            values[..., rows, :] = function(eta[rows], **self._specification.block.parameters.at(thetas[point]))
        return values

    def _table(self, values: Array, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(len(self), name="draw"), columns, copy=False)

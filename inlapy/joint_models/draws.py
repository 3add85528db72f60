"""Draws from a joint model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from inlapy._messages import suggest
from inlapy.joint_models.specification import OutcomeSpecification
from inlapy.results.combination import Query
from inlapy.results.draws import Draws
from inlapy.results.observations import Predictive

Part = TypeVar("Part")


def pick(parts: Mapping[str, Part], outcome: str) -> Part:
    """Return the part that belongs to an outcome which the user named."""
    if not isinstance(outcome, str) or outcome not in parts:
        raise ValueError(f"The model has no outcome {outcome!r}.{suggest(outcome, parts)}")
    return parts[outcome]


class OutcomeDraws(Draws):
    """The draws of one outcome. With `first`, they share its hyperparameters and field, but not its noise."""

    _specification: OutcomeSpecification

    def __init__(
        self,
        specification: OutcomeSpecification,
        query: Query,
        index: pd.Index,
        predictive: Callable[[], Predictive],
        count: int,
        rng: np.random.Generator,
        first: OutcomeDraws | None = None,
    ) -> None:
        super().__init__(specification, query, index, predictive, count if first is None else 1, rng)
        self._all_hyper: pd.DataFrame = self.hyper if first is None else first._all_hyper
        if first is not None:
            self._points, self._field = first._points, first._field
        self.hyper = specification.own_parameters(self._all_hyper.T).T

        model = query.posterior.model
        design = specification.reported.moved(query.positions, model.size)
        values = np.empty((len(design), count))
        for point, rows in self._by_point():
            scaled = design.at(model.scale_factors(query.posterior.integral.theta[point]))
            values[:, rows] = scaled.times(self._field[rows].T) + design.offset[:, None]
        *random, self.fixed = (self._table(part.T, labels) for part, labels in specification.split_reported(values))
        self.random = dict(zip(self.random, random, strict=True))


class JointDraws:
    """Joint draws of all outcomes. `JointFit.sample` returns it, and ``draws[outcome]`` is an `inlapy.Draws`.

    The same row of every table, of every outcome, is the same draw. Its length is the number of draws, and iterating
    over it gives the names of the outcomes.

    Attributes
    ----------
    hyper, fixed : DataFrame
        One column for each row of those tables of the fit.
    random : dict of str to DataFrame
        For each term and copy, by its joint name, one column for each row of its table in `JointFit.random`.
    """

    def __init__(self, outcomes: Mapping[str, OutcomeDraws]) -> None:
        self._outcomes = outcomes
        self.hyper = next(iter(outcomes.values()))._all_hyper
        self.fixed = pd.concat([x.fixed.rename(columns=x._specification.qualified) for x in outcomes.values()], axis=1)
        self.random = {
            x._specification.joint_name(name): table for x in outcomes.values() for name, table in x.random.items()
        }

    def __getitem__(self, outcome: str) -> Draws:
        return pick(self._outcomes, outcome)

    def __iter__(self) -> Iterator[str]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self.hyper)

    def __repr__(self) -> str:
        outcomes = ", ".join(f"[{name!r}]" for name in self._outcomes)
        return f"JointDraws({len(self):,} joint draws: .hyper, .fixed, .random, {outcomes})"

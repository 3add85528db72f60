"""What the terms with one node a time step share."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from gmrf._types import Array, Sparse
from inlapy.components.axis import Axis, common_step, grid_through
from inlapy.components.base import Component
from inlapy.components.labels import incidence
from inlapy.components.settings import whole_number

MAX_NODES = 1_000_000


class Stepped(Component):
    """A process on equal steps of time. Steps without data are nodes too, and new times add the steps up to them.

    Parameters
    ----------
    times : Series
        Numbers, dates or ordered categories.
    step : float or duration, optional
        Times are rounded to it. By default the longest step that holds all the times.
    max_nodes : int
        The most steps to allow.

    Attributes
    ----------
    steps : ndarray
        The step of each node: consecutive integers, which are out of order once the term is extended.
    """

    def __init__(self, times: pd.Series, /, *, step: Any = None, max_nodes: int = MAX_NODES) -> None:
        max_nodes = whole_number("max_nodes", max_nodes, 1, 1000 * MAX_NODES)
        self._axis, self._max_nodes = Axis.of(times), max_nodes
        positions = np.unique(self._axis.positions(times))
        found = common_step(positions, max_nodes) if step is None else self._axis.length(step, "step")
        if found is None:
            closest = np.diff(positions).min()
            count = max(np.ptp(positions) / closest, max_nodes)
            raise ValueError(
                f"The term has one node a step, but the times in {times.name!r} share no step that gives at most "
                f"{max_nodes:,} nodes. The closest are {self._axis.words(closest)} apart, and all need at least "
                f"{count:,.0f}. Round them with step=, raise max_nodes=, or use rw1, which takes any spacing."
            )
        self._start, self._step = positions[0], found
        self.steps = self._covering(positions[[0, -1]])
        grid = grid_through(positions, found) if step is None else self._start + found * self.steps
        self.nodes = self._axis.labels(grid)

    def design(self, *columns: pd.Series) -> Sparse:
        steps = self._nearest(self._axis.positions(*columns)).astype(np.int64)
        return incidence(np.argsort(self.steps)[steps - self.steps.min()], len(self.steps))

    def extend(self, *columns: pd.Series) -> Self:
        new = np.setdiff1d(self._covering(self._axis.positions(*columns)), self.steps)
        if not len(new):
            return self
        extended = copy.copy(self)
        extended.steps = np.r_[self.steps, new]
        extended.nodes = pd.RangeIndex(len(extended.steps))
        return extended

    def describe(self) -> str:
        return f"{len(self.nodes):,} steps of {self._axis.words(self._step)}"

    def _nearest(self, positions: Array) -> Array:
        return np.floor((positions - self._start) / self._step + 0.5)

    def _covering(self, positions: Array) -> Array:
        """Return the consecutive steps that hold the start and all of `positions`."""
        steps = self._nearest(positions)
        first, last = steps.min(initial=0), steps.max(initial=0)
        if last - first >= self._max_nodes:
            raise ValueError(
                f"The times in {self._axis.name!r} span {last - first + 1:,.0f} steps of "
                f"{self._axis.words(self._step)}, and the limit is {self._max_nodes:,}. "
                "Set a longer step=, or raise max_nodes=."
            )
        return np.arange(int(first), int(last) + 1)

"""Random walks of first and second order: smooth curves in time or in a covariate."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from gmrf import structures
from gmrf._types import Array, Sparse
from inlapy.components.axis import ROUNDING, Axis, common_step, grid_through, interpolation
from inlapy.components.settings import require_flags, whole_number
from inlapy.components.structured import Structured

_KNOTS = 200  # for a continuous covariate
_MAX_NEW_NODES = 100_000  # in a forecast, and in knots=
_FEWEST_STEPS = 3  # across the middle half of the values; fewer leave the curve there nearly straight


class RandomWalk(Structured):
    """A walk whose differences of order `order` are independent, with variances that follow the spacing.

    Parameters
    ----------
    values : Series
        Numbers, dates or ordered categories.
    cyclic : bool
        Whether the last node is followed by the first.
    period : float or duration, optional
        The length of the cycle; by default the range of the values plus one step. It implies `cyclic`.
    knots : int or array_like, optional
        The nodes, or how many to space equally. Rows between nodes are interpolated linearly. By default there is
        one node a step for values on a grid, else one for each distinct value, else 200.
    scale : bool
        Whether sd is the typical deviation of the curve from its level and slope. If not, it is the sd of the
        differences over one step.
    """

    order: ClassVar[int]
    max_nodes: ClassVar[int]

    def __init__(
        self, values: pd.Series, /, *, cyclic: bool = False, period: Any = None, knots: Any = None, scale: bool = True
    ) -> None:
        require_flags(cyclic=cyclic, scale=scale)
        self._axis = Axis.of(values)
        positions = np.unique(self._axis.positions(values))
        self._period = None if period is None else self._axis.length(period, "period")
        if self._period is not None:
            positions = _wrapped(positions, self._period)
        self._knots, self._step, self._at_values = self._choose_knots(positions, knots)
        self._bulk = float(np.ptp(np.quantile(positions, [0.25, 0.75])))
        self._crowded = knots is None and len(positions) > len(self._knots) and self._bulk < _FEWEST_STEPS * self._step
        if cyclic and self._period is None:
            self._period = float(np.ptp(self._knots) + self._step)
        if self._period is not None:
            self._close_cycle()
        self.nodes = self._axis.labels(self._knots)
        plain = self._plain_structure()
        self.structure = structures.scaled(plain, scale)
        self._factor = self.structure.matrix[0, 0] / plain.matrix[0, 0] if plain.matrix.nnz else 1.0

    def design(self, *columns: pd.Series) -> Sparse:
        return interpolation(self._knots, self._axis.positions(*columns), self._period)

    def extend(self, *columns: pd.Series) -> Self:
        positions = np.unique(self._axis.positions(*columns))
        new = np.zeros(0) if self._period is not None or not len(positions) else self._beyond(positions)
        if self.order == 1 and self._at_values:
            # Between two nodes Brownian motion is a bridge, which a further node represents exactly.
            ends, low = self._knots, self._knots.min()
            if self._period is not None:
                ends, positions = np.r_[ends, low + self._period], np.unique(low + (positions - low) % self._period)
            inside = positions[(positions > low) & (positions < ends.max())]
            new = np.r_[new, _apart(inside, ends, ROUNDING * self._step)]
        if not len(new):
            return self
        if len(self._knots) < self.order:
            raise ValueError(f"The fit saw one value of {self._axis.name!r}, so it cannot predict at others.")
        extended = copy.copy(self)
        extended._knots = np.r_[self._knots, new]
        extended.nodes = pd.RangeIndex(len(extended._knots))
        plain = extended._plain_structure()
        extended.structure = replace(self.structure, matrix=self._factor * plain.matrix, null_space=plain.null_space)
        return extended

    def describe(self) -> str:
        cycle = "" if self._period is None else f", period {self._axis.words(self._period)}"
        return f"{len(self.nodes):,} nodes{cycle}"

    def doubts(self, posterior: Mapping[str, float], prior: Mapping[str, float]) -> list[str]:
        if not self._crowded:
            return []
        return [
            f"The knots are {self._axis.words(self._step)} apart, but the middle half of the values of "
            f"{self._axis.name!r} spans only {self._axis.words(self._bulk)}, so the curve can hardly bend there. "
            "Check for outliers, take the logarithm of a skewed covariate, or place the knots with knots=."
        ]

    def _plain_structure(self) -> structures.Structure:
        period = None if self._period is None else self._period / self._step
        steps = (self._knots - self._knots[0]) / self._step
        # Exact integers keep the null space exact, which long walks of second order need.
        steps = np.where(np.abs(steps - np.rint(steps)) < 1e-7, np.rint(steps), steps)
        return structures.random_walk(steps, self.order, period)

    def _choose_knots(self, positions: Array, knots: Any) -> tuple[Array, float, bool]:
        """Return the knots, the typical step, and whether they sit on irregular values."""
        if knots is None:
            step = common_step(positions, min(self.max_nodes - 1, max(500, 4 * len(positions))))
            if step is not None and (len(positions) < 2 or step > 0.09 * np.diff(positions).min()):
                return grid_through(positions, step), step, False
            gaps = np.diff(positions)
            # Near ties make the precision ill-conditioned, at the power 2 * order - 1.
            if len(positions) <= self.max_nodes and gaps.min() > gaps.sum() / (1e6 if self.order == 1 else 2000):
                return _bridged(positions), float(np.median(gaps)), True
            knots = _KNOTS
        if not pd.api.types.is_list_like(knots):
            count = whole_number("knots", knots, 2, _MAX_NEW_NODES)
            if len(positions) < 2:
                raise ValueError(f"knots={knots} needs at least two values of {self._axis.name!r}.")
            chosen = np.linspace(positions[0], positions[-1], count)
        else:
            places = pd.Series(list(knots), name=self._axis.name)
            chosen = np.unique(self._axis.positions(places)) if len(places) else np.full(1, np.nan)
            outside = self._period is None and (positions[0] < chosen[0] or positions[-1] > chosen[-1])
            if len(chosen) < 2 or outside or not np.isfinite(chosen).all():
                raise ValueError(f"knots= must be at least two finite values that cover all of {self._axis.name!r}.")
        return chosen, float(np.median(np.diff(chosen))), False

    def _close_cycle(self) -> None:
        """Fill the stretch from the last knot round to the first with ordinary steps."""
        assert self._period is not None
        rest = self._period - np.ptp(self._knots)
        if rest < self._step / 100:
            self._knots = self._knots[self._knots < self._knots[0] + self._period - self._step / 100]
        else:
            count = min(round(rest / self._step), self.max_nodes)
            self._knots = np.r_[self._knots, self._knots[-1] + rest * np.arange(1, count) / max(count, 1)]
        if len(self._knots) < 3:
            raise ValueError(f"A cyclic walk needs at least three distinct values of {self._axis.name!r}.")

    def _beyond(self, positions: Array) -> Array:
        """Return knots in ordinary steps that reach the `positions` outside the present ones."""
        low, high = self._knots.min(), self._knots.max()
        before, after = np.ceil(np.maximum([low - positions[0], positions[-1] - high], 0) / self._step - 1e-7)
        if before + after > _MAX_NEW_NODES:
            raise ValueError(
                f"Column {self._axis.name!r} reaches {max(before, after):,.0f} steps beyond the fitted values, and "
                f"the limit is {_MAX_NEW_NODES:,}. Check that it is in the same unit as in the fit."
            )
        return np.r_[low - self._step * np.arange(1, before + 1), high + self._step * np.arange(1, after + 1)]


class RW1(RandomWalk):
    """``rw1(t)``: Brownian motion, whose level is free."""

    order, max_nodes = 1, 5000


class RW2(RandomWalk):
    """``rw2(t)``: integrated Brownian motion, the prior behind the cubic smoothing spline. Level and slope are free."""

    order, max_nodes = 2, 4000


def _wrapped(positions: Array, period: float) -> Array:
    """Fold `positions` into one period, and merge those that coincide."""
    folded = np.unique(positions[0] + (positions - positions[0] + 1e-9 * period) % period - 1e-9 * period)
    rounded = np.where(np.abs(folded - np.rint(folded)) < 1e-12 * period, np.rint(folded), folded)
    return rounded[np.r_[True, np.diff(rounded) > 1e-9 * period]]


def _bridged(positions: Array) -> Array:
    """Add knots inside gaps that are long enough for the curve to wander in them."""
    gaps = np.diff(positions)
    longest = max(5 * np.median(gaps), gaps.sum() / 20)
    pieces = [np.linspace(positions[k], positions[k + 1], 12)[1:-1] for k in np.flatnonzero(gaps > 2 * longest)]
    return np.sort(np.concatenate([positions, *pieces]))


def _apart(positions: Array, knots: Array, distance: float) -> Array:
    """Return those of the sorted `positions` that are at least `distance` from all knots and from each other."""
    ends = np.sort(knots)
    above = np.searchsorted(ends, positions)
    clear = positions[np.minimum(ends[above] - positions, positions - ends[above - 1]) > distance]
    return clear[np.diff(clear, prepend=-np.inf) > distance]

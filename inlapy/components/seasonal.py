"""A seasonal pattern that changes slowly (Rue and Held, 2005, section 3.4.3)."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf import structures
from gmrf._types import Array, Sparse
from inlapy.components.axis import ROUNDING
from inlapy.components.settings import require_flags
from inlapy.components.stepped import MAX_NODES, Stepped
from inlapy.components.structured import Structured

_MAX_BAND = 20_000_000  # steps times the period, which the entries of the precision follow


class Seasonal(Stepped, Structured):
    """``seasonal(t, period=)``: the sums of `period` consecutive nodes are independent noise.

    Any pattern that repeats exactly and sums to zero is free.

    Parameters
    ----------
    times, step, max_nodes
        As for `Stepped`.
    period : int or duration
        The number of steps in a cycle or, for dates, its length.
    scale : bool
        Whether sd is the typical deviation from a pattern that repeats exactly. If not, it is the sd of the sums.
    """

    def __init__(
        self, times: pd.Series, /, *, period: Any, step: Any = None, scale: bool = True, max_nodes: int = MAX_NODES
    ) -> None:
        require_flags(scale=scale)
        super().__init__(times, step=step, max_nodes=max_nodes)
        filled = np.unique(self.steps[self.design(times).indices])
        if step is None and isinstance(period, Real) and len(filled) > 1 and (gap := np.median(np.diff(filled))) > 1:
            raise ValueError(
                f"period={period} counts steps, but the step of {times.name!r} is unclear: its times are typically "
                f"{self._axis.words(gap * self._step)} apart, and only {self._axis.words(self._step)} holds them all. "
                "Give step=, such as '1 month'."
            )
        self._period = self._steps_in(period)
        if len(self.steps) <= self._period:
            raise ValueError(
                f"A period of {self._period:,} steps needs more than one cycle, but {times.name!r} spans "
                f"{super().describe()}. Check period=, or use rw2 with cyclic=True."
            )
        seen = np.isin(np.arange(self._period), filled % self._period)
        self._patterns = _patterns(seen, np.bincount(self.steps % self._period))
        plain = self._plain_structure()
        self.structure = structures.scaled(plain, scale)
        self._factor = self.structure.matrix[0, 0] / plain.matrix[0, 0]

    def extend(self, *columns: pd.Series) -> Self:
        extended = super().extend(*columns)
        if extended is not self:
            plain = extended._plain_structure()
            matrix = self._factor * plain.matrix
            extended.structure = replace(self.structure, matrix=matrix, null_space=plain.null_space)
        return extended

    def describe(self) -> str:
        return f"{super().describe()}, {self._period:,} a cycle"

    def _steps_in(self, period: Any) -> int:
        length = self._axis.length(period, "period") if not isinstance(period, Real) else None
        count = float(period) if length is None else length / self._step
        if not 2 - ROUNDING <= count < _MAX_BAND or abs(count - round(count)) > ROUNDING:
            raise ValueError(
                f"period= must be a whole number of steps, two or more, but {period!r} is {count:.6g} steps of "
                f"{self._axis.words(self._step)}. Give that number, set step=, or use rw2, which takes any period=."
            )
        return round(count)

    def _plain_structure(self) -> structures.Structure:
        if (band := len(self.steps) * self._period) > _MAX_BAND:
            raise ValueError(
                f"{len(self.steps):,} steps with a period of {self._period:,} give a precision of about {2 * band:,} "
                "entries, which is too large. Set a longer step=, or use rw2 with period=."
            )
        flat = sparse.csc_array(self._patterns[self.steps % self._period])
        return structures.Structure(structures.seasonal(self.steps, self._period), flat)


def _patterns(seen: Array, counts: Array) -> Sparse:
    """Return a basis of the cycles that sum to zero, given which phases have data and how many nodes each has.

    Where some have none, as weekends among working days, one cycle looks like an intercept. It is made orthogonal over
    the nodes to the cycles that the data do not see at all, so that removing it leaves no such cycle behind.
    """
    phases = sparse.eye_array(len(seen), format="csc")
    groups = [group for group in (np.flatnonzero(seen), np.flatnonzero(~seen)) if len(group)]
    columns = [phases[:, group[:-1]] - phases[:, np.full(len(group) - 1, group[-1])] for group in groups]
    if not seen.all():
        level = np.where(seen, 1 / seen.sum(), -1 / counts / (1 / counts[~seen]).sum())
        columns.append(sparse.csc_array(level[:, None]))
    return sparse.hstack(columns, format="csr")

"""The intervals on which a Cox baseline is constant."""

from numbers import Integral
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.formula.table import as_column
from inlapy.time_to_event.follow_up import FollowUp, as_times

_FEWEST, _MOST = 5, 30  # by default
_LIMIT = 1000
_CELLS, _STEPS = 10, 8  # for each interval, and of the iteration: few, so that the events stay spread out
_TIE = 1e-9  # the relative gap below which two times differ by rounding only


def choose_breaks(follow_up: FollowUp, intervals: Any, in_days: bool) -> Array:
    """Return the ends of the intervals, from zero to the last time, for the user's ``intervals=``."""
    last = follow_up.last_seen.max()
    if intervals is None:
        intervals = int(np.clip(np.sqrt(follow_up.has_event.sum()), _FEWEST, _MOST))
    if isinstance(intervals, Integral) and 2 <= int(intervals) <= _LIMIT:
        inner = _at_quantiles(follow_up, int(intervals))
    elif np.ndim(intervals) == 1 and len(intervals) <= _LIMIT:
        inner = as_times(as_column(intervals, "intervals"), "argument", in_days)
        if not ((inner >= 0).all() and (np.diff(inner) > 0).all() and ((inner > 0) & (inner < last)).any()):
            raise ValueError(
                f"The times in intervals= must increase, and one at least must lie between 0 and the last, {last:.6g}."
            )
    else:
        raise ValueError(
            f"intervals= must be a number from 2 to {_LIMIT:,}, or the times between as many intervals, "
            f"not {intervals!r:.60}."
        )
    # Just above each time, so that rounding, as from a change of unit, moves no tied event across a break.
    inner = inner[(inner > 0) & (inner < last * (1 - 2 * _TIE))] * (1 + _TIE)
    return np.r_[0.0, inner if len(inner) else last / 2, last]


def _at_quantiles(follow_up: FollowUp, count: int) -> Array:
    """Return times that were observed, with about as many events between each two. Ties leave fewer."""
    if not follow_up.bounded.any():
        return _dividing(follow_up.time[follow_up.has_event] if follow_up.has_event.any() else follow_up.time, count)
    seen = np.r_[follow_up.time, follow_up.last_seen[follow_up.bounded]]
    ends = _dividing(seen[seen > 0], _CELLS * count)
    events = _expected_events(follow_up, ends).cumsum()
    chosen = np.unique(np.searchsorted(events, events[-1] * (np.arange(1, count) / count - _TIE)))
    return ends[chosen[chosen < len(ends)]]


def _dividing(times: Array, count: int) -> Array:
    chosen = np.sort(times)[(np.arange(1, count) * len(times) - 1) // count]
    return chosen[np.diff(chosen, prepend=0.0) > _TIE * chosen]


def _expected_events(follow_up: FollowUp, ends: Array) -> Array:
    """Share the events among the cells that `ends` divide, by a few steps of Turnbull's (1976) iteration."""
    size = len(ends) + 1
    last = np.searchsorted(ends * (1 + _TIE), follow_up.time + follow_up.width)
    first = np.minimum(np.searchsorted(ends * (1 - _TIE), follow_up.time), last)

    def shared(mass: Array, rows: Array | float) -> Array:
        below = np.r_[0.0, mass.cumsum()]
        shares = rows / (below[last + 1] - below[first])
        return mass * (np.bincount(first, shares, size) - np.bincount(last + 1, shares, size + 1)[:size]).cumsum()

    mass = np.ones(size)
    for _ in range(_STEPS):
        mass = shared(mass, 1.0)
    return shared(mass, follow_up.has_event)

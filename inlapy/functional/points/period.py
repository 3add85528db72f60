"""The time axis: numbers as they are, and dates as days from the start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.table import as_numbers

_DAY = pd.Timedelta(days=1)
_GRID = 201
_PANELS, _NODES = 32, 2


@dataclass(frozen=True)
class Period:
    """The interval in which events were recorded, cut into epochs on which the covariates are constant.

    Attributes
    ----------
    name : str
        The column of times.
    breaks : ndarray
        The start, the changes of the covariates, and the end.
    origin : Timestamp or None
        The date of time zero, if the times are dates.
    whole_days : bool
        Whether they are plain dates, each of which stands for its day.
    """

    name: str
    breaks: Array
    origin: pd.Timestamp | None = None
    whole_days: bool = False

    @classmethod
    def read(cls, period: Any, times: pd.Series) -> tuple["Period", Array]:
        """Return the user's period and the `times` on its axis. A plain date stands for its whole day."""
        if np.shape(period) != (2,):
            raise ValueError(f"period must be the start and the end, such as (0, 1) or two dates, not {period!r}.")
        ends, origin, half = pd.Series(list(period), name="period"), None, 0.0
        if _are_dates(times):
            times = _as_dates(times, None)
            ends = _as_dates(ends, times.dt.tz)
            origin, half = ends[0], 0.5 * all((x.dropna() == x.dropna().dt.normalize()).all() for x in (times, ends))
        axis = cls(str(times.name), np.zeros(0), origin)
        breaks = axis.numbers(ends) + np.array([0, 2 * half])
        if not (np.isfinite(breaks).all() and breaks[0] < breaks[1]):
            raise ValueError(f"The period must start before it ends, but it is {period!r}.")
        return cls(axis.name, breaks, origin, bool(half)), axis.numbers(times) + half

    @property
    def length(self) -> float:
        return float(self.breaks[-1] - self.breaks[0])

    @property
    def span(self) -> str:
        """The period in words, as the user gave it."""
        return f"from {self._text(self.breaks[0])} to {self._text(self.breaks[-1] - self.whole_days / 2)}"

    @property
    def grid(self) -> pd.Index:
        """Where functions of time are reported."""
        return pd.Index(np.linspace(self.breaks[0], self.breaks[-1], _GRID), name=self.name)

    def numbers(self, times: pd.Series) -> Array:
        """Return `times` on the axis."""
        if self.origin is None:
            return as_numbers(times, "time")
        return ((_as_dates(times, self.origin.tz) - self.origin) / _DAY).to_numpy(float)

    def labels(self, numbers: Any) -> pd.Index:
        """Undo `numbers`."""
        numbers = np.asarray(numbers)
        times = numbers if self.origin is None else self.origin + pd.to_timedelta(np.round(86_400 * numbers), "s")
        return pd.Index(times, name=self.name)

    def recorded(self, numbers: Any) -> pd.Index:
        """Return times as the user's events have them."""
        return self.labels(numbers).normalize() if self.whole_days else self.labels(numbers)

    def epoch(self, t: Array) -> Array:
        """Return the number of the epoch of each time."""
        return np.searchsorted(self.breaks[1:-1], t, "right")

    def require_inside(self, t: Array) -> None:
        """Raise unless every event is in the period."""
        if len(outside := t[(t < self.breaks[0]) | (t > self.breaks[-1])]):
            raise ValueError(
                f"{len(outside):,} of {len(t):,} events lie outside the period {self.span}, such as at "
                f"{self._text(outside[0])}. Drop them or widen the period."
            )

    def doubts(self, t: Array) -> list[str]:
        """Say where the events do not fill the period as its quadrature takes them to."""
        distinct = np.unique(t)
        edges = np.r_[self.breaks[0], distinct, self.breaks[-1]]
        gaps = np.diff(edges)
        step, widest = np.median(gaps[1:-1]), gaps.argmax()
        if gaps[widest] > max(3 * step, self.length * max(0.1, 30 / len(t))):
            start, end = map(self._text, edges[widest : widest + 2].clip(max=self.breaks[-1] - self.whole_days / 2))
            return [
                f"There is no event from {start} to {end}. If none could be recorded then, the ranges and the errors "
                "are wrong: shorten the period, or give an offset with nobody at risk."
            ]
        if step > self.length / _GRID and len(t) > 3 * len(distinct) and abs(gaps[0] - gaps[-1]) > 0.7 * step:
            return [
                f"The events fall on only {len(distinct)} times, at one end of their steps, which bends the trend. "
                "Give each the middle of its step, such as the 15th of its month, or a random time within it."
            ]
        return []

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The nodes and weights of a quadrature in which no panel spans two epochs."""
        edges = np.union1d(self.breaks, np.linspace(self.breaks[0], self.breaks[-1], _PANELS + 1))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()

    def _text(self, number: float) -> str:
        [time] = self.recorded([number])
        if self.origin is None:
            return f"{time:.12g}"
        return str(time.date() if self.whole_days else time)


def _are_dates(times: pd.Series) -> bool:
    if times.dtype == object and pd.api.types.infer_dtype(times) == "string":
        return bool(times.dropna().str.match(r"\d{4}-\d\d-\d\d").all())
    return pd.api.types.infer_dtype(times).startswith("date")


def _as_dates(times: pd.Series, zone: Any) -> pd.Series:
    """Times without a zone are taken to be in `zone`."""
    try:
        if times.dtype.kind in "iuf":
            raise ValueError("they are numbers")
        dates = pd.to_datetime(times, format="ISO8601")
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The events have dates, so {times.name!r} must be dates too, such as '2004-01-31' ({str(error)[:80]})."
        ) from None
    if zone is None or dates.dt.tz is None:
        return dates if zone is None else dates.dt.tz_localize(zone)
    return dates.dt.tz_convert(zone)

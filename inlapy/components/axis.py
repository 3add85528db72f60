"""Numbers, dates and ordered categories as positions on a line."""

import re
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.components.labels import as_index, locate

ROUNDING = 1e-3  # of a step: how far from a grid a value may be, as when thirds are written with few digits
_DAY = pd.Timedelta(days=1)
_MONTH, _SHORTEST_MONTH = 365.25 / 12, 28  # in days
_CALENDAR_SPAN = re.compile(r"\s*(?P<count>\d+\.?\d*)\s*(?:months?|(?P<years>years?|Y))\s*")


@dataclass(frozen=True)
class Axis:
    """Turns a column into floats and back. Dates count in days, or in months where they fall monthly."""

    name: Any
    unit: Literal["number", "category", "day", "month", "month end", "duration"]
    origin: Any = 0
    zone: Any = None  # of timestamps
    wall_clock: bool = False  # whether a day is a calendar day, also where daylight saving makes it 23 hours
    period: Any = None  # the frequency of pandas periods

    @classmethod
    def of(cls, column: pd.Series) -> "Axis":
        """Choose the unit that suits `column`."""
        values = _plain(column)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return cls(column.name, "category", values.cat.categories)
        if values.dtype.kind in "iufb":
            return cls(column.name, "number", values.min().item() if values.dtype.kind in "iu" else 0)
        if values.dtype.kind == "m":
            return cls(column.name, "duration")
        if values.dtype.kind != "M":
            raise ValueError(
                f"Column {column.name!r} must hold numbers, dates or ordered categories, but it holds text such as "
                f"{column.iloc[0]!r}. Convert it, with pandas.to_numeric or pandas.to_datetime."
            )
        stamps = pd.DatetimeIndex(values.unique())
        local = stamps.tz_localize(None)
        daily = (local - local.normalize()).nunique() == 1
        unit: Any = "day"
        if daily and len(local) > 1:
            unit = "month end" if local.is_month_end.all() else "month" if local.day.nunique() == 1 else "day"
        period = column.dt.freq if isinstance(column.dtype, pd.PeriodDtype) else None
        return cls(column.name, unit, (local if daily else stamps).min(), stamps.tz, daily, period)

    def positions(self, column: pd.Series) -> Array:
        """Return the position of each row."""
        if self.unit == "category":
            return locate(column, self.origin, "its categories").astype(float)
        values = _plain(column)
        if values.dtype.kind not in {"number": "iufb", "duration": "m"}.get(self.unit, "M"):
            held = {"number": "numbers", "duration": "durations"}.get(self.unit, "dates")
            convert = {"number": "to_numeric", "duration": "to_timedelta"}.get(self.unit, "to_datetime")
            raise ValueError(
                f"Column {column.name!r} held {held} in the fit, but now holds {column.dtype}. "
                f"Convert it with pandas.{convert}."
            )
        if self.unit == "number":
            numbers = values.to_numpy(dtype=np.int64 if values.dtype.kind in "iub" else float)
            return (numbers - self.origin).astype(float)
        if self.unit == "duration":
            return (values / _DAY).to_numpy(dtype=float, copy=True)
        stamps = pd.DatetimeIndex(values)
        stamps = stamps.tz_localize(self.zone) if stamps.tz is None else stamps.tz_convert(self.zone)
        stamps = stamps.tz_localize(None) if self.wall_clock else stamps
        if self.unit == "day":
            return np.array((stamps - self.origin) / _DAY, dtype=float)
        months = 12 * (stamps.year - self.origin.year) + stamps.month - self.origin.month
        day = stamps.days_in_month if self.unit == "month end" else np.minimum(self.origin.day, stamps.days_in_month)
        return np.array(months + (stamps.day - day) / stamps.days_in_month, dtype=float)

    def length(self, span: Any, keyword: str) -> float:
        """Return a distance that the user gave: a number in the axis's unit or, for dates, a duration."""
        is_time, monthly = self.unit not in ("number", "category"), self.unit.startswith("month")
        is_number = isinstance(span, Real) and not isinstance(span, bool | np.timedelta64)
        try:
            if is_number or not is_time:
                length = float(span) if is_number else np.nan
            else:
                length = round(_days(span) / _MONTH) if monthly else _days(span)
        except (TypeError, ValueError, OverflowError):
            length = np.nan
        if not 0 < length < np.inf:
            example = " Write it like '7D', '3 months' or '1 year'." if is_time else ""
            raise ValueError(f"{keyword}= must be a positive distance along {self.name!r}, not {span!r}.{example}")
        if is_number and monthly and length >= _SHORTEST_MONTH:
            raise ValueError(
                f"The dates in {self.name!r} count in months, so {keyword}={length:g} is ambiguous. "
                f"Write '{length:g} days' or '{length:g} months'."
            )
        return length

    def labels(self, positions: Array) -> pd.Index:
        """Return `positions` as the user writes them."""
        if self.unit == "category":
            return as_index(self.origin[np.rint(positions).astype(int)], self.name)
        if self.unit == "number":
            whole = as_index(positions, self.name)
            return whole + self.origin
        if self.unit in ("day", "duration"):
            fine = len(positions) > 1 and np.diff(np.sort(positions)).min() < 1e-7
            spans = pd.to_timedelta(
                np.rint(positions * (864e11 if fine else 864e5)).astype(np.int64), "ns" if fine else "ms"
            )
            if self.unit == "duration":
                return spans.rename(self.name)
            stamps = self.origin + spans
        else:
            months = np.floor(positions).astype(int)
            stamps = pd.DatetimeIndex([self.origin + pd.DateOffset(months=int(month)) for month in months])
            stamps = stamps + pd.offsets.MonthEnd(0) if self.unit == "month end" else stamps
            stamps += pd.to_timedelta(np.round((positions - months) * 30), unit="D")
        if self.wall_clock and self.zone is not None:
            stamps = stamps.tz_localize(self.zone, ambiguous=np.ones(len(stamps), bool), nonexistent="shift_forward")
        return (stamps if self.period is None else stamps.to_period(self.period)).rename(self.name)

    def words(self, length: float) -> str:
        """Return a distance with its unit."""
        if self.unit in ("number", "category"):
            return f"{length:.6g}"
        if self.unit.startswith("month"):
            return f"{length:.6g} month(s)"
        return f"{length:.6g} day(s)" if length >= 1 else f"{length * 86400:.6g} s"


def _days(span: Any) -> float:
    """Return a duration in days. Months and years, which pandas refuses, have their mean length."""
    if isinstance(span, str) and (match := _CALENDAR_SPAN.fullmatch(span)):
        return float(match["count"]) * (12 if match["years"] else 1) * _MONTH
    if isinstance(span, str) and span.strip().isdigit():
        return np.nan  # pandas would read nanoseconds
    return float(pd.Timedelta(span) / _DAY)


def _plain(column: pd.Series) -> pd.Series:
    """Numbers and dates as themselves, also where categories, periods or Python objects hold them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories
        if categories.dtype.kind in "iufmM" or not (column.cat.ordered or isinstance(categories, pd.IntervalIndex)):
            column = column.astype(categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype == object and len(column) and isinstance(column.iloc[0], date):
        if not all(isinstance(value, date) for value in column.unique()):
            raise ValueError(
                f"Column {column.name!r} mixes dates with other values. Convert it with pandas.to_datetime."
            )
        if len(zones := {str(getattr(value, "tzinfo", None) or "no zone") for value in column}) > 1:
            raise ValueError(
                f"Column {column.name!r} mixes time zones: {', '.join(sorted(zones)[:3])}. "
                "Give all its times one zone, as pandas.to_datetime(..., utc=True) does."
            )
        return pd.to_datetime(column)
    return column


def common_step(values: Array, max_count: float) -> float | None:
    """Return the longest step of a grid that holds all the sorted distinct `values` in `max_count` nodes, if any."""
    if len(values) < 2:
        return 1.0
    offsets, gaps = values - values[0], np.diff(values)
    noise = 1e-12 * offsets[-1] if (values % 1).any() else 0  # smaller gaps are one value, rounded in two ways
    smallest = gaps[gaps > noise].min()
    for divisor in range(1, 1001):
        if offsets[-1] / smallest * divisor > max_count:
            break
        step = offsets[-1] / np.rint(gaps / smallest * divisor).sum()
        if np.abs(offsets / step - np.rint(offsets / step)).max() < ROUNDING / divisor:
            return float(step)
    return None


def grid_through(values: Array, step: float) -> Array:
    """Return the grid from the first to the last of `values`, holding each of them exactly."""
    steps = np.rint((values - values[0]) / step).astype(int)
    grid = values[0] + step * np.arange(steps[-1] + 1)
    grid[steps] = values
    return grid


def interpolation(knots: Array, positions: Array, period: float | None = None) -> Sparse:
    """Return the design that interpolates linearly between `knots`, which may be in any order."""
    node = np.argsort(knots)
    ends = knots[node]
    if period is not None:
        positions = ends[0] + (positions - ends[0]) % period
        node, ends = np.r_[node, node[0]], np.r_[ends, ends[0] + period]
    if len(ends) == 1:
        node, ends = np.r_[node, node], np.r_[ends, ends + 1 + abs(ends)]
    left = np.clip(np.searchsorted(ends, positions, side="right") - 1, 0, len(ends) - 2)
    share = (positions - ends[left]) / np.diff(ends)[left]
    share[share < 1e-7], share[share > 1 - 1e-7] = 0, 1
    entries = np.column_stack([1 - share, share]).ravel(), np.column_stack([node[left], node[left + 1]]).ravel()
    design = sparse.csr_array((*entries, 2 * np.arange(len(left) + 1)), shape=(len(left), len(knots)))
    design.eliminate_zeros()
    return design

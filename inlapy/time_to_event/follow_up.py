"""When each row was at risk, and what is known of its event."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.formula.table import as_numbers
from inlapy.likelihoods.responses import reject

TIME, ENTRY, WIDTH = "(time)", "(entry)", "(width)"
"""The columns of a request that hold the follow-up, named so as not to meet the user's."""


@dataclass(frozen=True)
class FollowUp:
    """Rows that are at risk from `entry`, and whose event lies between `time` and `time + width`.

    The width is zero for an exact time and infinite for a right-censored one. The time is NaN in rows to predict.
    """

    entry: Array
    time: Array
    width: Array

    @classmethod
    def of(cls, specification: Specification) -> "FollowUp":
        """Return that of the rows that have a response."""
        table = specification.request.table
        return cls(*(table[name].to_numpy()[specification.observed] for name in (ENTRY, TIME, WIDTH)))

    @classmethod
    def read(cls, response: pd.Series, given: Mapping[str, pd.Series]) -> "FollowUp":
        """Check the user's times, with whichever of "event", "entry", "upper" and "weights" were `given`."""
        in_days, name = is_duration(response), str(response.name)
        time = as_times(response, "time", in_days)
        unused = as_numbers(given["weights"], "weight") == 0 if "weights" in given else np.zeros(len(time), bool)
        time[unused] = np.nan
        known = ~np.isnan(time)
        reject(np.isinf(time), time, name, "infinite", "For a censored row, give the last time at which it was seen.")
        reject(time < 0, time, name, "negative", "Times count from an origin at zero: correct them, or drop them.")

        for column in (given[role] for role in ("entry", "upper") if in_days and role in given):
            if column.dtype.kind in "iuf" and column[np.isfinite(column)].any():
                raise ValueError(f"{name!r} holds durations, but {column.name!r} holds numbers. Convert one of them.")

        entry = np.zeros(len(time))
        if "entry" in given:
            entry, label = as_times(given["entry"], "entry", in_days), str(given["entry"].name)
            entry[~known & ~np.isfinite(entry)] = 0
            reject(entry < 0, entry, label, "negative", "Times count from an origin at zero: correct them.")
            reject(entry > time, entry, label, f"later than {name!r}", "Both count from the same origin: correct them.")

        event = _as_events(given["event"], known) if "event" in given else None
        if "upper" in given:
            width = _widths(given["upper"].mask(unused), time, event, name, in_days)
        else:
            width = np.zeros(len(time)) if event is None else np.where(event, 0.0, np.inf)
        remedy = "Such a row was never at risk: give the time by which the event had happened as upper=, or drop it."
        reject((time == entry) & (width == 0), time, name, "an event at the very start of follow-up", remedy)
        return cls(entry, time, np.where(known, width, np.inf))

    @property
    def columns(self) -> dict[str, Array]:
        """What `of` reads."""
        return {ENTRY: self.entry, TIME: self.time, WIDTH: self.width}

    @property
    def has_event(self) -> Array:
        """Marks the rows whose event is known to have happened."""
        return self.width < np.inf

    @property
    def bounded(self) -> Array:
        """Marks the left- and interval-censored rows."""
        return self.has_event & (self.width > 0)

    @property
    def last_seen(self) -> Array:
        """The time by which the event had happened, or else that of censoring."""
        return self.time + np.where(self.has_event, self.width, 0.0)

    def take(self, rows: Any) -> "FollowUp":
        return FollowUp(self.entry[rows], self.time[rows], self.width[rows])

    def typical_time(self) -> float:
        """Return the geometric mean of the times of the events, with a bounded one at its middle."""
        times = (self.time + self.last_seen) / 2
        return float(np.exp(np.log(times[self.has_event] if self.has_event.any() else times).mean()))


def is_duration(column: pd.Series) -> bool:
    """Tell whether a column holds differences of dates."""
    return column.dtype.kind == "m" or pd.api.types.infer_dtype(column, skipna=True) == "timedelta"


def as_times(column: pd.Series, role: str, in_days: bool) -> Array:
    """Return numbers as they are, and durations in days. Only a model `in_days` takes durations."""
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column, skipna=True) in ("date", "datetime"):
        raise ValueError(
            f"The {role} {column.name!r} holds dates, but a survival model needs the time since an origin. "
            "Subtract the date of that origin, such as the diagnosis or the birth."
        )
    if not is_duration(column):
        return as_numbers(column, role)
    if not in_days:
        raise ValueError(
            f"The {role} {column.name!r} holds durations, but the response holds numbers, whose unit is unknown. "
            "Give both in the same way."
        )
    return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(dtype=float, copy=True)


def _as_events(column: pd.Series, known: Array) -> Array:
    remedy = "Give 1 or True for an event and 0 or False for censoring, as in event=data['status'] == 2."
    try:
        codes = as_numbers(column, "event")
    except ValueError:
        raise ValueError(f"The event {column.name!r} holds labels such as {column.iloc[0]!r}. {remedy}") from None
    reject(known & (codes != 0) & (codes != 1), codes, str(column.name), "neither 0 nor 1", remedy)
    return codes == 1


def _widths(column: pd.Series, time: Array, event: Array | None, name: str, in_days: bool) -> Array:
    upper, label = as_times(column, "upper end", in_days), str(column.name)
    remedy = f"For a left-censored row, set {name!r} to its entry, or to zero; to predict a row, leave both missing."
    reject(np.isnan(time) & np.isfinite(upper), upper, label, f"given where {name!r} is missing", remedy)
    reject(upper < time, upper, label, f"earlier than {name!r}", "The event lies between the two: correct them.")
    if event is None:
        return np.where(np.isnan(upper), np.inf, upper - time)
    remedy = "An event has a finite upper end or a missing one, and a right-censored row has no finite one."
    clash = np.where(event, np.isinf(upper), np.isfinite(upper) & (upper > time)) & ~np.isnan(time)
    reject(clash, upper, label, "at odds with event=", remedy)
    return np.where(event, np.where(np.isnan(upper), 0.0, upper - time), np.inf)

"""Checks of the keywords that the built-in terms take."""

from numbers import Integral
from typing import Any

import numpy as np

from gmrf._types import Array


def require_flags(**flags: Any) -> None:
    """Raise unless each is True or False. The text 'no' would count as true."""
    for keyword, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{keyword}= must be True or False, not {flag!r:.60}.")


def whole_number(keyword: str, value: Any, lowest: int, highest: int) -> int:
    """Return a count that must lie within these limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise ValueError(f"{keyword}= must be a whole number from {lowest:,} to {highest:,}, not {value!r:.60}.")
    return int(value)


def numbers(keyword: str, value: Any) -> Array:
    """Return an array of finite floats."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iufbO" and np.isfinite(array := array.astype(float)).all():
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{keyword}= must hold finite numbers, not {value!r:.60}.")

"""Warnings, and hints for misspelt names."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Sequence
from types import FrameType

_LISTED_NAMES = 10
_FROM_R_INLA = {"E": "exposure", "Ntrials": "trials"}


class InlapyWarning(UserWarning):
    """A doubt about a model or its fit that does not stop the computation."""


def warn(message: str) -> None:
    """Issue an `InlapyWarning`, attributed to the nearest caller outside this package."""
    warnings.warn(message, InlapyWarning, stacklevel=outside_caller()[1])


def outside_caller() -> tuple[FrameType | None, int]:
    """Return the nearest frame outside this package, and its stack level as the calling function counts it."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == "inlapy":
        frame, level = frame.f_back, level + 1
    return frame, level


def reject_keywords(function: Callable[..., object], unknown: Iterable[str]) -> None:
    """Raise for keywords that `function` caught in ``**``, with the nearest of its own."""
    for keyword in unknown:
        valid = [
            name for name, entry in inspect.signature(function).parameters.items() if entry.kind != entry.VAR_KEYWORD
        ]
        hint = suggest(_FROM_R_INLA.get(keyword, keyword), valid)
        raise ValueError(f"{function.__name__} has no keyword {keyword!r}.{hint}")


def require_choice(name: str, value: object, valid: Sequence[str]) -> None:
    """Raise unless the option `name` has one of the `valid` values."""
    if not isinstance(value, str) or value not in valid:
        raise ValueError(f"There is no {name} {value!r}.{suggest(value, valid)}")


def suggest(name: object, candidates: Iterable[object]) -> str:
    """Return a sentence to append to an error: the candidate nearest to `name`, else the first few of them."""
    names = [str(candidate) for candidate in candidates]
    folded = {candidate.casefold(): candidate for candidate in reversed(names)}
    if nearest := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f" Did you mean {folded[nearest[0]]!r}?"
    if not names:
        return ""
    rest = f" and {len(names) - _LISTED_NAMES} more" if len(names) > _LISTED_NAMES else ""
    return f" Valid names: {', '.join(map(repr, names[:_LISTED_NAMES]))}{rest}."

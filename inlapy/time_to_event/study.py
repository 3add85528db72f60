"""What a survival fit knows beyond its request."""

from dataclasses import dataclass

from gmrf._types import Array

BASELINE = "baseline(time)"
"""The name of the random walk in a Cox model."""


@dataclass(frozen=True)
class Study:
    """The user's words for a survival model, and the choices made for it.

    Attributes
    ----------
    formula : str
        As it was given.
    entry : str or None
        The user's column of entry times, which new data may have too.
    in_days : bool
        Whether the times came as durations.
    breaks : ndarray or None
        The ends of the intervals of a Cox baseline, from zero.
    """

    formula: str
    entry: str | None
    in_days: bool
    breaks: Array | None
    doubts: tuple[str, ...] = ()

"""Checks and summaries of a response that several families share."""

import numpy as np

from gmrf._types import Array


def reject(bad: Array, values: Array, name: str, fault: str, remedy: str) -> None:
    """Raise a ValueError that counts the `bad` rows of the column `name`, if there are any."""
    if count := np.count_nonzero(bad):
        example = np.broadcast_to(values, np.shape(bad))[bad][0]
        rows = "1 value that is" if count == 1 else f"{count:,} values that are"
        raise ValueError(f"{name!r} has {rows} {fault}, such as {example:.16g}. {remedy}")


def require_finite(y: Array, name: str) -> None:
    """Raise a ValueError if any value is infinite."""
    reject(np.isinf(y), y, name, "infinite", "Correct them, or set them to NaN to have those rows predicted.")


def require_counts(y: Array, name: str, family: str, if_fractional: str) -> None:
    """Raise a ValueError unless every value that is not missing is a whole number, zero or more."""
    require_finite(y, name)
    reject(y < 0, y, name, "negative", f"The {family} family needs counts; if that is a code for missing, use NaN.")
    reject(y > np.floor(y), y, name, "not whole", f"The {family} family needs counts. {if_fractional}")


def require_positive(y: Array, name: str, family: str) -> None:
    """Raise a ValueError unless every value that is not missing is finite and positive."""
    require_finite(y, name)
    remedy = f"The {family} family needs positive values: model the zeros apart, or use another family."
    reject(y <= 0, y, name, "zero or negative", remedy)


def spread(values: Array) -> float:
    """Return the sd of the finite `values`; their magnitude if they are constant, and 1 if that is zero too."""
    values = values[np.isfinite(values)]
    magnitude = float(np.abs(values).max(initial=0.0))
    if magnitude == 0:
        return 1.0
    relative = float(np.std(values / magnitude, ddof=1)) if values.size > 1 else 0.0
    return magnitude * relative if relative > 1e-15 else magnitude

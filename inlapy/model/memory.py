"""Refusing at once what cannot fit in memory."""

import os

_ASSUMED_GB = 16.0  # where the system does not tell


def memory_limit(max_memory: float | None) -> float:
    """Return the limit in bytes: `max_memory` GB, or else the machine's memory."""
    if max_memory is not None:
        return max_memory * 1e9
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_GB * 1e9


def require_memory(size: float, what: str, max_memory: float | None) -> None:
    """Raise if `what`, which takes `size` bytes, is over the limit."""
    limit = memory_limit(max_memory)
    if size > limit:
        raise ValueError(
            f"{what} would take about {size / 1e9:,.3g} GB, and the limit is {limit / 1e9:,.3g} GB. "
            "Make the model smaller, or raise max_memory= (in GB)."
        )

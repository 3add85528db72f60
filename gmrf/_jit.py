"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cache it on disk, and run it without the GIL.

    Callers pass one set of types (writable C-contiguous arrays of fixed dtypes), so each kernel compiles once.
    """
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})(function)

"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cache it on disk, and run it without the GIL.

    Callers pass one set of types (writable C-contiguous arrays of fixed dtypes), so each kernel compiles once.
    """
    return numba.njit(**_OPTIONS)(function)


def inner_kernel(function: Callable[..., Any], inline: bool = True) -> Any:
    """Like `kernel`, for a function that allocates nothing and that only kernels call, millions of times.

    It does not count references to its arrays, which would cost more than its arithmetic and make threads collide.
    """
    options: dict[str, Any] = _OPTIONS | {"cache": False, "_nrt": False, "forceinline": inline}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # which are most of the time to compile it
    return numba.njit(**options)(function)

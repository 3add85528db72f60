"""How kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from gmrf._kernel_cache import KernelCache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_kernels: set[Any] = set()


class _Notice(event.Listener):
    """Says once why the first run is slow. Numba reports a compilation only where its cache has missed."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.said and compilation.data["dispatcher"] in _kernels:
            self.said = True
            fate = "They are kept for later runs."
            if compilation.data["dispatcher"].stats.cache_path is None:
                fate = "To keep them for later runs, set NUMBA_CACHE_DIR to a folder that you can write."
            logging.getLogger("inlapy").warning("inlapy is compiling its kernels, which takes some seconds. %s", fate)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cache it on disk, and run it without the GIL.

    Callers pass one set of types (writable C-contiguous arrays of fixed dtypes), so each kernel compiles once.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the installation nor the home folder can be written
        compiled._cache = KernelCache(function, kernel)
    _kernels.add(compiled)
    return compiled


def inner_kernel(function: Callable[..., Any], inline: bool = True) -> Any:
    """Like `kernel`, for a function that allocates nothing and that only kernels call, millions of times.

    It does not count references to its arrays, which would cost more than its arithmetic and make threads collide.
    """
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "forceinline": inline}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # which are most of the time to compile it
    return numba.njit(**options)(function)

"""The cache of compiled kernels on disk.

Numba compiles a kernel together with all that it calls and the constants that it reads, but watches only the kernel's
own file. After an upgrade it would go on running the old code of the others.
"""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import is_jitted


class KernelCache(FunctionCache):
    """A cache whose files are named after the processor and all that goes into the kernel.

    So no release reads another's files, and unlike machines with one home folder do not race for the same name.
    """

    def __init__(self, function: Any, compiler: Any) -> None:
        super().__init__(function)
        self._functions = function, compiler  # the file of the second holds the compiler's options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba asks this before it compiles or saves, and by then every name in the kernel is defined."""
        recipe = [target_context.codegen().magic_tuple(), *_ingredients((*self._functions, sig), set())]
        digest = hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._impl.filename_base}.{digest}", digest)
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling fails in many ways: on a file that was cut short, or a class that has moved
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk need not end a fit
            super().save_overload(sig, data)


def _ingredients(value: Any, seen: set[Any]) -> Iterator[Any]:
    """Yield the source file of a function, and in turn the kernels, intrinsics and constants that it names."""
    if isinstance(value, Number | str | np.bool_):
        yield value
    elif isinstance(value, np.ndarray):
        yield hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, types.NamedTuple | types.NamedUniTuple):  # its fields are compiled to positions
        yield from _ingredients((*value.fields, *value.types), seen)
    elif is_jitted(value):
        yield from _ingredients(value.py_func, seen)
    elif inspect.isfunction(function := getattr(value, "_defn", value)) and function not in seen:
        seen.add(function)  # `_defn` is the function behind an intrinsic
        with suppress(OSError):  # a frozen program has no source files
            yield hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).digest()
        for name in _names(function.__code__):
            yield from _ingredients(function.__globals__.get(name), seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)

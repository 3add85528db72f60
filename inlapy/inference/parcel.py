"""Work on its way to another process, and how it is run there."""

import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gmrf._threads import one_blas_thread, one_openmp_thread

_ADVICE = (
    "Define your own likelihoods and components, and the functions that they hold, at the top level of a module "
    "that the workers can import, or leave out executor=."
)


def pack(value: Any, dumps: Callable[[Any], bytes] = pickle.dumps) -> bytes:
    """Pickle `value`, or raise a `ValueError` that names the obstacle."""
    try:
        return dumps(value)
    except (pickle.PicklingError, AttributeError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"The model cannot be pickled for the executor's workers: {error}. {_ADVICE}") from error


def _unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except (AttributeError, ImportError) as error:
        raise ValueError(f"A worker of the executor cannot unpickle the model: {error}. {_ADVICE}") from error


class Parcel:
    """The shared data in a worker's process. The first task unpickles them for all of its threads."""

    def __init__(self, packed: bytes) -> None:
        self._packed: bytes | None = packed
        self._shared: Any = None
        self._lock = threading.Lock()

    def run(self, call: bytes, dumps: Callable[[Any], bytes] = pickle.dumps) -> bytes:
        """Apply a packed pair of function and item to the data, and return the pickled result."""
        with self._lock:
            if self._packed is not None:
                self._shared, self._packed = _unpack(self._packed), None
        function, item = _unpack(call)
        with _BLAS.held(), one_openmp_thread():
            return dumps(function(self._shared, item))


class _BlasHold:
    """The limit on BLAS is one a process, so of tasks that overlap the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._tasks, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._limit.enter_context(one_blas_thread())
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._limit.close()


_BLAS = _BlasHold()

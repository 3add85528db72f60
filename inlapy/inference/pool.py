"""Shared data on any `concurrent.futures` executor whose workers are other processes.

Such an executor cannot address a worker. So tasks travel without the data, a process that lacks them says so, and
that task is submitted again with the data, which the process that takes it keeps.

Every task carries a number of its own, since an executor may take equal calls for one, as that of Dask does.
"""

import os
import pickle
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from contextlib import suppress
from itertools import count
from typing import Any

from inlapy.inference.futures import Pending
from inlapy.inference.parcel import Parcel, pack

_MOST_KEPT = 2  # parcels in a process, which bounds what a missed release can cost
_RELEASE_SECONDS = 0.02

_kept: OrderedDict[str, Parcel] = OrderedDict()
_lock = threading.Lock()
_token = uuid.uuid4().hex  # tells machines apart, as the process id tells forks apart


class Pool:
    """The caller's side of the exchange."""

    def __init__(self, executor: Executor, shared: Any) -> None:
        self._executor, self._packed, self._key = executor, pack(shared), uuid.uuid4().hex
        self._clock = count()  # numbers the submissions
        self._supplied: dict[str, int] = {}  # for each process seen, when the data were last sent on its account

    def map(self, function: Callable[..., Any], items: list[Any], done: Callable[[], None]) -> list[Any]:
        """See `Workers.map`."""
        results: list[Any] = [None] * len(items)
        pending: Pending[tuple[int, int]] = Pending()

        def submit(index: int, packed: bytes | None = None) -> int:
            number, call = next(self._clock), pack((function, items[index]))
            pending.add(self._executor.submit(_run, self._key, number, call, packed), (index, number))
            return number

        try:
            with pending:
                for index in range(len(items)):
                    submit(index)
                while pending:
                    (index, submitted), (process, result) = pending.pop()
                    supplied = self._supplied.setdefault(process, -1)
                    if result is not None:
                        results[index] = pickle.loads(result)
                        done()
                    elif submitted < supplied:  # the data were behind this task in the queue
                        submit(index)
                    else:
                        self._supplied[process] = submit(index, self._packed)
        except BrokenExecutor as error:
            raise BrokenExecutor(
                "A worker of the executor died or could not start, and the executor cannot be used again. If memory "
                'ran out, make one with fewer workers. A script must start its pool under if __name__ == "__main__". '
                "A Dask client survives the loss of a worker."
            ) from error
        return results

    def release(self) -> None:
        """Ask the processes to drop the data, without waiting for them."""
        with suppress(RuntimeError):  # the executor is broken or shut down, and the data are gone with it
            for _ in self._supplied:
                self._executor.submit(_forget, self._key, next(self._clock))


def _run(key: str, number: int, call: bytes, packed: bytes | None) -> tuple[str, bytes | None]:
    """Return the name of this process and the result, or None for it if the data are not here."""
    with _lock:
        if key not in _kept and packed is not None:
            _kept[key] = Parcel(packed)
        if (parcel := _kept.get(key)) is not None:
            _kept.move_to_end(key)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return f"{_token}-{os.getpid()}", None if parcel is None else parcel.run(call)


def _forget(key: str, number: int) -> None:
    with _lock:
        _kept.pop(key, None)
    time.sleep(_RELEASE_SECONDS)  # leaves the next such task to another process

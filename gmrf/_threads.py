"""Threads for independent pieces of work, and the hold on BLAS's own."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import threadpoolctl

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_holders: list[int] = []  # the thread that has set BLAS's limit, once for each of its nested calls


def worker_count(workers: int | None) -> int:
    """Return `workers`, or by default the number of cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a positive whole number, or None for all cores, not {workers!r}.")
    return int(workers)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], workers: int) -> list[Result]:
    """Map `function` over `items`, in order. An interrupt cancels what has not started."""
    items = list(items)
    if workers == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(workers, len(items)), initializer=one_openmp_thread)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give BLAS this many threads, unless another thread has set its limit.

    The limit is usually the whole process's. A second thread would take the first one's for the original, and if it
    ended later it would leave that in place for good.
    """
    with _lock:
        if in_charge := not _holders or _holders[0] == threading.get_ident():
            _holders.append(threading.get_ident())
    try:
        with _blas().limit(limits=count, user_api="blas") if in_charge else one_openmp_thread():
            yield
    finally:
        if in_charge:
            _holders.pop()


def one_blas_thread() -> AbstractContextManager[None]:
    """Hold BLAS to one thread, since the workers are threads of our own."""
    return blas_threads(1)


def one_openmp_thread() -> AbstractContextManager[Any]:
    """Hold OpenMP to one thread, from this call on. A BLAS built on it has its limit for each calling thread."""
    limit: AbstractContextManager[Any] = _blas().select(user_api="openmp").limit(limits=1)
    return limit

"""Threads for independent pieces of work, and the progress bar."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import threadpoolctl

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 1.0


def worker_count(workers: int | None) -> int:
    """Return `workers`, or by default the number of cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(workers, int) or workers < 1:
        raise ValueError(f"workers must be a positive whole number, or None for all cores, not {workers!r}.")
    return workers


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], workers: int) -> list[Result]:
    """Map `function` over `items`, in order. An interrupt cancels what has not started."""
    items = list(items)
    if workers == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(workers, len(items)))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give BLAS this many threads."""
    with _blas().limit(limits=count, user_api="blas"):
        yield


def one_blas_thread() -> AbstractContextManager[None]:
    """Hold BLAS to one thread, since the workers are threads of our own."""
    return blas_threads(1)


class Progress:
    """A counter that appears after a second. With `show=None` it does so on a terminal or in a notebook."""

    def __init__(self, show: bool | None, description: str, unit: str, total: int | None = None) -> None:
        interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._show = interactive if show is None else show
        self._options = {"desc": description, "unit": f" {unit}", "total": total, "leave": False}
        self._start, self._count = time.monotonic(), 0
        self._bar: Any = None

    def advance(self, count: int = 1) -> None:
        """Count finished pieces of work."""
        self._count += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._show and time.monotonic() - self._start > _QUIET_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._count, **self._options)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

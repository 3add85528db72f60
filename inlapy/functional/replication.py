"""Seeded replicates on threads or an executor, with a progress bar."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from gmrf._threads import worker_count
from inlapy.inference.progress import Progress
from inlapy.inference.workers import Workers

Found = TypeVar("Found")


def replicate(
    task: Callable[[Any, np.random.Generator, int], Found],
    shared: Any,
    n: int,
    batch: int,
    *,
    seed: Any,
    **options: Any,
) -> list[Found]:
    """Return ``task(shared, rng, count)`` for batches that add up to `n`. Each batch has its own random stream."""
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"The number of replicates must be a positive whole number, not {n!r}.")
    counts = [min(batch, n - first) for first in range(0, n, batch)]
    items = [
        (task, rng, count) for rng, count in zip(np.random.default_rng(seed).spawn(len(counts)), counts, strict=True)
    ]
    return spread(_run, shared, items, "Bootstrap", "batches", **options)


def spread(
    task: Callable[[Any, Any], Found],
    shared: Any,
    items: list[Any],
    title: str,
    unit: str,
    *,
    workers: int | None,
    executor: Any,
    progress: bool | None,
) -> list[Found]:
    """Return ``task(shared, item)`` for each item."""
    with Workers(shared, worker_count(workers), executor) as pool, Progress(progress, title, unit, len(items)) as bar:
        return pool.map(task, items, bar.advance)


def require_level(level: Any) -> None:
    """Raise unless `level` can be that of an interval."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level is a probability strictly between 0 and 1, such as 0.95, not {level!r}.")


def _run(shared: Any, item: tuple[Callable[..., Any], np.random.Generator, int]) -> Any:
    task, rng, count = item
    return task(shared, rng, count)

"""Independent pieces of work on shared data: on our own threads, or on the user's executor."""

import concurrent.futures
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from gmrf._threads import in_threads, one_blas_thread, one_openmp_thread
from inlapy.inference.futures import Pending
from inlapy.inference.pool import Pool

Item = TypeVar("Item")
Result = TypeVar("Result")


def check_executor(executor: Any) -> None:
    """Raise a `ValueError` unless `executor` is None, a `concurrent.futures.Executor` or a usable Dask client."""
    if executor is None:
        return
    if isinstance(executor, getattr(concurrent.futures, "InterpreterPoolExecutor", ())):  # from Python 3.14
        raise ValueError("NumPy does not run in the subinterpreters of this executor. Use a ProcessPoolExecutor.")
    if isinstance(executor, Executor):
        return
    if not _is_dask_client(executor):
        hint = ""
        if isinstance(executor, type):
            hint = f" Pass an instance: {executor.__name__}()."
        elif hasattr(executor, "get_client"):
            hint = " Pass the cluster's client: cluster.get_client()."
        elif isinstance(executor, int):
            hint = " The number of threads is workers=."
        raise ValueError(
            f"executor must be a concurrent.futures.Executor or a dask.distributed.Client, not {executor!r}.{hint}"
        )
    if executor.asynchronous:
        raise ValueError("executor is an asynchronous Dask client. Make one without asynchronous=True.")
    if executor.status in ("closing", "closed"):
        raise ValueError("executor is a Dask client that has been closed.")


class Workers:
    """A context in which functions of the same shared data are mapped over items.

    The data are sent when first needed, each process keeps its copy over all calls of `map`, and leaving the context
    releases the copies. The executor is never shut down.

    Parameters
    ----------
    shared : object
        The first argument of every task. Tasks must not change it.
    threads : int
        How many threads to use without an executor.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    """

    def __init__(self, shared: Any, threads: int, executor: Any = None) -> None:
        check_executor(executor)
        self._shared, self._threads, self._executor = shared, threads, executor
        self._remote: Any = None

    def map(
        self, function: Callable[[Any, Item], Result], items: Iterable[Item], done: Callable[[], None] | None = None
    ) -> list[Result]:
        """Return ``[function(shared, item) for item in items]``, computed with BLAS held to one thread.

        An error in a task is raised as itself. It, or an interrupt, cancels the tasks that have not started.

        Parameters
        ----------
        function : callable
            Defined at the top level of a module. It is repeated for an item whose worker was lost.
        items : iterable
        done : callable, optional
            Called in this process after each item, never twice at once.
        """
        items, done = list(items), done or (lambda: None)
        if not items:
            return []
        if self._executor is None or isinstance(self._executor, ThreadPoolExecutor):
            local = self._in_own_threads if self._executor is None else self._in_users_threads
            with one_blas_thread():
                return local(function, items, done)
        if self._remote is None:
            self._remote = self._connect()
        return self._remote.map(function, items, done)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *error: object) -> None:
        remote, self._remote = self._remote, None
        if remote is not None:
            remote.release()

    def _connect(self) -> Any:
        if isinstance(self._executor, Executor):
            return Pool(self._executor, self._shared)
        from inlapy.inference.cluster import Cluster

        return Cluster(self._executor, self._shared)

    def _in_own_threads(self, function: Callable[..., Any], items: list[Any], done: Callable[[], None]) -> list[Any]:
        lock = threading.Lock()

        def run(item: Any) -> Any:
            result = function(self._shared, item)
            with lock:
                done()
            return result

        return in_threads(run, items, self._threads)

    def _in_users_threads(self, function: Callable[..., Any], items: list[Any], done: Callable[[], None]) -> list[Any]:
        def run(item: Any) -> Any:
            with one_openmp_thread():
                return function(self._shared, item)

        results: list[Any] = [None] * len(items)
        with Pending[int]() as pending:
            for index, item in enumerate(items):
                pending.add(self._executor.submit(run, item), index)
            while pending:
                index, result = pending.pop()
                results[index] = result
                done()
        return results


def _is_dask_client(executor: Any) -> bool:
    """Whoever holds a client has imported Dask, so there is no need to import it here."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)

"""Shared data on a Dask cluster. This module is imported only for a user who passes a client.

The data travel as a worker plugin, which the scheduler keeps and gives to every worker, also one that joins or
restarts later. Scattered data would be lost with their workers, and Dask's memory manager drops the copies of a
task's result between batches.
"""

import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle
import distributed

from inlapy.inference.parcel import Parcel, pack

_ATTEMPTS = 3


class Cluster:
    """The caller's side of the exchange."""

    def __init__(self, client: distributed.Client, shared: Any) -> None:
        self._client, self._name = client, f"inlapy-data-{uuid.uuid4().hex}"
        plugin = _Delivery(pack(shared, cloudpickle.dumps))
        try:
            _to_every_worker(lambda: client.register_plugin(plugin, name=self._name))
        except BaseException:
            self.release()
            raise

    def map(self, function: Callable[..., Any], items: list[Any], done: Callable[[], None]) -> list[Any]:
        """See `Workers.map`. Dask itself repeats the tasks of a lost worker."""
        results: list[Any] = [None] * len(items)
        futures, indices = [], {}
        try:
            for index, item in enumerate(items):  # one by one, since Dask warns of a batch of over 10 MB
                call, key = pack((function, item), cloudpickle.dumps), f"inlapy-{uuid.uuid4().hex}"
                futures.append(self._client.submit(_run, call, self._name, key=key))
                indices[key] = index
            for batch in distributed.as_completed(futures, loop=self._client.loop).batches():
                for future, result in zip(batch, self._client.gather(batch), strict=True):
                    results[indices[future.key]] = pickle.loads(result)
                    future.release()  # so that it is not computed again if its worker is lost
                    done()
        finally:
            for future in futures:  # Dask cancels what nobody waits for
                future.release()
        return results

    def release(self) -> None:
        """Take the data off the scheduler and the workers."""
        with suppress(Exception):  # a cluster that is gone must not cost the results, or hide an earlier error
            self._client.unregister_worker_plugin(self._name)


class _Delivery(distributed.WorkerPlugin):
    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def setup(self, worker: distributed.Worker) -> None:
        self.parcel = Parcel(self._packed)
        del self._packed


def _to_every_worker(send: Callable[[], object]) -> None:
    """Repeat a broadcast that fails because a worker was lost during it."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(OSError):
            send()
            return
    send()


def _run(call: bytes, plugin: str) -> bytes:
    delivery: Any = distributed.get_worker().plugins[plugin]
    return delivery.parcel.run(call, cloudpickle.dumps)

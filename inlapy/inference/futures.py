"""Waiting for the tasks of a `concurrent.futures` executor."""

from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

Note = TypeVar("Note")

_POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait that has no limit


class Pending(Generic[Note]):
    """Futures with a note on each, as a context that cancels those which are left.

    Unlike `concurrent.futures.as_completed` it takes further futures at any time, and it notices those that
    ``shutdown(cancel_futures=True)`` has cancelled, for which that would wait for ever.
    """

    def __init__(self) -> None:
        self._notes: dict[Future[Any], Note] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def add(self, future: Future[Any], note: Note) -> None:
        self._notes[future] = note
        future.add_done_callback(self._finished.put)

    def pop(self) -> tuple[Note, Any]:
        """Return the note and the result of the next future to finish, or raise its error."""
        future = None
        while future is None:
            with suppress(Empty):
                future = self._finished.get(timeout=_POLL_SECONDS)
        return self._notes.pop(future), future.result()

    def __len__(self) -> int:
        return len(self._notes)

    def __enter__(self) -> "Pending[Note]":
        return self

    def __exit__(self, *error: object) -> None:
        for future in self._notes:
            future.cancel()

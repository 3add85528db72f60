"""Evaluating the approximation at many values of theta, each started from a neighbour."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gmrf._threads import blas_threads
from gmrf._types import Array
from inlapy.inference.approximation import Approximation, ApproximationError, Conditional
from inlapy.inference.progress import Progress
from inlapy.inference.workers import Workers

_WORTH_A_THREAD = 1e7  # operations; below this the interpreter's lock makes threads slower
_WORTH_BLAS_THREADS = 1e10


class Explorer:
    """Keeps every evaluation. A batch starts only from earlier batches, so the number of workers changes nothing.

    Batches go to `executor` if there is one. Leaving the explorer's context frees its workers of the model.

    Attributes
    ----------
    points : list of Conditional
    failures : list of ndarray
        The values of theta at which the approximation could not be computed.
    in_pairs : bool
        Whether an evaluation is so costly that the search should take two at a time, whatever the number of workers.
    """

    def __init__(self, approximation: Approximation, workers: int, progress: Progress, executor: Any = None) -> None:
        self.approximation, self._progress = approximation, progress
        model = approximation.model
        self.hyperparameters = model.hyperparameters
        self.in_pairs = model.factor_cost + 5 * model.step_cost > _WORTH_A_THREAD
        self._threads = workers if self.in_pairs else 1
        self._shares = self._threads > 1 or executor is not None
        self._workers = Workers(approximation, self._threads, executor)
        self.points: list[Conditional] = []
        self.failures: list[Array] = []
        self._reach: tuple[Conditional | None, Array] = (None, np.zeros(0))

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *error: object) -> None:
        self._workers.__exit__(*error)

    @property
    def best(self) -> Conditional:
        """The point of highest density so far."""
        return max(self.points, key=lambda point: point.log_posterior)

    @property
    def reach(self) -> Array:
        """The step along each axis that changes its parameter by a factor of about e, at the `best` point."""
        if self._reach[0] is not (best := self.best):
            self._reach = best, self.hyperparameters.max_steps(best.theta)
        return self._reach[1]

    def begin(self, near: Conditional | None = None) -> Conditional:
        """Evaluate at the initial theta, or at that of a point `near`. Raises `ApproximationError`."""
        start = (
            (near.theta, near.mean)
            if near
            else (self.hyperparameters.initial(), np.zeros(self.approximation.model.size))
        )
        with self._alone():
            point = self.approximation.evaluate(*start)
        self.points.append(point)
        return point

    def visit(self, thetas: Iterable[Array]) -> list[Conditional | None]:
        """Evaluate at each of `thetas`; None stands for a failure."""
        thetas = list(thetas)
        tasks = list(zip(thetas, self._starts(np.reshape(thetas, (-1, len(self.reach)))), strict=True))
        if len(tasks) == 1 or not self._shares:  # nothing runs beside it, so sending it away gains nothing
            found = []
            for task in tasks:
                with self._alone():
                    found.append(_evaluate(self.approximation, task))
                self._progress.advance()
        else:
            found = self._workers.map(_evaluate, tasks, self._progress.advance)
        self.points += [point for point in found if point is not None]
        self.failures += [theta for theta, point in zip(thetas, found, strict=True) if point is None]
        return found

    def _starts(self, thetas: Array) -> list[Array]:
        """Predict the latent mode at each row of `thetas` from the nearest point."""
        known, unit = np.array([point.theta for point in self.points]), self.reach
        nearest = (((known - thetas[:, None]) / unit) ** 2).sum(axis=2).argmin(axis=1)
        moves = thetas - known[nearest]
        # A straight line predicts the mode only over a moderate distance.
        moves /= np.maximum(np.abs(moves / unit).max(axis=1, keepdims=True) / 1.5, 1)
        return [self.points[k].center + move @ self.points[k].tangent for k, move in zip(nearest, moves, strict=True)]

    def _alone(self) -> AbstractContextManager[None]:
        """Lend the workers to BLAS during a single costly evaluation. That changes nothing beyond rounding."""
        costly = self.approximation.model.factor_cost > _WORTH_BLAS_THREADS
        return blas_threads(self._threads) if costly else nullcontext()


def _evaluate(approximation: Approximation, task: tuple[Array, Array]) -> Conditional | None:
    try:
        return approximation.evaluate(*task)
    except ApproximationError:
        return None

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
    """

    def __init__(self, approximation: Approximation, workers: int, progress: Progress, executor: Any = None) -> None:
        self.approximation, self._progress = approximation, progress
        model = approximation.model
        self.hyperparameters = model.hyperparameters
        self._threads = workers if model.factor_cost + 5 * model.step_cost > _WORTH_A_THREAD else 1
        self._workers = Workers(approximation, self._threads, executor)
        self.points: list[Conditional] = []
        self.failures: list[Array] = []

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *error: object) -> None:
        self._workers.__exit__(*error)

    @property
    def best(self) -> Conditional:
        """The point of highest density so far."""
        return max(self.points, key=lambda point: point.log_posterior)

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
        known = np.array([point.theta for point in self.points])
        unit = self.hyperparameters.max_steps(self.best.theta)

        def start(theta: Array) -> Array:
            neighbor = self.points[int((((known - theta) / unit) ** 2).sum(axis=1).argmin())]
            move = theta - neighbor.theta
            # A straight line predicts the mode only over a moderate distance.
            move /= max(1.0, np.abs(move / unit).max() / 1.5)
            return neighbor.center + move @ neighbor.tangent

        tasks = [(theta, start(theta)) for theta in thetas]
        if len(tasks) == 1:  # nothing runs beside it, so sending it away gains nothing
            with self._alone():
                found = [_evaluate(self.approximation, tasks[0])]
            self._progress.advance()
        else:
            found = self._workers.map(_evaluate, tasks, self._progress.advance)
        self.points += [point for point in found if point is not None]
        self.failures += [theta for theta, point in zip(thetas, found, strict=True) if point is None]
        return found

    def _alone(self) -> AbstractContextManager[None]:
        """Lend the workers to BLAS during a single costly evaluation. That changes nothing beyond rounding."""
        costly = self.approximation.model.factor_cost > _WORTH_BLAS_THREADS
        return blas_threads(self._threads) if costly else nullcontext()


def _evaluate(approximation: Approximation, task: tuple[Array, Array]) -> Conditional | None:
    try:
        return approximation.evaluate(*task)
    except ApproximationError:
        return None

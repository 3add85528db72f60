"""Evaluating the approximation at many values of theta, each started from a neighbour."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from gmrf._threads import blas_threads, in_threads
from gmrf._types import Array
from inlapy.inference.approximation import Approximation, ApproximationError, Conditional
from inlapy.inference.progress import Progress

_WORTH_A_THREAD = 1e7  # operations; below this the interpreter's lock makes threads slower
_WORTH_BLAS_THREADS = 1e10


class Explorer:
    """Keeps every evaluation. A batch starts only from earlier batches, so the number of workers changes nothing.

    Attributes
    ----------
    points : list of Conditional
    failures : list of ndarray
        The values of theta at which the approximation could not be computed.
    """

    def __init__(self, approximation: Approximation, workers: int, progress: Progress) -> None:
        self.approximation, self._progress = approximation, progress
        model = approximation.model
        self.hyperparameters = model.hyperparameters
        self._workers = workers if model.factor_cost + 5 * model.step_cost > _WORTH_A_THREAD else 1
        self.points: list[Conditional] = []
        self.failures: list[Array] = []

    @property
    def best(self) -> Conditional:
        """The point of highest density so far."""
        return max(self.points, key=lambda point: point.log_posterior)

    def begin(self) -> Conditional:
        """Evaluate at the initial theta. Raises `ApproximationError`."""
        with self._alone():
            point = self.approximation.evaluate(self.hyperparameters.initial(), np.zeros(self.approximation.model.size))
        self.points.append(point)
        return point

    def visit(self, thetas: Iterable[Array]) -> list[Conditional | None]:
        """Evaluate at each of `thetas`; None stands for a failure."""
        thetas = list(thetas)
        known = np.array([point.theta for point in self.points])
        unit = self.hyperparameters.max_steps(self.best.theta)

        def evaluate(theta: Array) -> Conditional | None:
            neighbor = self.points[int((((known - theta) / unit) ** 2).sum(axis=1).argmin())]
            move = theta - neighbor.theta
            # A straight line predicts the mode only over a moderate distance.
            move /= max(1.0, np.abs(move / unit).max() / 1.5)
            try:
                return self.approximation.evaluate(theta, neighbor.center + move @ neighbor.tangent)
            except ApproximationError:
                return None
            finally:
                self._progress.advance()

        with self._alone() if len(thetas) == 1 else nullcontext():
            found = in_threads(evaluate, thetas, self._workers)
        self.points += [point for point in found if point is not None]
        self.failures += [theta for theta, point in zip(thetas, found, strict=True) if point is None]
        return found

    def _alone(self) -> AbstractContextManager[None]:
        """Lend the workers to BLAS during a single costly evaluation. That changes nothing beyond rounding."""
        costly = self.approximation.model.factor_cost > _WORTH_BLAS_THREADS
        return blas_threads(self._workers) if costly else nullcontext()

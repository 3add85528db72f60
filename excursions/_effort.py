"""How many samples each component gets, with which random numbers, and on which threads."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias, TypeVar

import numpy as np

from excursions._integrators import Integrator
from gmrf._threads import in_threads, worker_count
from gmrf._types import Array

Item = TypeVar("Item")
Result = TypeVar("Result")
Seed: TypeAlias = int | np.random.Generator | None

# The shares of the tolerance for the spread between blocks, for events that no sample met, and for each neglected end.
_SPREAD, _UNSEEN, NEGLIGIBLE = 0.85, 0.25, 0.05
_FEWEST_BLOCKS, _FEWEST_IN_COMPONENT = 24, 4
_MOST_SAMPLES = 2**25
# The operations in one task for a thread: a few milliseconds.
_TASK_COST = 3e7


@dataclass(frozen=True)
class Effort:
    """The accuracy asked of a mixture or of one component with `weight`, and the means to reach it.

    A component aims at the variance tolerance^2 / weight. The mixture then meets the tolerance, and no component
    needs to know of another.
    """

    tolerance: float
    key: tuple[int, ...]
    workers: int
    weight: float = 1.0

    @classmethod
    def checked(cls, tolerance: float | None, default: float, seed: Seed, workers: int | None) -> "Effort":
        if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < 1):
            raise ValueError(f"tolerance is a standard error between 0 and 1, such as 0.001; got {tolerance!r}.")
        try:
            entropy = int(np.random.default_rng(seed).integers(2**63))
        except (TypeError, ValueError):
            raise ValueError(f"seed must be a whole number from 0, a NumPy Generator or None, not {seed!r}.") from None
        return cls(float(tolerance or default), (entropy,), worker_count(workers))

    def branch(self, index: int) -> "Effort":
        """Return the same effort with independent random numbers."""
        return replace(self, key=(*self.key, index))

    def rng(self, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.key[0], spawn_key=(*self.key[1:], index)))

    def samples(self, variance: float) -> int:
        """Return how many plain samples of this `variance` meet the tolerance."""
        wanted = max(variance / self.tolerance**2, 1 / (_UNSEEN * self.tolerance))
        return min(math.ceil(self.weight * wanted), _MOST_SAMPLES)

    def component(self, k: int, weight: float) -> "Effort":
        return replace(self, key=(*self.key, k), weight=weight)

    def over_components(self, function: Callable[[int, "Effort"], Result], weights: Array) -> list[Result]:
        """Thread over the components if none dominates, and otherwise within each."""
        alone = replace(self, workers=1)
        outer, inner = (self, alone) if weights.max() * self.workers <= 1 else (alone, self)
        return outer.map(lambda k: function(k, inner.component(k, weights[k])), range(len(weights)))

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Map in order. An interrupt cancels what has not started."""
        return in_threads(function, items, self.workers)


class Tally:
    """The running probabilities of one component, averaged over a growing number of blocks."""

    def __init__(
        self, integrator: Integrator, lower: Array, upper: Array, effort: Effort, blocks: int = _FEWEST_BLOCKS
    ) -> None:
        self._integrator, self._lower, self._upper, self._effort = integrator, lower, upper, effort
        blocks = max(math.ceil(blocks * effort.weight), min(blocks // 4, _FEWEST_IN_COMPONENT))
        fewest = effort.samples(0.0)
        self._size = integrator.block_size(2 * fewest / blocks)
        self._blocks = self._tasks = 0
        self.mean, self._squares = np.zeros(len(lower)), np.zeros(len(lower))
        self._add(blocks)

    @property
    def variance(self) -> Array:
        """The variance of `mean`."""
        return self._squares / (self._blocks * max(self._blocks - 1, 1))

    @property
    def samples(self) -> int:
        return self._blocks * self._size

    def truncate(self, length: int) -> None:
        """Forget all but the first nodes."""
        self._lower, self._upper = self._lower[:length], self._upper[:length]
        self.mean, self._squares = self.mean[:length], self._squares[:length]

    def refine(self, watched: slice) -> None:
        """Add blocks until the `watched` probabilities meet the tolerance."""
        target = (_SPREAD * self._effort.tolerance) ** 2 / self._effort.weight
        while self.samples < _MOST_SAMPLES:
            excess = max(self.variance[watched].max() / target, self._effort.samples(0.0) / self.samples)
            if excess <= 1:
                break
            # Overshoot a little, so as not to stop just when the variance happens to look small.
            self._add(math.ceil(self._blocks * (min(1.1 * excess, 4) - 1)))

    def _add(self, blocks: int) -> None:
        each = max(1, int(_TASK_COST / (self._size * self._integrator.cost)), blocks // 256)
        counts = [min(each, blocks - start) for start in range(0, blocks, each)]
        for count, mean, squares in self._effort.map(self._run, enumerate(counts, self._tasks)):
            gap, total = mean - self.mean, self._blocks + count
            self._squares += squares + gap**2 * (self._blocks * count / total)
            self.mean += gap * (count / total)
            self._blocks = total
        self._tasks += len(counts)

    def _run(self, task: tuple[int, int]) -> tuple[int, Array, Array]:
        index, count = task
        curves = self._integrator.blocks(self._lower, self._upper, self._effort.rng(index), count, self._size)
        mean = curves.mean(0)
        return count, mean, np.square(curves - mean).sum(0)

"""Three ways to estimate the probability that the first i nodes lie within their limits, for every i."""

from abc import ABC, abstractmethod
from functools import cache
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.linalg import lapack

from excursions import _lattice
from excursions._interface import Correlation
from excursions._kernels import advance
from gmrf._types import Array, Sparse

# Costs are counted in the operations of a sparse solve. These are for one sample.
STEP_COST = 70.0  # the probability and the draw of one node
_DENSE_COST = 0.25  # for each entry of the correlation matrix
_CHECK_COST = 30.0  # comparing a drawn node with its limits
# How many plain samples a sequential one is taken to be worth, before any is drawn.
_GAIN = 4.0

_LARGEST_DENSE = 6000
_ALWAYS_DENSE = 100
_PANEL = 64
_STATE_ENTRIES = 2**18
# Variances added to the unit diagonal of a correlation matrix, in turn, until it has a Cholesky factor.
_BLURS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6)


class Integrator(ABC):
    """Estimates from independent blocks of samples.

    Attributes
    ----------
    cost : float
        The operations of one sample.
    bias : float
        The size of any error that more samples would not remove.
    """

    method = "sequential"
    cost: float
    bias = 0.0

    @abstractmethod
    def block_size(self, wanted: float) -> int:
        """Return the supported number of samples in a block that best suits `wanted`."""

    @abstractmethod
    def blocks(self, lower: Array, upper: Array, rng: np.random.Generator, count: int, size: int) -> Array:
        """Return the running probabilities of `count` blocks, as rows.

        An integrator that keeps the order of its nodes also takes limits for just the first of them. In one that
        does not, only the last column has a meaning.
        """


class Sampler(Integrator):
    """Plain joint draws, each used with its mirror image."""

    method = "sampling"

    def __init__(self, correlation: Correlation, nodes: Array) -> None:
        self.correlation, self._nodes = correlation, nodes
        self.cost = correlation.cost / 2 + _CHECK_COST * len(nodes)

    def block_size(self, wanted: float) -> int:
        return 64

    def blocks(self, lower: Array, upper: Array, rng: np.random.Generator, count: int, size: int) -> Array:
        length = len(lower)
        failures = np.zeros((count, length))
        for block in failures:
            draws = self.correlation.sample(rng, size, self._nodes[:length])
            for low, high in (lower, upper), (-upper, -lower):
                outside = (draws <= low[:, None]) | (draws >= high[:, None])
                block += np.bincount(outside.argmax(0)[outside.any(0)], minlength=length)
        return 1 - failures.cumsum(1) / (2 * size)


class _Sequential(Integrator):
    """The GHK estimator: draw each node within its limits given those before, and weight by their probability."""

    _sd: Array  # the conditional standard deviation of each step
    _steps: Array  # the step of each node

    def block_size(self, wanted: float) -> int:
        widest = min(wanted, _STATE_ENTRIES / len(self._sd))
        return max((width for width in _lattice.POINTS if width <= widest), default=min(_lattice.POINTS))

    def blocks(self, lower: Array, upper: Array, rng: np.random.Generator, count: int, size: int) -> Array:
        steps, points = self._steps[: len(lower)], _lattice.POINTS[size]
        length = steps.max() + 1
        low, high = np.full(length, -np.inf), np.full(length, np.inf)
        low[steps], high[steps] = lower, upper
        curves, state = np.empty((count, length)), np.empty((length, size))
        for strides, shifts, curve in zip(*_lattice.randomize(rng, points, count, length), curves, strict=True):
            state.fill(0.0)
            self._sweep(state, (low, high, strides, shifts, points, state, np.ones(points), curve))
        return curves[:, np.sort(steps)]

    @abstractmethod
    def _sweep(self, state: Array, arguments: tuple[object, ...]) -> None:
        """Take every step, passing the `arguments` on to `advance`."""


class Autoregression(_Sequential):
    """Integration along a sparse factor: step i is `slopes[i]` times the earlier steps, plus noise of `sd[i]`."""

    def __init__(self, slopes: Sparse, sd: Array, steps: Array) -> None:
        self._rows = slopes.indptr.astype(np.int64), slopes.indices.astype(np.int32), slopes.data
        self._sd, self._steps = sd, steps
        self.cost = slopes.nnz + STEP_COST * len(sd)

    def _sweep(self, state: Array, arguments: tuple[object, ...]) -> None:
        advance(0, len(state), *self._rows, self._sd, 1.0, *arguments)


class DenseFactor(_Sequential):
    """Integration along the Cholesky factor of a correlation matrix. BLAS carries each panel to the later ones."""

    def __init__(self, matrix: Array, order: Array) -> None:
        self._root, blur = _cholesky(matrix[np.ix_(order, order)])
        self._sd, self._steps = self._root.diagonal().copy(), np.argsort(order)
        starts, rows, parents = _within_panels(-(-len(order) // _PANEL))
        entries = starts[len(order)]
        self._rows = starts, parents, self._root[rows[:entries], parents[:entries]]
        self.cost, self.bias = _dense_cost(len(order)), blur**0.5

    def _sweep(self, state: Array, arguments: tuple[object, ...]) -> None:
        for begin in range(0, len(state), _PANEL):
            end = min(begin + _PANEL, len(state))
            if begin:
                np.matmul(self._root[begin:end, :begin], state[:begin], out=state[begin:end])
            advance(begin, end, *self._rows, self._sd, 0.0, *arguments)


@runtime_checkable
class Markov(Protocol):
    """A correlation that may also have a sparse factor."""

    def autoregression(self, nodes: Array, ordered: bool, budget: float) -> Autoregression | None:
        """Return an integrator over `nodes`, in their order if `ordered`, if a sample costs less than `budget`."""


def choose(
    correlation: Correlation,
    nodes: Array,
    samples: float,
    risks: Array | None = None,
    *,
    most_entries: float = np.inf,
    may_sample: bool = True,
) -> Integrator:
    """Return the integrator that should be the cheapest at the accuracy of so many plain `samples`.

    Given `risks`, the probability that each node is outside its limits, it is free to reorder the nodes.
    A factor may hold `most_entries`.
    """
    size, sampler = len(nodes), Sampler(correlation, nodes)
    sampling = _GAIN * sampler.cost if may_sample else np.inf
    dense = _dense_cost(size) + _GAIN * size * (correlation.cost + size * (size / 6 + 200)) / samples
    if size > _LARGEST_DENSE or size**2 > most_entries:
        dense = np.inf
    if size > _ALWAYS_DENSE and isinstance(correlation, Markov):
        # Where the order is free, the dense factor's choice of it is worth about half of the samples.
        budget = min(sampling, dense if risks is None else dense / 2, most_entries)
        if integrator := correlation.autoregression(nodes, risks is None, budget):
            return integrator
    if may_sample and sampling < dense:
        return sampler
    matrix = np.asarray(correlation.dense(nodes), np.float64)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(f"The correlation matrix of {size} nodes must be finite, and of shape ({size}, {size}).")
    return DenseFactor(matrix, np.arange(size) if risks is None else _informative_order(matrix, risks))


def _dense_cost(size: int) -> float:
    return size * (STEP_COST + _DENSE_COST * size)


def _informative_order(matrix: Array, risks: Array) -> Array:
    """Take next the node with the largest product of risk and conditional variance."""
    scale = np.sqrt(np.maximum(risks, 1e-12))
    return lapack.dpstrf(matrix * np.outer(scale, scale), lower=True)[1] - 1


def _cholesky(matrix: Array) -> tuple[Array, float]:
    """Return a lower factor in the given order, and the variance that a singular matrix needed for it."""
    diagonal = matrix.diagonal().copy()
    for blur in _BLURS:
        np.fill_diagonal(matrix, diagonal + blur)
        root, failed = lapack.dpotrf(matrix.T)
        if not failed:
            return root.T, blur
    raise ValueError("The correlation matrix is not positive semi-definite. The precision may be nearly singular.")


@cache
def _within_panels(panels: int) -> tuple[Array, Array, Array]:
    """Return the row starts, rows and columns of the strict lower triangles of the diagonal blocks."""
    rows, cols = (np.add.outer(_PANEL * np.arange(panels), part).ravel() for part in np.tril_indices(_PANEL, -1))
    return np.searchsorted(rows, np.arange(panels * _PANEL + 1)), rows, cols.astype(np.int32)

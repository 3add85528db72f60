"""The Gaussian prior of the latent field: a block-diagonal precision that is linear in scalar weights."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

import gmrf
from gmrf._types import Array, Sparse
from gmrf.blocks import kronecker
from gmrf.scaling import pivot_nodes
from inlapy.model.parameters import Parameters, slope
from inlapy.model.rounding import RoundingFloor


class Weights(NamedTuple):
    """The weights w_k of Q = sum of w_k M_k and the log determinant of Q, each with its derivatives in theta."""

    values: Array
    jacobian: Array  # (len(theta), len(values))
    log_determinant: float
    gradient: Array


class Part(NamedTuple):
    """The `Weights` of one block or factor. They are few, so plain floats are quicker than arrays.

    `slopes` has the derivatives of the values and of the log determinant in each entry of theta that moves them.
    """

    values: list[float]
    log_determinant: float
    slopes: list[tuple[int, list[float], float]]

    def kronecker(self, other: "Part", rank: int, other_rank: int) -> "Part":
        """Return the weights of the Kronecker product of two precisions of these ranks."""
        slopes = [(k, _outer(rates, other.values), other_rank * rate) for k, rates, rate in self.slopes]
        slopes += [(k, _outer(self.values, rates), rank * rate) for k, rates, rate in other.slopes]
        log_determinant = other_rank * self.log_determinant + rank * other.log_determinant
        return Part(_outer(self.values, other.values), log_determinant, slopes)


def _outer(left: list[float], right: list[float]) -> list[float]:
    return [a * b for a in left for b in right]


class Precision(Protocol):
    """A precision, whose determinant is taken on the `rank` dimensions that are neither flat nor constrained."""

    @property
    def matrices(self) -> Sequence[Sparse]: ...

    @property
    def rank(self) -> int: ...

    def at(self, theta: Array) -> Part: ...


@dataclass(frozen=True)
class ConstantPrecision:
    """A precision without hyperparameters."""

    matrices: Sequence[Sparse]
    rank: int
    log_determinant: float

    def at(self, theta: Array) -> Part:
        return Part([1.0] * len(self.matrices), self.log_determinant, [])


class ParametricPrecision:
    """A precision given by functions of named parameters.

    Without a closed-form `log_determinant` the matrix is factorised on the complement of `removed`, whose columns
    are the null space or, for a proper precision, the directions that centring removes.
    """

    def __init__(
        self,
        matrices: Sequence[Sparse],
        weights: Callable[..., Sequence[float]],
        log_determinant: Callable[..., float | None] | None,
        parameters: Parameters,
        removed: Sparse,
    ) -> None:
        self.matrices = matrices
        self.rank = removed.shape[0] - removed.shape[1]
        self._weights, self._log_determinant, self._parameters = weights, log_determinant, parameters
        self._determinant = _Determinant(matrices, removed) if log_determinant is None and self.rank else None
        self._constant: Part | None = None

    def at(self, theta: Array) -> Part:
        if self._constant is not None:
            return self._constant
        given = self._parameters.at(theta)
        values = [float(weight) for weight in self._weights(**given)]
        if self._determinant is not None:
            log_determinant, traces = self._determinant(np.array(values))
        elif not self._parameters.free:
            log_determinant = self._closed_form(given)
        slopes = []
        for k, above, below in self._parameters.around(theta):
            rates = [slope(*pair) for pair in zip(self._weights(**above), self._weights(**below), strict=True)]
            if self._determinant is not None:
                slopes.append((k, rates, float(traces @ rates)))
                continue
            # A closed form may itself factorise a matrix, so the two sides stand in for the middle.
            high, low = self._closed_form(above), self._closed_form(below)
            log_determinant = (high + low) / 2
            slopes.append((k, rates, slope(high, low)))
        part = Part(values, log_determinant, slopes)
        if not slopes:
            self._constant = part
        return part

    def _closed_form(self, given: Mapping[str, Any]) -> float:
        return float(self._log_determinant(**given) or 0.0) if self._log_determinant else 0.0


class _Determinant:
    """log det of sum of w_k M_k on the complement of `removed`, and its derivatives tr(Q^-1 M_k)."""

    def __init__(self, matrices: Sequence[Sparse], removed: Sparse) -> None:
        size = removed.shape[0]
        owner, rows, columns, values = lower_entries(matrices)
        keys, slot = np.unique(np.r_[rows * size + columns, np.arange(size) * (size + 1)], return_inverse=True)
        rows, columns = np.divmod(keys, size)
        self._entries = sparse.csr_array((values, (slot[: len(values)], owner)), shape=(len(keys), len(matrices)))
        self._multiplicity = np.where(rows == columns, 1.0, 2.0)
        constraints, pins = (removed.T, pivot_nodes(removed)) if removed.shape[1] else (None, ())
        self._solver = gmrf.ConstrainedSolver(rows, columns, size, constraints, pins)

    def __call__(self, weights: Array) -> tuple[float, Array]:
        factor = self._solver.factorize(self._entries @ weights)
        return factor.log_determinant, (factor.selected_inverse() * self._multiplicity) @ self._entries


class ProductPrecision:
    """The Kronecker product of `factors`, divided by sd squared, plus a constant wide prior on its flat directions."""

    def __init__(
        self,
        factors: Sequence[Precision],
        scale: Parameters,
        wide: ConstantPrecision | None,
        floor: RoundingFloor | None = None,
    ) -> None:
        self._factors, self._scale, self._wide, self._floor = factors, scale, wide, floor
        matrices = reduce(_kronecker_pairs, (list(factor.matrices) for factor in factors))
        self.matrices = [*matrices, *(wide.matrices if wide else ())]
        self.rank = math.prod(factor.rank for factor in factors) + (wide.rank if wide else 0)

    def at(self, theta: Array) -> Part:
        floor = self._floor(theta) if self._floor else 0.0
        log_precision = _log_precision(floor, **self._scale.at(theta))
        precision, slopes = math.exp(log_precision), []
        for k, above, below in self._scale.around(theta):
            rate = slope(_log_precision(floor, **above), _log_precision(floor, **below))
            slopes.append((k, [rate * precision], rate))
        product, rank = Part([precision], log_precision, slopes), 1
        for factor in self._factors:
            product, rank = product.kronecker(factor.at(theta), rank, factor.rank), rank * factor.rank
        if self._wide is None:
            return product
        wide = self._wide.at(theta)
        return Part(product.values + wide.values, product.log_determinant + wide.log_determinant, product.slopes)


def _log_precision(floor: float, sd: float) -> float:
    return -2 * math.log(math.hypot(sd, floor))


def _kronecker_pairs(left: list[Sparse], right: list[Sparse]) -> list[Sparse]:
    return [kronecker(a, b) for a in left for b in right]


def lower_entries(matrices: Sequence[Sparse], starts: Sequence[int] | None = None) -> tuple[Array, Array, Array, Array]:
    """List the lower triangles of `matrices`, each moved down the diagonal to its start: owner, row, column, value."""
    parts = []
    for owner, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        keep = (entries.row >= entries.col) & (entries.data != 0)
        start = np.int64(starts[owner] if starts else 0)
        rows, columns = entries.row[keep] + start, entries.col[keep] + start
        parts.append((np.full(len(rows), owner), rows, columns, entries.data[keep].astype(float)))
    owners, rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return owners, rows, columns, values


@dataclass(frozen=True)
class LatentPrior:
    """Zero-mean Gaussian blocks along the diagonal, on the space where ``constraints @ x = 0``.

    `pins` are nodes that fix the directions in which the posterior precision is singular before it is constrained.
    """

    blocks: Sequence[Precision]
    constraints: Sparse | None = None
    pins: Sequence[int] | Array = ()

    def entries(self) -> tuple[Array, Array, Array, Array]:
        """List the lower triangles of all the M_k: k, row, column, value."""
        matrices: list[Sparse] = []
        starts, start = [], 0
        for block in self.blocks:
            matrices += block.matrices
            starts += [start] * len(block.matrices)
            start += block.matrices[0].shape[0]
        return lower_entries(matrices, starts)

    def at(self, theta: Array) -> Weights:
        """Return the weights of all the M_k."""
        parts = [block.at(theta) for block in self.blocks]
        values = np.array([value for part in parts for value in part.values])
        jacobian, gradient, start = np.zeros((len(theta), len(values))), np.zeros(len(theta)), 0
        for part in parts:
            for k, rates, rate in part.slopes:
                jacobian[k, start : start + len(rates)] += rates
                gradient[k] += rate
            start += len(part.values)
        return Weights(values, jacobian, sum(part.log_determinant for part in parts), gradient)

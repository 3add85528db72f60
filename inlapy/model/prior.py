"""The Gaussian prior of the latent field: a block-diagonal precision that is linear in scalar weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

import gmrf
from gmrf._types import Array, Sparse
from gmrf.scaling import pivot_nodes
from inlapy.model.parameters import Parameters
from inlapy.model.rounding import RoundingFloor


class Weights(NamedTuple):
    """The weights w_k of Q = sum of w_k M_k and the log determinant of Q, each with its derivatives in theta."""

    values: Array
    jacobian: Array  # (len(theta), len(values))
    log_determinant: float
    gradient: Array


class Precision(Protocol):
    """A precision, whose determinant is taken on the `rank` dimensions that are neither flat nor constrained."""

    @property
    def matrices(self) -> Sequence[Sparse]: ...

    @property
    def rank(self) -> int: ...

    def at(self, theta: Array) -> Weights: ...


@dataclass(frozen=True)
class ConstantPrecision:
    """A precision without hyperparameters."""

    matrices: Sequence[Sparse]
    rank: int
    log_determinant: float

    def at(self, theta: Array) -> Weights:
        count = len(self.matrices)
        return Weights(np.ones(count), np.zeros((len(theta), count)), self.log_determinant, np.zeros(len(theta)))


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
        self._constant: Weights | None = None

    def at(self, theta: Array) -> Weights:
        if self._constant is not None:
            return self._constant
        found = self._evaluate(**self._parameters.at(theta))
        jacobian = np.zeros((len(theta), len(found)))
        for k, derivative in self._parameters.derivatives(self._evaluate, theta):
            jacobian[k] = derivative
        result = Weights(found[:-1], jacobian[:, :-1], found[-1], jacobian[:, -1])
        if self._determinant is not None:
            log_determinant, traces = self._determinant(result.values)
            result = result._replace(log_determinant=log_determinant, gradient=result.jacobian @ traces)
        if not self._parameters.free:
            self._constant = result
        return result

    def _evaluate(self, **values: float) -> Array:
        closed_form = self._log_determinant(**values) if self._log_determinant else 0.0
        return np.array([*self._weights(**values), closed_form], dtype=float)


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
        ranks = [factor.rank for factor in factors]
        self._copies = [int(np.prod(ranks[:k] + ranks[k + 1 :])) for k in range(len(ranks))]
        self._scaled_rank = int(np.prod(ranks))
        self.rank = self._scaled_rank + (wide.rank if wide else 0)

    def at(self, theta: Array) -> Weights:
        floored = partial(_log_precision, floor=self._floor(theta) if self._floor else 0.0)
        log_precision = floored(**self._scale.at(theta))
        slope = np.zeros(len(theta))
        for k, derivative in self._scale.derivatives(floored, theta):
            slope[k] = derivative
        values = np.exp([log_precision])
        jacobian = slope[:, None] * values
        log_determinant, gradient = self._scaled_rank * log_precision, self._scaled_rank * slope
        for factor, copies in zip(self._factors, self._copies, strict=True):
            part = factor.at(theta)
            jacobian = jacobian[:, :, None] * part.values + values[:, None] * part.jacobian[:, None, :]
            values = (values[:, None] * part.values).ravel()
            jacobian = jacobian.reshape(len(theta), len(values))
            log_determinant += copies * part.log_determinant
            gradient = gradient + copies * part.gradient
        product = Weights(values, jacobian, log_determinant, gradient)
        return product if self._wide is None else joined([product, self._wide.at(theta)])


def _log_precision(sd: float, floor: float) -> float:
    return -2 * math.log(math.hypot(sd, floor))


def _kronecker_pairs(left: list[Sparse], right: list[Sparse]) -> list[Sparse]:
    return [sparse.kron(a, b, format="coo") for a in left for b in right]


def joined(parts: Sequence[Weights]) -> Weights:
    """Return the weights of a precision made of independent parts."""
    values, jacobians, log_determinants, gradients = zip(*parts, strict=True)
    return Weights(np.concatenate(values), np.hstack(jacobians), sum(log_determinants), np.sum(gradients, axis=0))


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
        return joined([block.at(theta) for block in self.blocks])

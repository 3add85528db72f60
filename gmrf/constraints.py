"""Gaussian fields under linear constraints C x = 0, whose precision H may be singular outside them.

Raising the diagonal of a few pinned nodes, by D, makes H definite: P (H + E D E') P' = L L'. One low-rank correction
then imposes the constraints and takes the pins out again. With U = [C', E] and Y = L^-1 P U, the covariance is

    S = P' L^-T (I - Y K^-1 Y') L^-1 P,    K = Y'Y - diag(0, D^-1) = T J T',

where T is lower triangular and J is +1 for each constraint and -1 for each pin. Such a T exists exactly when H is
definite on the null space of C.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from gmrf._jit import kernel
from gmrf._types import Array, Sparse
from gmrf.cholesky.analysis import analyze, as_nodes
from gmrf.cholesky.correction import NO_CORRECTION, Correction, correct_entries, factorize_correction, find_bands
from gmrf.cholesky.interface import Factor, NotPositiveDefiniteError, as_values

# A constraint whose squared sine to the span of the others is below this depends on them.
_DEPENDENT = 1e-13
# Constraints with at most this many entries, zeros included, are cheaper to handle dense.
_FEW_ENTRIES = 20_000
_EMPTY = np.empty((0, 0))


class ConstrainedSolver:
    """An analysed pattern with linear constraints. It can be pickled, and shared between threads.

    Parameters
    ----------
    rows, cols : array of int
        Each structural entry of one triangle, once, in any order, with the whole diagonal.
    size : int
        The number of nodes.
    constraints : sparse or dense matrix, optional
        C, of shape (k, size) and full row rank. The scale of its rows does not matter.
    pins : sequence of int
        Nodes such that raising their diagonal entries makes the matrix definite. They do not change any result.
    solver : {"supernodal", "cholmod"}
        The built-in solver, or CHOLMOD through scikit-sparse.
    last : int
        How many trailing nodes are dense, and so are eliminated last.

    Attributes
    ----------
    size : int
        The number of nodes.
    entries : int
        The nonzeros of L, and of one dense column for each constraint and pin.
    flops : float
        The floating-point operations of one factorisation, with its correction.
    """

    def __init__(
        self,
        rows: Array,
        cols: Array,
        size: int,
        constraints: Sparse | Array | None = None,
        pins: Sequence[int] | Array = (),
        *,
        solver: str = "supernodal",
        last: int = 0,
    ) -> None:
        self._solver = analyze(rows, cols, size, solver=solver, last=last)
        self._rows, self._cols = self._solver._rows, self._solver._cols
        self._constraints = _as_constraints(constraints, size)
        self._count = self._constraints.shape[0]
        self._gram_root = _gram_root(self._constraints)
        self._pins = np.unique(as_nodes(np.asarray(pins), size, "pins"))
        diagonal = np.flatnonzero(self._rows == self._cols)
        self._diagonal = diagonal[np.argsort(self._rows[diagonal])]
        self._pinned = self._diagonal[self._pins]
        self._rank = rank = self._count + len(self._pins)
        self.size = size
        self.entries = self._solver.entries + size * rank
        self.flops = self._solver.flops + rank * (2.0 * self._solver.entries + size * rank)

    def factorize(self, values: Array) -> "ConstrainedFactor":
        """Factorise the matrix that has `values` at the analysed rows and columns.

        Raises
        ------
        NotPositiveDefiniteError
            If the matrix is not positive definite under the constraints, or a value is not finite.
        """
        if not self._rank:
            factor = self._solver.factorize(values)
            return ConstrainedFactor(self, factor, factor.log_determinant)
        raised = np.empty(len(self._pins))
        if len(raised):
            values = as_values(values, len(self._rows)).copy()
            if not _raise_pins(values, self._pinned, raised):
                self._raise_empty_pins(values, raised)
        factor = self._solver.factorize(values)
        columns, log_gram = self._columns
        whitened, triangle = factor.forward(columns), np.zeros((self._rank, self._rank))
        change = factorize_correction(whitened, self._bands, raised, triangle)
        if not math.isfinite(change):
            raise NotPositiveDefiniteError("The matrix is not positive definite under its constraints.")
        correction = Correction(whitened, self._bands, triangle, self._count)
        return ConstrainedFactor(self, factor, factor.log_determinant + change - log_gram, correction)

    def __repr__(self) -> str:
        return f"<ConstrainedSolver: {self.size:,} nodes, {self._count:,} constraints, {self.entries:,} entries>"

    @cached_property
    def _columns(self) -> tuple[Array, float]:
        """U with the constraints made orthonormal, and the log determinant of C C' that rounding leaves."""
        columns = np.zeros((self.size, self._rank))
        columns[self._pins, np.arange(self._count, self._rank)] = 1.0
        if not self._count:
            return columns, 0.0
        basis = solve_triangular(self._gram_root, _dense(self._constraints), lower=True, check_finite=False)
        columns[:, : self._count] = basis.T
        return columns, float(np.linalg.slogdet(basis @ basis.T)[1])

    @cached_property
    def _bands(self) -> Array:
        return find_bands(self._columns[0], self._solver._elimination)

    def _raise_empty_pins(self, values: Array, raised: Array) -> None:
        """Give each pin with a zero diagonal about the precision that the constraints lend it from other nodes."""
        diagonal = values[self._diagonal]
        variances = np.divide(1.0, diagonal, out=np.zeros(self.size), where=diagonal > 0)
        basis = self._columns[0][:, : self._count]
        spreads = variances @ basis**2
        for pin in np.flatnonzero(raised == 0):
            weights = basis[self._pins[pin]] ** 2
            spread = weights @ spreads
            values[self._pinned[pin]] = raised[pin] = weights.sum() ** 2 / spread if spread > 0 else 1.0


class ConstrainedFactor:
    """A factorised matrix H under constraints, made by `ConstrainedSolver.factorize`.

    With V an orthonormal basis of the null space of the constraints, the covariance is S = V (V' H V)^-1 V'.

    Attributes
    ----------
    log_determinant : float
        The logarithm of the determinant of V' H V.
    """

    def __init__(
        self, solver: ConstrainedSolver, factor: Factor, log_determinant: float, correction: Correction = NO_CORRECTION
    ) -> None:
        self._solver, self._factor, self._correction = solver, factor, correction
        self.log_determinant = log_determinant

    def solve(self, b: Array) -> Array:
        """Return S b, for b of shape (size,) or (size, k)."""
        return self._factor._solve_corrected(b, self._correction)

    def selected_inverse(self) -> Array:
        """Return the entries of S at the analysed rows and columns, aligned with the values."""
        selected, solver = self._factor.selected_inverse(), self._solver
        if solver._rank:
            whitened, _, triangle, count = self._correction
            correct_entries(triangle, count, self._factor.backward(whitened), solver._rows, solver._cols, selected)
        return selected

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> Array:
        """Return `n` independent draws from N(0, S), as the columns of an array. A seed makes them repeatable."""
        solver, (whitened, _, triangle, _), rng = self._solver, self._correction, np.random.default_rng(seed)
        z = rng.standard_normal((solver.size, n))
        if solver._rank and n:
            # In the basis Y T^-T, remove the noise along each constraint and add fresh noise along each pin.
            weights = solve_triangular(triangle, whitened.T @ z, lower=True)
            weights[solver._count :] = rng.standard_normal((len(solver._pins), n))
            z -= whitened @ solve_triangular(triangle, weights, lower=True, trans="T")
        return self._factor.backward(z)

    def __repr__(self) -> str:
        return f"<ConstrainedFactor: {self._solver.size:,} nodes, log determinant {self.log_determinant:.6g}>"


def _as_constraints(constraints: Sparse | Array | None, size: int) -> Sparse | Array:
    if constraints is None:
        return np.empty((0, size))
    if not sparse.issparse(constraints):
        matrix = np.array(constraints, np.float64, ndmin=2)
    elif math.prod(constraints.shape) <= _FEW_ENTRIES:
        matrix = np.array(_dense(constraints), np.float64, ndmin=2)
    else:
        matrix = sparse.csr_array(constraints, dtype=np.float64, copy=True)
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(f"The constraints need one column for each of the {size} nodes; got shape {matrix.shape}.")
    return matrix


def _dense(matrix: Sparse | Array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _gram_root(constraints: Sparse | Array) -> Array:
    """Return the lower Cholesky factor of C C'."""
    if not constraints.shape[0]:
        return _EMPTY
    gram = _dense(constraints @ constraints.T)
    root, failed = lapack.dpotrf(gram, lower=True)
    if failed or not np.all(root.diagonal() ** 2 > _DEPENDENT * gram.diagonal()):
        raise ValueError("The constraints must be finite and linearly independent. Remove those that others imply.")
    return root


@kernel
def _raise_pins(values: Array, pinned: Array, raised: Array) -> bool:
    """Double the pinned diagonal entries, and tell whether none of them is zero."""
    complete = True
    for pin in range(len(pinned)):
        raised[pin] = values[pinned[pin]]
        values[pinned[pin]] *= 2
        complete &= raised[pin] != 0
    return complete

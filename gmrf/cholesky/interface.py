"""What every solver offers."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from gmrf._types import Array
from gmrf.cholesky.correction import NO_CORRECTION, Correction
from gmrf.cholesky.layout import Layout, lay_out
from gmrf.cholesky.symbolic import Elimination


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """The matrix is not positive definite, or holds a value that is not finite."""

    def __init__(self, message: str = "The matrix is not positive definite, or holds NaN or infinity.") -> None:
        super().__init__(message)


def as_values(values: Array, count: int) -> Array:
    """Return the `count` values of a matrix as the one type that kernels take."""
    values = np.ascontiguousarray(values, np.float64)
    if values.shape != (count,):
        raise ValueError(f"Give one value for each of the {count} analysed entries; got shape {values.shape}.")
    return values if values.flags.writeable else values.copy()


def _as_vectors(vectors: Array, size: int) -> Array:
    vectors = np.asarray(vectors, np.float64, "C")
    if not 1 <= vectors.ndim <= 2 or len(vectors) != size:
        raise ValueError(f"The right-hand side must have shape ({size},) or ({size}, k); got {vectors.shape}.")
    return vectors if vectors.flags.writeable else vectors.copy()


class Factor(ABC):
    """The factorisation P H P' = L L' of a symmetric matrix H, where P is a permutation.

    It is made by `Solver.factorize`. Right-hand sides have shape (size,) or (size, k), and are left unchanged.

    Attributes
    ----------
    log_determinant : float
        The logarithm of the determinant of H.
    """

    def __init__(self, elimination: Elimination, log_determinant: float) -> None:
        self._order, self._size = elimination.order, len(elimination.order)
        self.log_determinant = log_determinant

    def solve(self, b: Array) -> Array:
        """Return H^-1 b."""
        return self._substitute(_as_vectors(b, self._size), True, NO_CORRECTION, True)

    def forward(self, b: Array) -> Array:
        """Return L^-1 P b, whose squared length is b' H^-1 b."""
        return self._substitute(_as_vectors(b, self._size), True, NO_CORRECTION, False)

    def backward(self, z: Array) -> Array:
        """Return P' L^-T z, which has precision H when z is standard normal."""
        return self._substitute(_as_vectors(z, self._size), False, NO_CORRECTION, True)

    def __repr__(self) -> str:
        return f"<Factor: {self._size:,} nodes, log determinant {self.log_determinant:.6g}>"

    def _solve_corrected(self, b: Array, correction: Correction) -> Array:
        return self._substitute(_as_vectors(b, self._size), True, correction, True)

    @abstractmethod
    def selected_inverse(self) -> Array:
        """Return the entries of H^-1 at the analysed rows and columns, aligned with the values."""

    @abstractmethod
    def _substitute(self, b: Array, forward: bool, correction: Correction, backward: bool) -> Array:
        """Apply L^-1 P if `forward`, the correction, and P' L^-T if `backward`. Return a new array, in C order."""


class Solver(ABC):
    """An analysed pattern, made by `analyze`. It can be pickled, and shared between threads.

    Attributes
    ----------
    size : int
        The number of nodes.
    entries : int
        The number of nonzeros in L.
    flops : float
        The floating-point operations of one factorisation.
    """

    def __init__(self, rows: Array, cols: Array, elimination: Elimination) -> None:
        self._rows, self._cols, self._elimination = rows, cols, elimination
        self.size = len(elimination.order)
        self.entries = elimination.entries
        self.flops = elimination.flops

    @abstractmethod
    def factorize(self, values: Array) -> Factor:
        """Factorise the matrix that has `values` at the analysed rows and columns.

        Raises
        ------
        NotPositiveDefiniteError
            If the matrix is not positive definite, or a value is not finite.
        """

    def __repr__(self) -> str:
        return f"<Solver: {self.size:,} nodes, {self.entries:,} entries>"

    @cached_property
    def _layout(self) -> Layout:
        # Built on first use, so that a caller can refuse a factor that is too large before anything grows with it.
        return lay_out(self._rows, self._cols, self._elimination)

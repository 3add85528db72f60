"""CHOLMOD, through scikit-sparse, on our ordering and with our selected inverse."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gmrf._jit import kernel
from gmrf._types import Array, Sparse
from gmrf.cholesky.correction import Correction, correct_block
from gmrf.cholesky.interface import Factor, NotPositiveDefiniteError, Solver, as_values
from gmrf.cholesky.inversion import invert
from gmrf.cholesky.symbolic import Elimination


class CholmodSolver(Solver):
    def __init__(self, rows: Array, cols: Array, elimination: Elimination) -> None:
        try:
            from sksparse.cholmod import analyze  # noqa: F401  (0.5 has another interface, without it)
        except ImportError as error:
            raise ImportError(
                "solver='cholmod' needs scikit-sparse 0.4. "
                "Run `pip install 'inlapy[cholmod]'`, or use solver='supernodal'."
            ) from error
        super().__init__(rows, cols, elimination)
        left, right = elimination.rank[rows], elimination.rank[cols]
        lower = np.maximum(left, right), np.minimum(left, right)
        self._entry_numbers = sparse.csc_matrix((np.arange(len(rows)), lower), shape=(self.size, self.size))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_symbolic"}

    def factorize(self, values: Array) -> Factor:
        from sksparse.cholmod import CholmodNotPositiveDefiniteError

        try:
            factor = self._symbolic.cholesky(self._matrix(as_values(values, len(self._rows))))
        except CholmodNotPositiveDefiniteError:
            raise NotPositiveDefiniteError from None
        if not math.isfinite(log_determinant := float(factor.logdet())):
            raise NotPositiveDefiniteError
        return CholmodFactor(self, log_determinant, factor)

    @cached_property
    def _symbolic(self) -> Any:
        from sksparse.cholmod import analyze

        # The simplicial mode computes L D L', which accepts indefinite matrices.
        return analyze(self._matrix(np.ones(len(self._rows))), mode="supernodal", ordering_method="natural")

    def _matrix(self, values: Array) -> Sparse:
        numbers = self._entry_numbers
        return sparse.csc_matrix((values[numbers.data], numbers.indices, numbers.indptr), shape=numbers.shape)


class CholmodFactor(Factor):
    def __init__(self, solver: CholmodSolver, log_determinant: float, factor: Any) -> None:
        super().__init__(solver._elimination, log_determinant)
        self._solver, self._factor = solver, factor

    def selected_inverse(self) -> Array:
        layout = self._solver._layout
        lower = self._factor.copy().L()  # extracting L converts the factor to a slower form
        panels = np.zeros(layout.offsets[-1])
        indptr, indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        _fill_panels(*layout.panels, indptr, indices, lower.data, np.zeros(self._size), panels)
        return invert(layout, panels)

    def _substitute(self, b: Array, forward: bool, correction: Correction, backward: bool) -> Array:
        if not b.size:
            return b.copy()
        if forward:
            b = self._factor.solve_L(b[self._order], use_LDLt_decomposition=False)
        if rank := len(correction.triangle):
            b = np.array(b, order="C")
            correct_block(*correction, b.ravel(), np.empty(rank * b.size // self._size))
        if backward:
            b = self._factor.solve_Lt(b, use_LDLt_decomposition=False)[self._solver._elimination.rank]
        return np.ascontiguousarray(b)


@kernel
def _fill_panels(
    first: Array,
    starts: Array,
    offsets: Array,
    rows: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    dense: Array,
    panels: Array,
) -> None:
    """Copy compressed columns into panels. The two pad their supernodes with different zeros."""
    for node in range(len(first) - 1):
        height = starts[node + 1] - starts[node]
        for j in range(first[node + 1] - first[node]):
            entries = range(indptr[first[node] + j], indptr[first[node] + j + 1])
            for entry in entries:
                dense[indices[entry]] = data[entry]
            for i in range(j, height):
                panels[offsets[node] + j * height + i] = dense[rows[starts[node] + i]]
            for entry in entries:
                dense[indices[entry]] = 0.0

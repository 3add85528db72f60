"""The built-in solver. Its kernels release the GIL, and each call owns its work space."""

import math
from collections.abc import Callable

import numpy as np

from gmrf._types import Array
from gmrf.cholesky.factorization import factorize_panels
from gmrf.cholesky.interface import Factor, NotPositiveDefiniteError, Solver, as_values
from gmrf.cholesky.inversion import invert
from gmrf.cholesky.layout import Layout
from gmrf.cholesky.substitution import backward_block, backward_vector, forward_block, forward_vector
from gmrf.cholesky.symbolic import Elimination


class SupernodalSolver(Solver):
    def factorize(self, values: Array) -> Factor:
        values, layout = as_values(values, len(self._rows)), self._layout
        panels = np.zeros(layout.offsets[-1])
        log_determinant = factorize_panels(*layout.updates, values, panels, np.empty(layout.tallest**2))
        if not math.isfinite(log_determinant):
            raise NotPositiveDefiniteError
        return SupernodalFactor(self._elimination, log_determinant, layout, panels)


class SupernodalFactor(Factor):
    def __init__(self, elimination: Elimination, log_determinant: float, layout: Layout, panels: Array) -> None:
        super().__init__(elimination, log_determinant)
        self._layout, self._panels = layout, panels

    def selected_inverse(self) -> Array:
        return invert(self._layout, self._panels)

    def _solve_lower(self, x: Array) -> Array:
        return self._substitute(x, forward_vector, forward_block)

    def _solve_upper(self, x: Array) -> Array:
        return self._substitute(x, backward_vector, backward_block)

    def _substitute(self, x: Array, for_vector: Callable[..., None], for_block: Callable[..., None]) -> Array:
        layout = self._layout
        if x.size == self._size:
            for_vector(*layout.panels, self._panels, x.ravel(), np.empty(layout.tallest))
        elif x.size:
            for_block(*layout.panels, self._panels, x, np.empty(layout.tallest * x.shape[1]))
        return x

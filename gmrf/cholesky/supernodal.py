"""The built-in solver. Its kernels release the GIL, and each call owns its work space."""

import math

import numpy as np

from gmrf._types import Array
from gmrf.cholesky.correction import Correction
from gmrf.cholesky.factorization import factorize_panels
from gmrf.cholesky.interface import Factor, NotPositiveDefiniteError, Solver, as_values
from gmrf.cholesky.inversion import invert
from gmrf.cholesky.layout import Layout
from gmrf.cholesky.substitution import substitute, work_space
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

    def _substitute(self, b: Array, forward: bool, correction: Correction, backward: bool) -> Array:
        out = np.empty(b.shape)
        if b.size:
            work = work_space(self._size, b.size // self._size, len(correction.triangle))
            steps = forward, *correction, backward
            substitute(*self._layout.panels, self._order, self._panels, *steps, b.ravel(), work, out.ravel())
        return out

"""The Matérn field that barriers block (Bakka, Vanhatalo, Illian, Simpson and Rue, 2019)."""

from typing import Any

import numpy as np

from gmrf._types import Array, Sparse
from gmrf.blocks import diagonal
from spde.elements import assemble
from spde.matern import Matern
from spde.mesh import Mesh


class BarrierMatern(Matern):
    """A field in the plane whose range is shorter in some cells, so that dependence goes round them.

    With the local range r it solves x - div(r^2 / 8 grad x) = r sqrt(pi / 2) white noise. Let D and H be the lumped
    mass C and the stiffness G with each cell weighted by the square of its share of the range. Then

        Q = tau^2 (kappa^2 C + H) D^-1 (kappa^2 C + H),

    with kappa and tau as in `Matern`, whose three weights it keeps.

    Parameters
    ----------
    mesh : Mesh
    shares : ndarray
        The range in each cell, as a share of the field's.
    """

    def __init__(self, mesh: Mesh, shares: Array) -> None:
        self._shares = shares
        super().__init__(mesh)

    def __reduce__(self) -> tuple[Any, ...]:
        return BarrierMatern, (self.mesh, self._shares)

    def log_determinant(self, range: float) -> float:
        return super().log_determinant(range) + self._log_noise_ratio

    def _assemble(self) -> tuple[Sparse, list[Sparse]]:
        mass = self.mesh._elements[0]
        noise, stiffness = assemble(self.mesh.vertices, self.mesh.cells, self._shares**2)
        ratio = mass.data / noise.data
        self._log_noise_ratio = float(np.log(ratio).sum())
        cross, half = diagonal(ratio) @ stiffness, diagonal(noise.data**-0.5) @ stiffness
        return stiffness, [diagonal(ratio * mass.data), (cross + cross.T) / 2, half.T.tocsr() @ half]

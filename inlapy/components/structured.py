"""Components whose precision is one constant matrix."""

from gmrf._types import Sparse
from gmrf.structures import ScaledStructure
from inlapy.components.base import Component


class Structured(Component):
    """A component given by a structure matrix whose null space, determinant and size are known."""

    structure: ScaledStructure

    @property
    def spread(self) -> float:  # type: ignore[override]
        return self.structure.variance**0.5

    def matrices(self) -> list[Sparse]:
        return [self.structure.matrix]

    def null_space(self) -> Sparse:
        return self.structure.null_space

    def log_determinant(self, **parameters: float) -> float:
        return self.structure.log_determinant

"""Coordinates without units, in which a mesh is built."""

from dataclasses import dataclass

import numpy as np

from gmrf._types import Array
from spde.meshing.inputs import Geometry

# Halves are common in real coordinates, and rounding error would send them either way. Nothing sits at this threshold.
_THRESHOLD = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Frame:
    """A shift and a scale, followed by rounding to multiples of `step`.

    Meshing is full of ties, such as four points on a circle. The rounding makes inputs in different units equal to
    the last bit, so that the ties break in the same way.
    """

    origin: Array
    unit: float
    step: float

    def normalize(self, coordinates: Array) -> Array:
        """Convert the user's coordinates."""
        return np.floor((coordinates - self.origin) / self.unit / self.step + _THRESHOLD) * self.step

    def length(self, length: float) -> float:
        """Convert one of the user's lengths, rounded to a relative precision of `step`."""
        mantissa, exponent = np.frexp(length / self.unit)
        return float(np.ldexp(np.floor(mantissa / self.step + _THRESHOLD) * self.step, exponent))

    def outline(self, polygon: Geometry) -> Geometry:
        """Convert the outline of one of the user's polygons, or pass None on."""
        import shapely

        return None if polygon is None else shapely.transform(polygon.boundary, self.normalize)

    def restore(self, coordinates: Array) -> Array:
        """Convert back to the user's coordinates."""
        return coordinates * self.unit + self.origin


def distinct(points: Array) -> Array:
    """Sort points of the plane and drop the repeats, several times faster than `np.unique` along an axis."""
    return np.unique(np.ascontiguousarray(points).view(complex)).view(float).reshape(-1, 2)

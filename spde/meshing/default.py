"""The mesh of a Matern field for which the user gave none."""

from typing import Any

import numpy as np

from gmrf._types import Array
from spde.meshing.frame import Frame
from spde.meshing.inputs import as_points, check_length


def automatic(points: Any, range: float | None = None) -> tuple[Array, Array]:
    """Build a mesh for a Matern field observed at points on the line or in the plane."""
    points = as_points(points, dimensions=(1, 2))
    check_length(range, "range")
    frame = Frame(points.min(axis=0), float(np.ptp(points, axis=0).max()) or range or 1.0, 2.0**-20)
    locations = np.unique(frame.normalize(points), axis=0)
    scale = None if range is None else frame.length(range)
    vertices, cells = (_line if points.shape[1] == 1 else _plane)(locations, scale)
    return frame.restore(vertices), cells


def _line(points: Array, scale: float | None) -> tuple[Array, Array]:
    steps = np.cumsum(1.15 ** np.arange(40)) / 500
    knots = np.concatenate([-steps[::-1], np.linspace(0, 1, 501), 1 + steps])
    return knots[:, None], np.arange(len(knots) - 1)[:, None] + [0, 1]


def _plane(points: Array, scale: float | None) -> tuple[Array, Array]:
    import shapely

    from spde.meshing import layout

    region = shapely.box(-0.03, -0.03, *(points.max(axis=0) + 0.03))
    reach = max(1.5, 2 * (scale or 0))
    return layout.build(region, points, layout.Sizes(0.02, reach / 3, reach, 0.01), 21.0, 10**6)

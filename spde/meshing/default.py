"""The mesh of a Matern field for which the user gave none. Lengths are shares of the longer side of the data's box."""

from typing import Any

import numpy as np

from gmrf._types import Array
from spde.meshing.frame import Frame, distinct
from spde.meshing.inputs import Geometry, as_points, check_length

_MAX_NODES = 30_000
_MAX_LATTICE = 18_000  # nodes of the regular part, however short a fixed range is
_MAX_SURROUNDED = 2_500  # sites that get satellites, at about eight nodes each
_MAX_SITES = 8_000  # sites that get a vertex
_MARGIN = 0.02  # of the fine region around the data
_ORBIT = 3.5  # the distance of satellites, in cutoffs
_SATELLITES = np.array([[0.0, 1.0], [-(3**0.5) / 2, -0.5], [3**0.5 / 2, -0.5]])


def automatic(points: Any, range: float | None = None, barrier: Geometry = None) -> tuple[Array, Array]:
    """Build a mesh for a Matern field that is observed at points on the line or in the plane.

    The mesh is fine over the bounding box of the points, and reaches one diameter or two ranges beyond it, whichever
    is more. It has at most 30,000 nodes, and depends neither on the order of the points nor on their units.

    Parameters
    ----------
    points
        Coordinates of the shape (n, 1) or (n, 2).
    range
        The range of the field, if it is fixed. Otherwise the mesh suits ranges from a tenth of the box's width up.
    barrier
        A polygon in the plane, whose outline the edges follow.

    Returns
    -------
    vertices : array of the shape (nodes, 1) or (nodes, 2)
    cells : array of the shape (intervals, 2) or (triangles, 3)
    """
    points = as_points(points, dimensions=(1, 2))
    check_length(range, "range")
    # Cells far smaller than the range add nothing, and make the precision ill-conditioned.
    unit = max(float(np.ptp(points, axis=0).max()), (range or 0) / 10) or 1.0
    frame = Frame(points.min(axis=0), unit, 2.0**-20)
    scale = None if range is None else frame.length(range)
    if points.shape[1] == 1:
        vertices, cells = _line(scale)
    else:
        vertices, cells = _plane(distinct(frame.normalize(points)), scale, frame.outline(barrier))
    return frame.restore(vertices), cells


def _line(scale: float | None) -> tuple[Array, Array]:
    """Space knots evenly over the unit interval, and ever more widely on both sides."""
    count = 600 if scale is None else int(np.clip(100 / scale, 100, _MAX_LATTICE))
    beyond = np.cumsum(1.1 ** np.arange(200)) / count
    beyond = beyond[: np.searchsorted(beyond, 2 * max(scale or 1, 0.5)) + 1]
    knots = np.concatenate([-beyond[::-1], np.linspace(0, 1, count + 1), 1 + beyond])
    return knots[:, None], np.column_stack([np.arange(len(knots) - 1), np.arange(1, len(knots))])


def _plane(points: Array, scale: float | None, shore: Geometry) -> tuple[Array, Array]:
    import shapely

    from spde.meshing import layout, seeds

    box = shapely.box(-_MARGIN, -_MARGIN, *(points.max(axis=0) + _MARGIN))
    detail = np.clip((len(points) / 500) ** 0.25, 1, 1.8)  # more data resolve more of the field
    edge = max(0.02 * box.area**0.5 / detail, 0.005)
    if scale is not None:
        shortest = (box.area / _MAX_LATTICE / seeds.ROW_HEIGHT) ** 0.5 / layout.SPACING
        edge = min(edge, max(scale / 8, shortest))
    reach = max(1.5, 2 * (scale or 0))

    cutoff = _finest_cutoff(points)
    while True:
        sites, cutoff = _sites(points, cutoff, edge)
        sizes = layout.Sizes(edge, reach / 3, reach, cutoff)
        vertices, cells = layout.build(box, sites, sizes, 21.0, 100 * _MAX_NODES, shore)
        if len(vertices) <= _MAX_NODES:
            return vertices, cells
        cutoff *= 2


def _finest_cutoff(points: Array) -> float:
    """Return a distance well below that between typical neighbours, at which points can share a vertex."""
    from scipy.spatial import KDTree

    sample = points[:: 1 + len(points) // 1000]
    fourth_neighbor = KDTree(points, balanced_tree=False).query(sample, k=[5])[0]
    return float(np.clip(np.median(fourth_neighbor) / 16, 5e-5, 7e-4))


def _sites(points: Array, cutoff: float, edge: float) -> tuple[Array, float]:
    """Choose vertices at the data, raising the cutoff until they are few enough, and return both.

    Finite elements overstate the variance at a vertex, the more so the larger its triangles. Three satellites close
    to each site make those triangles small, and the refinement grades them out to the lattice.
    """
    from spde.meshing import seeds

    while len(sites := _one_per_square(points, cutoff / 2)) > _MAX_SITES:
        cutoff *= max(1.2, (len(sites) / _MAX_SITES) ** 0.25)
    sites = sites[seeds.thin(sites, cutoff, sites[:0])]
    if len(sites) <= _MAX_SURROUNDED and _ORBIT * cutoff < edge / 2:
        satellites = (sites[:, None] + _ORBIT * cutoff * _SATELLITES).reshape(-1, 2)
        sites = np.vstack([sites, satellites[seeds.thin(satellites, 0.7 * _ORBIT * cutoff, sites)]])
    return sites, cutoff


def _one_per_square(points: Array, side: float) -> Array:
    column, row = (points / side).astype(np.int64).T
    return points[np.unique(column << 32 | row, return_index=True)[1]]

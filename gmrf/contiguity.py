"""Which polygons are neighbours, allowing for the flaws of digitised maps."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from gmrf._types import Array

RELATIVE_TOLERANCE = 1e-3  # of the square root of the smaller polygon's area


def areas_by_label(geometries: list[Any], labels: list[Any]) -> tuple[list[Any], Array]:
    """Return the distinct labels, in order of appearance, and for each the valid union of its polygons."""
    for label, geometry in zip(labels, geometries, strict=True):
        if not (geometry is None or isinstance(geometry, shapely.Geometry)):
            raise ValueError(f"The shape of {label!r} is a {type(geometry).__name__}, not a shapely polygon.")
    shapes = np.fromiter(geometries, dtype=object)
    _refuse(shapely.is_missing(shapes) | shapely.is_empty(shapes), labels, "missing or empty")
    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    _refuse(np.isin(np.arange(len(shapes)), owners[~np.isfinite(coordinates).all(axis=1)]), labels, "not finite")
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    for index in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapes[index])
        shapes[index] = shapely.union_all(parts[shapely.area(parts) > 0])
    _refuse(shapely.area(shapes) == 0, labels, "points or lines, with no area")
    pieces: dict[Any, list[Any]] = {}
    for label, shape in zip(labels, shapes, strict=True):
        pieces.setdefault(label, []).append(shape)
    merged = (own[0] if len(own) == 1 else shapely.union_all(own) for own in pieces.values())
    return list(pieces), np.fromiter(merged, dtype=object)


def _refuse(faulty: Array, labels: list[Any], fault: str) -> None:
    if faulty.any():
        examples = [labels[index] for index in np.flatnonzero(faulty)[:5]]
        raise ValueError(f"{faulty.sum()} shape(s) are {fault}, such as those of {examples}. Mend or drop them.")


def neighbor_pairs(shapes: Array, contiguity: str, tolerance: float | None) -> tuple[Array, Array]:
    """Return the positions of each pair of neighbours, once."""
    sizes = np.sqrt(shapely.area(shapes))
    reach = RELATIVE_TOLERANCE * sizes if tolerance is None else np.full(len(shapes), float(tolerance))
    small, large = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=reach)
    rank = np.argsort(np.argsort(sizes, kind="stable"))
    keep = rank[small] < rank[large]
    if contiguity == "rook":
        keep[keep] = _share_border(shapes, small[keep], large[keep], reach)
    return small[keep], large[keep]


def _share_border(shapes: Array, small: Array, large: Array, reach: Array) -> Array:
    """Return whether each pair of nearby polygons meets along a line rather than at points.

    The length L(r) of one outline within r of the other polygon is about the common border plus a multiple of r,
    which is large where the two meet at a sharp angle. So 2 L(r) - L(2 r) estimates the border alone.
    """
    outlines = shapely.boundary(shapes)
    shared = shapely.length(shapely.intersection(outlines[small], outlines[large])) > reach[small]
    shared[~shared] = shapely.covers(shapes[large[~shared]], shapes[small[~shared]])
    unsure = np.flatnonzero(~shared)
    grown, position = np.unique(small[unsure], return_inverse=True)

    def length_within(distance: Array) -> Array:
        surroundings = shapely.buffer(shapes[grown], distance[grown], quad_segs=2)
        return shapely.length(shapely.intersection(outlines[large[unsure]], surroundings[position]))

    # A gap as wide as the tolerance must lie well inside the first buffer, whose corners are cut.
    shared[unsure] = 2 * length_within(1.5 * reach) - length_within(3 * reach) > 4 * reach[small[unsure]]
    return shared

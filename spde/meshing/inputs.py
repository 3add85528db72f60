"""Check the points, boundaries and lengths that a mesh is made from."""

import re
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from gmrf._types import Array

Geometry: TypeAlias = Any  # a shapely geometry; shapely is imported on use


def as_polygon(boundary: Any, name: str = "boundary") -> Geometry:
    """Convert a boundary to a valid shapely Polygon or MultiPolygon.

    Parameters
    ----------
    boundary
        Shapely polygons or closed lines, a GeoPandas object (the union of its rows), or a ring of coordinates: an
        array or a table of two columns, in either direction, closed or not.
    name
        What messages call it.

    Raises
    ------
    ValueError
        If the boundary crosses itself or encloses no area.
    """
    import shapely

    if hasattr(boundary, "geometry"):
        boundary = boundary.geometry
    items = np.asarray(boundary, dtype=object)
    if any(isinstance(item, shapely.Geometry) for item in items.flat[:100]):
        parts = [_enclosed_by(part, name) for part in shapely.get_parts(items.ravel()) if not part.is_empty]
    else:
        parts = [_inside_ring(as_points(boundary, name), name)]
    if not parts:
        raise ValueError(f"The {name} is empty. Give a polygon or a ring of coordinates.")
    for part in parts:
        _check_valid(part, name)
    return parts[0] if len(parts) == 1 else shapely.union_all(parts)


def as_points(points: Any, name: str = "points", dimensions: tuple[int, ...] = (2,)) -> Array:
    """Return finite coordinates, one row a point."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} must be given as numbers, one row a point: {error}") from None
    if array.ndim != 2 or array.shape[1] not in dimensions or not len(array):
        shapes = " or ".join(f"(n, {dimension})" for dimension in dimensions)
        raise ValueError(f"The {name} must have the shape {shapes}, one row a point, not {array.shape}.")
    if count := np.count_nonzero(~np.isfinite(array).all(axis=1)):
        raise ValueError(f"{count:,} of the rows of the {name} have a missing or infinite coordinate. Remove them.")
    return array


def check_length(value: Any, name: str, *, allow_zero: bool = False) -> None:
    """Refuse anything but None or a positive, finite number."""
    if value is None or (isinstance(value, Real) and (0 < float(value) < np.inf or (allow_zero and value == 0))):
        return
    kind = "zero or a positive number" if allow_zero else "a positive number"
    raise ValueError(f"{name} must be {kind}, in the units of the coordinates, not {value!r}.")


def _enclosed_by(part: Geometry, name: str) -> Geometry:
    import shapely

    if part.geom_type in ("Polygon", "MultiPolygon"):
        return shapely.force_2d(part)
    if part.is_closed:
        return _inside_ring(shapely.get_coordinates(part), name)
    raise ValueError(f"The {name} holds a {part.geom_type}, which encloses no area. Give polygons or closed lines.")


def _inside_ring(ring: Array, name: str) -> Geometry:
    import shapely

    if shapely.MultiPoint(ring).convex_hull.area == 0:
        raise ValueError(f"The {name} encloses no area. Give at least three corners that are not on one line.")
    return shapely.Polygon(ring)


def _check_valid(polygon: Geometry, name: str) -> None:
    import shapely

    if polygon.is_valid:
        return
    reason = shapely.is_valid_reason(polygon)
    fault = (
        "crosses itself" if "self-intersection" in reason.lower() else f"is invalid ({reason.split('[')[0].lower()})"
    )
    place = re.search(r"\[(\S+) (\S+)\]", reason)
    where = f" at ({float(place[1]):.10g}, {float(place[2]):.10g})" if place else ""
    raise ValueError(
        f"The {name} {fault}{where}. List its corners in order along the outline, or repair it with shapely.make_valid."
    )

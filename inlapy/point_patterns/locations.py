"""Reading points and windows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gmrf._types import Array
from inlapy._messages import warn
from inlapy.formula.table import as_numbers, column_names, complete_rows, select

ROUNDING = 1e-9
"""Lengths below this share of the window's width, or of a pixel's, are taken as rounding."""


def geometries(data: Any) -> Array | None:
    """Return the shapes of a GeoDataFrame or GeoSeries, and None for anything else."""
    return np.array(data.geometry, dtype=object) if hasattr(data, "geom_type") and hasattr(data, "crs") else None


def read_locations(data: Any, coordinates: Sequence[str], what: str) -> tuple[Array, pd.Index]:
    """Return the two coordinates of each row, from a geometry of points or else from columns, and the user's index."""
    shapes = geometries(data)
    if shapes is not None:
        known = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
        if (shapely.get_type_id(shapes[known]) == shapely.GeometryType.POINT).all():
            points = np.full((len(shapes), 2), np.nan)
            points[known] = shapely.get_coordinates(shapes[known])
            return points, data.index
    if not (isinstance(data, dict) or hasattr(data, "columns")):
        raise ValueError(f"The {what} must be a table or a GeoDataFrame of points, not {type(data).__name__}.")
    if absent := [name for name in coordinates if name not in column_names(data)]:
        raise ValueError(
            f"The {what} have no column {absent[0]!r} and no geometry of points. "
            "Name the columns that hold the location with coordinates=."
        )
    table, index = select(data, coordinates)
    return np.column_stack([as_numbers(table[name], "coordinate") for name in coordinates]), index


def complete_locations(points: Array, coordinates: Sequence[str], missing: str) -> Array:
    """Mark the points to keep: all of them, or an error, unless dropping those that lack a coordinate."""
    return complete_rows(dict(zip(coordinates, ~np.isfinite(points.T), strict=True)), len(points), missing)


def require_inside(points: Array, window: shapely.Geometry) -> None:
    """Raise unless every event is in the window or on its boundary."""
    shapely.prepare(window)
    doubtful = points[~shapely.intersects_xy(window, *points.T)]
    outside = doubtful[~shapely.dwithin(window, shapely.points(doubtful), ROUNDING * width(window))]
    if len(outside):
        raise ValueError(
            f"{len(outside):,} of {len(points):,} events lie outside the window, such as {as_text(outside[0])}. "
            "Drop them or widen the window, and check that both have the same unit and order of coordinates."
        )


def require_one_plane(sources: Iterable[Any]) -> None:
    """Raise if GeoPandas objects differ in their reference system, and warn if it is in degrees."""
    systems = [source.crs for source in sources if geometries(source) is not None and source.crs is not None]
    if others := [system for system in systems if system != systems[0]]:
        raise ValueError(
            f"The inputs are in different reference systems, {systems[0].name} and {others[0].name}. "
            "Bring them into one with to_crs."
        )
    if systems and systems[0].is_geographic:
        warn("The coordinates are degrees, so areas and distances are distorted. Project them with to_crs.")


def width(shape: shapely.Geometry) -> float:
    """Return the longer side of the bounding box."""
    west, south, east, north = shape.bounds
    return float(max(east - west, north - south))


def as_text(point: Array) -> str:
    """Write a point for a message."""
    return f"({point[0]:.8g}, {point[1]:.8g})"

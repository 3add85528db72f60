"""Regular grids over the region of a spatial field, at which to predict."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from inlapy.components.spatial import Spatial
from inlapy.formula.predictor import Predictor
from spde.meshing import as_polygon


def grid_over(predictor: Predictor, size: int, within: Any) -> pd.DataFrame:
    """Return the grid that `Fit.grid` describes."""
    if not isinstance(size, int | np.integer) or not 2 <= size <= 10_000:
        raise ValueError(f"size is the number of points along the longer side, from 2 to 10,000, not {size!r}.")
    factors = [factor for term in predictor.terms for factor in term.factors]
    fields = [(factor, factor.component) for factor in factors if isinstance(factor.component, Spatial)]
    if not fields:
        raise ValueError("A grid needs a matern or rw2d term in the model.")
    factor, field = fields[0]
    if len(factor.columns) != field.points.shape[1] or f"({', '.join(factor.columns)})" not in factor.name.replace(
        "`", ""
    ):
        raise ValueError(f"The coordinates of {factor.name} are computed, so build the grid of their columns yourself.")
    if field.points.shape[1] == 1:
        return pd.DataFrame({factor.columns[0]: np.linspace(field.points.min(), field.points.max(), size)})

    if within is not None:
        region = as_polygon(within)
    elif field.on_sphere:
        region = shapely.box(-180, -90, 180, 90)
    else:
        region = shapely.multipoints(field.points).convex_hull
    low, high = np.reshape(region.bounds, (2, 2))
    step = (high - low).max() / size
    counts = np.maximum(np.ceil((high - low) / step - 1e-9), 1)
    sides = [
        middle + step * (np.arange(count) - (count - 1) / 2)
        for middle, count in zip((low + high) / 2, counts, strict=True)
    ]
    points = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)
    keep = shapely.intersects_xy(region.buffer(step / 2) if within is None else region, points)
    for other, component in fields:
        if other.columns == factor.columns:
            keep[keep] = component.covers(points[keep])
    return pd.DataFrame(points[keep], columns=factor.columns)

"""Covariates on polygons."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from gmrf._types import Array

_REACH = 0.05  # of a typical polygon's side: the width of a gap that counts as a sliver
_OVERLAP = 0.01  # of the total area


@dataclass(frozen=True)
class Regions:
    """One row of `values` for each of `shapes`."""

    values: pd.DataFrame
    shapes: Array

    @classmethod
    def of(cls, shapes: Array, values: pd.DataFrame) -> "Regions":
        """Check that `shapes` are valid polygons that overlap in slivers at most."""
        if flat := np.sum(~(shapely.area(shapes) > 0)):
            raise ValueError(f"{flat:,} of the covariates' shapes are no polygons or have no area. Drop them.")
        if len(invalid := shapes[~shapely.is_valid(shapes)]):
            raise ValueError(
                f"{len(invalid):,} of the covariates' polygons are invalid ({shapely.is_valid_reason(invalid[0])}). "
                "Repair them with make_valid."
            )
        overlap = 1 - shapely.union_all(shapes).area / shapely.area(shapes).sum()
        if overlap > _OVERLAP:
            raise ValueError(
                f"The covariates' polygons overlap in {overlap:.0%} of their area. Give each place one polygon, and "
                "separate maps as a list of tables."
            )
        return cls(values, shapely.force_2d(shapes))

    def take(self, rows: Array) -> "Regions":
        """Return some of the polygons."""
        return Regions(self.values.iloc[rows].reset_index(drop=True), self.shapes[rows])

    def locate(self, points: Array, reach: float | None = None) -> Array:
        """Return the row of the first polygon that holds each point or is within `reach` (a sliver); else -1."""
        places, none = shapely.points(points), len(self.shapes)
        rows = np.full(len(points), none)
        shape, point = shapely.STRtree(places).query(self.shapes, predicate="intersects")
        np.minimum.at(rows, point, shape)
        lacking, reach = np.flatnonzero(rows == none), reach or _REACH * np.sqrt(np.median(shapely.area(self.shapes)))
        point, shape = shapely.STRtree(self.shapes).query_nearest(places[lacking], max_distance=reach)
        np.minimum.at(rows, lacking[point], shape)
        return np.where(rows < none, rows, -1)

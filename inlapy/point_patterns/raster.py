"""Covariates on the pixels of a regular grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from gmrf._types import Array
from inlapy.point_patterns.locations import ROUNDING

_OFF_GRID = 0.02  # of a pixel: centres may have been written with few decimals
_NEIGHBORS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))  # the nearest first


@dataclass(frozen=True)
class Raster:
    """Values on some pixels of a grid.

    Attributes
    ----------
    values : DataFrame
        One row a pixel.
    pixels : ndarray
        The number of each along the two axes.
    corner, step : ndarray
        The lower left corner of pixel (0, 0), and the sides of a pixel.
    """

    values: pd.DataFrame
    pixels: Array
    corner: Array
    step: Array

    @classmethod
    def of(cls, centers: Array, values: pd.DataFrame) -> "Raster":
        """Find the grid of the pixels with these `centers`, which may come in any order and with gaps."""
        if not np.isfinite(centers).all():
            raise ValueError(f"{(~np.isfinite(centers)).any(axis=1).sum():,} pixel(s) lack a coordinate. Drop them.")
        step = np.array([_step(axis) for axis in centers.T])
        if np.isnan(step).all():
            raise ValueError("The covariates need at least two pixels, from which the size of a pixel follows.")
        step[np.isnan(step)] = np.nanmax(step)
        positions = (centers - centers.min(axis=0)) / step
        pixels = np.rint(positions).astype(np.int64)
        if off := np.sum(np.abs(positions - pixels).max(axis=1) > _OFF_GRID):
            raise ValueError(
                f"The covariates are not on a regular grid: {off:,} of {len(centers):,} rows are off it. "
                "Give the centres of equal pixels, or a GeoDataFrame of polygons."
            )
        if repeated := pd.DataFrame(pixels).duplicated().sum():
            raise ValueError(f"The covariates repeat a pixel in {repeated:,} row(s). Give each pixel once.")
        return cls(values, pixels, centers.min(axis=0) - step / 2, step)

    def take(self, rows: Array) -> "Raster":
        """Return some of the pixels."""
        return Raster(self.values.iloc[rows].reset_index(drop=True), self.pixels[rows], self.corner, self.step)

    def edges(self, axis: int) -> Array:
        """Return the lines between pixels along an axis, with those of the rim that borrows from its neighbours."""
        numbers = np.unique(np.unique(self.pixels[:, axis])[:, None] + np.arange(-1, 3))
        return self.corner[axis] + self.step[axis] * numbers

    def locate(self, points: Array) -> Array:
        """Return the row of each point's pixel or, if that is missing, of a pixel that touches it; else -1.

        All the points in one pixel get the same row, so that events and integration points agree.
        """
        pixels = self._pixels_at(points)
        rows = self._rows(pixels)
        for shift in _NEIGHBORS:
            if (lacking := rows < 0).any():
                rows[lacking] = self._rows(pixels[lacking] + shift)
        return rows

    def count_gaps(self, points: Array, window: shapely.Geometry) -> int:
        """Count the missing pixels under `points` that are more than slivers: their centre is in the window."""
        pixels = self._pixels_at(points)
        centers = self.corner + self.step * (np.unique(pixels[self._rows(pixels) < 0], axis=0) + 0.5)
        return int(shapely.contains_xy(window, *centers.T).sum())

    def _pixels_at(self, points: Array) -> Array:
        positions = np.floor((points - self.corner) / self.step + ROUNDING)
        return np.clip(positions, -2, self.pixels.max(axis=0) + 2).astype(np.int64)

    def _rows(self, pixels: Array) -> Array:
        stride = np.array([self.pixels[:, 1].max() + 8, 1])  # with room for the pixels off the grid
        return pd.Index(self.pixels @ stride).get_indexer(pixels @ stride)


def _step(centers: Array) -> float:
    """Return the spacing along one axis, or NaN if there is only one value."""
    gaps = np.diff(np.unique(centers))
    gaps = gaps[gaps > 1e-6 * gaps.sum()]
    return float(np.ptp(centers) / np.rint(gaps / gaps.min()).sum()) if len(gaps) else np.nan

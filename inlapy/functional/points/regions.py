"""Regions of the window over which results are reported, and the residuals in them (W.7)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.setting import Setting
from inlapy.functional.points.spatial import Fields
from inlapy.point_patterns.locations import geometries, read_locations, width
from inlapy.point_patterns.regions import Regions

_BLOCKS = 400
_SAMPLED = 2000  # pairs of cells in a region, on a lattice, over which its variance is averaged
_MEAN_DISTANCE = 0.5214  # between two places in a unit square


@dataclass(frozen=True)
class Partition:
    """Regions with their labels.

    Attributes
    ----------
    shares : sparse array, (regions, cells)
        The share of each cell that lies in each region.
    counts : ndarray
        The events in each.
    """

    index: pd.Index
    shares: Sparse
    counts: Array

    @classmethod
    def of(cls, setting: Setting, polygons: Any) -> "Partition":
        """Use the user's `polygons`, or else square blocks."""
        cells = setting.cells
        if polygons is None:
            blocks = setting.grid.coarsened(np.sqrt(setting.window.area / _BLOCKS))
            used, block = np.unique(blocks.pixel(cells.points), return_inverse=True)
            index = pd.MultiIndex.from_arrays(list(blocks.centers(used).T), names=setting.coordinates)
            shares = sparse.csr_array((np.ones(len(block)), (block, np.arange(len(block)))))
            return cls(index, shares, np.bincount(blocks.nearest(used, setting.points), minlength=len(used)))
        _require_same_plane(polygons, setting)
        shapes, index = read_polygons(polygons)
        shares = cells.overlaps(shapes) @ sparse.diags_array(1 / cells.areas)
        if len(outside := index[shares.sum(axis=1) == 0]):
            raise ValueError(
                f"{len(outside):,} of the polygons lie outside the window, such as {outside[:3].tolist()}. Drop them, "
                "and check that both have the same unit and reference system."
            )
        # An event counts in every polygon that holds it, and one on a border in one of those that meet there.
        held, holders = shapely.STRtree(shapes).query(shapely.points(setting.points), "within")
        others = np.delete(setting.points, held, axis=0)
        region = Regions(pd.DataFrame(index=index), shapes).locate(others, reach=1e-9 * width(setting.window))
        counts = np.bincount(np.r_[holders, region[region >= 0]], minlength=len(index))
        return cls(index, sparse.csr_array(shares), counts)

    def residuals(self, intensity: Intensity, fields: Fields, covariates: pd.DataFrame) -> pd.DataFrame:
        """Return the observed and expected events, the sd of the difference under the model, and their ratio."""
        cells, (nodes, _) = intensity.setting.cells, intensity.setting.period.rule
        masses = sparse.csr_array(self.shares * intensity.expected)
        expected, excess = masses.sum(axis=1), np.zeros(len(self.index))
        distances = np.r_[0, np.geomspace(1e-4, 1.5, 80) * width(intensity.setting.window)]
        profile = (
            fields.pair_correlation(distances, nodes, intensity.node_masses @ intensity.cell_masses.sum(axis=1)) - 1
        )
        for k in np.flatnonzero(expected > 0):
            row = slice(*masses.indptr[k : k + 2])
            picks = np.outer([0.5698402910, 0.7548776662], np.arange(1, _SAMPLED + 1)) % 1 * expected[k]
            a, b = masses.indices[row][np.searchsorted(np.cumsum(masses.data[row])[:-1], picks)]
            apart = np.linalg.norm(cells.points[a] - cells.points[b], axis=1)
            excess[k] = np.interp(
                np.where(a == b, _MEAN_DISTANCE * cells.areas[a] ** 0.5, apart), distances, profile
            ).mean()
        sd = np.sqrt(expected + expected**2 * np.maximum(excess, 0))
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "observed": self.counts,
                "expected": expected,
                "sd": sd,
                "residual": (self.counts - expected) / sd,
            }
            means = pd.DataFrame(masses @ covariates.to_numpy() / expected[:, None], self.index, covariates.columns)
        return pd.concat([pd.DataFrame(columns, self.index), means], axis=1)


def read_polygons(polygons: Any) -> tuple[Array, pd.Index]:
    """Return the shapes and the labels of a GeoDataFrame, a GeoSeries, or a sequence of shapely polygons."""
    shapes = geometries(polygons)
    if shapes is None and isinstance(polygons, list | tuple | np.ndarray | pd.Series):
        shapes = np.fromiter(polygons, dtype=object)
    if (
        shapes is None
        or not len(shapes)
        or not shapely.is_geometry(shapes).all()
        or not (shapely.area(shapes) > 0).all()
    ):
        raise ValueError("The regions must be a GeoDataFrame, a GeoSeries or a list of polygons, each with an area.")
    if not shapely.is_valid(shapes).all():
        raise ValueError(
            f"{(~shapely.is_valid(shapes)).sum():,} of the polygons are invalid. Repair them with make_valid."
        )
    index = polygons.index if isinstance(polygons, pd.Series | pd.DataFrame) else pd.RangeIndex(len(shapes))
    if not index.is_unique or index.nlevels > 1:
        raise ValueError("The polygons need an index with one distinct label each.")
    return shapes, index.rename(index.name or "region")


def are_polygons(on: Any) -> bool:
    """Tell regions from a table of points."""
    shapes = geometries(on)
    if shapes is not None:
        return bool((shapely.get_dimensions(shapes) > 0).any())
    return isinstance(on, list | tuple | np.ndarray | pd.Series)


def read_places(on: Any, setting: Setting) -> pd.DataFrame:
    """Return the coordinates of a table or GeoDataFrame of points, with its index."""
    _require_same_plane(on, setting)
    points, index = read_locations(on, setting.coordinates, "places")
    return pd.DataFrame(points, index, list(setting.coordinates))


def _require_same_plane(on: Any, setting: Setting) -> None:
    if setting.crs and geometries(on) is not None and on.crs and not on.crs.equals(setting.crs, ignore_axis_order=True):
        raise ValueError(
            f"on= is in the reference system {on.crs.name}, and the fit in another. "
            f"Convert it with to_crs({setting.crs!r})."
        )

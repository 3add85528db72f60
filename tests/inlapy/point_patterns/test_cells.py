import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from inlapy.point_patterns.cells import Cells
from inlapy.point_patterns.covariates import Covariates
from inlapy.point_patterns.raster import Raster

XY = ("x", "y")


@pytest.mark.parametrize("resolution", [np.inf, 0.3])
def test_cells_tile_the_window_along_all_borders(window, pixels, resolution):
    window = window.difference(shapely.Point(2.5, 2.5).buffer(0.05)).union(shapely.box(0.1, 7.6, 0.9, 7.9))
    overlapping = [shapely.Polygon([(0, 0), (10, 0), (10, 8.01)]), shapely.Polygon([(0, 0.005), (10, 8), (0, 8)])]
    halves = geopandas.GeoDataFrame({"half": ["a", "b"]}, geometry=overlapping)
    shifted = pd.DataFrame(np.mgrid[-0.4:12:1.7, -0.3:10:2.1].reshape(2, -1).T, columns=XY).eval("w = x * y")
    maps = Covariates.read([pixels, halves, shifted], ["z", "half", "w"], XY)
    cells = Cells.cut(window, maps, resolution)
    assert_allclose([cells.areas.sum(), shapely.union_all(cells.shapes).area], window.area, rtol=1e-11)
    assert shapely.contains_xy(window, *cells.points.T).all()
    assert round(cells.spacing, 12) <= resolution
    table = maps.at(cells.points, "cells")
    for name, source, (a, b) in [("z", pixels, (0.5, 0.5)), ("w", shifted, (0.85, 1.05))]:
        boxes = shapely.box(source.x - a, source.y - b, source.x + a, source.y + b)
        assert_allclose(cells.areas @ table[name], shapely.area(shapely.intersection(boxes, window)) @ source[name])
    assert_allclose(cells.areas[table.half == "a"].sum(), window.intersection(overlapping[0]).area, rtol=2e-3)


def test_a_smooth_integral_converges_at_second_order():
    triangle, nothing = shapely.Polygon([(0, 0), (1, 0), (0, 1)]), Covariates([], XY)
    cuts = [Cells.cut(triangle, nothing, side) for side in (0.1, 0.05)]
    coarse, fine = (cells.areas @ np.exp(cells.points[:, 0]) - (np.e - 2) for cells in cuts)
    assert coarse / fine == pytest.approx(4, abs=0.2)


def test_a_raster_is_found_from_rounded_shuffled_centres_with_gaps():
    rng = np.random.default_rng(0)
    centers = rng.permutation(np.mgrid[:300, :7].reshape(2, -1).T)[:1500] * [1 / 3, 2 / 7] + [5e5, 4e6]
    raster = Raster.of(centers.round(3), pd.DataFrame(index=range(1500)))
    assert_array_equal(raster.locate(centers + rng.uniform(-0.13, 0.13, centers.shape)), np.arange(1500))
    assert_array_equal(raster.locate(np.array([[5e5 - 0.6, 4e6], [0, 0], [1e30, 1e30]])), -1)

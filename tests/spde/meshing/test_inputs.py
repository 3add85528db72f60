import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from spde.meshing import as_polygon

RING = np.array([[0, 0], [2, 0], [2, 1], [0, 1]])
HALVES = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]


@pytest.mark.parametrize(
    "boundary",
    [
        RING,
        RING[::-1].tolist(),
        np.vstack([RING, RING[:1]]),
        RING.repeat(2, axis=0),
        pd.DataFrame(RING, columns=["east", "north"]),
        shapely.Polygon(RING),
        shapely.force_3d(shapely.Polygon(RING)),
        shapely.LinearRing(RING),
        HALVES,
        geopandas.GeoSeries([None, *HALVES]),
        geopandas.GeoDataFrame({"name": ["a", "b"]}, geometry=HALVES),
    ],
)
def test_every_form_gives_the_same_polygon(boundary):
    assert as_polygon(boundary).equals(shapely.box(0, 0, 2, 1))


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ([[0, 0], [2, 2], [2, 0], [0, 2]], r"crosses itself at \(1, 1\)"),
        (shapely.Polygon([[0, 0], [2, 2], [2, 0], [0, 2]]), r"crosses itself at \(1, 1\)"),
        ([[0, 0], [1, 1], [2, 2]], "no area"),
        (shapely.Point(0, 0), "Point"),
        (shapely.Polygon(), "empty"),
        ([[0, 0], [1, np.nan], [0, 1]], "missing or infinite"),
        ([[0, 0], [1], [0, 1]], "numbers"),
        (RING.T, "shape"),
        ("border.csv", "numbers"),
    ],
)
def test_bad_boundaries_are_named(boundary, message):
    with pytest.raises(ValueError, match=message):
        as_polygon(boundary)

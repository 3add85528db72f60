import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

import inlapy
from inlapy.components.matern import Matern
from inlapy.testing import check_component
from spde import Mesh

WALL = shapely.Polygon([(4.8, -50), (5.3, -50), (5.2, 8), (4.9, 8)])
NOISE = inlapy.family("gaussian", sd=0.1)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 10, (120, 2))
    x, y = points[~shapely.intersects_xy(WALL, points)].T
    return pd.DataFrame({"x": x, "y": y, "z": np.sign(5 - x) * np.clip(1 - y / 8, 0, 1) + rng.normal(0, 0.1, len(x))})


@pytest.fixture(scope="module")
def mesh(data):
    return Mesh.from_points(data[["x", "y"]], max_edge=1.5, extension=10, cutoff=1, barrier=WALL)


def test_the_contract(data, mesh):
    check_component(Matern, data.x, data.y, mesh=mesh, barrier=WALL, new=([1.0], [2.0]))


def test_the_precision_is_that_of_the_paper(data, mesh):
    size, inside = len(mesh), shapely.contains_xy(WALL, mesh.vertices[mesh.cells].mean(axis=1))
    operator, noise = np.zeros((size, size)), np.zeros(size)
    for cell, reach in zip(mesh.cells, np.where(inside, 0.6, 3.0), strict=True):
        corners = np.c_[np.ones(3), mesh.vertices[cell]]
        area, gradients = abs(np.linalg.det(corners)) / 2, np.linalg.inv(corners)[1:]
        operator[np.ix_(cell, cell)] += area * (np.eye(3) / 3 + reach**2 / 8 * gradients.T @ gradients)
        noise[cell] += np.pi / 2 * reach**2 * area / 3
    found = Matern(data.x, data.y, mesh=mesh, barrier=WALL, range_fraction=0.2)._field.precision(3.0).toarray()
    assert_allclose(found, operator @ (operator / noise[:, None]), atol=1e-9 * found.max())


@pytest.mark.parametrize("settings", [{}, {"max_edge": 0.5}])
def test_correlation_collapses_across_a_barrier_only(data, settings):
    def correlations(**barrier):
        field = Matern(data.x, data.y, **barrier, **settings)
        reading = field.mesh.projector([[4.5, 2], [5.5, 2], [3.5, 2], [0, 9], [1, 9]])
        covariance = reading @ splu(field._field.precision(3.0).tocsc()).solve(reading.T.toarray())
        sds = np.sqrt(np.diag(covariance))
        return (covariance / sds / sds[:, None])[[0, 0, 3], [1, 2, 4]]

    (across, beside, away), plain = correlations(barrier=WALL), correlations()
    assert across < 0.05 < 0.55 < plain[0]
    assert beside > plain[1]
    assert away == pytest.approx(plain[2], abs=0.02)


def test_a_built_mesh_follows_the_shore_in_any_unit(data):
    island = shapely.Point(5, 5).buffer(1.5).difference(shapely.Point(5, 5).buffer(1))
    sea = data[~shapely.intersects_xy(island, data.x, data.y)]
    built = Matern(sea.x, sea.y, barrier=island).mesh
    cells = shapely.polygons(built.vertices[built.cells])
    covered = shapely.union_all(cells[shapely.contains(island, shapely.centroid(cells))])
    assert covered.symmetric_difference(island).area < 0.02 * island.area
    metres = Matern(1000 * sea.x + 5e6, 1000 * sea.y + 5e6, barrier=shapely.transform(island, lambda p: 1000 * p + 5e6))
    assert_allclose((metres.mesh.vertices - 5e6) / 1000, built.vertices, atol=1e-8)


def test_a_fraction_of_one_is_the_plain_field(data, mesh):
    plain, blocked, open_ = (
        inlapy.fit(f"z ~ matern(x, y, mesh=m, range=8{more})", data, family=NOISE, context={"m": mesh, "wall": WALL})
        for more in ("", ", barrier=wall", ", barrier=wall, range_fraction=1")
    )
    assert_allclose(open_.predictor, plain.predictor, atol=1e-7)
    assert open_.log_evidence == pytest.approx(plain.log_evidence)
    assert blocked.log_evidence > plain.log_evidence + 10


def test_geopandas_grids_bands_and_saving(data, tmp_path):
    land = geopandas.GeoDataFrame({"name": ["pier"], "shape": [WALL]}, geometry="shape", crs=32633)
    fit = inlapy.fit("z ~ matern(x, y, barrier=land, range=8, max_edge=1)", data, family=NOISE, context={"land": land})
    fit.save(tmp_path / "fit")
    loaded, grid = inlapy.load(tmp_path / "fit"), fit.grid(31)
    assert not shapely.contains_xy(WALL, grid.x, grid.y).any()
    assert_allclose(loaded.predict(grid), fit.predict(grid), atol=1e-7)
    band = loaded.effect(at={"x": [4.6, 5.5], "y": [1.0, 1.0]}).band(0.95)
    assert band["lower"].iloc[0] > 0 > band["upper"].iloc[1]
    with pytest.warns(inlapy.InlapyWarning, match="1 of 2 points lie inside the barrier"):
        fit.predict({"x": [5.05, 1.0], "y": [1.0, 1.0]})


def test_the_mesh_of_a_point_pattern_follows_the_shore(data):
    sea, term = shapely.box(0, 0, 10, 10).difference(WALL), "matern(x, y, barrier=wall, max_edge=2, range=8, sd=1)"
    fit = inlapy.lgcp(f"~ {term}", data[["x", "y"]], window=sea, context={"wall": WALL})
    vertices = fit.meshes["matern(x, y)"].vertices
    assert np.linalg.norm(vertices - [5.2, 8], axis=1).min() < 1e-6


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        (shapely.box(-50, -50, 2, 50), "points lie inside the barrier"),
        (shapely.box(500, 500, 600, 600), "covers no cell"),
        (shapely.box(5, -50, 5.01, 8), "does not follow the barrier"),
    ],
)
def test_warnings(data, barrier, message):
    context = {"m": Mesh.from_points(data[["x", "y"]], max_edge=1, extension=10), "b": barrier}
    with pytest.warns(inlapy.InlapyWarning, match=message):
        inlapy.fit("z ~ matern(x, y, mesh=m, barrier=b, range=8, sd=1)", data, family=NOISE, context=context)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x, y, barrier=sea", "what blocks the field"),
        ("x, y, barrier=line", "barrier holds a LineString"),
        ("x, y, barrier=wall, range_fraction=0", "range_fraction= must be"),
        ("x, y, range_fraction=0.2", "needs barrier="),
        ("x, barrier=wall", "in a plane"),
        ("x, y, barrier=wall, sphere=True", "in a plane"),
    ],
)
def test_errors(data, arguments, message):
    context = {"wall": WALL, "sea": shapely.box(0, 0, 10, 10), "line": shapely.LineString([(5, 0), (5, 8)])}
    with pytest.raises(ValueError, match=message):
        inlapy.fit(f"z ~ matern({arguments})", data, context=context)

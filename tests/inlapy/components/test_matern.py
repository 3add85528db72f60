import pickle

import dense
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import spatial, special, stats

import inlapy
import spde
from inlapy.priors import Normal

MESHES = {
    "plane": inlapy.Mesh.from_points([[0, 0], [0, 6], [6, 0], [6, 6]], max_edge=(2.5, 6), extension=5),
    "line": inlapy.Mesh.interval(np.linspace(-6, 12, 19)),
    "globe": inlapy.Mesh.sphere(1, radius=3),
}
ignoring_the_mesh = pytest.mark.filterwarnings("ignore:.*The mesh")


def correlation(a, b, range):
    scaled = np.sqrt(8) / range * spatial.distance.cdist(a, b) + 1e-12
    return scaled * special.k1(scaled)


@pytest.fixture(scope="module")
def gauges():
    rng = np.random.default_rng(7)
    data = pd.DataFrame(rng.uniform(0, 100, (400, 2)), columns=["x", "y"])
    field = np.linalg.cholesky(correlation(data, data, 30) + 1e-9 * np.eye(400)) @ rng.normal(size=400)
    return data.assign(z=2 + field + rng.normal(0, 0.3, 400))


@pytest.fixture(scope="module")
def kriged(gauges):
    return inlapy.fit("z ~ matern(x, y)", gauges[:300])


@ignoring_the_mesh
@pytest.mark.parametrize(("mesh", "columns"), [("plane", ["t", "u"]), ("line", ["t"]), ("globe", ["lon", "lat"])])
def test_fields_and_their_products_equal_the_dense_closed_form(mesh, columns):
    data = dense.example().assign(lon=lambda d: 60 * d.t, lat=lambda d: 30 * d.area - 90, u=lambda d: d.area)
    call = f"matern({', '.join(columns)}, mesh={mesh}, range=4"
    projector = MESHES[mesh].projector(data[columns].to_numpy(dtype=float)).toarray()
    field = dense.side(spde.Matern(MESHES[mesh]).precision(4).toarray(), projector)
    products = {
        "": [],
        "x:": [dense.number(data.x)],
        "visit:": [dense.copies(data.visit, list("abc"))],
        "ar1(g, rho=0.6):": [dense.ar1(data.g, range(4), 0.6)],
    }
    for prefix, sides in products.items():
        fit = dense.fit(f"y ~ {prefix}{call}, sd=0.8)", data, MESHES)
        dense.assert_matches(fit, data.y, [1], [dense.Term(0.8, *sides, field)])


@ignoring_the_mesh
@pytest.mark.parametrize(
    "term", ["matern(t, area, mesh=plane)", "matern(t, mesh=line):ar1(g)", "matern(t, u, mesh=globe)"]
)
def test_the_gradient_is_exact(term):
    data = dense.example().assign(y=lambda d: np.round(np.abs(d.y)))
    model = inlapy.fit(f"y ~ {term}", data, "poisson", context=MESHES, integration="mode")._specification.model
    dense.assert_derivatives(model, model.hyperparameters.initial())


@pytest.mark.parametrize("range_keyword", ["30", "LogNormal(log(30), 1e-4)"])
def test_the_automatic_mesh_agrees_with_dense_kriging(gauges, range_keyword):
    seen, points = gauges[:300], gauges[["x", "y"]].to_numpy()
    noise = inlapy.family("gaussian", sd=0.3)
    fit = inlapy.fit(f"z ~ matern(x, y, sd=1, range={range_keyword})", seen, noise, fixed_prior=Normal(0, 10))
    cross = 100 + correlation(points, points[:300], 30)
    weights = np.linalg.solve(cross[:300] + 0.09 * np.eye(300), cross.T).T
    mean, sd = weights @ seen.z, np.sqrt(101 - (weights * cross).sum(axis=1))
    found = fit.predict(gauges)
    for rows in slice(300), slice(300, None):
        assert np.sqrt(np.mean(((found["mean"] - mean) / sd)[rows] ** 2)) < 0.1
        assert np.sqrt(np.mean((found["sd"] / sd - 1)[rows] ** 2)) < 0.1


def test_the_parameters_are_recovered(kriged):
    truth = pd.Series({"gaussian.sd": 0.3, "matern(x, y).sd": 1, "matern(x, y).range": 30})
    assert (kriged.hyper["q0.025"] < truth).all()
    assert (truth < kriged.hyper["q0.975"]).all()


def test_metres_and_kilometres_give_the_same_predictions(gauges, kriged):
    in_metres = gauges.assign(x=gauges.x * 1000 + 5e5, y=gauges.y * 1000 + 6.2e6)
    fit = inlapy.fit("z ~ matern(x, y)", in_metres[:300].sample(frac=1, random_state=0))
    assert_frame_equal(fit.predict(in_metres), kriged.predict(gauges), atol=1e-4)
    assert fit.hyper.iloc[2].tolist() == pytest.approx(1000 * kriged.hyper.iloc[2], rel=1e-3)


def test_duplicate_locations_and_rows_to_predict(gauges):
    data = pd.concat(
        [gauges[:60], gauges[:20].eval("z = z + 0.3"), gauges[300:305].assign(z=np.nan)], ignore_index=True
    )
    fit, without = (inlapy.fit("z ~ matern(x, y, max_edge=6, range=30)", rows) for rows in (data, data[:80]))
    assert_frame_equal(fit.predictor, without.predict(data), atol=1e-9)
    assert fit.predictor.iloc[60:80].to_numpy() == pytest.approx(fit.predictor.iloc[:20].to_numpy())


def test_longitudes_may_run_either_way():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"lon": rng.uniform(0, 360, 150), "lat": np.r_[90, -90, rng.uniform(-90, 90, 148)]})
    data["z"] = np.cos(np.radians(data.lat)) * np.sin(np.radians(3 * data.lon)) + rng.normal(0, 0.2, 150)
    formula = "z ~ matern(lon, lat, sphere=True, max_edge=0.2, range=1)"
    east, both = (inlapy.fit(formula, rows) for rows in (data, data.assign(lon=(data.lon + 180) % 360 - 180)))
    assert_frame_equal(east.predictor, both.predictor, atol=1e-6)
    assert len(east.grid(36)) == 36 * 18


@ignoring_the_mesh
@pytest.mark.parametrize(("columns", "mesh"), [("t", "line"), ("t, area", "plane")])
def test_the_priors_mean_what_they_say(columns, mesh):
    priors = "range=pc(2, 0.1), sd=LogNormal(log(0.5), 1)"
    fit = inlapy.fit(f"y ~ matern({columns}, mesh={mesh}, {priors})", dense.example(), context=MESHES)
    assert fit.marginal(f"matern({columns}).range").prior.cdf(2) == pytest.approx(0.1, rel=1e-3)
    assert fit.marginal(f"matern({columns}).sd").prior.cdf(1) == pytest.approx(stats.norm.cdf(np.log(2)), rel=1e-3)


def test_a_grid_covers_the_data_or_a_polygon(kriged, gauges):
    grid = kriged.grid(40)
    assert grid.x.nunique() in (39, 40)
    assert spatial.KDTree(grid).query(gauges[["x", "y"]][:300])[0].max() < 2.5
    corner = kriged.grid(40, within=[(0, 0), (50, 0), (0, 50)])
    assert (corner.x + corner.y <= 50).all()
    assert len(corner) == pytest.approx(800, rel=0.05)
    assert np.isfinite(kriged.predict(corner)).all(axis=None)


def test_a_fit_keeps_its_mesh(kriged, gauges, tmp_path, monkeypatch):
    kriged.save(tmp_path / "fit")
    monkeypatch.delattr("spde.meshing.automatic")  # as if a later release meshed in another way
    for other in inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(kriged)):
        assert other.meshes == kriged.meshes
        assert_frame_equal(other.predict(gauges), kriged.predict(gauges), atol=1e-8)


@pytest.mark.parametrize(
    ("settings", "extension", "message"),
    [
        ("range=8", 100, r"too coarse: its edges near the data are \d.* the range is 8. Use max_edge=1.3"),
        ("range=pc(0.5, 0.5)", 100, "too coarse.*prior puts half its mass on ranges below 0.5"),
        ("range=40", 2, "boundary is too near.*the range is 40.*extension=40"),
    ],
)
def test_an_unsuitable_mesh_gets_one_warning(gauges, settings, extension, message):
    mesh = inlapy.Mesh.from_points(gauges[["x", "y"]], max_edge=7, extension=extension)
    with pytest.warns(inlapy.InlapyWarning, match=message) as caught:
        fit = inlapy.fit(f"z ~ matern(x, y, mesh=mesh, {settings})", gauges, context={"mesh": mesh})
    assert fit.warnings == (str(caught[0].message),)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("matern(x, y, mesh=plane)", "outside the mesh"),
        ("matern(x, y, mesh=line)", "takes 1 coordinate"),
        ("matern(x, y, mesh='a.vtk')", "read_mesh"),
        ("matern(x, y, max_edge=0.001)", "max_nodes"),
        ("matern(x, max_edge=1e-7)", "Check its unit"),
        ("matern(x, y, max_edge=-1)", "positive length"),
        ("matern(x, y, mesh=plane, sphere=True)", "cannot change"),
        ("matern(x, y, sphere=True)", "latitude"),
        ("matern(x, name)", "'name' must be numeric"),
        ("matern(x, y, rnage=3)", "Did you mean 'range'"),
    ],
)
def test_bad_input_names_the_cause(gauges, term, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit(f"z ~ {term}", gauges.assign(name="a"), context=MESHES)


def test_points_outside_the_mesh_cannot_be_predicted(kriged):
    with pytest.raises(ValueError, match="outside the mesh"):
        kriged.predict({"x": [50e3], "y": [50e3]})


def test_fields_that_differ_only_in_their_sd_share_one_mesh():
    data = {"t": np.linspace(0, 1, 30), "y": np.sin(np.arange(30) / 4) + np.arange(30) % 3 / 9, "A": ["a", "b"] * 15}
    formula = "y ~ matern(t, range=0.5) + A:matern(t, range=0.5, sd=1) + matern(t, range=0.2, name='short', sd=0.1)"
    meshes = inlapy.fit(formula, data, integration="mode").meshes
    assert meshes["A:matern(t)"] is meshes["matern(t)"] is not meshes["short"]

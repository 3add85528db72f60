import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import special, stats

import inlapy
from inlapy.priors import Normal
from spde import Mesh

FLAT = Normal(0, 1000)


def assert_same(found, expected, sds=1e-3):
    assert_allclose((found.to_numpy() - expected.to_numpy()) / expected[["sd"]].to_numpy(), 0, atol=sds)


def test_a_homogeneous_pattern_has_the_gamma_posterior(events, window):
    fit, n = inlapy.lgcp("1", events[:40], window, fixed_prior=FLAT), 40
    exact = stats.gamma(n, scale=1 / window.area)
    expected = [exact.mean(), exact.std(), *exact.ppf([0.025, 0.5, 0.975])]
    assert_allclose(fit.fitted.iloc[0], expected, atol=0.02 * exact.std())
    evidence = special.gammaln(n) - n * np.log(window.area) + stats.norm.logpdf(0, 0, 1000)
    assert fit.log_evidence == pytest.approx(evidence, abs=0.005)
    levels = [0.025, 0.5, 0.975]
    assert_allclose(fit.expected_count(n=40_000).ppf(levels), stats.gamma(n).ppf(levels), atol=0.04 * n**0.5)
    assert fit.criteria["p_dic"] == pytest.approx(2 * n * (np.log(n) - special.digamma(n)), abs=0.02)


def test_pixels_equal_a_poisson_regression_with_exposure(events, window, pixels):
    terms = "z + soil + offset(log(people))"
    fit = inlapy.lgcp(f"~ {terms}", events, window, pixels, fixed_prior=FLAT)
    boxes = shapely.box(pixels.x - 0.5, pixels.y - 0.5, pixels.x + 0.5, pixels.y + 0.5)
    counts = np.histogram2d(events.x, events.y, [range(11), range(9)])[0].ravel()
    table = pixels.assign(n=counts, area=shapely.area(shapely.intersection(boxes, window)))
    twin = inlapy.fit(f"n ~ {terms}", table, "poisson", exposure="area", fixed_prior=FLAT)
    assert_same(fit.fixed, twin.fixed)
    assert_same(fit.predict(pixels[["x", "y"]]), twin.predictor)
    constant = (special.xlogy(counts, table.area) - special.gammaln(counts + 1)).sum()
    assert fit.log_evidence + constant == pytest.approx(twin.log_evidence, abs=1e-3)
    assert fit.criteria["dic"] - 2 * constant == pytest.approx(twin.criteria["dic"], abs=0.02)


def test_polygons_equal_an_areal_model(events, window, tmp_path):
    sites = shapely.multipoints(np.random.default_rng(2).uniform([0, 0], [10, 8], (15, 2)))
    shapes = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=window)), window)
    districts = geopandas.GeoDataFrame({"name": list("abcdefghijklmno")}, geometry=shapes)
    districts = districts[districts.area > 0]
    context = {"g": inlapy.Graph.from_polygons(districts, id="name")}
    points = geopandas.GeoDataFrame(geometry=shapely.points(events), index=events.index)
    options = {"fixed_prior": FLAT, "context": context}
    fit = inlapy.lgcp("besag(name, graph=g)", points, districts, districts.set_index("name"), **options)
    table = districts.assign(n=[points.within(shape).sum() for shape in districts.geometry], size=districts.area)
    twin = inlapy.fit("n ~ besag(name, graph=g)", table, "poisson", exposure="size", **options)
    assert_same(fit.random["besag(name)"], twin.random["besag(name)"], 0.01)
    assert_same(fit.hyper, twin.hyper, 0.01)
    fit.save(tmp_path / "fit")
    assert_same(inlapy.load(tmp_path / "fit").predict(points), fit.predictor)


def test_a_simulated_cox_process_is_recovered():
    rng, side = np.random.default_rng(3), 0.25
    centers = np.mgrid[side / 2 : 10 : side, side / 2 : 10 : side].reshape(2, -1).T
    scaled = np.sqrt(8) / 3 * np.linalg.norm(centers[:, None] - centers, axis=-1) + 1e-12
    field = 0.8 * np.linalg.cholesky(scaled * special.k1(scaled)) @ rng.normal(size=len(centers))
    pixels = pd.DataFrame(centers, columns=["x", "y"]).assign(z=rng.normal(size=len(centers)))
    truth = 2.3 + 0.5 * pixels.z + field
    points = np.repeat(centers, rng.poisson(side**2 * np.exp(truth)), axis=0)
    events = pd.DataFrame(points + rng.uniform(-side / 2, side / 2, points.shape), columns=["x", "y"])
    fit = inlapy.lgcp("z + matern(x, y, max_edge=0.7)", events, shapely.box(0, 0, 10, 10), pixels)
    found = pd.concat([fit.fixed, fit.hyper])
    for name, value in {"Intercept": 2.3, "z": 0.5, "matern(x, y).sd": 0.8, "matern(x, y).range": 3}.items():
        assert found.loc[name, "q0.025"] < value < found.loc[name, "q0.975"]
    surface = fit.predict(pixels[["x", "y"]])
    assert 0.88 < truth.between(surface["q0.025"], surface["q0.975"]).mean() < 0.99
    # Under a flat prior on the intercept the total is Gamma(n, 1), whatever the other terms are.
    n, total = len(events), fit.expected_count()
    assert_allclose([total.mean(), fit.intensity.weight @ fit.intensity["mean"]], n, atol=0.3 * n**0.5)
    assert total.std() == pytest.approx(n**0.5, rel=0.06)


def test_the_total_of_a_rough_field_has_its_gamma_posterior():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.uniform(1, 9, (150, 2)), 3, axis=0) + rng.normal(0, 0.15, (450, 2))
    events = pd.DataFrame(points, columns=["x", "y"])
    fit = inlapy.lgcp("matern(x, y, max_edge=0.45, range=1.5, sd=5)", events, shapely.box(0, 0, 10, 10))
    levels = [0.1, 0.5, 0.9]
    assert_allclose(fit.expected_count(n=500).ppf(levels), stats.gamma(450).ppf(levels), atol=0.2 * 450**0.5)


def test_levels_that_add_up_to_an_intercept_give_the_same_total():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(np.mgrid[0.5:40, 0.5:40].reshape(2, -1).T, columns=["x", "y"]).assign(id=range(1600))
    cells["soil"] = np.where(cells.x < 10, "clay", "sand")
    events = cells.loc[cells.index.repeat(rng.poisson(np.exp(rng.normal(-4, 2.5, 1600))))]
    total = inlapy.lgcp("0 + soil + iid(id, sd=2.5)", events, shapely.box(0, 0, 40, 40), cells).expected_count(n=500)
    levels = [0.1, 0.5, 0.9]
    assert_allclose(total.ppf(levels), stats.gamma(len(events)).ppf(levels), atol=0.2 * len(events) ** 0.5)


def test_the_total_follows_a_tight_prior_on_the_intercept(events, window):
    prior = Normal(np.log(30 / window.area), 0.15)
    total = inlapy.lgcp("1", events[:40], window, fixed_prior=prior).expected_count()
    grid = np.linspace(10, 80, 701)
    mass = stats.gamma(40).pdf(grid) * stats.norm(prior.mean, prior.sd).pdf(np.log(grid / window.area))
    assert total.mean() == pytest.approx(np.average(grid, weights=mass), abs=0.05 * total.std())


@pytest.mark.parametrize("term", ["matern(x, y)", "rw2d(x, y)"])
def test_units_and_origin_change_no_conclusion(events, window, pixels, term):
    def in_metres(table):
        return table.assign(x=1000 * table.x + 5e5, y=1000 * table.y + 4e6)

    first = inlapy.lgcp(f"z + {term}", events, window, pixels)
    moved = shapely.transform(window, lambda points: 1000 * points + [5e5, 4e6])
    second = inlapy.lgcp(f"z + {term}", in_metres(events), moved, in_metres(pixels))
    assert_same(second.fitted * 1e6, first.fitted, 0.05)
    assert_same(second.fixed[1:], first.fixed[1:], 0.02)
    assert second.log_evidence + len(events) * np.log(1e6) == pytest.approx(first.log_evidence, abs=0.1)


def test_no_events_give_a_finite_posterior(events, window, pixels):
    fit = inlapy.lgcp("soil", events[:0], window, pixels)
    assert np.isfinite(fit.fixed).all(axis=None)
    assert fit.predictor.empty


def test_slivers_borrow_in_silence_and_gaps_with_a_warning(events, window, pixels):
    masked = pixels[shapely.contains_xy(window, pixels.x, pixels.y)]
    assert inlapy.lgcp("z", events, window, masked).intensity.weight.sum() == pytest.approx(window.area)
    with pytest.warns(inlapy.InlapyWarning, match="1 pixel.* no value of 'z'"):
        inlapy.lgcp("z", events, window, pixels.assign(z=pixels.z.mask((pixels.x == 2.5) & (pixels.y == 2.5))))


def test_max_edge_sets_the_mesh_whatever_the_resolution(events, window):
    renamed, edge = events.rename(columns={"x": "east (km)"}), 2
    formula = "matern(`east (km)`, y, max_edge=(edge / 2), range=5, sd=0.5)"
    options = {"coordinates": ("east (km)", "y"), "context": {"edge": edge}}
    fits = [inlapy.lgcp(formula, renamed, window, resolution=side, **options) for side in (None, 0.1)]
    [mesh] = fits[0].meshes.values()
    assert 0.5 < np.median(mesh.sizes[mesh.locate(events.to_numpy())]) <= 1
    assert_same(fits[0].predictor, fits[1].predictor, 0.02)


def test_coarse_cells_warn(events, window):
    with pytest.warns(inlapy.InlapyWarning, match="too coarse for a field.*resolution="):
        fit = inlapy.lgcp("matern(x, y, max_edge=1, range=5, sd=0.5)", events, window, resolution=1)
    assert "too coarse" in repr(fit)


def test_events_without_a_location_can_be_dropped(events, window):
    with pytest.warns(inlapy.InlapyWarning, match="Dropped 1 of"):
        fit = inlapy.lgcp("1", events.assign(x=events.x.drop("e3")), window, missing="drop")
    assert fit.predictor.index.equals(events.index.drop("e3"))


def test_bad_input_names_its_cause(events, window, pixels):
    small = Mesh.from_points(np.array([[0, 0], [4, 0], [0, 4], [4, 4.0]]), max_edge=1, extension=0.5)
    twice = geopandas.GeoDataFrame({"z": [1, 2]}, geometry=[window, window])
    points = geopandas.GeoSeries(shapely.points(events), crs=25830)
    cases = {
        r"1 of \d+ events lie outside the window": {
            "events": pd.concat([events, pd.DataFrame({"x": [5.2], "y": 3.1})])
        },
        "1 in column 'x'": {"events": events.assign(x=events.x.drop("e3"))},
        "no column 'lon'": {"coordinates": ("lon", "lat")},
        "names of two columns": {"coordinates": "xy"},
        "(?i)self-inter|cross": {"window": [(0, 0), (10, 8), (10, 0), (0, 8)]},
        r"do not cover \d+ of \d+ events": {"covariates": pixels[pixels.x < 6]},
        "cells of the window .*% of its area": {"covariates": pixels[pixels.x < 6], "events": events[events.x < 5]},
        "not on a regular grid": {"covariates": pixels.assign(x=pixels.x**1.1)},
        "repeat a pixel in 2": {"covariates": pd.concat([pixels, pixels[:2]])},
        "2 tables of covariates have a column 'z'": {"covariates": [pixels, pixels]},
        "overlap in 50%": {"covariates": twice},
        "different reference systems": {"events": points, "window": geopandas.GeoSeries([window], crs=3857)},
        "window reaches outside the mesh": {"formula": "matern(x, y, mesh=m)", "context": {"m": small}},
        "left of ~": {"formula": "n ~ z"},
        "not a column of covariates=.*'soil'": {"formula": "soyl"},
        "positive length": {"resolution": 0},
        "resolution=.*GB": {"resolution": 1e-6},
    }
    for message, change in cases.items():
        with pytest.raises(ValueError, match=message):
            inlapy.lgcp(**{"formula": "z", "events": events, "window": window, "covariates": pixels} | change)

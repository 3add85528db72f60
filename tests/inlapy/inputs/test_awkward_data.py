"""Unusual input that must work."""

import signal
import threading

import numpy as np
import pandas as pd
import pytest
import shapely

import inlapy
from inlapy.likelihoods.poisson import Poisson
from inlapy.priors import Normal


@pytest.mark.parametrize(
    ("formula", "family", "change"),
    [
        ("y ~ 1", "gaussian", {}),
        ("n ~ 1", "poisson", {}),
        ("y ~ 0 + x", "gaussian", {}),
        ("y ~ 0 + iid(g)", "gaussian", {}),
        ("n ~ 0 + rw2(t)", "poisson", {}),
        ("n ~ iid(g, sd=1)", "poisson", {}),
        ("y ~ iid(g)", "gaussian", {"g": 1}),
        ("y ~ f", "gaussian", {"f": "a"}),
        ("y ~ rw1(t)", "gaussian", {"t": 1}),
        ("y ~ rw2(t)", "gaussian", {"t": 1}),
        ("y ~ ar1(t)", "gaussian", {"t": 1}),
        ("n ~ x + iid(g)", "poisson", {"n": 0}),
        ("n ~ x", "nbinomial", {"n": 0}),
        ("b ~ x", "binomial", {"b": 1}),
        ("b ~ x", "binomial", {"b": lambda d: d.x > 0}),
        ("b ~ f + iid(g)", "binomial", {"b": lambda d: d.f == "a"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The data say too little about each node")
def test_degenerate_models(data, formula, family, change):
    fit = inlapy.fit(formula, data.assign(**change), family)
    for table in (fit.fixed, fit.hyper, fit.predictor, fit.fitted, *fit.random.values()):
        assert np.isfinite(table.to_numpy()).all()
        assert (table["q0.025"] <= table["q0.975"]).all()
    assert np.isfinite(fit.log_evidence)
    assert "nan" not in str(fit)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_missing_response_is_predicted_without_exposure(data, gap, assert_same):
    extra = data[:5].assign(n=gap, e=np.nan)
    fit = inlapy.fit("n ~ x + iid(g)", pd.concat([data, extra]), "poisson", exposure="e")
    assert_same(fit.fitted[72:], fit.fitted[:5])
    assert_same(fit.fixed, inlapy.fit("n ~ x + iid(g)", data, "poisson", exposure="e").fixed)


@pytest.mark.parametrize(
    "right",
    [
        "scale(x)",
        "poly(x, 3)",
        "bs(x, df=5)",
        "cr(x, df=4) - 1",
        "C(g):center(x)",
        "C(t > 3)",
        "rw1(scale(t))",
        "C(f):iid(g)",
        "iid(f + 'x')",
    ],
)
def test_a_predicted_row_repeats_the_coding(data, right, assert_same):
    fit = inlapy.fit(f"y ~ {right}", pd.concat([data, data[7:8].assign(y=np.nan)]))
    assert_same(fit.predictor[72:], fit.predictor[7:8])


def test_a_transform_of_all_rows_can_be_fitted(data, assert_same):
    fit = inlapy.fit("y ~ I(x - x.mean()) + rw1(t - t.min())", data)
    assert_same(fit.predictor, inlapy.fit("y ~ x + rw1(t)", data).predictor)


@pytest.mark.parametrize(("family", "role"), [("poisson", "exposure"), ("binomial", "trials")])
def test_empty_rows_carry_no_information(data, family, role, assert_same):
    padded = pd.concat([data.assign(e=1), data[:9].assign(e=0, b=0)])
    assert_same(inlapy.fit("b ~ x", padded, family, **{role: "e"}).fixed, inlapy.fit("b ~ x", data, family).fixed)


@pytest.mark.parametrize("term", ["rw1(t)", "rw2(t)", "ar1(t)"])
def test_gaps_count_and_forecasts_widen(data, term):
    data["t"] += 5 * (data.t > 5)
    future = pd.DataFrame({"t": [17, 18, 21]})
    fit = inlapy.fit(f"y ~ {term}", pd.concat([data, future]))
    assert list(fit.random[term].index) == list(range(17))
    assert fit.random[term].sd[8] > fit.random[term].sd[5]
    assert (np.diff(fit.predictor.sd[-4:]) > 0).all()


def test_near_ties(data, assert_same):
    jittered = data.assign(t=data.t + 1e-9 * data.x)
    assert_same(inlapy.fit("y ~ rw2(t)", jittered).predictor, inlapy.fit("y ~ rw2(t)", data).predictor, 0.3)


def test_many_distinct_values():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 100_000)
    fit = inlapy.fit("y ~ rw2(x)", {"x": x, "y": rng.normal(np.sin(x))}, integration="mode")
    assert len(fit.random["rw2(x)"]) < 1000
    assert np.abs(fit.predictor["mean"] - np.sin(x)).mean() < 0.02


def test_islands_and_areas_without_data(data):
    areas = inlapy.Graph.from_edges([0, 1, 3, 4, 4], [1, 2, 4, 6, 4], nodes=range(8))
    table = inlapy.fit("y ~ besag(g, graph=areas, sd=2)", data, context={"areas": areas}).random["besag(g)"]
    assert table["mean"][[0, 1, 2]].sum() == pytest.approx(0, abs=1e-8)
    assert table["mean"][[3, 4, 6]].sum() == pytest.approx(0, abs=1e-8)
    assert table.loc[7, ["mean", "sd"]].tolist() == pytest.approx([0, 2], abs=1e-6)


def test_an_area_without_data_is_predicted_from_its_neighbors(data, graph):
    fit = inlapy.fit("y ~ besag(g, graph=graph)", data[data.g != 2], fixed_prior=Normal(0, 1e4), integration="mode")
    means = fit.predict({"g": range(6)})["mean"]
    assert means[2] == pytest.approx(means[[1, 5]].mean())
    assert abs(means[2] - means.mean()) > 0.1


def test_columns_named_like_the_terms_beside_those_terms(data, graph, assert_same):
    formula = "y ~ {0} + offset({1}) + car({2}, graph=graph, sd=pc(1, 0.01))"
    renamed = data.rename(columns={"x": "pc", "e": "offset", "g": "car"})
    fit = inlapy.fit(formula.format("pc", "offset", "car"), renamed, integration="mode")
    assert_same(fit.predictor, inlapy.fit(formula.format("x", "e", "g"), data, integration="mode").predictor)


@pytest.mark.parametrize("outer", [1, -1])
@pytest.mark.parametrize("inner", [1, -1])
def test_a_hole_is_cut_out_whichever_way_the_rings_run(outer, inner):
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    mesh = inlapy.Mesh.from_polygon(shapely.Polygon(3 * ring[::outer], [1 + ring[::inner]]), max_edge=1, extension=0)
    assert shapely.area(shapely.polygons(mesh.vertices[mesh.cells])).sum() == pytest.approx(8)
    assert mesh.locate([[1.5, 1.5]]).tolist() == [-1]


def test_a_categorical_raster_keeps_its_coding_at_one_point():
    pixels = pd.DataFrame({"x": [0.5, 1.5] * 2, "y": [0.5, 0.5, 1.5, 1.5]})
    pixels["soil"] = pd.Categorical(["sand", "clay", "peat", "clay"], ["rock", "sand", "peat", "clay"])
    events = pixels.loc[pixels.index.repeat([40, 10, 80, 30]), ["x", "y"]]
    fit = inlapy.lgcp("soil", events, shapely.box(0, 0, 2, 2), pixels)
    assert list(fit.fixed.index) == ["Intercept", "soil[T.peat]", "soil[T.clay]"]
    found = [fit.predict({"x": [x], "y": [y]}, "response")["mean"][0] for x, y in [(0.2, 0.2), (0.2, 1.8), (1.8, 1)]]
    assert found == pytest.approx([40, 80, 20], rel=0.01)


def test_a_poor_approximation_warns_once_and_stays_on_the_fit():
    rng = np.random.default_rng(0)
    group = np.arange(300) // 3
    table = {"g": group, "b": rng.logistic(rng.normal(0, 3, 100)[group]) > 0}
    with pytest.warns(inlapy.InlapyWarning, match=r"iid\(g\)\.sd may be off.*Try") as caught:
        fit = inlapy.fit("b ~ iid(g)", table, "binomial", strategy="simplified_laplace")
    [message] = [str(warning.message) for warning in caught]
    assert fit.warnings == (message,)
    assert message in " ".join(str(fit).split())


def test_dropping_rows(data, assert_same):
    holed = data.assign(x=data.x.mask(data.index < 2, np.inf), g=data.g.mask(data.index == 2))
    with pytest.warns(inlapy.InlapyWarning, match="Dropped 3 of 72"):
        fit = inlapy.fit("y ~ x + iid(g)", holed, missing="drop")
    assert list(fit.predictor.index) == list(range(3, 72))
    assert_same(fit.predictor, inlapy.fit("y ~ x + iid(g)", data[3:]).predictor)


@pytest.mark.parametrize(
    ("z", "named"), [(lambda d: d.x, "x, z"), (lambda d: 2 * d.x + 1, "Intercept, x, z"), (0.0, "effects z ")]
)
def test_collinear_columns_warn_once(data, z, named, assert_same):
    with pytest.warns(inlapy.InlapyWarning, match=named) as caught:
        fit = inlapy.fit("y ~ x + z + e", data.assign(z=z))
    assert len(caught) == 1
    assert_same(fit.predictor, inlapy.fit("y ~ x + e", data).predictor)


@pytest.fixture
def interruptible():
    """A process that a shell starts in the background ignores SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("workers", [1, 2])
def test_interrupt_ends_the_fit(data, workers, interruptible):
    calls = []

    class Interrupted(Poisson):
        def derivatives(self, y, eta, **given):
            calls.append(None)
            if len(calls) == limit:
                signal.raise_signal(signal.SIGINT)
            return super().derivatives(y, eta, **given)

    limit, threads = 0, set(threading.enumerate())
    inlapy.fit("n ~ iid(g) + rw1(t)", data, Interrupted, workers=workers)
    total = len(calls)
    limit = total + total // 3
    with pytest.raises(KeyboardInterrupt):
        inlapy.fit("n ~ iid(g) + rw1(t)", data, Interrupted, workers=workers)
    for thread in set(threading.enumerate()) - threads:
        thread.join()
    assert len(calls) < 2 * total

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import inlapy
from inlapy.components.iid import IID
from inlapy.components.slopes import Slopes
from inlapy.priors import Normal
from inlapy.testing import check_component

NAME = "(1 + x | g)"
KNOWN = {"family": inlapy.family("gaussian", sd=0.5), "fixed_prior": Normal(0, 3)}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    g, x = np.repeat(np.arange(30), 8), rng.uniform(1, 5, 240)
    b = rng.multivariate_normal([0, 0], [[4, -0.6], [-0.6, 0.36]], 30)[g]
    y = 1 + b[:, 0] + (0.5 + b[:, 1]) * x + rng.normal(0, 0.5, 240)
    return pd.DataFrame({"y": y, "x": x, "g": g, "f": rng.choice(list("uvw"), 240), "school": g // 5})


@pytest.fixture(scope="module")
def fit(data):
    return inlapy.fit("y ~ x + (x | g)", data)


@pytest.mark.parametrize("settings", [{}, {"orthogonal": False}, {"correlated": False}, {"intercept": False}])
def test_the_contract(data, settings):
    check_component(
        Slopes, data.g, data.x, (data.x**2).rename("square"), new=([3, 99], [1.0, 2.0], [0.0, 7.0]), **settings
    )


def test_combinations_keep_the_contract(data):
    check_component(IID, data.school, data.g, new=([0, 0, 9], [1, 29, 1]))
    check_component(Slopes, data.school, data.f, data.x, groups=2, new=([0, 9], ["z", "u"], [1.0, 2.0]))


def same(rows, *columns):
    return np.prod([rows[name].to_numpy()[:, None] == rows[name].to_numpy() for name in columns], axis=0)


def varying(columns, sds, correlation=0.0):
    design = np.column_stack(columns) * sds
    return design @ ((1 - correlation) * np.eye(len(sds)) + correlation) @ design.T


@pytest.mark.parametrize(
    ("term", "covariance"),
    [
        ("slopes(x | g, sd=[2, 0.5], cor=-0.4)", lambda d: same(d, "g") * varying([d.one, d.x], [2, 0.5], -0.4)),
        ("slopes(log(x) || g, sd=[2, 0.5])", lambda d: same(d, "g") * varying([d.one, np.log(d.x)], [2, 0.5])),
        ("slopes(0 + x | g, sd=0.5)", lambda d: same(d, "g") * varying([d.x], [0.5])),
        (
            "slopes(f | g, sd=1, cor=0.3)",
            lambda d: same(d, "g") * varying([d.one, d.f == "v", d.f == "w"], [1, 1, 1], 0.3),
        ),
        ("slopes(1 | school/g/f, sd=1)", lambda d: same(d, "school") * (1 + same(d, "g") * (1 + same(d, "f")))),
        (
            "slopes(scale(x) | school/f, sd={'Intercept': 1, 'scale(x)': 2}, cor=0.5)",
            lambda d: same(d, "school") * (1 + same(d, "f")) * varying([d.one, d.scaled], [1, 2], 0.5),
        ),
    ],
)
def test_evidence_and_predictions_are_those_of_the_dense_model(data, term, covariance):
    new = pd.DataFrame({"x": [2.0, 9.0, 3.0, 4.0], "g": [0, 77, 77, 3], "f": list("vwuu"), "school": [0, 0, 0, 8]})
    rows, count = pd.concat([data, new]).assign(one=1.0), len(data)
    prior = 9 + covariance(rows.assign(scaled=(rows.x - data.x.mean()) / data.x.std()))
    observed = prior[:count, :count] + 0.25 * np.eye(count)
    gain = np.linalg.solve(observed, prior[:count, count:]).T

    found = inlapy.fit(f"y ~ {term}", data, **KNOWN)
    predicted = found.predict(new)
    assert found.log_evidence == pytest.approx(stats.multivariate_normal(cov=observed).logpdf(data.y))
    assert_allclose(predicted["mean"], gain @ data.y, atol=1e-7)
    assert_allclose(predicted["sd"] ** 2, np.diag(prior[count:, count:] - gain @ prior[:count, count:]))


def test_the_coefficients_are_reported_as_written(data, fit):
    truth = pd.Series([0.5, 2, 0.6, -0.5], fit.hyper.index)
    assert list(truth.index[1:]) == [f"{NAME}.sd[Intercept]", f"{NAME}.sd[x]", f"{NAME}.cor[Intercept, x]"]
    assert (abs(fit.hyper["mean"] - truth) < 2.5 * fit.hyper["sd"]).all()
    table = fit.random[NAME]["mean"].unstack("coefficient").loc[data.g].to_numpy() + fit.fixed["mean"].to_numpy()
    assert_allclose(table[:, 0] + table[:, 1] * data.x, fit.predictor["mean"], atol=1e-8)


def test_a_new_group_has_the_reported_covariance(fit):
    a, b, r = fit.sample(4000, seed=1).hyper.to_numpy().T[1:]
    x = np.array([0.0, 3.0, 10.0])
    expected = np.mean(a**2) + 2 * x * np.mean(a * b * r) + x**2 * np.mean(b**2)
    assert_allclose(fit.effect(NAME, at={"g": [99] * 3, "x": x}).table["sd"] ** 2, expected, rtol=0.04)


def test_units_origins_labels_and_order_change_nothing(data, fit):
    other = data.assign(x=1000 * (data.x + 2000), g="g" + data.g.astype(str)).sample(frac=1, random_state=0)
    moved = inlapy.fit("y ~ x + (x | g)", other)
    assert_allclose(moved.predictor.sort_index(), fit.predictor, atol=1e-5)
    assert_allclose(1000 * moved.hyper.loc[f"{NAME}.sd[x]"], fit.hyper.loc[f"{NAME}.sd[x]"], rtol=1e-4)
    assert moved.log_evidence == pytest.approx(fit.log_evidence, abs=1e-5)


@pytest.mark.parametrize("term", ["(x || g)", "(0 + x | g)", "slopes(x | g, cor=LKJ(2))"])
def test_default_sds_follow_the_unit_of_the_covariate(data, term):
    fits = [inlapy.fit(f"y ~ x + {term}", data.assign(x=unit * data.x)) for unit in (1, 1e-4)]
    assert_allclose(fits[0].predictor, fits[1].predictor, atol=1e-5)


def test_only_combinations_that_occur_get_nodes(data):
    nested = inlapy.fit("y ~ (1 | school/g)", data)
    assert nested.random["iid(school, g)"].index.tolist() == [(g // 5, g) for g in range(30)]
    assert_allclose(nested.predictor, inlapy.fit("y ~ iid(school) + iid(g)", data).predictor, atol=1e-8)
    assert nested.effect("(1 | school:g)").name == "iid(school, g)"
    assert len(nested.effect("(1 | school/g)").table) == 30
    assert_allclose(nested.predict(data[:1], exclude="(1 | school/g)"), nested.fixed)


@pytest.mark.parametrize("text", ["(x | g)", "(1+x|g)", "slopes(x + 1 | g)"])
def test_a_term_is_found_by_any_spelling(fit, text):
    assert fit.effect(text).name == NAME
    assert fit.predict({"x": [0.0]}, exclude=text)["mean"].item() == pytest.approx(fit.fixed["mean"]["Intercept"])


def test_bands_and_plots(fit):
    matplotlib.use("Agg")
    slopes = fit.effect(NAME).select(coefficient="x")
    assert (slopes.band(0.95)["lower"] < slopes.table["q0.025"]).all()
    assert slopes.plot().get_ylabel() == "g"  # intervals, and no curve through the numbered groups


@pytest.mark.parametrize(
    "terms", ["(log(x) | g) + (1 | school:f)", "slopes(x | g, precision=Wishart(4, 1))", "(C(f, Sum()) || school)"]
)
def test_saving(data, tmp_path, terms):
    saved = inlapy.fit(f"y ~ {terms}", data, integration="mode")
    saved.save(tmp_path / "fit")
    loaded, new = inlapy.load(tmp_path / "fit"), {"x": [2.0], "g": [99], "f": ["u"], "school": [7]}
    assert_allclose(loaded.hyper, saved.hyper)
    assert_allclose(loaded.predict(new), saved.predict(new), rtol=1e-6)


@pytest.mark.parametrize("term", ["(x.abs() || g)", "(0 + x | g.abs())"])
def test_both_sides_of_a_bar_pass_through_the_whitelist(data, tmp_path, term):
    inlapy.fit(f"y ~ {term}", data, integration="mode").save(tmp_path / "fit")
    with pytest.raises(ValueError, match="unless you trust it"):
        inlapy.load(tmp_path / "fit")


@pytest.mark.parametrize(
    ("term", "message"),
    [("(I(x + 2000) || g)", "far from zero"), ("slopes(x + I(2 * x) | g, sd=1, cor=0)", "collinear")],
)
def test_warnings(data, term, message):
    with pytest.warns(inlapy.InlapyWarning, match=message):
        inlapy.fit(f"y ~ {term}", data)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("slopes(x || g, cor=LKJ(2))", "no keyword 'cor'"),
        ("slopes(x | g, sds=1)", "Did you mean 'sd'"),
        ("slopes(x | g, sd={'z': 1})", "names 'z'"),
        ("(C(g) | school)", "30 coefficients a group"),
        ("(log(x - 2) | g)", "missing or infinite"),
    ],
)
def test_errors(data, term, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit(f"y ~ {term}", data)

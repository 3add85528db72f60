"""Joint models as users meet them: recovery, names, units, saving and bad input."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy import Outcome

GRAPH = inlapy.Graph.lattice(8, 8)
CONTEXT = {"g": GRAPH}


def simulated():
    rng, area = np.random.default_rng(4), np.arange(64)
    shared = 0.5 * (np.sin(area // 8 / 1.3) + np.cos(area % 8 / 1.3))
    shared -= shared.mean()
    counts = pd.DataFrame({"area": area, "e": 30.0, "cases": rng.poisson(30 * np.exp(0.2 + shared))})
    survey = pd.DataFrame({"district": np.tile(area, 2), "x": rng.normal(size=128), "n": 20})
    survey["k"] = rng.binomial(20, 1 / (1 + np.exp(0.5 - 0.4 * survey.x + 1.5 * shared[survey.district])))
    survey["height"] = 170 + 6 * shared[survey.district] + rng.normal(0, 2, 128)
    return counts, survey.assign(k=survey.k.mask(survey.index == 5))


COUNTS, SURVEY = simulated()
FIRST = Outcome("cases ~ besag(area, graph=g, name='u')", COUNTS, "poisson", exposure="e")


def with_second(formula, data=SURVEY, family="gaussian", **options):
    return inlapy.joint({"a": FIRST, "b": Outcome(formula, data, family, **options)}, context=CONTEXT)


@pytest.fixture(scope="module")
def fit():
    return with_second("k ~ x + copy('u', district)", family="binomial", trials="n")


def test_a_negative_scale_and_the_coefficients_are_recovered(fit):
    table = pd.concat([fit.fixed, fit.hyper])
    for name, truth in {"a.Intercept": 0.2, "b.Intercept": -0.5, "b.x": 0.4, "b.u.scale": -1.5}.items():
        assert abs(table.loc[name, "mean"] - truth) < 3 * table.loc[name, "sd"] < 0.45
    assert not fit.warnings


def test_names_in_the_fit_and_in_its_outcomes(fit):
    assert (list(fit), list(fit.hyper.index), list(fit.random)) == (["a", "b"], ["u.sd", "b.u.scale"], ["u", "b.u"])
    assert (list(fit["a"].hyper.index), list(fit["b"].hyper.index)) == (["u.sd"], ["u.sd", "u.scale"])
    for found, row in [
        (fit.marginal("b.u.scale"), fit.hyper.loc["b.u.scale"]),
        (fit["b"].marginal("u.scale"), fit.hyper.loc["b.u.scale"]),
        (fit.marginal("b.x"), fit.fixed.loc["b.x"]),
        (fit.marginal("b.u", 3), fit["b"].random["u"].loc[3]),
        (fit.marginal("b.predictor", 5), fit["b"].predictor.loc[5]),
    ]:
        assert found.ppf(0.975) == pytest.approx(row["q0.975"], abs=0.01 * row["sd"])
    np.testing.assert_allclose(fit.effect("b.u").table, fit.random["b.u"], atol=1e-6)
    assert all(text in repr(fit) for text in ("b.u.scale", "Normal(0, 3)", "copy of u at district", "1 predicted"))
    assert "b.u.scale" in fit._repr_html_()
    assert list(fit.sample(2)) == ["a", "b"]
    assert "u.scale" in repr(fit["b"])
    assert "u.scale" not in repr(fit["a"])


def test_an_outcome_samples_and_plots_as_a_fit_does(fit):
    matplotlib.use("Agg")
    view = fit["b"]
    draws = view.sample(4000, seed=0)
    assert list(draws.hyper) == ["u.sd", "u.scale"]
    for found, table in ((draws.fitted, view.fitted), (draws.random["u"], view.random["u"])):
        assert ((found.mean() - table["mean"]).abs() / table["sd"]).max() < 0.1
    assert np.isnan(view.pointwise["loo"]).tolist() == SURVEY.k.isna().tolist()
    excursions = view.effect("u").excursions(0, ">")
    assert excursions["set"].any()
    assert (fit.random["u"]["mean"][excursions["set"].to_numpy()] < 0).all()
    assert [len(figure.axes) for figure in (fit.plot(), view.plot(), view.plot_check(20))] == [5, 4, 2]


def test_outcomes_that_share_nothing_are_their_own_fits():
    second = "height ~ x", SURVEY, inlapy.family("gaussian", sd=3)
    fit, alone = with_second(*second), inlapy.fit(*second)
    first = inlapy.fit("cases ~ besag(area, graph=g, name='u')", COUNTS, "poisson", "e", context=CONTEXT)
    np.testing.assert_allclose(fit["b"].fixed, alone.fixed, rtol=1e-4)
    np.testing.assert_allclose(fit["a"].fitted, first.fitted, rtol=2e-3)
    assert fit.log_evidence == pytest.approx(first.log_evidence + alone.log_evidence, abs=0.01)


def test_units_signs_and_the_order_of_rows_and_outcomes_change_nothing():
    plain = with_second("height ~ copy('u', district)")
    other = SURVEY.assign(height=-1e6 * SURVEY.height).sample(frac=1, random_state=0)
    changed = inlapy.joint({"b": Outcome("height ~ copy('u', district)", other), "a": FIRST}, context=CONTEXT)
    for found, table in [
        (changed.hyper.loc[["b.u.scale"]], plain.hyper.loc[["b.u.scale"]]),
        (changed["b"].predictor.sort_index(), plain["b"].predictor),
    ]:
        assert ((found["mean"] / -1e6 - table["mean"]).abs() / table["sd"]).max() < 0.03
        np.testing.assert_allclose(found["sd"] / 1e6, table["sd"], rtol=0.03)


def test_compare_prefers_the_model_that_shares(fit):
    apart = with_second("k ~ x", family="binomial", trials="n")
    table = inlapy.compare(apart=apart, shared=fit)
    assert list(table.index) == ["shared", "apart"]
    assert table.loc["apart", "difference"] > 3 * table.loc["apart", "se"]
    with pytest.raises(ValueError, match="differ in their outcomes"):
        inlapy.compare(fit, fit["a"])


def test_a_matern_field_covers_the_places_of_both_outcomes(tmp_path):
    rng = np.random.default_rng(0)
    a = pd.DataFrame(rng.uniform(0, 1, (30, 2)), columns=["x", "y"]).assign(z=rng.normal(size=30))
    b = pd.DataFrame(rng.uniform([4, 0], [5, 1], (30, 2)), columns=["east", "north"]).assign(z=rng.normal(size=30))
    noise = inlapy.family("gaussian", sd=1)
    fit = inlapy.joint(
        {
            "a": Outcome("z ~ matern(x, y, range=2, sd=1)", a, noise),
            "b": Outcome("z ~ copy('a.matern(x, y)', east, north, scale=2, name='f')", b, noise),
        }
    )
    grid = fit["b"].grid(8)
    assert list(grid) == ["east", "north"]
    theirs = fit["a"].effect("matern(x, y)", grid.set_axis(["x", "y"], axis=1))
    np.testing.assert_allclose(fit["b"].effect("f", grid).table, 2 * theirs.table, atol=1e-8)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(inlapy.load(tmp_path / "fit")["b"].predict(grid), fit["b"].predict(grid), atol=1e-8)


@pytest.mark.parametrize(("margin", "centred"), [(" + rw1(t, sd=1)", True), ("", False)])
def test_a_shared_product_is_centred_if_both_outcomes_have_its_margin(margin, centred):
    rng = np.random.default_rng(1)
    a = pd.DataFrame({"area": np.tile(np.arange(4), 3), "year": np.repeat(np.arange(3), 4), "y": rng.normal(size=12)})
    b = a.set_axis(["place", "t", "y"], axis=1).assign(y=lambda table: table.t + rng.normal(size=12))
    noise = inlapy.family("gaussian", sd=1)
    outcomes = {
        "a": Outcome("y ~ rw1(year, sd=1) + besag(area, graph=g, sd=1):ar1(year, rho=0.5)", a, noise),
        "b": Outcome(f"y ~ copy('besag(area):ar1(year)', place, t, scale=2){margin}", b, noise),
    }
    table = inlapy.joint(outcomes, context={"g": inlapy.Graph.lattice(2, 2)}).random["a.besag(area):ar1(year)"]
    assert np.allclose(table["mean"].groupby("year").sum(), 0, atol=1e-8) == centred


def test_saving_and_pickling_keep_everything(fit, tmp_path):
    fit.save(tmp_path / "once")
    inlapy.load(tmp_path / "once").save(tmp_path / "twice")
    for loaded in (inlapy.load(tmp_path / "twice"), pickle.loads(pickle.dumps(fit))):
        assert repr(loaded) == repr(fit)
        np.testing.assert_allclose(loaded.criteria, fit.criteria, rtol=1e-6)
        np.testing.assert_allclose(loaded.sample(5, 1)["b"].predictor, fit.sample(5, 1)["b"].predictor, atol=1e-4)


def test_the_formula_of_every_outcome_must_be_trusted(tmp_path):
    with_second("height ~ I(x - x.mean()) + copy('u', district)").save(tmp_path / "fit")
    with pytest.raises(ValueError, match=r"x\.mean.*unless you trust it"):
        inlapy.load(tmp_path / "fit")
    assert list(inlapy.load(tmp_path / "fit", context={})) == ["a", "b"]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("copy('uu', district)", "outcome 'b'.*Did you mean 'u'"),
        ("copy(district)", "name of a term in quotes"),
        ("copy('u')", r"in this order: copy\('u', area\)"),
        ("copy('u', district + 1)", "one plain column"),
        ("copy('u', distrit)", "outcome 'b'.*Did you mean 'district'"),
        ("copy('u', area)", "outcome 'b'.*'area' is a column of the outcome 'a'"),
        ("copy('u', GRAPH)", "'GRAPH', which is a variable and not a column"),
        ("copy('u', district, sd=1)", "no keyword 'sd'"),
        ("copy('u', district, scale='one')", r"Give u\.scale a prior"),
        ("x:copy('u', district)", "cannot be part of the product"),
        ("copy('u', district) + copy('u', n)", "two terms called u"),
        ("iid(district, name='u')", r"To share it, write copy\('u'"),
        ("copy('u', text)", "'text' of 'b' stands for 'area' in u, but holds labels"),
        ("copy('u', far)", "outcome 'b'.*the graph lacks: 99"),
        ("0 + rw1(district) + copy('u', district)", "cannot be identified"),
    ],
)
def test_a_bad_formula_is_refused(right, message):
    with pytest.raises(ValueError, match=message):
        with_second(f"height ~ {right}", SURVEY.assign(text=SURVEY.district.astype(str), far=99))


def test_other_bad_input_is_refused(fit, tmp_path):
    both = {"a": FIRST, "b": Outcome("height ~ copy('u', district)", SURVEY)}
    for call, message in [
        (lambda: inlapy.joint([FIRST]), "dict from names to outcomes"),
        (lambda: inlapy.joint({"a": "y ~ x"}), "must be an Outcome"),
        (
            lambda: inlapy.joint(both, context=CONTEXT, strategy="quadrature"),
            "cannot estimate a scale",
        ),
        (lambda: Outcome("y ~ x", SURVEY, exposur="e"), "Did you mean 'exposure'"),
        (lambda: with_second("height ~ copy('u', k)"), "outcome 'b'.*1 in column 'k'"),
        (lambda: fit["c"], "no outcome 'c'"),
        (lambda: fit.sample(5, data=SURVEY), "dict from the names of outcomes"),
        (lambda: fit.marginal("u.scale"), "Did you mean 'b.u.scale'"),
        (lambda: fit["b"].refit(SURVEY.k), "cannot be refitted alone"),
        (lambda: fit["b"].save(tmp_path / "fit"), "Save the joint fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(AttributeError, match=r"fit\[outcome\]\.predict"):
        fit.predict(SURVEY)


def test_groups_that_differ_only_in_case_get_a_warning():
    a = pd.DataFrame({"g": list("aabbcc"), "y": np.arange(6.0)})
    outcomes = {"a": Outcome("y ~ iid(g)", a), "b": Outcome("y ~ copy('iid(g)', g, scale=1)", a.replace("c", "C"))}
    with pytest.warns(inlapy.InlapyWarning, match="Did you mean 'c' for 'C'"):
        inlapy.joint(outcomes, integration="mode")


def test_weights_count_rows_and_standard_errors_replace_the_noise():
    formula, counts = "height ~ copy('u', district, scale=6)", np.arange(len(SURVEY)) % 3 + 1
    noise, prior = inlapy.family("gaussian", sd=2), inlapy.priors.Normal(170, 10)
    repeated = with_second(formula, SURVEY.loc[SURVEY.index.repeat(counts)], noise, fixed_prior=prior)
    for options in ({"family": noise, "weights": counts}, {"se": 2 / np.sqrt(counts)}):
        fit = with_second(formula, fixed_prior=prior, **options)
        np.testing.assert_allclose(fit.random["u"], repeated.random["u"], atol=1e-4)


def test_a_sign_that_the_first_outcome_cannot_tell_gets_a_warning():
    vague = Outcome("x ~ iid(district, sd=1, name='u')", SURVEY, inlapy.family("gaussian", sd=10))
    with pytest.warns(inlapy.InlapyWarning, match=r"sign of b\.u\.scale is not identified"):
        inlapy.joint({"a": vague, "b": Outcome("height ~ copy('u', district)", SURVEY)})
    positive = Outcome("height ~ copy('u', district, scale=LogNormal(1, 1))", SURVEY)
    assert not inlapy.joint({"a": vague, "b": positive}).warnings


def test_correlated_slopes_are_shared_through_other_columns():
    rng = np.random.default_rng(2)
    a = pd.DataFrame({"g": np.arange(60) % 6, "x": rng.normal(size=60), "y": rng.normal(size=60)})
    b = pd.DataFrame({"unit": np.arange(60) % 7, "dose": rng.normal(size=60), "y": rng.normal(size=60)})
    second = Outcome("y ~ 0 + copy('(1 + x | g)', dose, unit, scale=2, name='u')", b)
    fit = inlapy.joint({"a": Outcome("y ~ (1 + x | g)", a), "b": second}, integration="mode")
    level, slope = 2 * fit.random["a.(1 + x | g)"]["mean"].to_numpy().reshape(7, 2)[b.unit].T
    np.testing.assert_allclose(fit["b"].predictor["mean"], level + slope * b.dose, atol=1e-8)


def sharing(term, copy, first, second):
    noise, y = inlapy.family("gaussian", sd=1), np.sin(np.arange(24))
    outcomes = {"a": Outcome(f"y ~ {term}", first | {"y": y}, noise), "b": Outcome(copy, second | {"y": y}, noise)}
    return inlapy.joint(outcomes, integration="mode")


MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")


@pytest.mark.parametrize(
    ("term", "remedy", "own", "other"),
    [
        ("ar1(t, rho=0.5", "step=1", np.arange(24), np.arange(24) + 0.5),
        ("ar1(t, rho=0.5", "step='1 day'", MONTHS, MONTHS + pd.Timedelta(days=14)),
        ("seasonal(t, period=4", "step=1", np.arange(24), np.arange(24) + 0.5),
        ("rw1(t, cyclic=True", "period=24", np.arange(24), np.arange(24) % 23 + 0.5),
    ],
)
def test_a_copy_between_the_steps_needs_the_step_spelt_out(term, remedy, own, other):
    rest = "y ~ copy('u', t, scale=1)", {"t": own}, {"t": other}
    with pytest.raises(ValueError, match=f"reads it between them.*give it a {remedy.partition('=')[0]}="):
        sharing(f"{term}, sd=1, name='u')", *rest)
    assert not sharing(f"{term}, sd=1, name='u', {remedy})", *rest).warnings


@pytest.mark.parametrize(
    ("columns", "message"),
    [("g, x", "another order.*x, g"), ("site, dose", "no group in common.*'site' for 'x', 'dose' for 'g'")],
)
def test_swapped_columns_of_a_copy_are_refused(columns, message):
    groups, values = np.arange(24) % 4, np.linspace(0.1, 0.9, 24)
    table = {"g": groups, "x": values, "site": groups, "dose": values}
    with pytest.raises(ValueError, match=f"outcome 'b'.*{message}"):
        sharing("(1 + x | g)", f"y ~ copy('(1 + x | g)', {columns})", table, table)


def test_a_copy_at_other_groups_alone_is_refused_unless_its_scale_is_fixed():
    tables = {"g": np.arange(24) % 4}, {"g": np.arange(24) % 4 + 10}
    with pytest.raises(ValueError, match="no group in common"):
        sharing("iid(g)", "y ~ copy('iid(g)', g)", *tables)
    with pytest.warns(inlapy.InlapyWarning, match="no group in common"):
        assert "no group in common" in repr(sharing("iid(g)", "y ~ copy('iid(g)', g, scale=1)", *tables))

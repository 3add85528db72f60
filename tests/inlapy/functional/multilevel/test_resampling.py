"""The bootstrap, its tests, and leaving subjects out."""

import numpy as np
import pandas as pd
import pytest
from multilevel_simulation import NOISE, analyze, simulate
from numpy.testing import assert_allclose
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore:The values scatter")


def test_in_a_balanced_study_the_test_is_the_t_test_of_subject_means():
    """Hence it has its level. The benchmark measures that in studies without such a form."""
    data = simulate(np.random.default_rng(0), 20, 6, 12, shift=0.7)
    data["y"] -= 2 * data.t
    fit = analyze(data, "y ~ diet", location=None, cutoff=None, components=(2, 0))
    means = data.groupby(["diet", "rat"]).y.mean()
    exact = stats.ttest_ind(means["fish"], means["corn"])
    found = fit.test_means("diet", 40_000)
    assert found.statistic == pytest.approx(exact.statistic**2)
    assert found.p_value == pytest.approx(exact.pvalue, abs=0.006)
    interval = fit.bootstrap_means(40_000).fixed.loc["diet[T.fish]", ["lower", "upper"]]
    assert_allclose(interval, exact.confidence_interval(), atol=0.02)


def test_p_values_are_uniform_under_equal_means():
    rng = np.random.default_rng(1)
    fits = (analyze(simulate(rng, 20, 8, 10), "y ~ diet * t", workers=1) for _ in range(60))
    for values in np.transpose([[fit.test_means(term, 199).p_value for term in ("diet", "diet:t")] for fit in fits]):
        assert stats.kstest(values, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "formula", ["y ~ diet * t", "y ~ 0 + diet + diet:t", "y ~ diet * bs(t, df=5)", "y ~ diet * rw2(t)"]
)
def test_a_shift_is_told_from_an_interaction(formula):
    shifted, tilted = (
        analyze(simulate(np.random.default_rng(2), 20, 8, 12, **x), formula) for x in [{"shift": 3}, {"tilt": 5}]
    )
    assert shifted.test_means("diet", 500).p_value < 0.01
    assert shifted.test_means("diet:t", 500).p_value > 0.05
    assert tilted.test_means("diet:t", 500).p_value < 0.01
    assert tilted.test_means("diet", 10).dimensions == tilted.test_means("t:diet", 10).dimensions + 1
    contrast = (tilted.means.select(diet="fish") - tilted.means.select(diet="corn")).band()
    assert (contrast.lower < 5 * contrast.index).all()
    assert (contrast.upper > 5 * contrast.index).all()


@pytest.mark.parametrize(
    ("formula", "origin", "unit"), [("y ~ diet * t", 1.7e9, 3600), ("y ~ diet * (t + I(t**2))", 1990, 10)]
)
def test_the_origin_of_the_argument_changes_no_test(data, formula, origin, unit):
    fit, moved = analyze(data, formula), analyze(data.assign(t=origin + unit * data.t), formula)
    for term in "diet", "diet:t":
        assert_allclose(
            moved.test_means(term, 2000), fit.test_means(term, 2000), rtol=1e-4, atol=0.04 * (term != "diet")
        )
    last = fit.bootstrap_means(10).fixed.estimate.iloc[-1] / unit ** (1 + ("**" in formula))
    assert moved.bootstrap_means(10).fixed.estimate.iloc[-1] == pytest.approx(last, rel=1e-3)


def test_the_errors_of_the_means_hold_at_scattered_positions():
    rng = np.random.default_rng(4)
    fits = [analyze(simulate(rng, 16, 10, 100).sample(frac=0.2, random_state=0)) for _ in range(25)]
    assert 0.7 < np.sqrt(np.mean([((fit.fixed["mean"] - [1, 0, 2]) / fit.fixed.sd) ** 2 for fit in fits])) < 1.35
    assert_allclose(fits[0].means.table["mean"], fits[0].bootstrap_means(10).means.estimate, atol=1e-4)


def test_where_a_group_has_no_data_it_has_no_interval(data):
    means = analyze(data[(data.diet == "corn") | (data.t < 0.5)], "y ~ diet * rw2(t)").bootstrap_means(50).means
    assert means.loc["corn"].notna().all(axis=None)
    assert means.loc["fish"][0.7:].isna().all(axis=None)


def test_the_seed_decides_the_replicates_and_the_executor_does_not(fit, dask_client):
    first = fit.bootstrap_means(600, seed=1)
    pd.testing.assert_frame_equal(fit.bootstrap_means(600, seed=1, executor=dask_client).means, first.means)
    assert not fit.bootstrap_means(600, seed=2).means.equals(first.means)
    assert first.means.index.equals(fit.means.table.index)
    pd.testing.assert_frame_equal(fit.leave_subject_out(executor=dask_client).fixed, fit.leave_subject_out().fixed)


def test_progress_is_shown_on_request(fit, capsys, monkeypatch):
    monkeypatch.setattr("inlapy.inference.progress._QUIET_SECONDS", -1)
    fit.test_means("diet", 600, progress=True)
    assert "Bootstrap" in capsys.readouterr().err


def test_leaving_out_a_subject_is_a_fit_without_it(fit, data):
    found, refit = (
        fit.leave_subject_out(),
        analyze(data[data.rat != 3], components=(2, 2), splines=fit._estimates.tuning.splines),
    )
    pd.testing.assert_series_equal(found.hyper.loc[3], refit.hyper["mean"], rtol=1e-6, check_names=False)
    assert_allclose(found.correlation.loc[3], refit.correlation.adjusted, atol=1e-6)
    assert_allclose(found.fixed.loc[3], refit.fixed["mean"], atol=1e-5)
    assert found.intervals().loc["gaussian.sd"].tolist()[1:] == found.hyper["gaussian.sd"].agg(["min", "max"]).tolist()


def test_a_group_that_loses_its_only_subject_has_no_coefficients(data):
    found = analyze(data.assign(diet=data.diet.mask(data.rat == 0, "rice"))).leave_subject_out()
    assert found.fixed.isna().all(axis=1).tolist() == [True] + [False] * 7


def test_the_full_bootstrap_scatters_as_new_studies_do():
    rng = np.random.default_rng(3)
    fits = [analyze(simulate(rng, 24, 12, 12), components=(2, 2)) for _ in range(30)]
    found = fits[0].bootstrap_covariance(30).hyper ** 2
    assert found["unit.sd[1]"].std() == pytest.approx(np.std([fit.eigenvalues["unit"][1] for fit in fits]), rel=0.4)
    assert found["gaussian.sd"].mean() == pytest.approx(NOISE, rel=0.15)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.test_means("deit"), "Did you mean 'diet'"),
        (lambda fit: fit.test_means("diet:t"), "no such effect to test"),
        (lambda fit: fit.bootstrap_means(0), "positive whole number"),
        (lambda fit: fit.bootstrap_means(level=90), "between 0 and 1"),
        (lambda fit: fit.plot_components(group="fish"), "a value for some variables"),
        (lambda fit: fit.curve(99), "that the fit lacks"),
        (lambda fit: fit.curve(1, 99), "that the fit lacks"),
    ],
)
def test_misuse_is_named(fit, use, message):
    with pytest.raises(ValueError, match=message):
        use(fit)

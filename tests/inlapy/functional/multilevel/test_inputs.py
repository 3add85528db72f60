"""What users bring to `multilevel_fpca`, and what they see of it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from multilevel_simulation import analyze, simulate
from numpy.testing import assert_allclose

import inlapy
from inlapy.functional import multilevel_fpca

matplotlib.use("Agg")


def assert_same(found, expected):
    assert_allclose(found.variance_shares, expected.variance_shares, atol=1e-6)
    assert_allclose(np.sort(found.scores["unit"], axis=0), np.sort(expected.scores["unit"], axis=0), atol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sample(frac=1, random_state=0),
        lambda data: data.assign(rat="r" + (7 - data.rat).astype(str), crypt=data.crypt + 100.0 * data.rat),
        lambda data: data.set_axis([0] * len(data)).astype({"rat": "category", "y": "Float64"}),
        lambda data: data.assign(x=5e6 + data.x),
        lambda data: pl.DataFrame(data.to_dict("list")),
    ],
)
def test_the_form_of_the_data_changes_nothing(fit, data, change):
    assert_same(analyze(change(data), components=(2, 2)), fit)


def test_units_and_names_change_nothing(fit, data):
    other = data.assign(y=1000 * data.y + 1e6, t=1990 + 50 * data.t, x=1e3 * data.x).rename(columns={"rat": "rät no"})
    found = analyze(other, subject="rät no", cutoff=3000, components=(2, 2))
    assert_allclose(found.variance_shares.share, fit.variance_shares.share, atol=1e-6)
    assert_allclose(found.eigenfunctions["unit"] * np.sqrt(50), fit.eigenfunctions["unit"], atol=1e-5)
    assert_allclose(found.scores["subject"] / 1000 / np.sqrt(50), fit.scores["subject"], atol=1e-4)
    functions = found.eigenfunctions["unit"]
    assert_allclose(np.trapezoid(functions**2, functions.index, axis=0), 1)
    assert (functions[1].iloc[: len(functions) // 3] > -0.05).all()  # the sine starts upwards


@pytest.mark.parametrize("extra", [["v"], ["v", "w"]])
def test_locations_have_up_to_three_coordinates(fit, data, extra):
    step = data.x / np.sqrt(1 + len(extra))
    found = analyze(data.assign(x=step, v=step, w=step), location=["x", *extra])
    assert_allclose(found.correlation.raw, fit.correlation.raw, atol=1e-6)


def test_missing_values_are_predicted_and_change_nothing_else(data):
    lost = (np.random.default_rng(0).random(len(data)) < 0.1) | (data.rat == 7) | ((data.rat == 1) & (data.crypt == 2))
    gappy = data.assign(y=data.y.mask(lost))
    before, found = gappy.copy(), analyze(gappy)
    assert_same(found, analyze(data[~lost]))
    pd.testing.assert_frame_equal(gappy, before)
    z = ((found.fitted["mean"] - data.y) / np.sqrt(found.fitted.sd**2 + found.noise_variance))[lost & (data.rat < 7)]
    assert 0.7 < np.sqrt(np.mean(z**2)) < 1.5
    assert found.fitted.sd[data.rat == 7].min() > 3 * found.fitted.sd[~lost].median()


@pytest.mark.filterwarnings("ignore:The values scatter")
def test_curves_of_one_point_single_units_and_shared_places_work(data):
    short = (data.crypt == 0) & (data.t > 0) | (data.rat == 2) & (data.crypt > 1)
    fit = analyze(data[~short].assign(x=lambda rows: rows.x.round()), components=(1, 1))
    assert fit.score_sds["unit"].loc[(1, 0), 1] > 2 * fit.score_sds["unit"].loc[(1, 1), 1]
    assert np.isfinite(fit.fitted).all(axis=None)


def test_scattered_positions_are_reported_on_a_grid():
    data = simulate(np.random.default_rng(1), 20, 10, 20)
    fit = analyze(data.assign(t=data.t + np.random.default_rng(2).normal(0, 0.003, len(data))))
    assert len(fit.eigenfunctions["unit"]) == 501
    assert_allclose(fit.eigenvalues["unit"][:2], [0.6, 0.2], rtol=0.25)


def test_offsets_transforms_and_the_default_cutoff_work(fit, data):
    data = data.assign(y=np.exp(data.y + data.crypt))
    assert_same(analyze(data, "log(y) ~ diet + t + offset(crypt)", components=(2, 2)), fit)
    assert 2 < analyze(data, "log(y) ~ diet + t + offset(crypt)", cutoff=None).covariogram.index[-1] < 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": (2, 40)}, "not the 40 asked for"),
        ({"cutoff": 10.5}, "beyond the cutoff"),
        ({"components": (2, 0)}, "scatter"),
    ],
)
def test_doubts_are_warned_of_and_printed(data, options, message):
    with pytest.warns(inlapy.InlapyWarning) as caught:
        fit = analyze(data, **options)
    assert any(message in str(warning.message) for warning in caught)
    assert message in " ".join(repr(fit).split())


def test_a_stiff_mean_and_repeated_rows_are_warned_of(data):
    for rows, message in (
        (data.assign(y=data.y + 3 * np.sin(9 * data.t)), "miss some"),
        (pd.concat([data] * 2), "repeat"),
    ):
        with pytest.warns(inlapy.InlapyWarning) as caught:
            analyze(rows)
        assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: analyze(d, cutoff=1000), "leaves no far pairs"),
        (lambda d: analyze(d, cutoff=1e-6), "leaves no near pairs"),
        (lambda d: analyze(d[d.crypt == 0]), "Every subject has one unit"),
        (lambda d: analyze(d[d.crypt == 0], cutoff=None), "Every subject has one unit"),
        (lambda d: analyze(d[d.rat < 2]), "more subjects than groups"),
        (lambda d: analyze(d, unit="crypts"), "Did you mean 'crypt'"),
        (lambda d: analyze(d, unit="rat"), "three columns"),
        (lambda d: analyze(d.assign(x=d.x + d.t)), "x varies within crypt 0 of rat 0"),
        (lambda d: analyze(d.assign(x=d.x.mask(d.index < 3))), "3 in column 'x'"),
        (lambda d: analyze(d.assign(x=d.x.astype(str))), "location 'x' must be numeric"),
        (lambda d: analyze(d.assign(t=(2 * d.t).round())), "four or more"),
        (lambda d: analyze(d.assign(y=1.0)), "do not vary"),
        (lambda d: analyze(d, "y ~ t + iid(diet)"), "cannot be part of the mean"),
        (lambda d: analyze(d.assign(u=d.t**2), "y ~ diet + t + u").means, "'u' is a function of 't'"),
        (lambda d: analyze(d, location=None), "Name the coordinates"),
        (lambda d: analyze(d, components="AIC"), "Did you mean 'aic'"),
        (lambda d: analyze(d, components=2), r"such as \(2, 3\)"),
        (lambda d: analyze(d, max_memory=1e-6), "Pairing the 12 units .* raise max_memory="),
        (lambda d: analyze(d, executor=2), "The number of threads is workers="),
        (lambda d: analyze(d.assign(y=d.y.astype(str).mask(d.index < 2, "n/a"))), "must be numeric"),
        (lambda d: analyze(d, explained=95), "share above 0"),
        (lambda d: analyze(d, neighbours=50), "Did you mean 'neighbors'"),
    ],
)
def test_bad_input_is_named(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(data)


@pytest.mark.parametrize("options", [{}, {"formula": "y ~ diet * rw2(t)", "location": None, "cutoff": None}])
def test_a_saved_or_pickled_fit_is_the_same(data, options, tmp_path):
    fit = analyze(data, **options)
    fit.save(tmp_path / "fit")
    fit.fit.save(tmp_path / "latent")
    pd.testing.assert_frame_equal(inlapy.load(tmp_path / "latent").predictor, fit.fitted)
    for other in inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert repr(other) == repr(fit)
        assert_same(other, fit)
        pd.testing.assert_series_equal(other.test_means("diet", 99), fit.test_means("diet", 99))


def test_the_variance_table_adds_up_to_that_of_the_data():
    data = simulate(np.random.default_rng(3), 200, 10, 12)
    fit = analyze(data)
    assert fit.variance_shares["variance"].sum() == pytest.approx((data.y - 2 * data.t).var(), rel=0.05)
    assert fit.variance_shares.share.sum() == pytest.approx(1)
    assert fit.variance_shares.loc["unit"].index.tolist() == [*fit.eigenvalues["unit"].index, "others"]


def test_plots_draw_the_tables(fit):
    assert_allclose(fit.plot_correlation().lines[1].get_ydata(), fit.correlation.adjusted)
    assert_allclose(fit.plot().axes[2].lines[1].get_ydata(), fit.eigenfunctions["unit"][2])
    mean, above, _ = (line.get_ydata() for line in fit.plot_components(group={"diet": "fish"}).axes[1].lines)
    assert_allclose(mean, fit.means.table["mean"]["fish"])
    assert_allclose(above - mean, 1.96 * fit.eigenvalues["subject"][1] ** 0.5 * fit.eigenfunctions["subject"][1])
    assert len(fit.plot_scores().get_xticks()) == 4
    assert len(fit.leave_subject_out().plot().lines) == 2 + 8
    assert len(fit.bootstrap_covariance(5).plot().collections) == 1
    assert len(fit.bootstrap_means(50).plot().collections) == len(fit.means.plot().collections) == 2
    assert len(fit.curve(1, 2).plot(band=0.9).lines) >= 3


def test_hyper_holds_the_roots_of_the_variances(fit, data):
    names = ["gaussian.sd", "subject.sd[1]", "subject.sd[2]", "unit.sd[1]", "unit.sd[2]", "spatial.sd"]
    variances = [fit.noise_variance, *fit.eigenvalues["subject"], *fit.eigenvalues["unit"], fit.spatial_variance]
    assert_allclose(fit.hyper["mean"][names] ** 2, variances)
    assert fit.hyper.columns.equals(fit.fixed.columns)
    assert fit.hyper.iloc[:, 1:].isna().all(axis=None)
    assert analyze(data, "y ~ diet + rw2(t)").hyper.loc["rw2(t).sd"].notna().all()


def test_the_executor_serves_the_call_alone_and_changes_nothing(data):
    with ThreadPoolExecutor(2) as executor:
        found = analyze(data, "y ~ diet + rw2(t)", executor=executor, workers=2)
    expected = analyze(data, "y ~ diet + rw2(t)", workers=1)
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.hyper, expected.hyper)


def test_the_summary_is_laid_out_like_that_of_a_fit_and_escapes_labels(data):
    fit = analyze(data.assign(diet=data.diet.replace("fish", "x<b>")))
    headings = [line.split("  ")[0] for line in repr(fit).splitlines() if line[:1].strip()]
    shared = ["Formula", "Family", "Rows", "Method", "Fixed effects", "Hyperparameters", "Latent terms"]
    assert [heading for heading in headings if heading in shared] == shared
    assert "nan" not in repr(fit)
    assert "x&lt;b&gt;" in fit._repr_html_()


def test_constant_stretches_work(data):
    fit = analyze(data.assign(y=data.y * (data.t - 0.3).clip(0)), "y ~ diet * bs(t, df=6)", location=None, cutoff=None)
    first = fit.eigenfunctions["unit"][1]
    assert first[:0.2].abs().max() < 0.1 * first.abs().max()
    assert np.isfinite(fit.fitted).all(axis=None)


def test_incomplete_rows_can_be_dropped(data):
    with pytest.warns(inlapy.InlapyWarning, match="Dropped 3 of"):
        found = analyze(data.assign(x=data.x.mask(data.index < 3)), missing="drop")
    assert_same(found, analyze(data[3:]))
    assert "3 dropped for missing values" in repr(found)


def test_empty_categories_and_variables_of_the_caller_work(fit, data):
    stretch = 2.0  # noqa: F841
    rows = data.assign(diet=pd.Categorical(data.diet, ["corn", "fish", "rice"]), rat=pd.Categorical(data.rat, range(9)))
    found = multilevel_fpca("y ~ diet + I(stretch * t)", rows, "rat", "crypt", "t", "x", 3, components=(2, 2))
    assert_same(found, fit)
    assert_allclose(found.fixed["mean"] * [1, 1, 2], fit.fixed["mean"], rtol=1e-6)


def test_collinear_columns_are_warned_of_once_and_have_no_estimates(data, tmp_path):
    with pytest.warns(inlapy.InlapyWarning, match="oil") as caught:
        fit = analyze(data.assign(oil=2.0 * (data.diet == "fish")), "y ~ diet + oil + t", components=(2, 2))
    assert len(caught) == 1
    fit.save(tmp_path / "fit")
    for table in inlapy.load(tmp_path / "fit").fixed, fit.bootstrap_means(20).fixed:
        assert table.isna().any(axis=1).tolist() == [False, True, True, False]
    assert "have no estimates" in " ".join(repr(fit).split())
    assert np.isfinite(fit.scores["unit"]).all(axis=None)
    assert np.isfinite(fit.means.table).all(axis=None)

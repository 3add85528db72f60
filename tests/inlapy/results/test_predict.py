import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import inlapy
from inlapy.priors import Normal


def test_the_training_rows_give_the_fit_s_tables(counts, count_fit):
    assert_frame_equal(count_fit.predict(counts), count_fit.predictor, atol=1e-9)
    assert_frame_equal(count_fit.predict(), count_fit.predictor, atol=1e-9)
    assert_frame_equal(count_fit.predict(counts, "response"), count_fit.fitted, atol=1e-9)


def test_one_row_is_coded_as_in_the_fit(counts, count_fit):
    assert_frame_equal(count_fit.predict(counts.iloc[[7]]), count_fit.predictor.iloc[[7]], atol=1e-9)
    row = counts.iloc[[7]].drop(columns=["y", "E"]).to_dict("list")
    for table in row, pl.DataFrame(row):
        assert count_fit.predict(table).to_numpy() == pytest.approx(count_fit.predictor.iloc[[7]].to_numpy())


def test_new_rows_equal_a_refit_with_those_responses_missing(counts, count_fit, fit_counts):
    new = counts.iloc[:5].assign(
        t=[3, 14, -2, 4.5, 20], g=["a", "new", "new", "b", "z"], area=[11, 0, 1, 2, 11], y=np.nan
    )
    new.index = list("vwxyz")
    refit = fit_counts(pd.concat([counts, new]))
    assert_frame_equal(count_fit.predict(new), refit.predictor.loc[new.index], atol=1e-7)
    assert_frame_equal(count_fit.predict(new[1:2]), refit.predictor.loc[["w"]], atol=1e-7)
    assert_frame_equal(count_fit.hyper, refit.hyper)


def test_a_new_group_adds_the_term_s_variance():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(30) % 6, "y": rng.normal(size=30)})
    fit = inlapy.fit("y ~ (1 | g)", data)
    new, without = fit.predict({"g": [99]}), fit.predict({"other": [0]}, exclude="(1 | g)")
    second_moment = fit.marginal("iid(g).sd").expect(np.square)
    assert without.to_numpy() == pytest.approx(fit.fixed.to_numpy())
    assert new["sd"][0] ** 2 == pytest.approx(without["sd"][0] ** 2 + second_moment, rel=0.02)


def test_a_forecast_widens(counts, count_fit):
    future = counts.iloc[[0] * 4].assign(t=[11, 13, 16, 25])
    assert (np.diff(count_fit.predict(future)["sd"]) > 0).all()


def test_offsets_come_from_the_new_data(counts, count_fit):
    moved = count_fit.predict(counts.assign(w=counts.w + 2)) - count_fit.predictor
    assert moved.to_numpy() == pytest.approx(np.tile([2, 0, 2, 2, 2], (len(counts), 1)), abs=1e-9)
    without = count_fit.predict(counts.drop(columns="w"), exclude=["offset(w)"])
    assert (without["mean"] + counts.w).to_numpy() == pytest.approx(count_fit.predictor["mean"].to_numpy())


@pytest.mark.parametrize("noise", [2.0, 0.3, 0.02])
def test_gaussian_observations_have_the_closed_form(noise):
    data = pd.DataFrame({"x": [0.0, 1, 2], "y": [0.1, 0.8, 2.2]})
    fit = inlapy.fit("y ~ x", data, inlapy.family("gaussian", sd=noise), fixed_prior=Normal(0, 3))
    new = {"x": [1.0, 4, 30]}
    link, found = fit.predict(new), fit.predict(new, "observation")
    sd = np.hypot(link["sd"], noise)
    expected = np.column_stack([link["mean"], sd, *stats.norm(link["mean"], sd).ppf([[0.025], [0.5], [0.975]])])
    assert np.abs((found - expected).div(sd, axis=0)).max().max() < 1e-3


@pytest.mark.parametrize("family", ["gaussian", "poisson", "nbinomial", "gamma", "beta", "binomial"])
def test_observations_agree_with_simulated_responses(family):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": np.arange(60) % 10, "n": 8, "E": 3.0})
    mean = np.exp(rng.normal(0, 0.4, 10)[data.g])
    data["y"] = {
        "gaussian": rng.normal(mean, 0.5),
        "gamma": rng.gamma(5, mean / 5),
        "beta": rng.beta(6 * mean, 6),
        "binomial": rng.binomial(8, mean / (1 + mean)),
    }.get(family, rng.negative_binomial(6, 2 / (2 + mean)))
    extras = {"binomial": {"trials": "n"}, "poisson": {"exposure": "E"}, "nbinomial": {"exposure": "E"}}
    fit = inlapy.fit("y ~ iid(g)", data, family, **extras.get(family, {}))
    new = pd.DataFrame({"g": [0, 1, 50], "n": [1, 30, 400], "E": [0.5, 20, 500]})
    table, draws = fit.predict(new, "observation"), fit.sample(40_000, seed=1, data=new).response
    assert np.abs((draws.mean() - table["mean"]) / table["sd"]).max() < 0.03
    # In the new group a log link gives tails too heavy for a sample's sd to settle.
    assert (draws.std() / table["sd"]).to_numpy()[:2] == pytest.approx(1, abs=0.03)
    for level in 0.025, 0.5, 0.975:
        slack = 0.03 * np.sqrt(level * (1 - level))
        assert ((draws < table[f"q{level}"]).mean() < level + slack).all()
        assert ((draws <= table[f"q{level}"]).mean() > level - slack).all()


def test_no_exposure_means_no_count(counts, count_fit):
    table = count_fit.predict(counts[:2].assign(E=[0, 100]), "observation")
    assert not table.iloc[0].any()
    assert table["mean"].iloc[1] == pytest.approx(100 * count_fit.fitted["mean"].iloc[1], rel=1e-3)


@pytest.mark.parametrize("scale", ["link", "response", "observation"])
def test_no_rows_give_an_empty_table(counts, count_fit, scale):
    assert count_fit.predict(counts[:0], scale).shape == (0, 5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(diet="rice"), {}, "rice.*diet"),
        (lambda d: d.assign(area=99), {}, "'area'.*graph lacks: 99"),
        (lambda d: d.drop(columns="t"), {}, "no column 't'"),
        (lambda d: d.assign(x=np.nan), {}, "150 in column 'x'"),
        (lambda d: d.assign(x="1,5"), {}, "x"),
        (lambda d: d.assign(t=1e12), {}, "steps beyond"),
        (lambda d: d.drop(columns="E"), {"scale": "observation"}, "no column 'E'"),
        (lambda d: d, {"scale": "respons"}, "Did you mean 'response'"),
        (lambda d: d, {"exclude": "iid(h)"}, r"Did you mean 'iid\(g\)'"),
    ],
)
def test_bad_new_data_name_the_cause(counts, count_fit, change, options, message):
    with pytest.raises(ValueError, match=message):
        count_fit.predict(change(counts), **options)


@pytest.mark.parametrize("term", ["x", "x:iid(g)"])
def test_a_number_that_comes_back_as_text_is_refused(counts, term):
    fit = inlapy.fit(f"y ~ {term}", counts, "poisson")
    with pytest.raises(ValueError, match="'x' held numbers"):
        fit.predict(counts.assign(x="1,5"))


@pytest.mark.parametrize(("family", "role"), [("gaussian", "se"), ("binomial", "trials"), ("poisson", "exposure")])
def test_a_row_without_its_response_or_its_size_has_no_observation(family, role):
    data = pd.DataFrame({"y": [1, 2, np.nan, 0, np.nan], "size": [3, 4, np.nan, 2, 5]})
    fit = inlapy.fit("y ~ 1", data, family, **{role: "size"})
    table, complete = fit.predict(scale="observation"), data.drop(index=2)
    assert table.loc[2].isna().all()
    assert_frame_equal(table.drop(index=2), fit.predict(complete, "observation"))
    assert fit.sample(5, seed=0).response.isna().sum().tolist() == [0, 0, 5, 0, 0]
    with pytest.raises(ValueError, match="1 in column 'size'"):
        fit.predict(data, "observation")

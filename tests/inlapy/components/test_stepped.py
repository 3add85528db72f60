import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

import inlapy
from inlapy.components.ar import AR
from inlapy.components.seasonal import Seasonal
from inlapy.testing import check_component

GAPPY = np.array([0, 1, 2, 3, 5, 6, 9, 10, 11, 12, 13, 14, 16])
NOISE = inlapy.family("gaussian", sd=0.3)


def precision(component, **parameters):
    pairs = zip(component.weights(**parameters), component.matrices(), strict=True)
    return sum(weight * matrix.toarray() for weight, matrix in pairs)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(AR, {"order": 1}), (AR, {"order": 4}), (Seasonal, {"period": 2}), (Seasonal, {"period": 5, "scale": False})],
)
def test_the_contract(kind, settings):
    check_component(kind, GAPPY, new=[-3, 4, 25], **settings)


@pytest.mark.parametrize(("order", "size"), [(1, 1), (2, 2), (3, 4), (3, 5), (3, 12), (6, 9)])
def test_an_autoregression_is_stationary_with_the_given_partial_correlations(order, size):
    partials = np.random.default_rng(size).uniform(-0.9, 0.9, order)
    component = AR(pd.Series(range(size)), order=order)
    values = dict(zip(component.parameters, partials, strict=True))
    covariance = np.linalg.inv(precision(component, **values))
    assert_allclose(covariance, linalg.toeplitz(np.r_[1, covariance[0, 1:]]), atol=1e-9)
    # Yule and Walker: the last coefficient of the regression on k lags.
    found = [np.linalg.solve(covariance[:k, :k], covariance[0, 1 : k + 1])[-1] for k in range(1, size)]
    assert_allclose(found, np.r_[partials, np.zeros(size)][: size - 1], atol=1e-8)
    assert component.log_determinant(**values) == pytest.approx(-np.linalg.slogdet(covariance)[1], abs=1e-9)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(1)
    cycle = signal.lfilter([0.4], [1, -0.7 * 1.6, 0.6], rng.normal(size=500))[100:]  # partials 0.7 and -0.6
    data = pd.DataFrame({"t": np.arange(400), "y": cycle + rng.normal(0, 0.3, 400)})
    return data[rng.random(400) < 0.9]


def test_order_one_is_ar1(series):
    general, first = (inlapy.fit(f"y ~ {term}", series, family=NOISE) for term in ("ar(t, order=1)", "ar1(t)"))
    assert_allclose(general.hyper, first.hyper, atol=1e-5)
    assert_allclose(general.predict({"t": [-2, 405]}), first.predict({"t": [-2, 405]}), atol=1e-5)


def test_partial_correlations_are_recovered_and_forecasts_fade(series):
    fit = inlapy.fit("y ~ 0 + ar(t, order=3)", series, family=NOISE)
    truth = pd.Series({"sd": 0.7, "pacf1": 0.7, "pacf2": -0.6, "pacf3": 0.0}).add_prefix("ar(t).")
    assert (abs(fit.hyper["mean"] - truth) < 3 * fit.hyper["sd"]).all()
    far = fit.predict({"t": [600]}).iloc[0]
    assert (far["mean"], far["sd"]) == pytest.approx((0, fit.hyper["mean"]["ar(t).sd"]), abs=0.01)


def test_seasonal_sums_are_independent_and_the_term_is_scaled():
    sums = np.array([(np.arange(17) >= k) & (np.arange(17) < k + 4) for k in range(14)], dtype=float)
    assert_allclose(precision(Seasonal(pd.Series(GAPPY), period=4, scale=False)), sums.T @ sums)
    variances = np.diag(np.linalg.pinv(precision(Seasonal(pd.Series(GAPPY), period=4)), hermitian=True, rcond=1e-10))
    assert np.log(variances).mean() == pytest.approx(0, abs=1e-9)


@pytest.fixture(scope="module")
def monthly():
    rng, t = np.random.default_rng(2), np.arange(96)
    data = pd.DataFrame({"t": t, "date": pd.date_range("2010-01-01", periods=96, freq="MS")})
    data["season"] = (1 + t / 96) * np.sin(t * np.pi / 6)
    data["y"] = 5 + t / 50 + data.season + rng.normal(0, 0.1, 96)
    return data.drop([7, 30, 31])


def test_a_season_is_told_from_the_trend_and_forecast(monthly):
    fit = inlapy.fit("y ~ rw2(t) + seasonal(t, period=12)", monthly)
    season = fit.random["seasonal(t)"].loc[monthly.t]
    assert (abs(season["mean"] - monthly.season) < 4 * season["sd"]).all()
    assert season["sd"].median() < 0.1
    ahead = fit.effect("seasonal(t)", at=np.arange(84, 132)).table
    means, sds = (ahead[column].to_numpy().reshape(4, 12) for column in ("mean", "sd"))
    assert_allclose(means[1:], np.tile(means[1], (3, 1)), atol=1e-8)
    assert_allclose(means[1, 1:], means[0, 1:], atol=0.1)
    assert (np.diff(sds, axis=0) > 0).all()


@pytest.mark.parametrize(
    ("dated", "numbered"),
    [("seasonal(date, period='1 year')", "seasonal(t, period=12)"), ("ar(date, order=2)", "ar(t, order=2)")],
)
def test_dates_forecasts_bands_and_saving(monthly, tmp_path, dated, numbered):
    future = pd.DataFrame({"t": [96, 110], "date": pd.to_datetime(["2018-01-01", "2019-03-01"])})
    inlapy.fit(f"y ~ t + {dated}", monthly, family=NOISE).save(tmp_path / "fit")
    fit = inlapy.load(tmp_path / "fit")
    refit = inlapy.fit(f"y ~ t + {numbered}", pd.concat([monthly, future]), family=NOISE)
    assert_allclose(fit.predict(future), refit.predictor.tail(2), atol=1e-5)
    effect = fit.effect(at=future)
    assert (effect.band(0.95)["upper"] > effect.table["q0.975"]).all()
    assert_allclose(np.std(effect.sample(2000, seed=0), axis=0), effect.table["sd"], rtol=0.1)


def test_phases_without_data_leave_the_others_sound():
    days = pd.bdate_range("2024-01-01", periods=60)
    y = 3 + (days.day_of_week == 4) + np.random.default_rng(3).normal(0, 0.05, 60)
    fit = inlapy.fit("y ~ seasonal(day, period=7)", {"y": y, "day": days})
    assert_allclose(fit.predict({"day": pd.to_datetime(["2024-04-04", "2024-04-05"])})["mean"], [3, 4], atol=0.1)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar(t)", "order"),
        ("ar(t, order=0)", "whole number from 1"),
        ("ar(t, order=1.5)", "whole number from 1"),
        ("ar(t // 50, order=3)", "needs as many steps"),
        ("ar(t, order=2, pacf3=0)", "no keyword 'pacf3'"),
        ("ar(t, order=2, pacf2=1)", "strictly inside"),
        ("seasonal(t)", "period"),
        ("seasonal(t, period=1)", "two or more"),
        ("seasonal(t, period=12.5)", "whole number of steps"),
        ("seasonal(t, period=float('nan'))", "whole number of steps"),
        ("seasonal(date, period='soon')", "positive distance"),
        ("seasonal(t, period=96)", "more than one cycle"),
        ("seasonal(t, period=12000, step=0.001)", "too large"),
    ],
)
def test_errors(monthly, term, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit(f"y ~ {term}", monthly)

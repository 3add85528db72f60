import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from survival_simulation import EFFECTS, SHAPE, simulate

import inlapy
from inlapy.priors import Normal

BASELINES = ["cox", "weibull", "exponential"]


def fitted(data, formula="time ~ x + z", **options):
    return inlapy.survival(formula, data, entry="entry", upper="upper", **options)


@pytest.mark.parametrize("kind", ["right", "late"])
def test_cox_agrees_with_the_partial_likelihood(kind):
    data = simulate(kind, 800)
    x, times = data[["x", "z"]].to_numpy(), data.time[data.died].to_numpy()[:, None]
    at_risk = (data.entry.to_numpy() < times) & (times <= data.time.to_numpy())
    best = optimize.minimize(lambda b: np.log(at_risk @ np.exp(x @ b)).sum() - (x[data.died] @ b).sum(), [0, 0]).x
    shares = at_risk * np.exp(x @ best)
    shares /= shares.sum(axis=1, keepdims=True)
    se = np.sqrt(np.diag(np.linalg.inv((x.T * shares.sum(axis=0)) @ x - (shares @ x).T @ (shares @ x))))
    found = inlapy.survival("time ~ x + z", data, "died", entry="entry").fixed[1:]
    assert (np.abs(found["mean"] - best) < se / 4).all()
    assert_allclose(found["sd"], se, rtol=0.03)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("kind", ["right", "left", "interval", "late", "mixed"])
def test_parameters_and_curves_are_recovered(kind, baseline):
    shape = 1.0 if baseline == "exponential" else SHAPE
    fit, times = fitted(simulate(kind, 1000, 1, shape), baseline=baseline), np.array([0.5, 1.0, 1.5])
    truth = [*EFFECTS.values(), *np.exp(-(times**shape) * np.exp(0.3)), *[shape] * (baseline == "weibull")]
    tables = [fit.fixed[1:], fit.survival({"x": [0.5], "z": [0]}, times).table, *[fit.hyper] * (baseline == "weibull")]
    table = pd.concat(tables)
    assert (np.abs(table["mean"] - truth) < 3 * table["sd"]).all()
    assert table["sd"].max() < 0.15


@pytest.mark.parametrize("kind", ["right", "interval", "mixed"])
def test_cox_agrees_with_importance_sampling_of_the_true_likelihood(kind):
    data, breaks = simulate(kind, 200), np.array([0, 0.4, 0.8, 1.2, 1.6, np.inf])
    fit = fitted(data, "time ~ x", intervals=breaks[1:-1], baseline_prior=0.5, fixed_prior=Normal(0, 3))
    differences = np.diff(np.eye(5), axis=0)
    values, vectors = np.linalg.eigh(differences.T @ differences)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    root *= 0.5 / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)

    draws = fit.sample(2000, 0)
    pilot = np.c_[draws.fixed / 3, draws.random["baseline(time)"] @ np.linalg.pinv(root).T]
    scores, spread = np.random.default_rng(0).normal(size=(8000, 6)), 1.2 * np.linalg.cholesky(np.cov(pilot.T))
    white = pilot.mean(axis=0) + scores @ spread.T
    beta, levels = 3 * white[:, :2], white[:, 2:] @ root.T
    eta = beta[:, :1] + beta[:, 1:] * data.x.to_numpy()

    def survival(times):
        lengths = np.diff(np.minimum.outer(np.minimum(times.to_numpy(), 1e9), breaks))
        return np.exp(-np.exp(eta) * (np.exp(levels) @ lengths.T))

    density = np.exp(eta + levels[:, np.searchsorted(breaks[1:], data.time)]) * survival(data.time)
    rows = np.where(data.time == data.upper, density, survival(data.time) - survival(data.upper)) / survival(data.entry)
    logs = np.log(rows).sum(axis=1) + (scores**2 - white**2).sum(axis=1) / 2 + np.log(np.diag(spread)).sum()
    weights, quantities = special.softmax(logs), np.c_[beta, levels]
    mean = weights @ quantities
    sd, table = np.sqrt(weights @ (quantities - mean) ** 2), pd.concat([fit.fixed, *fit.random.values()])
    assert (np.abs(table["mean"] - mean) < 0.15 * sd).all()
    assert_allclose(table["sd"], sd, rtol=0.1)
    assert fit.log_evidence == pytest.approx(special.logsumexp(logs) - np.log(len(logs)), abs=0.3)
    assert_allclose(fit.pointwise["loo"], -np.log(weights @ (1 / rows)), atol=0.06)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_frailty_is_recovered(baseline):
    fit = fitted(simulate("mixed", 800, frailty=0.7), "time ~ x + z + (1 | g)", baseline=baseline)
    assert 0.2 < fit.hyper.loc["iid(g).sd", "q0.025"] < 0.7 < fit.hyper.loc["iid(g).sd", "q0.975"]


def test_the_intervals_follow_the_events_and_not_the_visits():
    fit, times = fitted(simulate("left", 1000, shape=5)), np.array([0.4, 0.8, 1.2])
    table = fit.survival(times=times).table
    assert (np.abs(table["mean"] - np.exp(-(times**5))) < 3 * table["sd"]).all()


def test_shared_visits_need_no_linearisation():
    data = simulate("right", 400).query("died")
    visits = data.assign(time=np.floor(data.time.clip(upper=1.5) / 0.5) * 0.5)
    fit = fitted(visits.assign(upper=np.where(visits.time < 1.5, visits.time + 0.5, np.inf)))
    assert_allclose(fit.hazard().points["time"], [0.5, 1, 1.5])
    assert "linearised" not in repr(fit)


def test_no_single_draw_decides_the_score_of_a_late_survivor():
    data = simulate("left", frailty=0.5)
    fit = fitted(data, "time ~ x + z + iid(g)", intervals=np.linspace(0.2, 2.3, 12))
    assert fit.criteria["loo"] == pytest.approx(inlapy.cross_validate(fit, by=data.index).totals["lgo"], abs=5)


def test_the_weibull_shape_and_intercept_lie_on_no_ridge():
    data = simulate("late", 500)
    data[["entry", "time", "upper"]] *= 1e6
    draws = fitted(data, "time ~ 1", baseline="weibull").sample(4000, 0)
    assert abs(np.corrcoef(draws.fixed["Intercept"], draws.hyper["weibull.shape"])[0, 1]) < 0.1


def test_an_exponential_rate_has_its_gamma_posterior():
    data = simulate("late")
    fit = fitted(data, "time ~ 1", baseline="exponential")
    events, at_risk = data.died.sum(), (data.time - data.entry).sum()
    assert_allclose(fit.fitted.iloc[0, :2], [events / at_risk, np.sqrt(events) / at_risk], rtol=0.005)
    assert fit.median_survival().iloc[0, 0] == pytest.approx(np.log(2) * at_risk / (events - 1), rel=0.005)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize(("unit", "factor"), [(1e-5, 1e-5), (pd.Timedelta(days=365), 365)])
def test_units_and_the_order_of_rows_change_nothing(baseline, unit, factor):
    data = simulate("mixed", 150).replace(np.inf, np.nan)
    other = data.assign(**{name: data[name] * unit for name in ("entry", "time", "upper")}).sample(
        frac=1, random_state=0
    )
    a, b = fitted(data, baseline=baseline), fitted(other, baseline=baseline)
    assert_allclose(pd.concat([a.fixed[1:], a.hyper]), pd.concat([b.fixed[1:], b.hyper]), atol=2e-3)
    assert_allclose(a.fitted, b.fitted.sort_index() * factor, rtol=2e-3)
    assert_allclose(a.survival(times=0.7).table, b.survival(times=0.7 * unit).table, atol=5e-3)


@pytest.mark.parametrize("baseline", BASELINES)
def test_counting_process_rows_and_weights_add_up(baseline):
    data = simulate("late")
    options = {"baseline": baseline, "fixed_prior": Normal(0, 10), "intervals": [0.5, 1] if baseline == "cox" else None}
    middle = (data.entry + data.time) / 2
    split = pd.concat([data.assign(time=middle, upper=np.inf), data.assign(entry=middle)])
    assert_allclose(fitted(split, **options).fixed, fitted(data, **options).fixed, atol=1e-3)
    data = simulate("mixed").assign(count=np.arange(300) % 3)
    repeated = fitted(data.loc[data.index.repeat(data["count"])], **options)
    weighted = fitted(data, weights="count", **options)
    assert_allclose(weighted.fixed[1:], repeated.fixed[1:], atol=2e-3)
    assert weighted.criteria["dic"] == pytest.approx(repeated.criteria["dic"], abs=0.5)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("data", [{"time": [1.0, 2, 3], "died": [0, 0, 0]}, {"time": [2, 2], "died": [1, 1]}])
def test_no_events_or_only_ties_give_a_finite_posterior(data, baseline):
    fit = inlapy.survival("time ~ 1", data, "died", baseline=baseline)
    assert np.isfinite(fit.fixed).all(axis=None) and np.isfinite(fit.log_evidence)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"time": [-1.0, 2, 3]}, {}, "'time' has 1 value that is negative"),
        ({"time": [np.inf, 2, 3]}, {}, "infinite"),
        ({"time": [0.0, 2, 3]}, {}, "very start of follow-up"),
        ({"time": [np.nan] * 3}, {}, "No row"),
        ({"time": ["1,5", "2", "3"]}, {}, "must be numeric"),
        ({"time": pd.date_range("2020", periods=3)}, {}, "Subtract the date"),
        ({"time": pd.to_timedelta([1, 2, 3], "D")}, {"entry": "x"}, "holds durations"),
        ({"died": [1, 2, 2]}, {}, "neither 0 nor 1"),
        ({"died": ["dead", "alive", "dead"]}, {}, "holds labels"),
        ({"died": [1, np.nan, 0]}, {}, "1 in column 'died'"),
        ({}, {"event": "dead"}, "no column 'dead'"),
        ({}, {"entry": [0, 5, 0]}, "later than 'time'"),
        ({}, {"upper": [0.5, np.nan, 3]}, "earlier than 'time'"),
        ({}, {"upper": [1, 4, 3]}, "at odds with event="),
        ({"time": [np.nan, 2, 3]}, {"upper": [1, np.nan, 3]}, "left-censored"),
        ({}, {"baseline": "weibul"}, "Did you mean 'weibull'"),
        ({}, {"baseline": "weibull", "intervals": 5}, "is for baseline='cox'"),
        ({}, {"baseline": "exponential", "baseline_prior": 1}, "fixed_prior="),
        ({}, {"intervals": 1}, "from 2 to"),
        ({}, {"intervals": [2, 1]}, "must increase"),
        ({}, {"formula": "time ~ 0 + x"}, "must keep it"),
        ({}, {"entery": 0}, "Did you mean 'entry'"),
    ],
)
def test_bad_input_names_its_cause(change, options, message):
    data = {"time": [1.0, 2, 3], "died": [1, 0, 1], "x": [0.1, 0.5, 0.2]} | change
    with pytest.raises(ValueError, match=message):
        inlapy.survival(**{"formula": "time ~ x", "data": data, "event": "died"} | options)


def test_dropped_rows_take_their_upper_ends_with_them():
    data = simulate("interval", 100).set_axis([7] * 100)
    gaps = data.assign(x=np.where(np.arange(100) < 5, np.nan, data.x))
    with pytest.warns(UserWarning, match="Dropped 5"):
        fit = fitted(gaps, missing="drop", baseline="weibull")
    assert_allclose(fit.fixed, fitted(data[5:], baseline="weibull").fixed)

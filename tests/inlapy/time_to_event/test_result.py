import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from survival_simulation import simulate

import inlapy

matplotlib.use("Agg")
FORMULA, COLUMNS = "time ~ scale(x) + z + iid(g)", {"entry": "entry", "upper": "upper"}
AT = pd.DataFrame({"x": [0.0, 1.0], "z": 0, "g": [3, 99]}, index=["seen", "new"])


def study(kind):
    data = simulate(kind, 200, frailty=0.4).rename(index="p{}".format)
    data.loc[["p0", "p7"], ["time", "upper"]] = np.nan
    return data


@pytest.fixture(scope="module", params=[("cox", "late"), ("cox", "mixed"), ("weibull", "mixed")], ids="-".join)
def case(request):
    baseline, kind = request.param
    return inlapy.survival(FORMULA, study(kind), baseline=baseline, **COLUMNS), study(kind), baseline


def test_results_go_by_the_rows_of_the_data(case):
    fit, data, baseline = case
    assert_allclose(fit.predictor, fit.predict(data), atol=1e-6)
    assert_allclose(fit.effect(at=data).table, fit.predictor, atol=1e-6)
    assert fit.marginal("predictor", "p3").mean() == pytest.approx(fit.predictor.loc["p3", "mean"], abs=1e-3)
    assert_allclose(inlapy.survival(FORMULA, data.dropna(), baseline=baseline, **COLUMNS).fixed, fit.fixed)
    assert fit.pointwise.index.equals(data.index) and fit.pointwise["loo"].isna().equals(data.time.isna())
    assert fit.criteria["loo"] == pytest.approx(-2 * fit.pointwise["loo"].sum())
    assert f"{(data.time == data.upper).sum()} exact" in repr(fit) and "198 observed, 2 predicted" in repr(fit)
    assert f"{np.isinf(data.upper).sum()} rows right-censored" in repr(fit) and "(interval)" not in repr(fit)


def test_curves_medians_and_event_times_agree(case):
    fit, times = case[0], np.linspace(0.002, 2, 1000)
    cumulative = fit.cumulative_hazard(AT, [2.0]).sample(50, 1)
    assert_allclose(
        0.002 * fit.hazard(AT, times - 0.001).sample(50, 1).reshape(50, 2, -1).sum(axis=2), cumulative, 0.01
    )
    assert_allclose(fit.survival(AT, [2.0]).sample(50, 1), np.exp(-cumulative))
    median = fit.median_survival(AT, entry=0.3).loc["new", "q0.5"]
    assert fit.survival(AT, median, entry=0.3).table["q0.5"].iloc[1] == pytest.approx(0.5, abs=1e-3)

    late = AT.assign(entry=0.3)
    simulated, predicted = fit.sample(4000, 1, data=late).response, fit.predict(late, "observation")
    assert simulated.min(axis=None) > 0.3
    assert_allclose((simulated > 1).mean(), fit.survival(AT, 1, entry=0.3).table["mean"], atol=0.03)
    assert_allclose((simulated > predicted["q0.5"]).mean(), 0.5, atol=0.03)


def test_a_band_holds_new_curves(case):
    curve = case[0].survival(AT, np.linspace(0, 2, 20))
    band, draws = curve.band(0.9), curve.sample(4000, 5)
    inside = (band.lower.to_numpy() <= draws) & (draws <= band.upper.to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.025)


def test_the_excursions_of_a_falling_curve_are_its_marginal_probabilities(case):
    curve = case[0].survival(AT[:1], np.linspace(0, 2, 20))
    found, above = curve.excursions(0.5, ">", 0.9), (curve.sample(4000, 5) > 0.5).mean(axis=0)
    assert_allclose(found["function"], above, atol=0.04)
    both = curve.excursions(0.5, level=0.9)
    holds = (curve.sample(4000, 5) > 0.5) == (above > 0.5)
    assert holds[:, both["set"]].all(axis=1).mean() > 0.88 > holds.all(axis=1).mean()
    assert both["set"].sum() > found["set"].sum() > 0


def test_a_fit_survives_saving_and_pickling(case, tmp_path):
    fit = case[0]
    fit.save(tmp_path / "fit")
    for other in (inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert repr(other) == repr(fit)
        assert_allclose(other.survival(AT, 1).sample(20, 0), fit.survival(AT, 1).sample(20, 0), atol=1e-6)


def test_plots_show_the_tables(case):
    fit = case[0]
    curve = fit.survival(AT, [0.5, 1.0])
    drawn = [line.get_ydata() for line in curve.plot(band=0.9).lines if line.get_gid() != "band"]
    assert_allclose(np.sort(np.ravel(drawn)), np.sort(curve.table["q0.5"]))
    assert set(fit.hazard().plot().lines[0].get_ydata()) == set(fit.hazard().table["q0.5"])
    bars = [bar.get_height() for bar in fit.plot_check(5).axes[1].containers[0]]
    assert stats.chisquare(np.array(bars) * 198 / len(bars)).pvalue > 0.001


def test_criteria_are_comparable_between_baselines():
    data = simulate("mixed", 200)

    def fitted(**options):
        return inlapy.survival("time ~ x + z", data, **COLUMNS, **options)

    constant, flat = fitted(baseline="exponential"), fitted(baseline_prior=1e-3)
    for same in (flat, fitted(baseline="weibull", baseline_prior=1.0)):
        assert_allclose(same.criteria, constant.criteria, atol=0.3)
        assert_allclose(same.pointwise[["loo", "pit"]], constant.pointwise[["loo", "pit"]], atol=0.03)
    assert inlapy.compare(constant=constant, cox=fitted(), weibull=fitted(baseline="weibull")).index[-1] == "constant"


@pytest.mark.parametrize(
    ("change", "what"), [({"event": "died"}, "censoring"), ({"entry": "joined"}, "entry"), ({"weights": 2}, "weights")]
)
def test_fits_of_other_events_are_not_compared(change, what):
    data = {"time": np.arange(1.0, 21), "died": np.arange(20) % 2, "joined": np.full(20, 0.5)}
    fits = [inlapy.survival("time ~ 1", data, baseline="exponential", **options) for options in ({}, change)]
    with pytest.raises(ValueError, match=f"differ in the {what}"):
        inlapy.compare(*fits)


def test_what_makes_no_sense_is_refused():
    fit = inlapy.survival("time ~ x", simulate(count=60), "died")
    for call, message in [
        (lambda: fit.refit(np.ones(60)), "inlapy.survival"),
        (fit.to_datatree, "censored"),
        (lambda: fit.predict(scale="category"), r"only for a fit of the ordinal family\.$"),
        (lambda: fit.hazard(times=[0, 1]), "above zero"),
        (lambda: fit.survival(times=[0.1], entry=0.5), "from the entry"),
        (lambda: fit.survival(times=pd.Timedelta(days=1)), "durations"),
        (lambda: fit.survival(exclude="x"), "at="),
        (lambda: fit.survival().band(95), "probability"),
        (lambda: fit.survival().excursions([0.5, 0.4]), "one for each of the 101 points"),
        (lambda: fit.effect("baseline(time)", at=[1.0]), r"numbers of its intervals.*hazard\(at, times\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match="beyond the end of follow-up"):
        fit.survival(times=100)


def test_new_rows_keep_the_entry_however_it_was_given():
    data = pd.DataFrame({"time": np.linspace(2, 4, 30), "joined": np.linspace(0, 1.5, 30)})
    for entry in (data.joined, 1.0):
        fit = inlapy.survival("time ~ 1", data, entry=entry, baseline="exponential")
        assert_allclose(fit.predict(data, "observation"), fit.predict(scale="observation"))
    with pytest.raises(ValueError, match="entry= was given as values"):
        inlapy.survival("time ~ 1", data, entry=data.joined.to_numpy()).predict(data, "observation")

"""The families whose mean is not the inverse link, or whose density SciPy gives only in parts."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import inlapy
from inlapy.likelihoods.categories import with_categories
from inlapy.priors import LogNormal, Parameter
from inlapy.testing import check_likelihood

COUNTS = {"poisson": {}, "nbinomial": {"size": 2.0}}
TRUTH = {
    "lognormal": {"sd": 0.6},
    "student_t": {"scale": 0.5, "df": 3.0},
    "tweedie": {"dispersion": 1.5, "power": 1.4},
    "betabinomial": {"precision": 6.0},
    "ordinal": {"width[2]": 1.0, "width[3]": 0.7},
    **{f"truncated_{base}": given for base, given in COUNTS.items()},
    **{f"{kind}_{base}": x | {"p_zero": 0.3} for base, x in COUNTS.items() for kind in ("hurdle", "zero_inflated")},
}
X = np.random.default_rng(0).normal(size=600)
ETA = 0.8 + 0.5 * X


def simulated(name):
    family, inputs = inlapy.family(name), {"trials": 12.0} if name == "betabinomial" else {}
    family = with_categories(family, np.arange(1.0, 5), "y") if name == "ordinal" else family
    return family, inputs, family.sample(np.random.default_rng(1), ETA, **TRUTH[name], **inputs)


def density(name, y):
    mean, p = np.exp(ETA), special.expit(ETA)
    count = stats.poisson(mean) if name.endswith("poisson") else stats.nbinom(2, 2 / (2 + mean))
    match name.split("_")[0]:
        case "lognormal":
            return stats.lognorm.pdf(y, 0.6, scale=mean)
        case "student":
            return stats.t.pdf(y, 3, ETA, 0.5)
        case "betabinomial":
            return stats.betabinom.pmf(y, 12, 6 * p, 6 * (1 - p))
        case "ordinal":
            cuts = np.array([-np.inf, 0, 1, 1.7, np.inf])
            return special.expit(cuts[y.astype(int)] - ETA) - special.expit(cuts[y.astype(int) - 1] - ETA)
        case "tweedie":
            n, rate = np.arange(1, 100)[:, None], mean**0.6 / 0.9
            terms = stats.poisson.pmf(n, rate) * stats.gamma.pdf(y, 1.5 * n, scale=0.6 * mean**0.4)
            return np.where(y == 0, np.exp(-rate), terms.sum(axis=0))
        case "truncated":
            return count.pmf(y) / count.sf(0)
        case "hurdle":
            return np.where(y == 0, 0.3, 0.7 * count.pmf(y) / count.sf(0))
    return 0.3 * (y == 0) + 0.7 * count.pmf(y)


@pytest.mark.parametrize("name", TRUTH)
def test_the_density_and_the_contract(name):
    family, inputs, y = simulated(name)
    assert_allclose(family.log_density(y, ETA, **TRUTH[name], **inputs), np.log(density(name, y)), atol=1e-7)
    mean = family.moments(ETA, **TRUTH[name], **inputs)[0]
    assert_allclose(family.mean(ETA, **TRUTH[name]) * inputs.get("trials", 1), mean)
    for link in family.links:
        check_likelihood(name, y, link=link, **inputs)


@pytest.mark.parametrize("name", TRUTH)
def test_a_fit_recovers_the_truth_and_reports_the_mean(name, tmp_path):
    family, inputs, y = simulated(name)
    fit = inlapy.fit("y ~ x", {"x": X, "y": y}, name, **inputs)
    table = pd.concat([fit.fixed, fit.hyper] if TRUTH[name] else [fit.fixed])
    assert (abs(table["mean"] - [0.8, 0.5, *TRUTH[name].values()]) < 3.5 * table["sd"]).all()
    new = {"x": X[:5]}
    fitted, draws = fit.predict(new, "response"), fit.sample(8000, 0, data=new).fitted
    assert_allclose(fitted, fit.fitted[:5], rtol=1e-3)
    assert (abs(fitted["mean"] - family.mean(ETA[:5], **TRUTH[name])) < 4 * fitted["sd"]).all()
    assert (abs(draws.median() - fitted["q0.5"]) < 0.25 * fitted["sd"]).all()
    assert_allclose(fit.predict(new, "observation")["mean"], fitted["mean"] * inputs.get("trials", 1), rtol=1e-3)
    assert abs(fit.pointwise["pit"].mean() - 0.5) < 0.02
    fit.save(tmp_path / "fit")
    assert_allclose(inlapy.load(tmp_path / "fit").fitted, fit.fitted)


@pytest.mark.parametrize("name", TRUTH)
def test_extreme_predictors_give_no_nan(name):
    family, inputs, y = simulated(name)
    eta, given = np.resize([-700.0, -100.0, -38.0, 38.0, 100.0, 700.0], len(y)), TRUTH[name] | inputs
    for method in (family.derivatives, family.log_density, family.cdf):
        assert not np.isnan(method(y, eta, **given)).any()


def test_the_mean_has_the_right_quantiles_where_a_parameter_dominates():
    rng = np.random.default_rng(0)
    y = rng.poisson(100, 300) * (rng.random(300) > 0.3)
    fitted, positive = inlapy.fit("y ~ 1", {"y": y}, "hurdle_poisson").fitted.iloc[0], np.count_nonzero(y)
    exact = rng.beta(positive + 1, 301 - positive, 200_000) * rng.gamma(y.sum(), 1 / positive, 200_000)
    assert_allclose(fitted.iloc[2:], np.quantile(exact, [0.025, 0.5, 0.975]), atol=0.03 * exact.std())


def test_ordered_labels_give_thresholds_and_probabilities():
    labels = ["low", "none", "middle", "high"]
    data = pd.DataFrame({"y": pd.Categorical(["low", "middle", "high"], labels, ordered=True), "n": [200, 500, 300]})
    fit = inlapy.fit("y ~ 1", data, "ordinal", weights="n")
    assert fit.hyper.index.tolist() == ["ordinal.width[middle]"]
    assert_allclose(fit.thresholds.loc[["low|middle", "middle|high"], "mean"], special.logit([0.2, 0.7]), atol=0.01)
    assert_allclose(fit.thresholds["sd"], (1000 * np.array([0.16, 0.21])) ** -0.5, rtol=0.02)
    assert_allclose(fit.predict(scale="category").iloc[0], [0.2, 0.5, 0.3], atol=2e-3)
    assert_allclose(fit.sample(2000, 0).probabilities["high"].mean(), 0.3, atol=3e-3)
    assert "low < middle < high" in str(fit)


def test_a_users_ordered_family_is_treated_as_the_built_in_one():
    class Spaced(inlapy.Likelihood):
        ordered, links = True, ("logit",)
        parameters: ClassVar = {"gap": Parameter(LogNormal(0, 1.5))}

        def thresholds(self, gap):
            return gap * np.arange(len(self.categories) - 1)

        def log_density(self, y, eta, gap):
            ends, k = np.r_[-np.inf, self.thresholds(gap), np.inf], np.searchsorted(self.categories, y)
            return np.log(special.expit(ends[k + 1] - eta) - special.expit(ends[k] - eta))

    data = {"y": pd.Categorical(["c", "b", "a"], ["c", "b", "a"], ordered=True), "n": [200, 500, 300]}
    fit = inlapy.fit("y ~ 1", data, Spaced, weights="n", integration="mode")
    assert_allclose(fit.thresholds.loc[["c|b", "b|a"], "mean"], special.logit([0.2, 0.7]), atol=0.01)
    assert_allclose(fit.predict(scale="category").loc[0, ["c", "b", "a"]], [0.2, 0.5, 0.3], atol=2e-3)
    del Spaced.thresholds
    with pytest.raises(ValueError, match="must define thresholds"):
        Spaced()


@pytest.mark.parametrize(
    ("name", "y", "message"),
    [
        ("ordinal", ["a", "b"], "have no order"),
        ("ordinal", [1, 2.5], "not whole"),
        ("ordinal", [1, 1], "but 'y' has 1"),
        ("truncated_poisson", [0, 2], "hurdle_poisson"),
        ("zero_inflated_poisson", [0.5, 2], "not whole"),
        ("lognormal", [0, 2], "zero or negative"),
        ("tweedie", [-1, 2], "negative"),
        ("betabinomial", [0, 2], "above the number of trials"),
    ],
)
def test_responses_outside_the_support(name, y, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit("y ~ 1", {"y": y}, name)

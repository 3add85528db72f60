import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from inlapy.likelihoods import FAMILIES, Likelihood, family
from inlapy.priors.binding import bind

ETA = np.linspace(-2.5, 1.5, 17)
TRIALS = np.arange(1.0, 18.0)
REFERENCES = {
    "gaussian": lambda mean, sd: stats.norm(mean, sd),
    "poisson": stats.poisson,
    "binomial": lambda mean, trials: stats.binom(trials.astype(int), mean),
    "nbinomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "beta": lambda mean, precision: stats.beta(mean * precision, (1 - mean) * precision),
    "gamma": lambda mean, shape: stats.gamma(shape, scale=mean / shape),
}
SETTINGS = {
    "gaussian": [{"sd": 0.7}],
    "poisson": [{}],
    "binomial": [{"trials": TRIALS}],
    "nbinomial": [{"size": 0.3}, {"size": 200.0}],
    "beta": [{"precision": 25.0}, {"precision": 1e4}],
    "gamma": [{"shape": 0.6}, {"shape": 1e4}],
}
every_family = pytest.mark.parametrize(
    ("likelihood", "given"),
    [(family(name, link), given) for name in SETTINGS for link in FAMILIES[name].links for given in SETTINGS[name]],
    ids=lambda value: repr(value) if isinstance(value, Likelihood) else "",
)


def reference(likelihood, eta, given):
    return REFERENCES[likelihood.name](likelihood.link.inverse(eta), **given)


def response(likelihood, given):
    y = reference(likelihood, ETA, given).ppf(np.random.default_rng(1).uniform(0.05, 0.95, ETA.size))
    y.flags.writeable = False
    return y


@every_family
def test_density_cdf_and_moments_match_scipy(likelihood, given):
    likelihood = pickle.loads(pickle.dumps(likelihood))
    y, eta = response(likelihood, given), ETA + np.array([[0.0], [0.05]])
    expected = reference(likelihood, eta, given)
    density = expected.logpmf(y) if likelihood.discrete else expected.logpdf(y)
    assert_allclose(likelihood.log_density(y, eta, **given), density, atol=1e-9)
    for points in (y, y - 1, y + 1.5):
        assert_allclose(likelihood.cdf(points, eta, **given), expected.cdf(points), atol=1e-12)
    assert_allclose(likelihood.moments(eta, **given), expected.stats())
    assert_allclose(likelihood.link.forward(likelihood.link.inverse(ETA)), ETA, atol=1e-12)


@every_family
def test_derivatives_match_differences(likelihood, given):
    y = response(likelihood, given)
    exact = np.array(likelihood.derivatives(y, ETA, **given))
    above, below = (np.array(likelihood.derivatives(y, ETA + h, **given)) for h in (1e-5, -1e-5))
    tolerance = 1e-7 * np.abs(exact[2]).max()
    assert_allclose(exact[1:], (above - below)[:3] / 2e-5, rtol=1e-6, atol=tolerance)
    assert_allclose(Likelihood.derivatives(likelihood, y, ETA, **given)[1:], exact[1:], rtol=1e-6, atol=tolerance)


@every_family
def test_the_omitted_term_is_constant(likelihood, given):
    y = response(likelihood, given)
    other = {name: value * 2 if name in likelihood.parameters else value for name, value in given.items()}
    omitted = [
        likelihood.log_density(y, eta, **values) - likelihood.derivatives(y, eta, **values)[0]
        for eta, values in [(ETA, given), (ETA - 0.3, other)]
    ]
    assert_allclose(*omitted, atol=1e-10)


@every_family
def test_samples_follow_the_distribution(likelihood, given):
    rng = np.random.default_rng(2)
    draws = likelihood.sample(rng, np.broadcast_to(ETA, (2, 500, ETA.size)), **given)
    likelihood.check(draws, "y", **given)
    expected = reference(likelihood, ETA, given)
    ranks = expected.cdf(draws) - (rng.random(draws.shape) * expected.pmf(draws) if likelihood.discrete else 0)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3


@every_family
@pytest.mark.parametrize("eta", [-700.0, -100.0, -38.0, 6.6, 38.0, 100.0, 700.0])
def test_extreme_predictors_give_no_nan(likelihood, given, eta):
    y, eta = response(likelihood, given), np.full(ETA.size, eta)
    for method in (likelihood.derivatives, likelihood.log_density, likelihood.cdf):
        assert not np.isnan(method(y, eta, **given)).any()
    assert not np.isnan(likelihood.moments(eta, **given)).any()
    assert not np.isnan(likelihood.sample(np.random.default_rng(0), eta, **given)).any()


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize(("name", "y"), [("binomial", 0.0), ("binomial", 1.0), ("beta", 0.3)])
def test_tails_have_relative_accuracy(link, name, y):
    likelihood, eta = family(name, link), np.array([-300.0, -30.0, -20.0, -12.0, -4.6052, 5.0, 20.0, 30.0])
    exact, above, below = (np.array(likelihood.derivatives(y, eta + h, precision=9.0)) for h in (0, 1e-5, -1e-5))
    rounding = 1e-9 * np.abs(exact[:3]) + (1e-9 if name == "beta" else 1e-290)
    if link == "probit":
        rounding[2, np.abs(eta) == 20] = 1e-7  # the difference straddles the switch to the asymptotic series
    assert (np.abs((above - below)[:3] / 2e-5 - exact[1:]) <= 1e-5 * np.abs(exact[1:]) + rounding).all()


def test_nbinomial_approaches_poisson_smoothly():
    y, mean, size = np.array([0.0, 3.0, 40.0, 900.0]), np.array([2.0, 9.0, 30.0, 1000.0]), 1e8
    above, below = (family("nbinomial").derivatives(y, np.log(mean), size=size * np.exp(h))[0] for h in (1e-5, -1e-5))
    assert_allclose((above - below) / 2e-5, (y - (y - mean) ** 2) / (2 * size), rtol=1e-3, atol=5e-9)
    limit = family("nbinomial").log_density(y, np.log(mean), size=1e100)
    assert_allclose(limit, stats.poisson.logpmf(y, mean), rtol=1e-12)


@pytest.mark.parametrize("precision", [1e-3, 0.5, 15.9, 16.1, 1e3])
def test_beta_curvature_matches_polygamma(precision):
    _, _, second, _ = family("beta").derivatives(np.array([0.5]), np.zeros(1), precision=precision)
    assert_allclose(second, -(precision**2) / 8 * special.polygamma(1, precision / 2), rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "y", "inputs", "message"),
    [
        ("gaussian", [1, np.inf], {}, "'deaths' has 1 value that is infinite"),
        ("poisson", [1, -9, -9], {}, "'deaths' has 2 values that are negative, such as -9"),
        ("nbinomial", [1, 2.5], {}, "not whole, such as 2.5.*exposure="),
        ("binomial", [0.25], {}, "proportion"),
        ("binomial", [0, 3], {}, "above the number of trials, such as 3.*trials="),
        ("binomial", [0, 1], {"trials": np.array([2.5, np.nan])}, "'trials' has 2 values"),
        ("beta", [0.5, 1], {}, "exactly 0 or 1"),
        ("beta", [45], {}, "percentages"),
        ("gamma", [0, 1], {}, "zero or negative"),
    ],
)
def test_responses_outside_the_support(name, y, inputs, message):
    with pytest.raises(ValueError, match=message):
        family(name).check(np.array(y, dtype=float), "deaths", **inputs)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "ordinal"])
def test_missing_responses_pass(name):
    likelihood, y = family(name), np.array([np.nan, 0.5 if name == "beta" else 1.0])
    likelihood.check(y, "y")
    assert np.isfinite(likelihood.location_scale(y, np.zeros(2))).all()
    for parameter in likelihood.parameters_for(y).values():
        assert np.isfinite(bind(name, parameter, None).initial)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_zero_trials_carry_no_information(link):
    likelihood, zeros = family("binomial", link), np.zeros(ETA.size)
    assert not np.any(likelihood.derivatives(zeros, ETA, trials=zeros))
    assert not likelihood.log_density(zeros, ETA, trials=zeros).any()
    assert likelihood.informative(zeros[:2], trials=np.array([0.0, 2.0])).tolist() == [False, True]


@pytest.mark.parametrize("y", [[1.0, 4.0, 2.0], [0.1, 0.1, 0.1], [-7.0]])
def test_gaussian_defaults_follow_the_units(y):
    likelihood, y = family("gaussian"), np.array(y)
    plain, scaled = (likelihood.location_scale(unit * y, 0 * y) for unit in (1, 1e-9))
    assert plain[1] > 0
    assert_allclose(scaled, 1e-9 * np.array(plain))
    assert_allclose(likelihood.parameters_for(1e-9 * y)["sd"].default.u, 3 * scaled[1])


def test_pooled_locations():
    exposure = np.array([1.0, 3.0, 4.0])
    assert_allclose(family("poisson").location_scale(2 * exposure, np.log(exposure)), (np.log(2), 1))
    for name in ("poisson", "binomial"):
        assert np.isfinite(family(name).location_scale(np.zeros(3), np.zeros(3))).all()
    aggregated = family("binomial").location_scale(np.ones(1), np.zeros(1), trials=np.array([3.0]))
    assert_allclose(aggregated, family("binomial").location_scale(np.array([0.0, 1.0, 0.0]), np.zeros(3)))


@pytest.mark.parametrize("name", ["beta", "gamma"])
def test_defaults_allow_a_precise_response(name):
    (parameter,) = family(name).parameters.values()
    assert stats.norm.sf(bind(name, parameter, None).locate(1e4)) > 0.01

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from inlapy import InlapyWarning, Likelihood, family

LINE, POSITIVE = (-np.inf, np.inf), (0, np.inf)
CASES = {
    "normal": (LINE, "identity", lambda m: stats.norm(m, 2)),
    "tiny units": (LINE, "identity", lambda m: stats.gumbel_r(m * 1e-9, 1e-9)),
    "huge units": (LINE, "identity", lambda m: stats.logistic(m * 1e12, 1e10)),
    "far from zero": (LINE, "identity", lambda m: stats.norm(m + 1e6, 0.1)),
    "kink": (LINE, "identity", lambda m: stats.laplace(m + 0.3)),
    "heavy": (LINE, "identity", lambda m: stats.t(2.5, m)),
    "no variance": (LINE, "identity", lambda m: stats.t(1.5, m)),
    "changing spread": (LINE, "log", lambda m: stats.norm(m, m**2)),
    "pole": (POSITIVE, "log", lambda m: stats.gamma(0.2, scale=m)),
    "lognormal": (POSITIVE, "log", lambda m: stats.lognorm(2.0, scale=m)),
    "power tail": (POSITIVE, "log", lambda m: stats.lomax(2.5, scale=m)),
    "negative": ((-np.inf, 0), "log", lambda m: stats.weibull_max(1.5, scale=1 / m)),
    "proportion": ((0, 1), "logit", lambda m: stats.beta(8 * m, 8 * (1 - m))),
    "small counts": (POSITIVE, "log", lambda m: stats.poisson(m / 10)),
    "large counts": (POSITIVE, "log", lambda m: stats.poisson(m * 1e5)),
    "wide counts": (POSITIVE, "log", lambda m: stats.nbinom(0.5, 1e-5 / m)),
    "heavy counts": ((1, np.inf), "log", lambda m: stats.yulesimon(3.1 + m)),
    "bounded counts": ((0, 500), "logit", lambda m: stats.binom(500, m)),
}
ETA = np.array([-1.0, 0.0, 0.4, 1.5])


def from_scipy(bounds, link, distribution):
    class Custom(Likelihood):
        links, support, discrete = (link,), bounds, hasattr(distribution(0.5), "pmf")

        def log_density(self, y, eta):
            frozen = distribution(self.link.inverse(eta))
            return frozen.logpmf(y) if self.discrete else frozen.logpdf(y)

    return Custom()


@pytest.mark.parametrize("case", CASES)
def test_defaults_match_scipy(case):
    likelihood = from_scipy(*CASES[case])
    exact = CASES[case][2](likelihood.link.inverse(ETA))
    y = exact.ppf(np.c_[[1e-4, 0.03, 0.5, 0.8, 0.9999]])
    assert_allclose(likelihood.cdf(y, ETA), exact.cdf(y), atol=1e-7)
    assert_allclose(likelihood.cdf(np.c_[[-np.inf, np.inf]], ETA), [[0] * 4, [1] * 4], atol=1e-12)
    mean, variance = likelihood.moments(ETA)
    assert_allclose((mean - exact.mean()) / (y[4] - y[0]), 0, atol=1e-7)
    assert_allclose(variance, exact.var(), rtol=1e-6)
    draws = likelihood.sample(np.random.default_rng(0), np.tile(ETA, (20, 1)))
    levels = np.random.default_rng(0).random((20, 4))
    assert_allclose(exact.cdf(draws), exact.cdf(exact.ppf(levels)), atol=1e-7)


def test_a_cauchy_error_has_no_moments():
    likelihood = from_scipy(LINE, "identity", stats.cauchy)
    mean, variance = likelihood.moments(ETA)
    assert np.isnan(mean).all() and np.isinf(variance).all()
    assert_allclose(likelihood.cdf(1e4, ETA), stats.cauchy.cdf(1e4, ETA), atol=1e-8)


def test_a_distant_spike_at_zero_is_found():
    class Inflated(Likelihood):
        links, support, discrete = ("log",), POSITIVE, True

        def log_density(self, y, eta):
            return np.logaddexp(
                np.where(y == 0, np.log(0.3), -np.inf), np.log(0.7) + stats.poisson.logpmf(y, np.exp(eta))
            )

    means = np.array([0.5, 40.0, 3e4])
    assert_allclose(Inflated().moments(np.log(means))[0], 0.7 * means, rtol=1e-7)


def test_two_modes():
    class Split(Likelihood):
        def log_density(self, y, eta):
            return np.logaddexp(stats.norm.logpdf(y, eta - 15), stats.norm.logpdf(y, eta + 15)) - np.log(2)

    assert_allclose(Split().moments(ETA), [ETA, np.full(4, 226)], atol=1e-6)


def test_inputs_differ_by_row():
    binomial, trials = family("binomial"), np.array([0.0, 1.0, 30.0, 4000.0])
    assert_allclose(Likelihood.moments(binomial, ETA, trials=trials)[0], trials * special.expit(ETA), atol=1e-5)


def test_an_unnormalised_density_is_rescaled_with_a_warning():
    class Bare(Likelihood):
        def log_density(self, y, eta):
            return -((y - eta) ** 2) / 2

    with pytest.warns(InlapyWarning, match="does not add up to 1"):
        assert_allclose(Bare().cdf(1.0, ETA), special.ndtr(1 - ETA))


@pytest.mark.parametrize(
    ("case", "y", "message"),
    [
        ("pole", 0.0, "strictly between 0 and inf"),
        ("bounded counts", 501.0, "outside the support.* from 0 to 500"),
        ("bounded counts", 1.5, "not whole"),
        ("normal", np.inf, "infinite"),
    ],
)
def test_check_follows_the_support(case, y, message):
    likelihood = from_scipy(*CASES[case])
    likelihood.check(np.array([np.nan, 500.0]), "y")
    with pytest.raises(ValueError, match=message):
        likelihood.check(np.array([np.nan, y]), "y")

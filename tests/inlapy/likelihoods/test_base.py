from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose

from inlapy.likelihoods import Likelihood, family
from inlapy.priors import Beta, Gamma, LogNormal, Parameter


class Cauchy(Likelihood):
    parameters: ClassVar = {"sd": Parameter(LogNormal(0, 1))}

    def log_density(self, y, eta, sd):
        return -np.log(np.pi * sd) - np.log1p(((y - eta) / sd) ** 2)


def cauchy_derivatives(z):
    return np.array([2 * z / (1 + z**2), 2 * (z**2 - 1) / (1 + z**2) ** 2, 4 * z * (z**2 - 3) / (1 + z**2) ** 3])


@pytest.mark.parametrize(("centre", "sd"), [(0, 1e-9), (0, 1e-3), (0, 1), (1e6, 1), (0, 1e4), (1e12, 1e10)])
def test_default_derivatives_at_any_scale(centre, sd):
    y, eta = np.full(81, float(centre)), centre + sd * np.linspace(-10, 10, 81)
    result = np.array(Cauchy().derivatives(y, eta, sd=sd))
    assert_allclose(result[0], Cauchy().log_density(y, eta, sd))
    assert_allclose(result[1:] * float(sd) ** np.c_[1:4], cauchy_derivatives((y - eta) / sd), atol=1e-6)


def test_default_derivatives_can_be_differenced_in_a_parameter():
    z, scales = np.linspace(-5, 5, 201), np.exp([1e-5, -1e-5])
    above, below = (np.array(Cauchy().derivatives(z, 0 * z, sd=sd)[1:3]) for sd in scales)
    exact_above, exact_below = (cauchy_derivatives(z / sd)[:2] / sd ** np.c_[1:3] for sd in scales)
    assert_allclose((above - below) / 2e-5, (exact_above - exact_below) / 2e-5, atol=1e-5)


def test_default_derivatives_where_the_density_is_nearly_linear_or_flat():
    likelihood, eta = family("binomial"), np.linspace(-40, 40, 81)
    for trials in (np.zeros(81), np.full(81, 3.0)):
        exact = likelihood.derivatives(0 * eta, eta, trials=trials)
        assert_allclose(Likelihood.derivatives(likelihood, 0 * eta, eta, trials=trials), exact, atol=1e-6)


def test_a_subclass_needs_only_its_density():
    likelihood = family(Cauchy, precision=Gamma(1, 2))
    assert repr(likelihood) == "family('cauchy', link='identity', precision=Gamma(1, 2))"
    assert_allclose(likelihood.cdf(np.array([-1.0, 1.0]), np.zeros(2), sd=1.0), [0.25, 0.75])


def test_instances_are_immutable():
    original = family("gaussian", sd=1)
    changed = family(original, link="log", precision=4)
    original.priors.clear()
    assert (original.link.name, original.priors) == ("identity", {"sd": 1})
    assert (changed.link.name, changed.priors) == ("log", {"precision": 4})
    with pytest.raises(AttributeError, match="immutable"):
        original.link = changed.link


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Poison", {}, "Did you mean 'poisson'"),
        (3, {}, "must be a name"),
        ("binomial", {"link": "probt"}, "Did you mean 'probit'"),
        ("poisson", {"link": "identity"}, "Valid names: 'log'"),
        ("beta", {"precison": 1}, "Did you mean 'precision'"),
        ("binomial", {"trials": 3}, "inlapy.fit"),
        ("gaussian", {"sd": 1, "precision": 1}, "keep one"),
        ("gamma", {"shape": Beta(1, 1)}, "gamma.shape"),
    ],
)
def test_bad_settings(name, options, message):
    with pytest.raises(ValueError, match=message):
        family(name, **options)

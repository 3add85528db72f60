import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from inlapy import Likelihood
from inlapy.testing import check_likelihood
from inlapy.time_to_event.baselines import Steps
from inlapy.time_to_event.likelihoods import Exponential, Weibull


@pytest.mark.parametrize("kind", [Exponential, Weibull])
def test_the_contract_holds(kind):
    check_likelihood(kind, reference=2.0)


@pytest.mark.parametrize("shape", [0.4, 1.0, 3.0])
def test_censored_rows_have_the_probabilities_of_scipy(shape):
    y, entry = np.array([1.2, 1.2, 0.0, 0.5, 0.7, 2.0]), np.array([0, 0.3, 0, 0.5, 0.2, 0.4])
    width, eta = np.array([0, 0, 0.8, 0.3, 1.1, np.inf]), np.linspace(-1, 0.5, 6)
    given = {"entry": entry, "width": width, "reference": 2.0, "shape": shape}
    law = stats.weibull_min(shape, scale=2 * (shape / 2 / np.exp(eta)) ** (1 / shape))
    expected = np.log(np.where(width == 0, law.pdf(y + 1e-300), law.sf(y) - law.sf(y + width)) / law.sf(entry))
    assert_allclose(Weibull().log_density(y, eta, **given), expected, rtol=1e-10)
    assert_allclose(Weibull().cdf(y, eta, **given), 1 - (law.sf(y) + law.sf(y + width)) / 2 / law.sf(entry))
    differences = Likelihood.derivatives(Weibull(), y, eta, **given)
    assert_allclose(Weibull().derivatives(y, eta, **given), differences, atol=1e-5)
    draws = Weibull().sample(np.random.default_rng(0), np.tile(eta, (40_000, 1)), **given)
    mean, variance = Weibull().moments(eta, **given)
    assert (np.abs(draws.mean(axis=0) - mean) < 4 * np.sqrt(variance / len(draws))).all()


def test_steps_invert_their_integral():
    rng = np.random.default_rng(0)
    steps, start = Steps(rng.normal(size=(1, 4)), np.array([0, 0.5, 1, 3, 4])), rng.uniform(0, 5, 50)
    amount = rng.exponential(2, (1, 50))
    assert_allclose(steps.cumulative(start, steps.reached(start, amount)[0]), amount)
    assert_allclose(
        steps.cumulative(np.array([0.25]), np.array([6.0]))[0], np.exp(steps.log_levels) @ [0.25, 0.5, 2, 3]
    )

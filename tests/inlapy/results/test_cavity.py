import numpy as np
import pytest
from scipy import stats

from inlapy.results.criteria.cavity import Cavity


@pytest.mark.parametrize(("others", "own"), [(3.0, 1.0), (5.0, 9.0), (400.0, 150.0)])
def test_poisson_counts_with_a_flat_prior_leave_a_log_gamma(others, own):
    # Three rows share a rate, and the other two sum to `others`.
    total = np.array([others + own])
    mode, sd, rate = np.log(total / 3), total**-0.5, total / 3
    cavity = Cavity.of(mode - sd**2 / 2, sd, -sd, mode, (own - rate, -rate, -rate), sd)
    eta = mode + sd * np.linspace(-4, 4, 9)[:, None]
    np.testing.assert_allclose(cavity.log_density(eta), stats.loggamma(others, loc=-np.log(2)).logpdf(eta), atol=1e-6)
    np.testing.assert_allclose(np.ravel(cavity.mode_and_variance()), [np.log(others / 2), 1 / others])
    assert not cavity.doubtful.any()


def test_an_improper_or_lost_cavity_is_doubtful():
    zero, one = np.zeros(3), np.ones(3)
    cavity = Cavity.of(zero, one, zero, zero, (zero, -np.array([0.5, 1 - 1e-14, 1.1]), zero), one)
    assert cavity.doubtful.tolist() == [False, True, True]
    assert np.isfinite(cavity.log_density(zero)).all()

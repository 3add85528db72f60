"""The tables against SciPy, and the sparse factor against the dense inverse."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import ndtr, ndtri

from excursions._field import Field
from excursions._kernels import normal_cdf, normal_quantile
from gmrf import structures


def test_normal_tables():
    scores = np.linspace(-8, 5, 2001)
    np.testing.assert_allclose([normal_cdf(score) for score in scores], ndtr(scores), rtol=1e-7)
    probabilities = np.r_[ndtr(scores), np.geomspace(1e-280, 1e-10)]
    np.testing.assert_allclose([normal_quantile(p) for p in probabilities], ndtri(probabilities), atol=3e-6)


@pytest.mark.parametrize("ordered", [True, False])
def test_the_autoregression_has_the_correlation_of_its_nodes(ordered):
    rng = np.random.default_rng(0)
    precision = sparse.csr_array(structures.thin_plate(15, 16).matrix + sparse.diags_array(rng.random(240)))
    chosen, nodes = np.arange(20, 240), rng.permutation(220)[:90]
    integrator = Field(precision, None, chosen).autoregression(nodes, ordered, np.inf)
    starts, parents, slopes = integrator._rows
    size = len(starts) - 1
    root = np.linalg.inv(np.eye(size) - sparse.csr_array((slopes, parents, starts), (size, size))) * integrator._sd
    covariance = np.linalg.inv(precision.toarray())[np.ix_(chosen[nodes], chosen[nodes])]
    sd, root = np.sqrt(covariance.diagonal()), root[integrator._steps]
    np.testing.assert_allclose(root @ root.T, covariance / np.outer(sd, sd), atol=1e-10)
    assert np.array_equal(integrator._steps, np.arange(90)) == ordered

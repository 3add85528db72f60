import numpy as np
import pytest
from scipy.special import expit

import inlapy


@pytest.mark.parametrize("strategy", ["simplified_laplace", "quadrature"])
def test_a_node_counts_as_much_as_its_variance_shrinks(strategy):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(40), 3)
    y = rng.binomial(1, expit(rng.normal(0, 3, 40)[groups]))
    fit = inlapy.fit("y ~ iid(g, sd=3)", {"y": y, "g": groups}, "binomial", strategy=strategy)
    assert fit.degrees_of_freedom["iid(g)"] == pytest.approx((1 - fit.random["iid(g)"]["sd"] ** 2 / 9).sum(), rel=0.01)

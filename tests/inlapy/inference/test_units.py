"""The predictor of a family with the identity link has the unit of the data, which must change nothing."""

from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose

import inlapy
from inlapy.priors import Parameter, pc, pc_sd


class Gumbel(inlapy.Likelihood):
    parameters: ClassVar = {"scale": Parameter(pc(3, 0.01), pc=pc_sd)}

    def log_density(self, y, eta, scale):
        z = (y - eta) / scale + np.euler_gamma
        return -z - np.exp(-z) - np.log(scale)


def fitted(unit, scale, **options):
    rng, group = np.random.default_rng(0), np.arange(120) // 8
    y = unit * (rng.normal(0, 3, 15)[group] + 0.3 * rng.gumbel(size=120))
    return inlapy.fit("y ~ iid(g)", {"y": y, "g": group}, inlapy.family(Gumbel, scale=scale), **options)


def test_a_large_unit_raises_no_doubt():
    assert not fitted(1e10, pc(3e10, 0.01), strategy="simplified_laplace").warnings


@pytest.mark.parametrize("unit", [1e-6, 1, 1e10])
def test_quadrature_agrees_with_laplace_on_precise_groups(unit):
    expected = fitted(1, 0.3, strategy="simplified_laplace", integration="mode").fixed
    found = fitted(unit, 0.3 * unit, strategy="quadrature", integration="mode").fixed
    assert_allclose(found / unit, expected, atol=0.005 * expected["sd"].item())

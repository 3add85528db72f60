import dense
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from inlapy.components.bym2 import BYM2

LATTICE = dense.adjacency(
    [(k, k + 1, 1) for k in range(225) if k % 15 < 14] + [(k, k + 15, 1) for k in range(210)], 225
)


@pytest.mark.parametrize("weights", [dense.JOINED, dense.PARTED, LATTICE], ids=["joined", "parted", "lattice"])
@pytest.mark.parametrize(("u", "a"), [(0.5, 2 / 3), (0.1, 0.8), (0.5, 0.1)])
def test_pc_prior_of_phi_is_exponential_in_the_dense_distance(weights, u, a):
    eigenvalues = np.linalg.eigvalsh(dense.besag([0], weights).precision)
    excess = 1 / eigenvalues[eigenvalues > 1e-9] - 1

    def distance(phi):
        return np.sqrt(np.sum(phi * excess - np.log1p(phi * excess)))

    def cdf(phi, rate):
        return np.expm1(-rate * distance(phi)) / np.expm1(-rate * distance(1))

    rate = optimize.brentq(lambda rate: cdf(u, rate) - a, -20, 51)
    coordinate = BYM2(pd.Series([0], name="area"), graph=dense.graph(weights)).parameters["phi"].pc(u, a)
    phis = np.array([1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 0.9999])
    np.testing.assert_allclose(special.ndtr(coordinate.locate(phis)), [cdf(phi, rate) for phi in phis], rtol=1e-3)

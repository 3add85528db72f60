import numpy as np
import pandas as pd
import pytest

import inlapy


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    g, t, x = np.arange(72) % 6, np.arange(72) // 6, rng.normal(size=72)
    eta = 0.5 * x + rng.normal(0, 0.5, 6)[g] + np.sin(t / 2)
    return pd.DataFrame(
        {
            "y": eta + rng.normal(0, 0.4, 72),
            "n": rng.poisson(np.exp(eta)),
            "b": rng.binomial(1, 1 / (1 + np.exp(-eta))),
            "e": rng.uniform(0.5, 2, 72),
            "f": rng.choice(["a", "b", "c"], 72),
            "x": x,
            "g": g,
            "t": t,
        }
    )


@pytest.fixture
def graph():
    return inlapy.Graph.lattice(2, 3)


@pytest.fixture
def assert_same():
    """Compare two posterior tables by position, in units of the second's sd."""

    def compare(found, expected, tolerance=1e-3):
        np.testing.assert_allclose(
            (found.to_numpy() - expected.to_numpy()) / expected[["sd"]].to_numpy(), 0, atol=tolerance
        )

    return compare

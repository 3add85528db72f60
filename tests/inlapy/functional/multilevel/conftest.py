import numpy as np
import pytest
from multilevel_simulation import analyze, simulate


@pytest.fixture(scope="package")
def data():
    return simulate(np.random.default_rng(0), 8, 12, (10, 16), shift=3)


@pytest.fixture(scope="package")
def fit(data):
    return analyze(data, components=(2, 2))

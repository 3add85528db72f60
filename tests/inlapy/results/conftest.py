import numpy as np
import pandas as pd
import pytest

import inlapy


@pytest.fixture(scope="session")
def counts():
    """Sparse counts over a small map, times and groups, with an index of their own."""
    rng = np.random.default_rng(11)
    size = 150
    data = pd.DataFrame(
        {
            "area": rng.integers(11, size=size),
            "t": rng.integers(12, size=size),
            "g": rng.choice(list("abcdefgh"), size),
            "diet": rng.choice(["corn", "fish", "oat"], size),
            "x": rng.normal(size=size),
            "w": rng.normal(0, 0.2, size),
            "E": rng.uniform(0.5, 2, size),
        },
        index=[f"row{k}" for k in range(size)],
    )
    eta = -0.3 + 0.3 * data.x + np.sin(data.t / 2) / 2 + (data.area % 4 - 1.5) / 4 + data.w
    return data.assign(y=rng.poisson(data.E * np.exp(eta)).astype(float))


@pytest.fixture(scope="session")
def fit_counts():
    def fit(data):
        formula = "y ~ bs(x, df=4, extrapolation='extend') + diet + offset(w) + rw2(t) + bym2(area, graph=map) + iid(g)"
        return inlapy.fit(formula, data, "poisson", exposure="E", context={"map": inlapy.Graph.lattice(3, 4)})

    return fit


@pytest.fixture(scope="session")
def count_fit(counts, fit_counts):
    return fit_counts(counts)

import numpy as np
import pandas as pd
import pytest
from car_simulation import GRID, car_noise

from inlapy.functional import Wavelet, fcar


@pytest.fixture(scope="package")
def study():
    """Thirty of the grid's 36 areas, in three grades, with a plaque that grows with the grade."""
    rng = np.random.default_rng(0)
    areas = np.sort(rng.choice(36, 30, replace=False))
    data = pd.DataFrame({"area": areas, "grade": rng.permutation(["a", "b", "c"] * 10), "x": rng.normal(5, 1, 30)})
    data["batch"] = rng.permutation(list("pqrst") * 6)
    plaque = 1.0 * (np.abs(np.arange(48) - 19.5) < 4)
    curves = np.outer(data.grade.map({"a": 1, "b": 2, "c": 3}), plaque) + 0.5 * car_noise(rng, GRID, 0.9, 48)[areas]
    return data, curves, plaque


@pytest.fixture(scope="package")
def fit(study):
    data, curves, _ = study
    options = {"positions": 10 * np.arange(48), "context": {"curves": curves}}
    return fcar("curves ~ 0 + grade + car(area, graph=GRID)", data, Wavelet("haar"), **options)

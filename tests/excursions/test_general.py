"""The engine on skewed marginals with a singular correlation, by both methods."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from excursions import general

DRAWS = 100_000


class Curves:
    """Random Fourier series of low rank."""

    def __init__(self, size, decay):
        waves = np.arange(12)
        loadings = np.cos(np.outer(np.linspace(0, 3, size), waves)) * decay**waves
        self.loadings, self.cost = loadings / np.linalg.norm(loadings, axis=1, keepdims=True), 48.0 * size

    def dense(self, nodes):
        return self.loadings[nodes] @ self.loadings[nodes].T

    def sample(self, rng, count, nodes):
        return self.loadings[nodes] @ rng.standard_normal((12, count))


class LogNormalMixture:
    def __init__(self):
        self.size = size = 80
        self.weights, self.constant, self.calls = np.array([0.2, 0.5, 0.3]), np.zeros(size, bool), []
        self.shape, self.sds = 0.8 * np.cos(np.linspace(0, 2, size)), np.array([[0.5], [0.3], [0.2]])
        self.parts = [Curves(size, decay) for decay in (0.9, 0.7, 0.5)]

    def scores(self, values):
        return (np.log(values) - self.shape) / self.sds

    def quantiles(self, probability):
        return np.exp(self.shape + brentq(lambda x: self.weights @ ndtr(x / self.sds[:, 0]) - probability, -9, 9))

    def component(self, k):
        self.calls.append(k)
        return self.parts[k]

    def simulate(self):
        rng, nodes = np.random.default_rng(3), np.arange(self.size)
        terms = zip(self.parts, self.sds, self.weights, strict=True)
        return np.exp(
            self.shape + np.hstack([sd * part.sample(rng, round(DRAWS * w), nodes) for part, sd, w in terms]).T
        )


@pytest.fixture(params=["sequential", "sampling"])
def method(request, monkeypatch):
    if request.param == "sampling":
        monkeypatch.setattr("excursions._integrators._LARGEST_DENSE", 0)
    return request.param


def test_function_matches_simulation(method):
    distribution = LogNormalMixture()
    result = general.excursion(distribution, 1.0, ">", tolerance=0.002)
    assert result.method == method
    assert sorted(distribution.calls) == [0, 1, 2]
    expected = np.logical_and.accumulate(distribution.simulate() > 1, axis=1).mean(0)
    np.testing.assert_allclose(result.function, expected, atol=4 * np.hypot(result.error, 0.5 / np.sqrt(DRAWS)))
    again = general.excursion(distribution, 1.0, ">", tolerance=0.002, workers=1)
    np.testing.assert_array_equal(again.function, result.function)


def test_band_is_calibrated(method):
    distribution = LogNormalMixture()
    results = [general.band(distribution, 0.9, seed=seed, tolerance=0.005) for seed in range(40)]
    assert {result.method for result in results} == {method}
    assert np.bincount(distribution.calls).tolist() == [40] * 3
    assert general.band(distribution, 0.9, tolerance=0.005, workers=1).tail == results[0].tail
    centered = np.log(distribution.simulate()) - distribution.shape
    widest = np.abs(centered).max(1)
    coverage = np.array([np.mean(widest < np.log(result.upper[0]) - distribution.shape[0]) for result in results])
    assert coverage.mean() == pytest.approx(0.9, abs=0.004)
    assert 0.6 < coverage.std() / np.mean([result.error for result in results]) < 1.4

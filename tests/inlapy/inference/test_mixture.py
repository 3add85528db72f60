import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from inlapy.inference.mixture import Mixture

PROBABILITIES = np.array([1e-6, 0.025, 0.3, 0.5, 0.975, 1 - 1e-6])


class Curve:
    """A shifted, and perhaps mirrored, log-normal of SciPy's with the given moments."""

    def __init__(self, mean, sd, skewness):
        self.sign, self.shape = -1 if skewness < 0 else 1, stats.norm()
        if skewness:
            width = optimize.brentq(lambda a: stats.lognorm.stats(a, moments="s") - abs(skewness), 1e-5, 2)
            self.shape = stats.lognorm(width)
        self.slope = self.sign * sd / self.shape.std()
        self.origin = mean - self.slope * self.shape.mean()

    def cdf(self, x):
        return (self.shape.cdf if self.sign > 0 else self.shape.sf)((x - self.origin) / self.slope)

    def expect(self, function):
        z = np.linspace(-8, 8, 2001)
        values = self.origin + self.slope * self.shape.ppf(special.ndtr(z))
        return integrate.simpson(function(values) * stats.norm.pdf(z), x=z)


# The weights, means, sds and skewnesses of the curves.
CASES = {
    "normal": ([1.0], [2.0], [3.0], [0.0]),
    "skewed": ([1.0], [-1.0], [0.4], [-1.9]),
    "overlapping": ([0.5, 0.3, 0.2], [0.0, 0.3, -0.4], [1.0, 0.7, 1.2], [0.4, -0.2, 0.0]),
    "two modes": ([0.6, 0.4], [-2.0, 2.0], [0.4, 0.4], [0.5, -0.5]),
    "spike and slab": ([0.8, 0.2], [0.0, 0.5], [1e-3, 1.0], [0.0, -0.3]),
}


def build(case):
    weights, *moments = map(np.array, CASES[case])
    return Mixture(weights, *(part[:, None].copy() for part in moments)), list(map(Curve, *moments))


@pytest.mark.parametrize("case", CASES)
def test_quantiles_equal_roots_of_the_distribution_function(case):
    mixture, curves = build(case)

    def excess(x, probability):
        return mixture.weights @ [curve.cdf(x) for curve in curves] - probability

    expected = [optimize.brentq(excess, -100, 100, args=(probability,)) for probability in PROBABILITIES]
    np.testing.assert_allclose(mixture.quantiles(PROBABILITIES)[0], expected, atol=1e-5)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("transform", [None, special.expit])
def test_moments_equal_quadrature(case, transform):
    mixture, curves = build(case)
    function = transform or np.positive
    mean = mixture.weights @ [curve.expect(function) for curve in curves]
    variance = mixture.weights @ [curve.expect(lambda x: (function(x) - mean) ** 2) for curve in curves]
    found = mixture.moments() if transform is None else mixture.transformed_moments(transform)
    np.testing.assert_allclose(np.ravel(found), [mean, np.sqrt(variance)], atol=1e-3 if transform else 1e-7)


def test_exponential_of_a_normal_has_log_normal_moments():
    sd = np.array([[0.1, 1.0, 2.0]])
    found = Mixture(np.ones(1), 0 * sd, sd, 0 * sd).transformed_moments(np.exp)
    np.testing.assert_allclose(found, [stats.lognorm.mean(sd[0]), stats.lognorm.std(sd[0])], rtol=1e-6)


def test_a_constant_has_constant_quantiles():
    mixture = Mixture(np.array([0.5, 0.5]), np.full((2, 1), 3.0), np.zeros((2, 1)), np.zeros((2, 1)))
    np.testing.assert_array_equal(mixture.quantiles(PROBABILITIES), 3.0)


def test_the_expansion_for_nearly_normal_mixtures_is_good_to_a_thousandth_of_an_sd():
    rng = np.random.default_rng(5)
    size = rng.uniform(0, 1, 4000)
    mixture = Mixture(
        rng.dirichlet(np.ones(12)),
        0.6 * size * rng.normal(size=(12, 4000)),
        np.exp(0.15 * size[::-1] * rng.normal(size=(12, 4000))),
        rng.uniform(-0.3, 0.3, 4000) + 0.05 * rng.normal(size=(12, 4000)),
    )
    levels, scores = np.array([0.025, 0.2, 0.5, 0.975]), np.linspace(-7, 7, 1401)
    for row, quantiles in enumerate(mixture.quantiles(levels)[::4]):
        one = mixture.take([4 * row])
        reached = [special.ndtr(np.interp(quantiles, one.values_at(k, scores), scores)) for k in range(12)]
        assert special.ndtri(mixture.weights @ reached) == pytest.approx(special.ndtri(levels), abs=1.2e-3)


def test_each_of_many_mixtures_gets_its_own_exact_quantiles():
    rng = np.random.default_rng(6)
    shape = 5, 150
    curves = rng.normal(size=shape), np.exp(rng.normal(size=shape)), rng.uniform(-1, 1, shape) ** 5 * 2
    mixture = Mixture(rng.dirichlet(np.ones(5)), *curves)
    for probability, quantiles in zip(PROBABILITIES, mixture.quantiles(PROBABILITIES, exact=True).T, strict=True):
        reached = mixture.weights @ special.ndtr(mixture.scores_of(quantiles))
        np.testing.assert_allclose(special.ndtri(reached), special.ndtri(probability), atol=1e-4)

"""The array model, built by hand: Gaussian and Poisson rows share six nodes, the latter through a scale factor."""

import pickle

import dense
import numpy as np
import pytest
from scipy import optimize, sparse, stats

import inlapy
from inlapy.inference.laplace import Laplace
from inlapy.model.design import Design
from inlapy.model.model import Model
from inlapy.model.observations import Block, Observations
from inlapy.model.parameters import Hyperparameters
from inlapy.model.prior import ConstantPrecision, LatentPrior, ProductPrecision
from inlapy.priors import LogNormal, Normal, Parameter
from inlapy.priors.binding import bind_keyword

RNG = np.random.default_rng(3)
Z = RNG.normal(size=(20, 6)) * (RNG.random((20, 6)) < 0.5)
X = np.c_[np.arange(20) < 8, np.arange(20) >= 8].astype(float)
OFFSET = RNG.normal(0, 0.2, 20)
Y = np.r_[RNG.normal(size=8), RNG.poisson(3, 12)]
WEIGHTS = np.r_[2.0, np.ones(9), 2.0, np.ones(9)]
THETA = np.array([-0.3, 0.2, 0.7])  # the logs of two sds, and the scale


def build(rows=range(20), weights=None, constraints=None):
    rows, hyper = np.array(rows), Hyperparameters()

    def free(key, prior, lower=0.0):
        return hyper.register({key: bind_keyword(key, Parameter(prior, lower=lower), key, {})})

    noise, sd, scale = free("sd", LogNormal(0, 1)), free("sd", LogNormal(0, 1)), free("scale", Normal(0, 1), -np.inf)
    split = np.count_nonzero(rows < 8)
    first, second = (None, None) if weights is None else np.split(weights, [split])
    blocks = [
        Block(inlapy.family("gaussian"), Y[rows[:split]], noise, weights=first),
        Block(inlapy.family("poisson"), Y[rows[split:]], weights=second),
    ]
    unit = ConstantPrecision([sparse.eye_array(6)], 6 - (constraints is not None), 0.0)
    fixed = ConstantPrecision([sparse.eye_array(2)], 2, 0.0)
    design = Design.of(sparse.csr_array(Z[rows]), X[rows], OFFSET[rows])
    design = dense.with_scale(design, slice(split, len(rows)), slice(0, 4))
    prior = LatentPrior([ProductPrecision([unit], sd, None), fixed], constraints)
    return Model(hyper, prior, design, Observations(blocks, rows), scales=[scale])


def log_joint(model, point):
    return point.log_posterior + Laplace(model).constant(point)


def test_value_and_marginals_equal_a_dense_laplace_approximation():
    noise, sd = np.exp(THETA[:2])
    design, sds = np.c_[Z, X], np.r_[np.full(6, sd), 1, 1]
    design[8:, :4] *= THETA[2]

    def density(x):
        eta = design @ x + OFFSET
        rows = np.r_[stats.norm.logpdf(Y[:8], eta[:8], noise), stats.poisson.logpmf(Y[8:], np.exp(eta[8:]))]
        return WEIGHTS @ rows + stats.norm.logpdf(x, 0, sds).sum()

    def score(x):
        eta = design @ x + OFFSET
        return (WEIGHTS * np.r_[(Y - eta)[:8] / noise**2, (Y - np.exp(eta))[8:]]) @ design - x / sds**2

    mode = optimize.root(score, np.zeros(8), tol=1e-13).x
    curvature = WEIGHTS * np.r_[np.full(8, noise**-2), np.exp(design @ mode + OFFSET)[8:]]
    hessian = np.diag(sds**-2) + design.T * curvature @ design
    expected = density(mode) - np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2 + stats.norm.logpdf(THETA).sum()

    model = build(weights=WEIGHTS)
    laplace = Laplace(model, skewed=False, tolerance=1e-13)
    point = laplace.evaluate(THETA, np.zeros(8))
    mean, spread, _ = laplace.moments([point], model.rows)(0, 20)
    assert log_joint(model, point) == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(mean[0], design @ mode + OFFSET, atol=1e-6)
    np.testing.assert_allclose(spread[0] ** 2, np.diag(design @ np.linalg.solve(hessian, design.T)), atol=1e-6)


@pytest.mark.parametrize("constraints", [None, sparse.csr_array([[1.0] * 6 + [0, 0]])])
@pytest.mark.parametrize("scale", [0.7, 0.0, -1.2])
def test_derivatives(scale, constraints):
    dense.assert_derivatives(build(weights=WEIGHTS, constraints=constraints), np.r_[THETA[:2], scale])


def test_a_weight_of_two_equals_a_repeated_row():
    origin = np.repeat(np.arange(20), WEIGHTS.astype(int))
    weighted, repeated = build(weights=WEIGHTS), build(origin)
    a, b = dense.evaluate(weighted, THETA), dense.evaluate(repeated, THETA)
    assert log_joint(weighted, a) == pytest.approx(log_joint(repeated, b), abs=1e-6)
    np.testing.assert_allclose(a.gradient, b.gradient, atol=1e-6)
    once = np.array(Laplace(weighted).moments([a], weighted.rows)(0, 20))
    twice = Laplace(repeated).moments([b], repeated.rows)(0, 22)
    np.testing.assert_allclose(once[..., repeated.observations.origin], twice, atol=1e-6)


def test_the_row_map_of_a_formula_skips_rows_without_a_response():
    data = dense.example()
    data.loc[[0, 5], "y"] = np.nan
    np.testing.assert_array_equal(dense.model_of("y ~ x", data).observations.origin, data.dropna().index)


def test_repeated_rows_neither_travel_nor_pile_up():
    observations = build().observations
    size, first = len(pickle.dumps(observations)), observations.repeated(7)
    assert observations.repeated(7) is first
    assert len(pickle.dumps(observations)) == size
    for count in range(9, 19, 2):
        observations.repeated(count)
    assert observations.repeated(7) is not first

"""Heavy tails and mixtures, against integration on a grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import inlapy
from inlapy.priors import Normal

RNG = np.random.default_rng(0)
LEVELS, SDS, NODES = np.linspace(-1.5, 3, 61), np.geomspace(0.15, 4, 61), np.linspace(-12, 12, 601)
EFFECTS = RNG.normal(0.8, 0.9, 40)
CASES = {
    "outliers": (
        inlapy.family("student_t", scale=0.3, df=2),
        np.r_[5, -40, 1000, EFFECTS[3:] + 0.3 * RNG.standard_t(2, 37)][:, None],
        lambda y: stats.t.pdf(y, 2, NODES, 0.3),
    ),
    "zeros": (
        inlapy.family("zero_inflated_poisson", p_zero=0.7),
        RNG.poisson(np.exp(EFFECTS)[:, None], (40, 5)) * (RNG.random((40, 5)) > 0.7),
        lambda y: 0.7 * (y == 0) + 0.3 * stats.poisson.pmf(y, np.exp(NODES)),
    ),
}


def fitted(family, y):
    data = {"y": y.ravel(), "g": np.arange(y.size) // y.shape[1]}
    return inlapy.fit("y ~ 1 + iid(g, sd=LogNormal(0, 0.5))", data, family, fixed_prior=Normal(0, 3))


@pytest.mark.filterwarnings("ignore:With this family")
@pytest.mark.parametrize("case", CASES)
def test_random_effects_match_a_grid(case):
    family, y, density = CASES[case]
    fit, of_rows = fitted(family, y), density(y[..., None])
    priors = stats.norm.pdf(NODES, LEVELS[:, None, None], SDS[:, None]) * (NODES[1] - NODES[0])
    of_groups = priors @ of_rows.prod(axis=1).T
    logs = np.log(of_groups).sum(axis=2) + stats.norm.logpdf(LEVELS, 0, 3)[:, None]
    weights = special.softmax(logs + stats.norm.logpdf(np.log(SDS), 0, 0.5))
    for table, values, mass, limit in (fit.fixed, LEVELS, weights.sum(1), 0.1), (fit.hyper, SDS, weights.sum(0), 0.2):
        exact = np.interp([0.025, 0.5, 0.975], np.cumsum(mass) - mass / 2, values)
        assert_allclose(table.iloc[0, 2:], exact, atol=limit * table["sd"].iloc[0])
    evaluate, point = fit._posterior.approximation.evaluate, fit._posterior.points[-1]
    above, below = (evaluate(point.theta + step, point.center).log_posterior for step in (0.01, -0.01))
    assert_allclose(point.gradient, (above - below) / 0.02, rtol=0.01)
    others = (of_rows.prod(axis=1, keepdims=True) / of_rows.clip(1e-300)).reshape(y.size, -1)
    inverse = (priors @ others.T) / of_groups.repeat(y.shape[1], axis=2)
    errors = fit.pointwise["loo"] + np.log(np.tensordot(weights, inverse))
    assert abs(errors).mean() < 0.03


def test_a_node_for_each_row_under_heavy_tails_warns():
    with pytest.warns(inlapy.InlapyWarning, match="heavy tails or two modes"):
        fitted(inlapy.family("student_t", scale=0.1, df=1), CASES["outliers"][1])


def test_newton_leaves_a_saddle():
    """Midway between two rows, where the search starts, the density has a minimum."""
    family = inlapy.family("student_t", scale=1, df=1)
    with pytest.warns(inlapy.InlapyWarning, match="two modes"):
        fit = inlapy.fit("y ~ 1", {"y": [-5.0, 5.0]}, family, fixed_prior=Normal(0, 1000), strategy="gaussian")
    assert_allclose(abs(fit.fixed["mean"]), 24**0.5, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_change_nothing(unit):
    data = {"g": np.arange(200) % 40, "y": np.tile(EFFECTS, 5) + 0.4 * np.random.default_rng(1).standard_t(3, 200)}
    plain, scaled = (inlapy.fit("y ~ iid(g)", data | {"y": k * data["y"]}, "student_t") for k in (1, unit))
    assert_allclose(scaled.predictor / unit, plain.predictor, atol=2e-3)
    assert_allclose(scaled.pointwise.loo + np.log(unit), plain.pointwise.loo, atol=5e-3)

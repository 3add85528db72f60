import dense
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import inlapy
from inlapy.inference.laplace import Laplace
from inlapy.likelihoods.families import FAMILIES
from inlapy.priors import Normal

D = dense.example()
COUNTS = D.assign(y=np.random.default_rng(2).poisson(np.exp(D.y / 2 - 1)))


def check_derivatives(model):
    start = model.hyperparameters.initial()
    dense.assert_derivatives(model, start + np.random.default_rng(0).uniform(-0.4, 0.4, len(start)))


@pytest.mark.parametrize(
    "right",
    [
        "x + iid(g)",
        "iid(g, center=True, precision=Gamma(1, 1))",
        "rw1(u) + rw2(t)",
        "0 + rw2(u)",
        "t + rw2(t) + rw2(g, cyclic=True)",
        "ar1(t)",
        "ar1(t, center=True)",
        "besag(area, graph=parted)",
        "bym2(area, graph=parted, phi=pc(0.5, 0.5))",
        "car(area, graph=parted)",
        "car(area, graph=joined, center=True)",
        "generic(t, structure=R)",
        "x * rw1(t)",
        "visit * rw2(t)",
        "car(area, graph=parted):ar1(t)",
        "bym2(area, graph=joined):ar1(t)",
        "besag(area, graph=parted) * rw2(t)",
    ],
)
def test_derivatives_for_each_term(right, monkeypatch):
    monkeypatch.setitem(dense.CONTEXT, "R", dense.walk_structure(np.arange(7), 2))
    check_derivatives(dense.model_of(f"y ~ {right}", COUNTS, "poisson"))


@pytest.mark.parametrize(("name", "link"), [(name, link) for name, kind in FAMILIES.items() for link in kind.links])
def test_derivatives_for_each_family_and_link(name, link):
    share = special.expit(D.y - 3)
    responses = {"gaussian": D.y, "binomial": np.round(5 * share), "beta": share, "gamma": np.exp(D.y / 2)}
    responses |= {"betabinomial": responses["binomial"], "lognormal": responses["gamma"], "student_t": D.y}
    responses |= {"ordinal": responses["binomial"], "tweedie": COUNTS.y * responses["gamma"]}
    y = responses.get(name, COUNTS.y + name.startswith("truncated"))
    data, trials = D.assign(y=y), 5 if "trials" in FAMILIES[name].inputs else None
    check_derivatives(dense.model_of("y ~ x + iid(g) + rw1(t)", data, inlapy.family(name, link), trials=trials))


@pytest.mark.parametrize("skewed", [False, True])
def test_draws_have_the_marginals_and_keep_the_constraints(skewed):
    model = dense.model_of("y ~ x + rw2(t, sd=1) + besag(area, graph=parted, sd=1)", COUNTS, "poisson")
    laplace = Laplace(model, skewed)
    point = laplace.evaluate(np.zeros(0), np.zeros(model.size))
    draws = laplace.sample(point, np.random.default_rng(0), 60_000)
    eta = model.rows.design.times(draws) + model.rows.design.offset[:, None]
    [mean], [sd], [skewness] = laplace.moments([point], model.rows)(0, len(eta))
    np.testing.assert_allclose(model.prior.constraints @ draws, 0, atol=1e-8)
    np.testing.assert_allclose((eta.mean(axis=1) - mean) / sd, 0, atol=0.02)
    np.testing.assert_allclose(eta.std(axis=1), sd, rtol=0.025)
    np.testing.assert_allclose(stats.skew(eta, axis=1), skewness, atol=0.04)
    assert (np.abs(skewness).max() > 0.15) == skewed


def test_simplified_laplace_is_close_to_exact_quadrature():
    data = pd.DataFrame({"y": [1, 2, 0, 2, 4, 3], "g": [0, 0, 0, 1, 1, 1]})
    grid = np.linspace(-5, 5, 801)
    level, effect = grid[:, None], grid
    groups = [
        np.exp(y.sum() * (level + effect) - len(y) * np.exp(level + effect)) * stats.norm.pdf(effect, 0, 0.8)
        for _, y in data.groupby("g").y
    ]
    intercept = stats.norm.pdf(grid) * groups[0].sum(axis=1) * groups[1].sum(axis=1)
    joint = [(intercept / group.sum(axis=1).clip(1e-300))[:, None] * group for group in groups]
    sums = np.add.outer(np.arange(801), np.arange(801)).ravel()
    marginals = [(grid, intercept), *((grid, mass.sum(axis=0)) for mass in joint)]
    marginals += [(np.linspace(-10, 10, 1601), np.bincount(sums, mass.ravel())) for mass in joint]
    exact = []
    for values, mass in marginals:
        mass = mass / mass.sum()
        mean = mass @ values
        quantiles = np.interp([0.025, 0.5, 0.975], np.cumsum(mass) - mass / 2, values)
        exact.append([mean, np.sqrt(mass @ (values - mean) ** 2), *quantiles])
    exact = np.array(exact)

    def errors(strategy):
        fit = inlapy.fit("y ~ iid(g, sd=0.8)", data, "poisson", fixed_prior=Normal(0, 1), strategy=strategy)
        found = np.vstack([fit.fixed, fit.random["iid(g)"], fit.predictor.loc[[0, 3]]])
        return np.abs((found - exact) / exact[:, [1]]).max(axis=0)

    assert (errors("simplified_laplace") < [0.01, 0.03, 0.08, 0.02, 0.08]).all()
    assert errors("gaussian")[0] > 0.1

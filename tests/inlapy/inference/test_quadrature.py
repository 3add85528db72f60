"""Random effects with few binary rows each, against integration on a grid."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import inlapy
from inlapy.inference.leaves import Leaves
from inlapy.inference.quadrature import Quadrature
from inlapy.inference.search import Frame, Mode
from inlapy.inference.trust import worth_mending
from inlapy.priors import LogNormal, Normal

GROUPS, ROWS = 150, 4
QUANTILES = ["q0.025", "q0.5", "q0.975"]


def simulate(sd, seed=1):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(GROUPS), ROWS)
    eta = -1 + sd * rng.normal(size=GROUPS)[group]
    columns = {"group": group, "x": rng.normal(size=len(group)), "y": rng.binomial(1, special.expit(eta))}
    return pd.DataFrame(columns).assign(count=rng.poisson(np.exp(eta / 2)))


def run(data, **options):
    formula = "y ~ 1 + iid(group, sd=LogNormal(0, 1))"
    return inlapy.fit(formula, data, "binomial", fixed_prior=Normal(0, 3), context={"LogNormal": LogNormal}, **options)


class Exact:
    """The posterior of the intercept and the sd on a grid. A group matters only by its number of successes."""

    def __init__(self, data):
        self.successes = data.groupby("group").y.sum().to_numpy()
        self.level, self.sd = np.linspace(-4, 1, 161), np.geomspace(0.8, 9, 161)
        z = np.linspace(-7, 7, 281)
        self.eta = self.level[:, None, None] + self.sd[:, None] * z
        self.prior = stats.norm.pdf(z) * (z[1] - z[0])
        logs = stats.norm.logpdf(self.level, 0, 3)[:, None] + stats.norm.logpdf(np.log(self.sd))
        logs += sum(n * np.log(self.chance(k, ROWS)) for k, n in enumerate(np.bincount(self.successes)))
        total = special.logsumexp(logs)
        self.weights = np.exp(logs - total)
        self.log_evidence = total + np.log(np.diff(self.level)[0] * np.diff(np.log(self.sd))[0])

    def chance(self, successes, rows, of=1.0):
        p = special.expit(self.eta)
        return (of * p**successes * (1 - p) ** (rows - successes)) @ self.prior

    def error(self, table, axis):
        values, mass = (self.level, self.sd)[axis], self.weights.sum(axis=1 - axis)
        quantiles = np.interp([0.025, 0.5, 0.975], np.cumsum(mass) - mass / 2, values)
        return np.abs(table[QUANTILES].to_numpy()[0] - quantiles).max() / np.sqrt(np.cov(values, aweights=mass, ddof=0))


@pytest.fixture(scope="module")
def data():
    return simulate(3.0)


@pytest.fixture(scope="module")
def exact(data):
    return Exact(data)


@pytest.fixture(scope="module")
def fit(data):
    return run(data)


def test_the_default_finds_the_exact_posterior(fit, exact):
    assert "quadrature over iid(group)" in repr(fit)
    assert exact.error(fit.fixed, 0) < 0.1
    assert exact.error(fit.hyper, 1) < 0.1
    assert fit.log_evidence == pytest.approx(exact.log_evidence, abs=0.1)


def test_the_predictor_has_the_exact_moments(fit, exact):
    for k in range(ROWS + 1):
        mean, square = (
            (exact.weights * exact.chance(k, ROWS, exact.eta**n) / exact.chance(k, ROWS)).sum() for n in (1, 2)
        )
        found, sd = fit.predictor.iloc[ROWS * np.argmax(exact.successes == k)], np.sqrt(square - mean**2)
        assert_allclose(found[["mean", "sd"]], [mean, sd], atol=0.05 * sd)


def test_leaving_a_row_out_is_near_the_exact_score(fit, exact, data):
    cases = data.assign(k=exact.successes[data.group]).drop_duplicates(["k", "y"])
    expected = [
        -np.log((exact.weights * exact.chance(k - y, ROWS - 1) / exact.chance(k, ROWS)).sum())
        for k, y in zip(cases.k, cases.y, strict=True)
    ]
    assert_allclose(fit.pointwise.loo[cases.index], expected, atol=0.15)


def test_the_plain_approximation_is_off_and_says_so(data, exact):
    with pytest.warns(inlapy.InlapyWarning, match=r"iid\(group\).sd may be off"):
        plain = run(data, strategy="simplified_laplace")
    assert exact.error(plain.hyper, 1) > 0.5


def test_a_fixed_sd_gets_quadrature_too(data):
    fit = inlapy.fit("y ~ 0 + iid(group, sd=3)", data, "binomial")
    eta, successes = np.linspace(-24, 24, 2001), data.groupby("group").y.sum().to_numpy()[:, None]
    chances = special.expit(eta) ** successes * special.expit(-eta) ** (ROWS - successes)
    evidence = np.log(np.trapezoid(chances * stats.norm.pdf(eta, 0, 3), eta)).sum()
    assert fit.log_evidence == pytest.approx(evidence, abs=0.05)


def test_informative_groups_need_no_quadrature():
    assert "quadrature" not in repr(run(simulate(1.0).assign(group=lambda table: table.group // 15)))


def test_a_fit_is_saved_and_predicts(fit, data, tmp_path):
    fit.save(tmp_path / "fit.inlapy")
    loaded = inlapy.load(tmp_path / "fit.inlapy")
    assert repr(loaded) == repr(fit)
    predicted = loaded.predict(pd.DataFrame({"group": [0, 1, -1]}), scale="link")
    assert_allclose(predicted.iloc[:2], fit.predictor.iloc[[0, ROWS]], atol=0.02)
    assert predicted.sd.iloc[2] == pytest.approx(fit.hyper["mean"].iloc[0], rel=0.05)


def test_quadrature_needs_independent_nodes(data):
    with pytest.raises(ValueError, match="needs a term such as iid"):
        inlapy.fit("y ~ rw1(group)", data, "binomial", strategy="quadrature")


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ iid(group)", "binomial"),
        ("y ~ x + iid(group)", "binomial"),
        ("y ~ bym2(group, graph=graph)", "binomial"),
        ("count ~ iid(group) + rw1(group // 10)", "nbinomial"),
    ],
)
def test_the_gradient_is_that_of_the_objective(data, formula, family):
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        fit = inlapy.fit(formula, data, family, integration="mode", context={"graph": inlapy.Graph.lattice(15, 10)})
    model = fit._posterior.model
    quadrature = Quadrature(model, leaves=Leaves.of(model, 0), tolerance=1e-10)
    theta = fit._posterior.integral.theta[0] + 0.2
    point = quadrature.evaluate(theta, np.zeros(model.size))
    sides = [
        [quadrature.evaluate(theta + sign * step, point.center.copy()).log_posterior for sign in (-1, 1)]
        for step in 1e-3 * np.eye(len(theta))
    ]
    assert_allclose(point.gradient, np.diff(sides)[:, 0] / 2e-3, atol=0.02, rtol=0.01)


def test_a_covariate_that_varies_within_groups_has_the_exact_posterior(data):
    fit = inlapy.fit("y ~ 0 + x + iid(group, sd=4)", data, "binomial", fixed_prior=Normal(0, 3), strategy="quadrature")
    slope, u = np.linspace(-1, 1, 201), np.linspace(-24, 24, 241)
    signs, x = (column.to_numpy().reshape(GROUPS, ROWS, 1) for column in (2 * data.y - 1, data.x))
    chances = [special.expit(signs * (b * x + u)).prod(axis=1) @ stats.norm.pdf(u, 0, 4) for b in slope]
    mass = special.softmax(np.log(chances).sum(axis=1) + stats.norm.logpdf(slope, 0, 3))
    mean = mass @ slope
    sd = np.sqrt(mass @ (slope - mean) ** 2)
    assert_allclose(fit.fixed.loc["x", ["mean", "sd"]], [mean, sd], atol=0.015 * sd)


@pytest.mark.parametrize(
    ("bias", "sd", "expected"), [(0.1, 0.3, False), (0.2, 0.3, True), (0.2, 0.003, False), (-3.0, 0.003, True)]
)
def test_a_bias_is_mended_if_it_is_large_beside_the_sd_and_the_parameter(fit, bias, sd, expected):
    point = fit._posterior.points[0]  # theta is the log of the sd
    mode = Mode(point, Frame(point.theta, np.array([[sd]])), ())
    assert worth_mending(np.array([bias]), mode, fit._posterior.model.hyperparameters) == expected

"""Every example runs, and the two extensions behave like built-in terms and families."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import inlapy
from inlapy.priors import Parameter, pc, pc_sd

EXAMPLES = Path(__file__).parent.parent / "examples"
leroux = runpy.run_path(str(EXAMPLES / "leroux.py"))["leroux"]
Gumbel = runpy.run_path(str(EXAMPLES / "custom_likelihood.py"))["Gumbel"]

GRID = inlapy.Graph.lattice(3, 3)
LAPLACIAN = np.diag(GRID.adjacency.sum(axis=1)) - GRID.adjacency.toarray()
CONTEXT = {"leroux": leroux, "grid": GRID}
SCALES = ("link", "response", "observation")


class ClosedGumbel(Gumbel):
    def cdf(self, y, eta, scale):
        return stats.gumbel_r.cdf(y, eta - np.euler_gamma * scale, scale)

    def sample(self, rng, eta, scale):
        return stats.gumbel_r.ppf(rng.random(eta.shape), eta - np.euler_gamma * scale, scale)

    def moments(self, eta, scale):
        return eta, np.full(eta.shape, (np.pi * scale) ** 2 / 6)


class Counts(inlapy.Likelihood):
    links, discrete, support = ("log",), True, (0, np.inf)

    def log_density(self, y, eta):
        return stats.poisson.logpmf(y, np.exp(eta))


class Noise(inlapy.Likelihood):
    parameters: ClassVar = {"sd": Parameter(pc(3, 0.01), pc=pc_sd)}

    def log_density(self, y, eta, sd):
        return -(((y - eta) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": rng.integers(8, size=80), "t": rng.integers(4, size=80), "A": ["a", "b"] * 40})
    signal = np.sin(table.area + table.t / 3)
    return table.assign(y=signal + rng.gumbel(0, 0.4, 80), count=rng.poisson(np.exp(1 + signal)))


@pytest.fixture
def new():
    return pd.DataFrame({"area": [0, 8, 4], "t": [1, 2, 6], "A": ["a", "b", "b"]})


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_example_runs(path, tmp_path):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, path], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout


def test_a_new_term_takes_under_forty_lines():
    assert len((EXAMPLES / "leroux.py").read_text().splitlines()) < 40


@pytest.mark.parametrize(
    ("product", "other"),
    [
        ("{}", lambda rows: 1.0),
        ("{}:ar1(t, rho=0.6)", lambda rows: 0.6 ** np.abs(np.subtract.outer(*[rows.t.to_numpy()] * 2))),
        ("A:{}", lambda rows: np.equal.outer(*[rows.A.to_numpy()] * 2)),
    ],
)
def test_leroux_equals_dense_kriging(data, new, product, other):
    formula = "y ~ 0 + " + product.format("leroux(area, graph=grid, rho=0.8, sd=1.5)")
    fit = inlapy.fit(formula, data, family=inlapy.family("gaussian", sd=0.5), context=CONTEXT)
    rows = pd.concat([data, new])
    prior = 1.5**2 * np.linalg.inv(0.8 * LAPLACIAN + 0.2 * np.eye(9))[np.ix_(rows.area, rows.area)] * other(rows)
    marginal = prior[:80, :80] + 0.25 * np.eye(80)
    gain = np.linalg.solve(marginal, prior[:80, 80:]).T
    mean, variance = gain @ data.y, np.diag(prior[80:, 80:] - gain @ prior[:80, 80:])
    assert_allclose(fit.log_evidence, stats.multivariate_normal.logpdf(data.y, cov=marginal))
    for scale, noise in zip(SCALES, (0, 0, 0.25), strict=True):
        assert_allclose(fit.predict(new, scale)[["mean", "sd"]].T, [mean, np.sqrt(variance + noise)], atol=1e-4)
    scores = (fit.sample(4000, seed=1, data=new).response - mean) / np.sqrt(variance + 0.25)
    assert_allclose([scores.mean(), scores.std()], [[0] * 3, [1] * 3], atol=0.06)


@pytest.mark.parametrize("term", ["leroux(area, graph=grid):ar1(t, rho=0.5)", "A:leroux(area, graph=grid)"])
def test_gumbel_equals_its_closed_forms(data, new, term):
    fits = [inlapy.fit(f"y ~ {term}", data, family=kind, context=CONTEXT) for kind in (Gumbel, ClosedGumbel)]
    assert fits[0].hyper.index.str.contains("rho").sum() == 1
    for scale in SCALES:
        assert_allclose(*(fit.predict(new, scale) for fit in fits), atol=1e-5)
    assert_allclose(*(fit.sample(50, seed=1, data=new).response for fit in fits), atol=1e-5)


@pytest.mark.parametrize(
    ("response", "own", "twin"), [("count", Counts, "poisson"), ("y", Noise, inlapy.family("gaussian", sd=pc(3, 0.01)))]
)
def test_a_density_alone_equals_the_built_in_family(data, new, response, own, twin):
    formula = f"{response} ~ 0 + leroux(area, graph=grid, sd=1)"
    fits = [inlapy.fit(formula, data, family=kind, context=CONTEXT) for kind in (own, twin)]
    for scale in SCALES:
        assert_allclose(*(fit.predict(new, scale) for fit in fits), atol=2e-3, rtol=2e-3)
    assert_allclose(*(fit.pointwise["pit"] for fit in fits), atol=2e-3)
    assert stats.ks_2samp(*(fit.sample(2000, seed=k).response[0] for k, fit in enumerate(fits))).pvalue > 1e-3

"""Simulation-based calibration (Talts et al., 2018): on data from the prior, the truth's posterior rank is uniform.

usage: ranks.py [replicates]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

import inlapy
from inlapy.priors import Normal

MAP = inlapy.Graph.lattice(7, 7)
NODES = 49
SD_TAIL = 0.05
# The term, its family, the rows for each node, the bound of the sd's prior, and the strategy.
MODELS = {
    "bym2": ("bym2(node, graph=MAP, phi=Uniform(0, 1), sd=pc({}, 0.05))", "poisson", 1, 1, "auto"),
    "smooth": ("rw2(node, cyclic=True, sd=pc({}, 0.05))", "poisson", 1, 1, "auto"),
    "grouped binary": ("iid(node, sd=pc({}, 0.05))", "binomial", 4, 5, "auto"),
    "the same without quadrature": ("iid(node, sd=pc({}, 0.05))", "binomial", 4, 5, "simplified_laplace"),
}
EXPOSURE = 5.0


def scaled_draw(rng, structure):
    """A centred intrinsic field whose variances have a geometric mean of one."""
    covariance = np.linalg.pinv(structure, 1e-10, hermitian=True)
    covariance /= stats.gmean(covariance.diagonal())
    return rng.multivariate_normal(np.zeros(NODES), covariance, method="eigh")


def draw_effect(rng, term):
    """Return an effect of sd one, and its other parameters."""
    if term.startswith("bym2"):
        neighbors, phi = MAP.adjacency.toarray(), rng.uniform()
        spatial = scaled_draw(rng, np.diag(neighbors.sum(axis=1)) - neighbors)
        return np.sqrt(phi) * spatial + np.sqrt(1 - phi) * rng.normal(size=NODES), {"phi": phi}
    if term.startswith("rw2"):
        steps = np.eye(NODES) - np.roll(np.eye(NODES), 1, axis=1)
        return scaled_draw(rng, np.linalg.matrix_power(steps.T @ steps, 2)), {}
    return rng.normal(size=NODES), {}


@cache
def template(model):
    term, family, rows, bound, strategy = MODELS[model]
    data = pd.DataFrame({"node": np.tile(np.arange(NODES), rows), "y": np.arange(NODES * rows) % 2, "e": EXPOSURE})
    options = {"fixed_prior": Normal(0, 0.5), "strategy": strategy, "context": {"MAP": MAP}, "workers": 1}
    options |= {"exposure": "e"} if family == "poisson" else {}
    return inlapy.fit(f"y ~ {term.format(bound)}", data, family, **options)


def replicate(model, seed):
    (term, family, rows, bound, _), rng = MODELS[model], np.random.default_rng(seed)
    level, sd, (effect, others) = rng.normal(0, 0.5), rng.exponential(bound / -np.log(SD_TAIL)), draw_effect(rng, term)
    eta = level + sd * np.tile(effect, rows)
    y = rng.poisson(EXPOSURE * np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        fit = template(model).refit(y)
    [name] = fit.random
    ranks = {key: fit.marginal(f"{name}.{key}").cdf(value) for key, value in ({"sd": sd} | others).items()}
    return ranks | {
        "intercept": fit.marginal("Intercept").cdf(level),
        "node": fit.marginal(name, 0).cdf(sd * effect[0]),
    }


def describe(ranks):
    inside = ranks.between(0.025, 0.975).mean()
    return pd.Series({"mean": ranks.mean(), "in 95%": inside, "p of uniform": stats.kstest(ranks, "uniform").pvalue})


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    with ProcessPoolExecutor() as pool:
        found = {
            model: pd.DataFrame(pool.map(replicate, [model] * count, range(count), chunksize=25), dtype=float)
            for model in MODELS
        }
    print(f"Ranks in {count} replicates")
    print(pd.concat({model: ranks.apply(describe).T for model, ranks in found.items()}).round(3))

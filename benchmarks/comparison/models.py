"""The models in inlapy's words. `rinla.R` and `nuts.py` restate each one under the same name, with the same priors."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit, k1

import inlapy

SD = "sd=pc(1, 0.01)"
FIXED_SD = 10
QUANTILES = {"q0.025": 0.025, "q0.5": 0.5, "q0.975": 0.975}
COMPARED_ROWS = 200


class Unavailable(Exception):
    """A model or a rival needs something that is not installed."""


@dataclass
class Model:
    """The response is `y`. Areas and times count from zero. `hyper` lists the hyperparameters in R-INLA's order."""

    data: pd.DataFrame
    formula: str
    family: str
    hyper: list[str]
    context: dict = field(default_factory=dict)

    def fit(self):
        options = {name: name for name in ("trials", "exposure") if name in self.data}
        prior = inlapy.priors.Normal(0, FIXED_SD)
        return inlapy.fit(self.formula, self.data, self.family, fixed_prior=prior, context=self.context, **options)

    @property
    def rows(self):
        """The evenly spread rows whose linear predictors are compared."""
        return np.unique(np.linspace(0, len(self.data) - 1, COMPARED_ROWS).astype(int))


@dataclass
class Result:
    """`posterior` is indexed by table (fixed, hyper or predictor) and name, and has a column for each quantile."""

    posterior: pd.DataFrame
    seconds: float
    note: str = ""
    program_seconds: float | None = None  # of R-INLA's C program
    standard_errors: pd.DataFrame | None = None  # of the quantiles of NUTS


def stack(fixed, hyper, predictor):
    tables = {"fixed": fixed, "hyper": hyper, "predictor": predictor.reset_index(drop=True)}
    return pd.concat(tables, names=["table", "name"])


def scaled_basis(structure, nullity):
    """Return B such that B z, for standard normal z, is the scaled intrinsic field without its flat directions."""
    values, vectors = np.linalg.eigh(structure)
    basis = vectors[:, nullity:] / np.sqrt(values[nullity:])
    return basis / np.exp(np.log((basis**2).sum(axis=1)).mean() / 2)


def besag_basis(graph):
    neighbors = graph.adjacency.toarray()
    return scaled_basis(np.diag(neighbors.sum(axis=1)) - neighbors, 1)


def walk_basis(length, order):
    differences = np.diff(np.eye(length), order, axis=0)
    return scaled_basis(differences.T @ differences, order)


def glmm():
    """Binomial counts of 5 to 20 trials, in 100 groups of four rows."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"group": np.arange(400) // 4, "x": rng.normal(size=400), "trials": rng.integers(5, 21, 400)})
    data["y"] = rng.binomial(data.trials, expit(-0.5 + 0.4 * data.x + rng.normal(0, 0.5, 100)[data.group]))
    return Model(data, f"y ~ x + iid(group, {SD})", "binomial", ["iid(group).sd"])


def binary():
    """Binary rows in 200 groups of five with an sd of 3, where the plain Laplace approximation is biased."""
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"group": np.arange(1000) // 5, "x": rng.normal(size=1000)})
    data["y"] = rng.binomial(1, expit(-1 + 0.8 * data.x + rng.normal(0, 3, 200)[data.group]))
    return Model(data, "y ~ x + iid(group, sd=pc(10, 0.01))", "binomial", ["iid(group).sd"])


def bym2():
    """Sudden infant deaths of 1974-78 in the 100 counties of North Carolina, from libpysal."""
    try:
        import geopandas
        import libpysal
    except ImportError as error:
        raise Unavailable(f'its data need {error.name}: run pip install ".[benchmark]"') from error
    counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp")).assign(number=np.arange(100))
    data = pd.DataFrame({"area": counties.number, "y": counties.SID74, "x": counties.NWBIR74 / counties.BIR74})
    data["exposure"] = counties.BIR74 * counties.SID74.sum() / counties.BIR74.sum()
    formula = f"y ~ x + bym2(area, graph=graph, {SD}, phi=Uniform(0, 1))"
    graph = inlapy.Graph.from_polygons(counties, id="number")
    return Model(data, formula, "poisson", ["bym2(area).sd", "bym2(area).phi"], {"graph": graph})


def smooth():
    """Poisson counts along a smooth curve, two at each of 100 times."""
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"t": np.arange(200) // 2})
    data["y"] = rng.poisson(np.exp(0.5 + 0.7 * np.sin(data.t / 12)))
    return Model(data, f"y ~ rw2(t, {SD})", "poisson", ["rw2(t).sd"])


def matern():
    """Poisson counts at 200 places in the unit square, from a Matérn field with a range of 0.5."""
    rng = np.random.default_rng(5)
    places = rng.random((200, 2))
    distance = np.sqrt(8) / 0.5 * cdist(places, places) + 1e-12
    surface = 0.7 * np.linalg.cholesky(distance * k1(distance)) @ rng.normal(size=200)
    data = pd.DataFrame(places, columns=["east", "north"]).assign(y=rng.poisson(np.exp(0.5 + surface)))
    mesh = inlapy.Mesh.from_points(places, max_edge=(0.12, 0.45), extension=0.5, cutoff=0.06)
    formula = f"y ~ matern(east, north, mesh=mesh, range=pc(0.1, 0.05), {SD})"
    return Model(data, formula, "poisson", ["matern(east, north).range", "matern(east, north).sd"], {"mesh": mesh})


def spacetime():
    """Poisson counts on a lattice of 49 areas at 15 times: a common trend, and a map that evolves."""
    rng, graph = np.random.default_rng(6), inlapy.Graph.lattice(7, 7)
    maps = rng.normal(size=(15, 48)) @ besag_basis(graph).T
    for t in range(1, 15):
        maps[t] = 0.7 * maps[t - 1] + np.sqrt(1 - 0.7**2) * maps[t]
    data = pd.DataFrame({"t": np.arange(15 * 49) // 49, "area": np.arange(15 * 49) % 49})
    data["y"] = rng.poisson(np.exp(1 + 0.3 * np.sin(data.t / 2.5) + 0.4 * maps.ravel()))
    formula = f"y ~ rw1(t, {SD}) + besag(area, graph=graph, {SD}):ar1(t, rho=Uniform(-1, 1))"
    hyper = ["rw1(t).sd", "besag(area):ar1(t).sd", "besag(area):ar1(t).rho"]
    return Model(data, formula, "poisson", hyper, {"graph": graph})


MODELS = {make.__name__: make for make in (glmm, binary, bym2, smooth, matern, spacetime)}

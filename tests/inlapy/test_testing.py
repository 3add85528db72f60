import copy

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import inlapy
from inlapy.components import AR1, IID, RW1, RW2, TERMS
from inlapy.likelihoods import FAMILIES
from inlapy.priors import Parameter, Uniform
from inlapy.testing import check_component, check_likelihood

TIMES, LATER = np.array([1, 2, 3, 5, 8, 9]), np.array([-1, 4, 12])
MAP = inlapy.Graph.from_edges([0, 1, 2, 4], [1, 2, 3, 5], nodes=range(7))
Gaussian, Poisson = FAMILIES["gaussian"], FAMILIES["poisson"]


@pytest.mark.parametrize(
    ("name", "column", "settings"),
    [
        ("iid", list("abca"), {"new": list("ad")}),
        *[(name, TIMES, {"new": LATER}) for name in ("ar1", "rw1", "rw2")],
        *[(name, TIMES, {"new": LATER, "cyclic": True}) for name in ("rw1", "rw2")],
        *[(name, np.sqrt(TIMES), {"new": [0.5, 2.0, 4.0]}) for name in ("rw1", "rw2")],
        *[(name, [0, 2, 6], {"new": [1], "graph": MAP}) for name in ("besag", "bym2", "car")],
        ("generic", [0, 1], {"structure": np.array([[1.0, -1.0], [-1.0, 1.0]])}),
    ],
)
def test_built_in_terms_pass(name, column, settings):
    check_component(TERMS[name], column, **settings)


def test_built_in_fields_pass():
    for name, settings in ("sanova", {}), ("sanova", {"interactions": False}), ("mcar", {}), ("mcar", {"proper": True}):
        check_component(TERMS[name], [0, 2, 6], list("abc"), graph=MAP, **settings)
    check_component(TERMS["rw2d"], TIMES, TIMES % 4)
    check_component(TERMS["matern"], TIMES, mesh=inlapy.Mesh.interval(np.arange(11.0)))
    check_component(TERMS["matern"], TIMES, TIMES % 4, mesh=inlapy.Mesh.sphere(1, radius=10))


@pytest.mark.parametrize(("name", "link"), [(name, link) for name, kind in FAMILIES.items() for link in kind.links])
def test_built_in_families_pass(name, link):
    check_likelihood(name, link=link)


def test_a_response_sets_the_scale():
    check_likelihood("gaussian", [3e6, 4e6, 9e6])
    check_likelihood("binomial", [3, 40, 0], trials=[10, 200, 1])
    check_likelihood("nbinomial", [300, 4000])


def wrong(base, **members):
    return type("Wrong", (base,), members)


def rescaled(self, column):
    extended = RW1.extend(self, column)
    matrix = 2 * extended.structure.matrix
    extended.matrices = lambda: [matrix]
    return extended


def prepended(self, column):
    extended = copy.copy(self)
    extended.nodes = pd.Index(np.union1d(self.nodes, column))
    return extended


def unindexed(self, column):
    extended = IID.extend(self, column)
    extended.nodes = extended.nodes.to_numpy()
    return extended


def in_place(self, column):
    self.nodes = IID.extend(self, column).nodes
    return self


CHEAP_FAULTS = [
    (wrong(IID, __init__=lambda self, x: None), "nodes must be set"),
    (wrong(IID, __init__=lambda self, x: setattr(self, "nodes", [1, 1])), "nodes repeats 1"),
    (wrong(IID, parameters={"sd": Parameter(1.0)}), "parameters must not have 'sd'"),
    (wrong(IID, parameters={"rho": Uniform(0, 1)}), "parameters must hold"),
    (wrong(IID, spread=0.0), "spread must be positive"),
    (wrong(IID, matrices=lambda self: sparse.eye_array(6)), "matrices must return a list"),
    (wrong(IID, matrices=lambda self: [sparse.eye_array(5)]), r"matrices gives shape \(5, 5\)"),
    (wrong(IID, matrices=lambda self: [np.tri(6)]), "matrices .* not symmetric .* off by 1"),
    (wrong(AR1, weights=lambda self, rho: [rho]), "weights must give one finite number for each"),
    (wrong(AR1, weights=lambda self, phi: [phi]), r"weights must take the parameters \['rho'\]"),
    (wrong(IID, null_space=lambda self: np.ones((1, 6))), "null_space has shape"),
    (wrong(IID, design=lambda self, x: sparse.eye_array(len(x), 7)), "design has shape"),
    (wrong(IID, table=lambda self: (self.nodes[1:], sparse.eye_array(6))), "table must give"),
]
DEEP_FAULTS = [
    (wrong(IID, weights=lambda self: [-1.0]), "matrices .* negative eigenvalue"),
    (wrong(AR1, weights=lambda self, rho: AR1.weights(self, rho=round(rho, 1))), "weights is not smooth in rho"),
    (wrong(AR1, weights=lambda self, rho: AR1.weights(self, rho=min(rho, 0.7))), "weights is not smooth in rho"),
    (wrong(RW2, null_space=lambda self: np.ones((9, 1))), r"null_space has 1 column\(s\) for 2 zero"),
    (wrong(RW1, null_space=lambda self: np.ones((9, 2))), "null_space has 2 columns but rank 1"),
    (wrong(AR1, null_space=lambda self: np.ones((9, 1))), "null_space is not mapped to zero"),
    (wrong(AR1, log_determinant=lambda self, rho: 0.0), r"log_determinant .* off by 3\.57, at rho=0\.6"),
    (wrong(IID, design=lambda self, x: sparse.eye_array(len(x), 6)), "design of a row depends on the other rows"),
    (wrong(RW1, extend=rescaled), "extend changes the old nodes' joint prior"),
    (wrong(IID, extend=prepended), "extend changes the old rows' design"),
    (wrong(IID, extend=unindexed), "extend must set nodes to a pandas Index"),
    (wrong(IID, extend=in_place), r"extend adds 3 node\(s\) in place"),
]


@pytest.mark.parametrize(("kind", "message"), CHEAP_FAULTS + DEEP_FAULTS)
def test_wrong_components_fail(kind, message):
    with pytest.raises(AssertionError, match=rf"Wrong\.{message}"):
        check_component(kind, TIMES, new=LATER)


@pytest.mark.parametrize(("kind", "message"), [*CHEAP_FAULTS, (wrong(inlapy.Component), "matrices must be defined")])
def test_fit_names_a_broken_contract(kind, message):
    with pytest.raises(ValueError, match=rf"In own\(t\): Wrong\.{message}"):
        inlapy.fit("y ~ own(t)", {"y": np.sin(TIMES), "t": TIMES}, context={"own": kind})


def altered(order, change):
    def derivatives(self, y, eta, sd):
        values = list(Gaussian.derivatives(self, y, eta, sd=sd))
        values[order] = change(values[order], sd)
        return values

    return wrong(Gaussian, derivatives=derivatives)


def flattened(self, y, eta):
    return Poisson.log_density(self, y, eta).ravel()


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (wrong(Poisson, log_density=lambda *a: Poisson.log_density(*a) + 0.01), "log_density does not add up to 1"),
        (wrong(Poisson, support=(1, np.inf)), "log_density does not add up to 1"),
        (wrong(Poisson, log_density=flattened), "log_density has shape"),
        (altered(0, lambda value, sd: value + np.log(sd)), "derivatives omits a term .* at sd="),
        *[(altered(k, lambda value, sd: value + 0.01), f"derivatives of order {k} .* off by 0.01") for k in (1, 2, 3)],
        (wrong(Poisson, cdf=lambda self, y, eta: Poisson.cdf(self, y - 1, eta)), "cdf disagrees"),
        (wrong(Gaussian, moments=lambda self, eta, sd: (eta + 0.01, 0 * eta + sd**2)), r"moments \(mean\) disagrees"),
        (wrong(Gaussian, moments=lambda self, eta, sd: (eta, 0 * eta + sd)), r"moments \(variance\) disagrees"),
        (wrong(Gaussian, moments=lambda self, eta, sd: (eta, sd**2)), r"moments \(variance\) has shape"),
        (wrong(Gaussian, sample=lambda self, rng, eta, sd: rng.normal(eta, 1.2 * sd)), "sample disagrees"),
        (wrong(Poisson, sample=lambda self, rng, eta: rng.poisson(1.2 * np.exp(eta))), "sample disagrees"),
    ],
)
def test_wrong_likelihoods_fail(kind, message):
    with pytest.raises(AssertionError, match=rf"Wrong\.{message}"):
        check_likelihood(kind)


def test_predict_names_an_extension_without_an_index():
    term = wrong(IID, extend=unindexed)
    fit = inlapy.fit("y ~ term(g, sd=1)", {"y": [1, 0, 2, 4], "g": list("aabb")}, "poisson", context={"term": term})
    with pytest.raises(ValueError, match="extend must set nodes to a pandas Index"):
        fit.predict({"g": ["c"]})

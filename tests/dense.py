"""Latent Gaussian models in dense algebra, written from their definitions, and a small data set for them."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats

import inlapy
from inlapy.inference.laplace import Laplace
from inlapy.priors import Normal

NOISE = 0.5
FIXED_PRIOR = Normal(0.3, 2.0)
UNEQUAL = np.array([0.0, 1.137, 1.913, 3.371, 4.029, 5.717])


def adjacency(edges, size):
    weights = np.zeros((size, size))
    for a, b, weight in edges:
        weights[a, b] = weights[b, a] = weight
    return weights


JOINED = adjacency([(k, k + 1, 1) for k in range(7)] + [(0, 3, 1), (2, 6, 1)], 8)
PARTED = adjacency([(0, 1, 2), (1, 2, 0.5), (2, 3, 1), (0, 2, 3), (4, 5, 1), (5, 7, 0.7)], 8)  # area 6 is an island
PARTS = np.array([[1, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 0, 1]], dtype=float).T


def graph(weights):
    a, b = np.nonzero(np.triu(weights))
    return inlapy.Graph.from_edges(a, b, nodes=range(len(weights)), weights=weights[a, b])


CONTEXT = {"joined": graph(JOINED), "parted": graph(PARTED)}


def example(rows=90):
    """Area 7 and time 4 have no data."""
    rng = np.random.default_rng(1)
    columns = {
        "x": rng.normal(1, 1, rows),
        "g": rng.integers(4, size=rows),
        "t": rng.choice([0, 1, 2, 3, 5, 6], rows),
        "u": rng.choice(UNEQUAL, rows),
        "area": rng.integers(7, size=rows),
        "visit": rng.choice(["a", "b", "c"], rows),
    }
    data = pd.DataFrame(columns)
    return data.assign(y=2 + data.x / 2 + np.sin(data.t) + data.area / 4 + rng.normal(size=rows))


def fit(formula, data, context=None, **options):
    family = inlapy.family("gaussian", sd=NOISE)
    return inlapy.fit(formula, data, family, fixed_prior=FIXED_PRIOR, context=CONTEXT | (context or {}), **options)


def model_of(formula, data, family="gaussian", **options):
    """Return the array model of a formula."""
    return inlapy.fit(formula, data, family, context=CONTEXT, integration="mode", **options)._specification.model


@dataclass
class Side:
    """One factor of a term. The columns of `removed` are constrained to zero; `shown` gives the reported rows."""

    precision: np.ndarray
    design: np.ndarray
    removed: np.ndarray
    shown: np.ndarray


def side(precision, design, removed=None):
    size = len(precision)
    return Side(precision, design, np.zeros((size, 0)) if removed is None else np.c_[removed], np.eye(size))


def indicators(values, nodes):
    return (np.asarray(values)[:, None] == np.asarray(nodes)).astype(float)


def pseudo_inverse(structure):
    return np.linalg.pinv(structure, rtol=1e-11, hermitian=True)


def typical_variance(structure):
    return stats.gmean(np.diag(pseudo_inverse(structure)))


def walk_structure(nodes, order, period=None):
    """Sum the squared increments, or changes of slope, each over the length that it stands for."""
    rank = np.argsort(nodes)
    at, unit = np.asarray(nodes, dtype=float)[rank], np.eye(len(nodes))[rank]
    if period is not None:
        at, unit = np.r_[at, at[:order] + period], np.r_[unit, unit[:order]]
    gaps = np.diff(at)[:, None]
    slopes = np.diff(unit, axis=0) / gaps
    rows = slopes * np.sqrt(gaps) if order == 1 else np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
    return rows.T @ rows


def walk(values, nodes, order, remove=0, period=None, scale=True, new=()):
    """`remove` counts the polynomials that are constrained to zero over `nodes`."""
    everywhere = np.r_[nodes, new]
    factor = typical_variance(walk_structure(nodes, order, period)) if scale else 1.0
    removed = np.r_[np.vander(nodes, remove), np.zeros((len(new), remove))]
    design = indicators(values if period is None else values % period, everywhere)
    return replace(side(factor * walk_structure(everywhere, order, period), design, removed), shown=_first(nodes, new))


def ar1(values, nodes, rho, center=False, new=()):
    everywhere = np.r_[nodes, new]
    precision = np.linalg.inv(rho ** np.abs(everywhere[:, None] - everywhere))
    shown = _first(nodes, new)
    return replace(side(precision, indicators(values, everywhere), shown.sum(axis=0) if center else None), shown=shown)


def iid(values, nodes, center=False, new=()):
    return ar1(values, nodes, 0.0, center, new)


def besag(values, weights, center=True, scale=True):
    structure = np.diag(weights.sum(axis=1)) - weights
    parts = PARTS if weights is PARTED else np.ones((len(weights), 1))
    for part in parts.T if scale else ():
        block = np.ix_(part > 0, part > 0)
        structure[block] *= typical_variance(structure[block])
    structure += np.diag(weights.sum(axis=1) == 0)
    return side(structure, indicators(values, range(len(weights))), parts if center else None)


def bym2(values, weights, phi, center=True):
    spatial, unit = besag(values, weights, center), np.eye(len(weights))
    total = np.c_[unit, unit]
    precision = linalg.block_diag(spatial.precision / phi, unit / (1 - phi))
    return Side(precision, spatial.design @ total, np.r_[spatial.removed, 0 * spatial.removed], total)


def car(values, weights, rho, center=False):
    degree = weights.sum(axis=1)
    precision = np.diag(degree + (degree == 0)) - rho * weights
    return side(precision, indicators(values, range(len(weights))), np.ones(len(weights)) if center else None)


def number(values):
    return side(np.eye(1), np.c_[values])


def copies(values, levels):
    return side(np.eye(len(levels)), indicators(values, list(levels)))


def _first(nodes, new):
    return np.eye(len(nodes), len(nodes) + len(new))


class Term:
    """The Kronecker product of `sides`, with the further constraint `removed`."""

    def __init__(self, sd, *sides, removed=None):
        self.shape = [len(one.precision) for one in sides]
        self.precision = reduce(np.kron, [one.precision for one in sides]) / sd**2
        self.design = reduce(lambda a, b: linalg.khatri_rao(a.T, b.T).T, [one.design for one in sides])
        self.shown = reduce(np.kron, [one.shown for one in sides])
        self.removed = np.hstack(
            [
                reduce(np.kron, [one.removed if one is chosen else np.eye(len(one.precision)) for one in sides])
                for chosen in sides
            ]
            + ([] if removed is None else [np.c_[removed]])
        )

    def root(self, anchors, wide_sd):
        """Return L such that L L' is the prior covariance."""
        space = linalg.null_space(self.removed.T) if self.removed.size else np.eye(len(self.precision))
        free = np.count_nonzero(np.linalg.eigvalsh(space.T @ self.precision @ space) < 1e-9)
        assert len(anchors) == free
        precision = self.precision.copy()
        precision[anchors, anchors] += wide_sd**-2.0
        return space @ np.linalg.inv(linalg.cholesky(space.T @ precision @ space))


def assert_matches(result, y, columns, terms):
    """Compare a fit with the closed form. Only the place and the width of the wide priors are read from the fit."""
    roots = []
    for term, built in zip(terms, result._specification.predictor.terms, strict=True):
        anchors = np.ravel_multi_index(np.unravel_index(built.anchors, built.shape), term.shape)
        roots.append(term.root(anchors, built.wide_sd))
    count, y = len(columns), np.asarray(y)
    seen = np.isfinite(y)
    root = linalg.block_diag(*roots, FIXED_PRIOR.sd * np.eye(count))
    prior_mean = np.r_[np.zeros(len(root) - count), np.full(count, FIXED_PRIOR.mean)]
    design = np.column_stack([*(term.design for term in terms), *(np.zeros(len(y)) + column for column in columns)])
    rows = design[seen]
    # With x = prior_mean + root @ z, the posterior of z is a ridge regression, which QR solves without losing digits.
    stacked = np.r_[rows @ root / NOISE, np.eye(root.shape[1])]
    wanted = np.r_[(y[seen] - rows @ prior_mean) / NOISE, np.zeros(root.shape[1])]
    orthogonal, triangle = np.linalg.qr(stacked)
    z = np.linalg.solve(triangle, orthogonal.T @ wanted)
    mean, posterior_root = prior_mean + root @ z, root @ np.linalg.inv(triangle)
    misfit = np.sum((stacked @ z - wanted) ** 2)
    evidence = -misfit / 2 - np.log(np.abs(np.diag(triangle))).sum() - len(rows) * np.log(2 * np.pi * NOISE**2) / 2

    targets = np.r_[linalg.block_diag(*(term.shown for term in terms), np.eye(count)), design]
    found = np.vstack([*result.random.values(), result.fixed, result.predictor])
    sd = np.linalg.norm(targets @ posterior_root, axis=1)
    quantiles = (targets @ mean)[:, None] + sd[:, None] * stats.norm.ppf([0.025, 0.5, 0.975])
    np.testing.assert_allclose(found, np.c_[targets @ mean, sd, quantiles], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(result.log_evidence, evidence, rtol=0, atol=1e-6)


def evaluate(model, theta):
    return Laplace(model, tolerance=1e-13).evaluate(theta, np.zeros(model.size))


def assert_derivatives(model, theta):
    """Compare the gradient and the tangent with five-point differences."""
    point, step = evaluate(model, theta), 5e-3
    stencil = np.array([1, -8, 8, -1]) / (12 * step)
    assert len(theta)
    for k, unit in enumerate(np.eye(len(theta))):
        around = [evaluate(model, theta + j * step * unit) for j in (-2, -1, 1, 2)]
        modes = [Laplace(model, skewed=False).restore(near.theta, near.center).mean for near in around]
        slope = stencil @ [near.log_posterior for near in around]
        np.testing.assert_allclose(point.gradient[k], slope, rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(point.tangent[k], stencil @ modes, rtol=1e-5, atol=1e-5)


def with_scale(design, rows, nodes):
    """Return the design in which the model's first scale factor multiplies a block of the sparse columns."""
    whole = design.sparse.toarray()
    block = np.zeros_like(whole)
    block[rows, nodes] = whole[rows, nodes]
    parts = {-1: sparse.csr_array(whole - block), 0: sparse.csr_array(block)}
    return design.of_scaled(parts, design.dense, design.offset)

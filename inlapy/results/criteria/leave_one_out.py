"""Integrals of each row's likelihood against its cavity, at each integration point.

A case is one row at one point. Each gets the cheapest of several quadrature rules that suits it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gmrf._types import Array
from inlapy.inference.mixture import normal_rule
from inlapy.model.observations import Block
from inlapy.results.criteria.cavity import Cavity


def _hermite(count: int) -> tuple[Array, Array]:
    scores, weights = normal_rule(count)
    return scores[:, None], (np.log(weights) + (scores**2 + np.log(2 * np.pi)) / 2)[:, None]


def _stretched(count: int, reach: float) -> tuple[Array, Array]:
    steps, spacing = np.linspace(-reach, reach, count, retstep=True)
    return np.sinh(steps)[:, None], np.log(spacing * np.cosh(steps))[:, None]


# Nodes in sds with log weights for an integral over the line, and the roughness up to which each is used.
_PRODUCT_RULES = ((_hermite(5), 0.5), (_hermite(11), 4.0), (_stretched(49, 3.2), np.inf))
# Nodes, and the ratio of the cavity's variance to the marginal's up to which they are used.
_WIDE_RULES = ((_hermite(3), 1.15), (_hermite(7), 2.0))
_NARROW_RULES = ((20, 25.0), (64, np.inf))

_LEAST_EFFICIENCY = 0.2
DOUBTFUL_WEIGHT = 0.25  # of the points with a doubtful cavity, from which a row is flagged


@dataclass(frozen=True)
class Cases:
    """Rows of one block, each at an integration point. `points` ascends, and indexes `parameters`."""

    block: Block
    parameters: Sequence[dict[str, float]]
    points: Array
    rows: Array

    def take(self, chosen: Array) -> Cases:
        """Return some of the cases, in their order."""
        return replace(self, points=self.points[chosen], rows=self.rows[chosen])

    def apply(self, method: Callable[..., Any], eta: Array) -> Array:
        """Call a method of the likelihood, without the rows' weights. The cases run along the last axis."""
        block = self.block
        cuts: list[int] = list(np.flatnonzero(np.diff(self.points)) + 1) if block.parameters.free else []
        parts = []
        for start, stop in zip([0, *cuts], [*cuts, len(self.rows)], strict=True):
            rows = self.rows[start:stop]
            given = {name: values[rows] for name, values in block.inputs.items()} | self.parameters[self.points[start]]
            parts.append(np.asarray(method(block.response[rows], eta[..., start:stop], **given)))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def weighted(self, method: Callable[..., Any], eta: Array) -> Array:
        """Like `apply`, times each row's weight."""
        values = self.apply(method, eta)
        if self.block.weights is None:
            return values
        weights = self.block.weights[self.rows]
        return np.where(weights == 0, 0.0, weights * values)


class Product(NamedTuple):
    """Of each case: the log integral of likelihood times cavity, and expectations under that product.

    `mean` and `variance` are those of the log likelihood, and `log_mean` is the log of the likelihood's mean.
    `roughness` is the range of the log ratio of the product to a normal density, over about three sds each way.
    """

    log_integral: Array
    log_mean: Array
    mean: Array
    variance: Array
    roughness: Array


def integrate_product(cases: Cases, cavity: Cavity, mean: Array, sd: Array) -> Product:
    """Integrate around the marginal's `mean` and `sd`, which is where the product lies however narrow it is."""
    (rule, limit), *finer = _PRODUCT_RULES
    product = _product(cases, cavity, mean, sd, rule)
    roughness = product.roughness
    for rule, next_limit in finer:
        if len(chosen := np.flatnonzero((roughness > limit) & (roughness <= next_limit))):
            better = _product(cases.take(chosen), cavity.take(chosen), mean[chosen], sd[chosen], rule)
            for field, values in zip(product[:-1], better, strict=False):
                field[chosen] = values
        limit = next_limit
    return product


def _product(cases: Cases, cavity: Cavity, mean: Array, sd: Array, rule: tuple[Array, Array]) -> Product:
    scores, log_weights = rule
    eta = mean + sd * scores
    log_likelihood = cases.weighted(cases.block.likelihood.log_density, eta)
    log_terms = log_likelihood + cavity.log_density(eta)
    roughness = np.nan_to_num(np.ptp(log_terms + scores**2 / 2, axis=0), nan=np.inf)
    log_terms += log_weights
    log_total, shares = normalized(log_terms)
    log_mean = normalized(log_terms + log_likelihood)[0] - log_total
    log_likelihood = np.where(shares > 0, log_likelihood, 0.0)
    average = np.einsum("nc,nc->c", shares, log_likelihood)
    log_likelihood -= average
    variance = np.einsum("nc,nc,nc->c", shares, log_likelihood, log_likelihood)
    return Product(log_total + np.log(sd), log_mean, average, variance, roughness)


def integrate_cdf(cases: Cases, cavity: Cavity, mean: Array, sd: Array, roughness: Array) -> Array:
    """Return P(Y < y) + P(Y = y) / 2 under each cavity.

    Where the likelihood is the narrower, its distribution function is nearly a step in the predictor. The nodes then
    crowd at the marginal, where the step is, and spread out from there over the whole cavity.
    """
    mode, variance = cavity.mode_and_variance()
    spread, lean = np.sqrt(variance), -cavity.rate * variance  # the mean is about half of `lean` above the mode
    ratio = variance / (sd * sd)
    for (_, rough), (_, limit) in zip(_PRODUCT_RULES, _WIDE_RULES, strict=False):
        ratio = np.where(roughness > rough, np.maximum(ratio, 1.01 * limit), ratio)
    kinds = np.searchsorted([limit for _, limit in (*_WIDE_RULES, *_NARROW_RULES)], ratio)

    pit = np.full(len(mode), np.nan)
    for kind, ((scores, log_weights), _) in enumerate(_WIDE_RULES):
        if len(at := np.flatnonzero(kinds == kind)):
            eta = mode[at] + lean[at] / 2 + spread[at] * scores
            pit[at] = _mean_cdf(cases.take(at), cavity.take(at), eta, log_weights)
    for kind, (count, _) in enumerate(_NARROW_RULES, len(_WIDE_RULES)):
        if len(at := np.flatnonzero(kinds == kind)):
            unit, gap = 2 * sd[at], mode[at] - mean[at]
            low = np.arcsinh((gap - 5 * spread[at] + 5 * np.minimum(lean[at], 0)) / unit)
            high = np.arcsinh((gap + 5 * spread[at] + 5 * np.maximum(lean[at], 0)) / unit)
            steps = np.linspace(low, high, count)
            eta = mean[at] + unit * np.sinh(steps)
            pit[at] = _mean_cdf(cases.take(at), cavity.take(at), eta, np.log(np.cosh(steps)))
    return pit


def _mean_cdf(cases: Cases, cavity: Cavity, eta: Array, log_weights: Array) -> Array:
    likelihood = cases.block.likelihood
    below = cases.apply(likelihood.cdf, eta)
    if (has_mass := likelihood.has_mass(cases.block.response[cases.rows])).any():
        below = below - np.where(has_mass, np.exp(cases.apply(likelihood.log_density, eta)) / 2, 0.0)
    shares = normalized(cavity.log_density(eta) + log_weights)[1]
    return np.einsum("nc,nc->c", shares, np.where(shares > 0, below, 0.0))


def has_collapsed(weights: Array, shares: Array) -> Array:
    """Mark the rows for which points with these `weights` are a poor rule, once each has its share without the row."""
    return ~(1 / ((1 / weights) @ shares**2) > _LEAST_EFFICIENCY)


def normalized(log_terms: Array) -> tuple[Array, Array]:
    """Return the log of the sum of the terms along the first axis, and each term's share of it."""
    top = log_terms.max(axis=0)
    shares = np.exp(log_terms - top)
    total = shares.sum(axis=0)
    shares /= total
    return top + np.log(total), shares

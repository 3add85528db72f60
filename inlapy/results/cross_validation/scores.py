"""The scores of the user's rows at one theta, once their groups are left out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gmrf._types import Array
from inlapy.model.observations import Observations
from inlapy.results.criteria.cavity import Cavity
from inlapy.results.criteria.leave_one_out import Cases, integrate_cdf, integrate_product, normalized
from inlapy.results.cross_validation.removal import Removal

_BATCH = 1 << 14  # rows of the model that are integrated at once
_MAX_STEPS = 60
_CLOSE = 1e-3  # the square of the last step to a mode, in sds
_LINE = np.linspace(-2.8, 2.8, 21)  # the inverse hyperbolic sines of the nodes along a line, in sds


class Scores(NamedTuple):
    """The log predictive density of each of the user's `rows`, its PIT, and the moments of its predictor."""

    rows: Array
    log_density: Array
    pit: Array
    mean: Array
    variance: Array
    doubtful: Array


def score(
    observations: Observations, owner: Array, theta: Array, center: Array, removal: Removal, in_pieces: bool
) -> Iterator[Scores]:
    """Score the user's rows, each of which is the `owner` of some rows of the model, whose modes were at `center`.

    A row with several pieces, or any row if `in_pieces`, gets their joint density, but no PIT or predictor.
    """
    rows, cavity = removal.rows, removal.cavity
    mode, variance = cavity.mode_and_variance()
    mean = mode - cavity.rate * variance / 2
    order = np.lexsort((rows, owner[rows]))
    _, firsts, counts = np.unique(owner[rows[order]], return_index=True, return_counts=True)
    for count in np.unique(counts):
        sets = order[firsts[counts == count, None] + np.arange(count)]
        for places in np.array_split(sets, min(1 + sets.size // _BATCH, len(sets))):
            pieces = rows[places]
            if count > 1 or in_pieces:
                found = _jointly(observations, theta, pieces, mean[places], removal.covariance(places))
                unknown, doubtful = np.full(len(found), np.nan), cavity.doubtful[places].sum(axis=1) > 0
                yield Scores(owner[pieces[:, 0]], found, unknown, unknown, unknown, doubtful)
                continue
            for chosen, cases in _by_block(observations, theta, pieces.ravel()):
                at = places.ravel()[chosen]
                own = cavity.take(at)
                top, sd = _mode_of_product(cases, own, center[rows[at]])
                product = integrate_product(cases, own, top, sd)
                pit = integrate_cdf(cases, own, top, sd, product.roughness)
                yield Scores(owner[rows[at]], product.log_integral, pit, mean[at], variance[at], own.doubtful)


def _by_block(observations: Observations, theta: Array, rows: Array) -> Iterator[tuple[Array, Cases]]:
    for block, span in observations.blocks:
        if len(chosen := np.flatnonzero((rows >= span.start) & (rows < span.stop))):
            yield chosen, Cases(block, [block.parameters.at(theta)], np.zeros_like(chosen), rows[chosen] - span.start)


def _climb(expand: Callable[[Array], tuple[Array, Array, Array, Any]], start: Array) -> tuple[Array, Any]:
    """Run Newton's method on many problems at once, one a row of `start`, halving the steps that fail.

    `expand` gives their values, their steps, the squares of those in sds, and anything else, which is returned too.
    """
    x, length = start, np.ones(len(start))
    value, step, square, rest = expand(x)
    for _ in range(_MAX_STEPS):
        if not (moving := length * square > _CLOSE).any():
            return x, rest
        trial = x + (length * moving * step.T).T
        new_value, new_step, new_square, rest = expand(trial)
        better = new_value >= value
        x, step = (np.where(better, new.T, old.T).T for new, old in ((trial, x), (new_step, step)))
        value, square = np.where(better, new_value, value), np.where(better, new_square, square)
        length = np.where(better, 1.0, length / 2)
        if not better.all():
            rest = expand(x)[3]
    return x, rest


def _mode_of_product(cases: Cases, cavity: Cavity, start: Array) -> tuple[Array, Array]:
    """Return where each likelihood times its cavity peaks, and about its sd."""

    def expand(eta: Array) -> tuple[Array, Array, Array, Array]:
        value, first, second, _ = cases.weighted(cases.block.likelihood.derivatives, eta)
        growth = np.expm1(cavity.rate * (eta - cavity.origin))
        slope = first + cavity.slope - cavity.curvature * growth / cavity.rate
        curvature = np.maximum(-second, 0) + cavity.curvature * (1 + growth)
        return value + cavity.log_density(eta), slope / curvature, slope * slope / curvature, curvature

    mode, curvature = _climb(expand, start)
    return mode, curvature**-0.5


def _jointly(observations: Observations, theta: Array, rows: Array, mean: Array, covariance: Array) -> Array:
    """Integrate the likelihood of each set of `rows` against a normal distribution of their predictors.

    This is Laplace's method, with quadrature along the line on which the predictors move together. They are written as
    mean + covariance a, so that the covariance may be singular.
    """
    blocks, identity = list(_by_block(observations, theta, rows.ravel())), np.eye(rows.shape[1])

    def likelihood(method: str, eta: Array, leading: tuple[int, ...]) -> Array:
        found, flat = np.empty((*leading, rows.size)), eta.reshape(*eta.shape[:-2], -1)
        for chosen, cases in blocks:
            found[..., chosen] = cases.weighted(getattr(cases.block.likelihood, method), flat[..., chosen])
        return found.reshape(*leading, *rows.shape)

    def moved(a: Array) -> Array:
        return (covariance @ a[..., None])[..., 0]

    def expand(a: Array) -> tuple[Array, Array, Array, tuple[Array, Array]]:
        value, first, second, _ = likelihood("derivatives", mean + (move := moved(a)), (4,))
        curvature = np.maximum(np.nan_to_num(-second, posinf=0), 0)
        system = identity + curvature[:, :, None] * covariance
        step = np.linalg.solve(system, (first - a)[:, :, None])[:, :, 0]
        return (value - a * move / 2).sum(axis=1), step, (moved(step) * (first - a)).sum(axis=1), (curvature, system)

    top, (curvature, system) = _climb(expand, np.zeros(rows.shape))
    weights = curvature + np.finfo(float).eps * (curvature.max(axis=1, keepdims=True) + 1)
    direction = np.linalg.solve(system, weights[:, :, None])[:, :, 0]
    length = np.sqrt((weights * moved(direction)).sum(axis=1, keepdims=True))
    line = top + np.sinh(_LINE)[:, None, None] * direction / np.where(length > 0, length, np.inf)
    move = moved(line)
    log_terms = (likelihood("log_density", mean + move, _LINE.shape) - line * move / 2).sum(axis=2)
    log_weights = np.log(np.cosh(_LINE))[:, None]
    along = normalized(log_terms + log_weights)[0] - normalized(log_weights - np.sinh(_LINE)[:, None] ** 2 / 2)[0]
    return np.where(length[:, 0] > 0, along, log_terms[0]) - np.linalg.slogdet(system)[1] / 2

"""Fitting a Cox model, again and again if its linearisation must settle.

With p the gradient of a piece's g in the log baseline b, the Hessian of g is diag(p) - p p'. Tangents thus lose the
curvature -sum of l' (diag(p) - p p'), where l' is the derivative of the piece's log likelihood. Each round takes
tangents and curvature from the posterior of the round before, so it is a Newton step, and the rounds end where the
stand-in has the value, the gradient and the curvature of the true likelihood, on average over its own posterior.
"""

from typing import Any

import numpy as np
from scipy import linalg

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior, Settings
from inlapy.model.observations import Observations
from inlapy.time_to_event.expansion import CoxSpecification, Linearization, Pieces, baseline_nodes

_ROUNDS, _FULL_STEPS = 25, 5
_SETTLED = 0.03  # the change of the log baseline in a round, in posterior sds
_FLAT = 1e-8  # a relative eigenvalue


def fit_cox(
    plain: Specification, pieces: Pieces, settings: Settings, executor: Any
) -> tuple[CoxSpecification, Posterior, tuple[str, ...]]:
    """Return the expanded model, its posterior, and any doubts."""
    if pieces.are_linear:
        specification = CoxSpecification(plain, pieces, None)
        return specification, Posterior.of(specification.model, settings, executor), ()

    nodes = baseline_nodes(plain)
    mean, covariance = np.zeros(len(nodes)), np.zeros((len(nodes), len(nodes)))
    crude = plain.model.rows.design.offset[pieces.owner] + np.log(pieces.lengths.sum(axis=1))
    first = Observations(pieces.blocks()).derivatives(crude, np.zeros(0)).first
    for number in range(_ROUNDS):
        specification = CoxSpecification(plain, pieces, _linearized(pieces, mean, covariance, first))
        posterior = Posterior.of(specification.model, settings, executor)
        found = (*_moments(posterior, nodes), _first_derivatives(posterior)[: len(first)])
        sd, earlier_sd = np.sqrt(found[1].diagonal()), np.sqrt(covariance.diagonal())
        if (np.maximum(np.abs(found[0] - mean), np.abs(sd - earlier_sd)) < _SETTLED * sd).all():
            return specification, posterior, ()
        step = 1.0 if number < _FULL_STEPS else 0.5  # which ends an oscillation
        mean, covariance, first = (
            old + step * (new - old) for old, new in zip((mean, covariance, first), found, strict=True)
        )
    doubt = (
        f"The baseline of the interval-censored rows did not settle in {_ROUNDS} rounds, so the results may be off. "
        "Try fewer intervals=, a tighter baseline_prior=, or baseline='weibull'."
    )
    return specification, posterior, (doubt,)


def _linearized(pieces: Pieces, mean: Array, covariance: Array, first: Array) -> Linearization:
    """Linearise over a normal distribution of b. Convex directions, which are noise, are left flat."""
    size = len(mean)
    scores = linalg.hadamard(1 << (2 * size).bit_length())[:, 1 : size + 1]  # uncorrelated, with unit variance
    values, vectors = np.linalg.eigh(covariance)
    deviations = scores @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = mean + np.vstack([deviations, -deviations])
    slopes = Linearization(draws, np.zeros((0, size))).tangents(pieces.lengths)[0].toarray()
    values, vectors = np.linalg.eigh((slopes.T * first) @ slopes - np.diag(first @ slopes))
    kept = values > _FLAT * np.abs(first).sum()
    return Linearization(draws, (vectors[:, kept] * np.sqrt(values[kept])).T)


def _moments(posterior: Posterior, nodes: Array) -> tuple[Array, Array]:
    """Return the mean and the covariance of some nodes."""
    weights, means = posterior.integral.weights, np.array([point.mean[nodes] for point in posterior.points])
    picks = np.zeros((posterior.model.size, len(nodes)))
    picks[nodes, np.arange(len(nodes))] = 1
    within = [posterior.approximation.factor(point).solve(picks)[nodes] for point in posterior.points]
    deviations = means - weights @ means
    return weights @ means, np.tensordot(weights, within, 1) + (deviations.T * weights) @ deviations


def _first_derivatives(posterior: Posterior) -> Array:
    return posterior.integral.weights @ [posterior.approximation.sites(point).first for point in posterior.points]

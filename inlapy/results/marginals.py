"""Finding the marginal of a hyperparameter, a coefficient or a row."""

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.importance import SCORES, smoothed_quantiles
from inlapy.inference.integration import Integral
from inlapy.inference.posterior import Posterior
from inlapy.model.parameters import Hyperparameters
from inlapy.model.pattern import PlacedDesign
from inlapy.priors.coordinates import Coordinate
from inlapy.results.marginal import Marginal

_LATENT_SCORES = np.linspace(-6, 6, 481)


def of_hyperparameter(
    hyperparameters: Hyperparameters, integral: Integral, k: int, with_prior: bool = True
) -> Marginal:
    """Return the marginal of entry `k` of theta, on the scale on which it is reported."""
    entry, quantiles, prior = hyperparameters[k], integral.quantiles[k], None
    if entry.derived is not None:
        values = entry.derived(integral.draws)
        back: np.ufunc
        if entry.coordinate.lower < 0:  # a correlation, and otherwise an sd
            values, back = np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12)), np.tanh
        else:
            values, back = np.log(values), np.exp
        return Marginal(entry.name, SCORES, back(smoothed_quantiles(values, np.full(len(values), 1 / len(values)))))
    if with_prior:
        scores = SCORES[np.abs(SCORES) <= 4]
        values, complete = prior_quantiles(entry.coordinate, scores)
        prior = Marginal(entry.name, scores, values) if complete else None
    return Marginal(entry.name, SCORES, entry.coordinate.value(quantiles), prior)


def prior_quantiles(axis: Coordinate, scores: Array) -> tuple[Array, bool]:
    """Return a prior's quantiles at normal scores, and whether they are complete: a very vague one reaches further."""
    theta = axis.initial + np.sinh(np.linspace(-5.5, 5.5, 8001))
    with np.errstate(all="ignore"):
        mass = special.softmax(axis.log_density(theta) + np.log(np.gradient(theta)))
    values = axis.value(np.interp(special.ndtr(scores), np.cumsum(mass) - mass / 2, theta))
    return values, max(mass[0], mass[-1]) < 1e-7


def of_row(name: str, posterior: Posterior, rows: PlacedDesign, row: int, prior: Marginal | None = None) -> Marginal:
    """Return the marginal of one row of a design."""
    probabilities = special.ndtr(_LATENT_SCORES)
    [values] = posterior.marginals(
        rows.part(row, row + 1), lambda mixture, _: mixture.quantiles(probabilities, exact=True)[0]
    )
    return Marginal(name, _LATENT_SCORES, np.maximum.accumulate(values), prior)


def of_coefficient(specification: Specification, posterior: Posterior, name: str) -> Marginal:
    """Return the marginal of one coefficient, with its prior."""
    fixed = specification.predictor.fixed
    k = fixed.names.index(name)
    if name in fixed.given:
        mean, sd = fixed.given[name].mean, fixed.given[name].sd
    else:
        variance = fixed.basis[k] @ np.linalg.solve(fixed.precision.matrices[0].toarray(), fixed.basis[k])
        mean, sd = fixed.mean[k], np.sqrt(variance)
    prior = Marginal(name, SCORES, mean + sd * SCORES)
    return of_row(name, posterior, specification.model.place(specification.coefficients), k, prior)

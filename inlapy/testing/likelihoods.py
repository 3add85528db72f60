"""Checking a likelihood against finite differences and numerical integration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods import Likelihood, family
from inlapy.likelihoods.categories import with_categories
from inlapy.likelihoods.density import Line
from inlapy.likelihoods.numerical import Numerical
from inlapy.priors import Parameter
from inlapy.testing.trials import Trial, seeded_trials

_ROWS, _DRAWS = 8, 2000


def check_likelihood(likelihood: str | type[Likelihood] | Likelihood, /, y: Any = None, **given: Any) -> None:
    """Check that a likelihood keeps its contract, at several seeded values of its parameters.

    Parameters
    ----------
    likelihood : str, type or Likelihood
        As for `inlapy.family`. Without a link in it, or as ``link=``, the first of its `links` is checked.
    y : array_like, optional
        Typical responses, which set the scale of the predictors and of the parameters. By default that scale is 1.
    **given
        Any of its `inputs`, as a number or with one value for each of `y`. A prior or a number for a parameter says
        where to try that parameter.

    Raises
    ------
    AssertionError
        Naming the method, the values of the parameters and the size of the discrepancy.
    """
    chosen = family(likelihood)
    chosen = family(chosen, **{key: value for key, value in given.items() if key not in chosen.inputs})
    wanted = {key: given.get(key, default) for key, default in chosen.inputs.items()}
    columns = {key: np.array(value, dtype=float, ndmin=1) for key, value in wanted.items() if value is not None}
    parameters, center, unit = dict(chosen.parameters), 0.0, 1.0
    if chosen.ordered:
        y = np.arange(4.0) if y is None else y
        chosen = with_categories(chosen, np.array(y, dtype=float), "y")
    if y is not None:
        y = np.array(y, dtype=float, ndmin=1)
        columns = {key: np.broadcast_to(values, y.shape) for key, values in columns.items()}
        chosen.check(y, "y", **columns)
        parameters = chosen.parameters_for(y, **columns)
        center, unit = chosen.location_scale(y, np.zeros(len(y)), **columns)
    inputs = {key: np.resize(values, _ROWS) for key, values in columns.items()}
    rng = np.random.default_rng(0)
    for trial in seeded_trials(type(chosen).__name__, parameters, chosen.priors, rng):
        eta, arguments = center + unit * rng.uniform(-0.7, 0.7, _ROWS), {**inputs, **trial.values}
        reference = Numerical(chosen, eta, arguments)
        trial.close("log_density", "does not add up to 1 over the support", reference.mass(), 1.0, 1e-5)
        responses = reference.sample(rng)
        _check_broadcasting(chosen, responses, eta + unit * np.array([[0.0], [0.1], [-0.2]]), arguments, trial)
        _check_derivatives(chosen, responses, eta, arguments, trial, _moved(parameters, trial.values))
        _check_distribution(chosen, responses, eta, arguments, trial, rng)


def _moved(parameters: Mapping[str, Parameter], values: Mapping[str, float]) -> dict[str, float]:
    """Return values of the parameters near `values`."""
    lines = {key: Line(parameter.lower, parameter.upper) for key, parameter in parameters.items()}
    return {key: float(line.value(line.locate(np.asarray(values[key])) + 0.1)) for key, line in lines.items()}


def _check_broadcasting(likelihood: Likelihood, y: Array, etas: Array, given: dict[str, Any], trial: Trial) -> None:
    methods = {
        "log_density": lambda eta: likelihood.log_density(y, eta, **given),
        "cdf": lambda eta: likelihood.cdf(y, eta, **given),
        "moments (mean)": lambda eta: likelihood.moments(eta, **given)[0],
        "moments (variance)": lambda eta: likelihood.moments(eta, **given)[1],
    }
    for name, method in methods.items():
        apart = np.array([method(eta) for eta in etas])
        trial.shaped(name, apart[0], y.shape)
        try:
            together = method(etas)
        except (ValueError, IndexError, TypeError) as error:
            raise AssertionError(f"{trial.owner}.{name} fails for eta of shape {etas.shape}{trial.where}.") from error
        trial.shaped(name, together, etas.shape)
        trial.close(name, "does not broadcast over eta", together, apart, 1e-6 * np.abs(apart).max())


def _check_derivatives(
    likelihood: Likelihood, y: Array, eta: Array, given: dict[str, Any], trial: Trial, moved: dict[str, float]
) -> None:
    found, expected = likelihood.derivatives(y, eta, **given), Likelihood.derivatives(likelihood, y, eta, **given)
    trial.require(len(found) == 4, "derivatives", f"returns {len(found)} arrays instead of 4")
    unit = max(np.abs(expected[1]).max(), np.abs(expected[2]).max() ** 0.5)
    for order in range(4):
        trial.shaped("derivatives", found[order], y.shape)
        if order:
            limit = 1e-4 * (np.abs(expected[order]) + unit**order)
            trial.close(
                "derivatives", f"of order {order} is not the finite difference", found[order], expected[order], limit
            )
    # The value may omit a term, which must then be the same at another predictor and other parameters.
    eta, given = eta + 0.1 / max(unit, 1e-100), given | moved
    density = likelihood.log_density(y, eta, **given)
    change, limit = likelihood.derivatives(y, eta, **given)[0] - found[0], 1e-7 * (1 + np.abs(density))
    trial.close("derivatives", "omits a term that depends on eta or a parameter", change, density - expected[0], limit)


def _check_distribution(
    likelihood: Likelihood, y: Array, eta: Array, given: dict[str, Any], trial: Trial, rng: np.random.Generator
) -> None:
    reference, fault = Numerical(likelihood, eta, given), "disagrees with log_density"
    for points in (y, y - 0.5) if likelihood.discrete else (y,):
        trial.close("cdf", fault, likelihood.cdf(points, eta, **given), reference.cdf(points), 1e-5)
    (mean, variance), expected = likelihood.moments(eta, **given), reference.moments()
    trial.close(
        "moments (mean)", fault, mean, expected[0], 1e-4 * np.fmin(expected[1] ** 0.5, np.abs(y) + np.abs(mean))
    )
    trial.close("moments (variance)", fault, variance, expected[1], 1e-4 * expected[1])
    etas = np.tile(eta, (_DRAWS, 1))
    draws = likelihood.sample(rng, etas, **given)
    trial.shaped("sample", draws, etas.shape)
    # Where the draws fall in the distribution is uniform, once the steps of a discrete one are filled at random.
    levels = likelihood.cdf(draws, etas, **given)
    if likelihood.discrete:
        trial.close("sample", "is not whole", draws, np.rint(draws), 0.0)
        levels -= rng.random(etas.shape) * (levels - likelihood.cdf(draws - 1, etas, **given))
    else:
        levels -= rng.random(etas.shape) * levels * likelihood.has_mass(draws)
    for ranked in (np.sort(levels, axis=0), np.sort(levels.reshape(-1, 1), axis=0)):
        uniform = (np.arange(len(ranked))[:, None] + 0.5) / len(ranked)
        trial.close("sample", fault, ranked, uniform, 3 / len(ranked) ** 0.5)  # fails by chance once in 30 million

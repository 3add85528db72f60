"""The tables of a functional CAR regression."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.functional.car import hyperparameters
from inlapy.functional.car.combination import Combination, summarize
from inlapy.functional.car.posterior import CurvePosterior
from inlapy.functional.car.streaming import Functions, Histograms
from inlapy.results.tables import COLUMNS, PROBABILITIES, as_table


def fixed_table(functions: Functions, positions: pd.Index) -> pd.DataFrame:
    """See `FCARFit.fixed`."""
    model = functions.posterior.model
    if not (names := model.coding.names):
        return as_table(np.zeros((0, len(COLUMNS))), positions[:0])
    weights = model.weights_of(names)
    moments = list(zip(*functions.moments(weights), strict=True))
    tables = summarize([Combination(functions, row) for row in weights], moments)
    return pd.concat([as_table(values, positions) for values in tables], keys=names, names=["effect"])


def coefficient_moments(posterior: CurvePosterior) -> tuple[Array, Array]:
    """Return the means and the sds of the centred fixed effects: (effects, coefficients) each."""
    mean, variance = posterior.moments(_centered_effects(posterior))
    return mean, np.sqrt(variance)


def coefficient_table(functions: Functions) -> pd.DataFrame:
    """See `FCARFit.coefficients`."""
    posterior, names = functions.posterior, functions.posterior.model.coding.names
    mean, sd = (part.ravel() for part in coefficient_moments(posterior))
    histograms, weights = Histograms(mean, sd), _centered_effects(posterior)
    if names:
        functions.stream(weights, functions.draw_count(None), 0, lambda batch: histograms.add(np.hstack(list(batch))))
    values = np.c_[mean, sd, histograms.quantiles(PROBABILITIES)]
    return as_table(values, _by_coefficient(names, posterior.size, "effect")).assign(
        inclusion=posterior.joined(hyperparameters.inclusion).T.ravel(),
        level=np.tile(functions.transform.levels, len(names)),
        prior_inclusion=posterior.prior.probability.T.ravel(),
        prior_sd=posterior.prior.sd.T.ravel(),
    )


def hyper_table(posterior: CurvePosterior) -> pd.DataFrame:
    """See `FCARFit.hyper`."""
    free = posterior.model.batch.at(posterior.rho).axes.free
    values = posterior.joined(hyperparameters.hyper_summaries)[:, free].swapaxes(0, 1)
    index = _by_coefficient([posterior.model.slots[k].name for k in free], posterior.size, "parameter")
    return as_table(values.reshape(-1, len(COLUMNS)), index)


def induced_tables(functions: Functions, positions: pd.Index) -> list[pd.DataFrame]:
    """Return the induced rho and sd for each residual sd. Where the errors are zero, there is no rho."""
    posterior, transform = functions.posterior, functions.transform
    count = max(len(posterior.model.subjects), 1)
    moments = posterior.joined(lambda block: hyperparameters.precision_moments(block, count), axis=2)
    precision, rho = hyperparameters.induced_car(transform, *moments)
    exact = posterior.joined(lambda block: np.where(block.unit == 0, 1.0, 0.0))[None]
    constant = transform.precisions(exact) > transform.precisions(1 - exact)
    sd, rho = np.where(constant | (precision <= 0), np.inf, precision) ** -0.5, np.where(constant, np.nan, rho)
    return [pd.DataFrame({"rho": rho[k], "sd": sd[k]}, positions) for k in range(count)]


def _centered_effects(posterior: CurvePosterior) -> Array:
    return np.eye(posterior.model.design.shape[1])[posterior.model.random_size :]


def _by_coefficient(names: Sequence[str], count: int, kind: str) -> pd.MultiIndex:
    codes = [np.repeat(np.arange(len(names)), count), np.tile(np.arange(count), len(names))]
    return pd.MultiIndex([list(names), np.arange(count)], codes, names=[kind, "coefficient"])

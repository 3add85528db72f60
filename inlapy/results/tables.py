"""Posterior summaries as tables."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import special

from gmrf._types import Array
from inlapy.inference.integration import Integral
from inlapy.inference.mixture import Mixture
from inlapy.inference.posterior import Posterior
from inlapy.model.parameters import Hyperparameters
from inlapy.model.pattern import PlacedDesign
from inlapy.results.marginals import of_hyperparameter

PROBABILITIES = np.array([0.025, 0.5, 0.975])
COLUMNS = pd.Index(["mean", "sd", "q0.025", "q0.5", "q0.975"])

Targets = tuple[Posterior, PlacedDesign]
"""Linear combinations, with a posterior whose pattern holds them."""


def as_table(values: Array, index: pd.Index) -> pd.DataFrame:
    """Label an array of summaries."""
    return pd.DataFrame(values, index=index, columns=COLUMNS)


def normal_table(mean: Array, sd: Array, index: pd.Index) -> pd.DataFrame:
    """Return the table of normal distributions."""
    return as_table(np.c_[mean, sd, mean[:, None] + np.outer(sd, special.ndtri(PROBABILITIES))], index)


def summarize(posterior: Posterior, targets: PlacedDesign, transform: Callable[[Array], Array] | None = None) -> Array:
    """Return the `COLUMNS` of linear combinations, or of an increasing `transform` of them."""

    def read(mixture: Mixture, rows: slice) -> Array:
        quantiles = mixture.quantiles(PROBABILITIES)
        if transform is None:
            return np.column_stack([*mixture.moments(), quantiles])
        with np.errstate(over="ignore"):
            return np.column_stack([*mixture.transformed_moments(transform), transform(quantiles)])

    return np.concatenate(posterior.marginals(targets, read))


def summarize_together(parts: Sequence[Targets]) -> list[Array]:
    """Summarise each of `parts`. Neighbours with one posterior take one pass, and so share the work on skewness."""
    summaries = []
    for _, group in groupby(parts, key=lambda part: id(part[0])):
        posteriors, targets = zip(*group, strict=True)
        values = summarize(posteriors[0], PlacedDesign.stacked(targets))
        summaries += np.split(values, np.cumsum([len(rows.design) for rows in targets])[:-1])
    return summaries


def hyper_table(hyperparameters: Hyperparameters, integral: Integral) -> pd.DataFrame:
    """Summarise each hyperparameter on the scale on which it is reported."""
    rows = []
    for k in range(len(hyperparameters)):
        marginal = of_hyperparameter(hyperparameters, integral, k, with_prior=False)
        rows.append([marginal.mean(), marginal.std(), *marginal.ppf(PROBABILITIES)])
    names = pd.Index([entry.name for entry in hyperparameters], dtype=str)
    return as_table(np.reshape(rows, (len(names), len(COLUMNS))), names)

"""What an ordinal fit reports: its thresholds, and the probability of each category."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.response import Response
from inlapy.formula.specification import Specification
from inlapy.inference.mixture import Mixture, normal_rule
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods import Likelihood
from inlapy.likelihoods.categories import category_probabilities
from inlapy.results.combination import Query
from inlapy.results.observations import family_parameters
from inlapy.results.tables import PROBABILITIES, as_table


def ordinal_family(response: Response, wanted: str) -> tuple[Likelihood, pd.Index]:
    """Return the family with the labels of its categories, or say that `wanted` needs an ordinal one."""
    family = response.likelihood
    if not family.ordered:
        raise ValueError(f"{wanted} is only for a fit of the ordinal family.")
    return family, pd.Index(
        family.categories.astype(int) if response.labels is None else response.labels, name=response.name
    )


def thresholds(specification: Specification, posterior: Posterior) -> pd.DataFrame:
    """Summarise each cut less the intercept, if the model has one."""
    labels = ordinal_family(specification.response, "thresholds")[1]
    cuts = _cuts_at(specification, posterior.integral.theta)
    names, weights = specification.predictor.fixed.names, posterior.integral.weights
    index = pd.Index([f"{low}|{high}" for low, high in pairwise(labels)])
    if "Intercept" not in names:
        mean = weights @ cuts
        quantiles = np.quantile(_cuts_at(specification, posterior.integral.draws), PROBABILITIES, axis=0)
        return as_table(np.column_stack([mean, np.sqrt(weights @ (cuts - mean) ** 2), quantiles.T]), index)
    row = names.index("Intercept")
    [intercept] = posterior.marginals(
        specification.model.place(specification.coefficients).part(row, row + 1), lambda x, _: x
    )
    each = np.ones(len(index))
    mixture = Mixture(weights, cuts - intercept.mean, intercept.sd * each, -intercept.skewness * each)
    return as_table(np.column_stack([*mixture.moments(), mixture.quantiles(PROBABILITIES)]), index)


def probability_table(specification: Specification, query: Query, index: pd.Index) -> pd.DataFrame:
    """Return the posterior mean of the probability of each category, at the rows of a query."""
    family, labels = ordinal_family(specification.response, "scale='category'")
    parameters = family_parameters(specification, query.posterior)
    parts = query.posterior.marginals(query.rows, lambda mixture, _: _mean_probabilities(family, parameters, mixture))
    return pd.DataFrame(np.concatenate(parts), index, labels)


def _mean_probabilities(family: Likelihood, parameters: Sequence[Mapping[str, float]], mixture: Mixture) -> Array:
    scores, weights = normal_rule(9 if mixture.sd.max(initial=0) < 0.5 else 41)
    found = (
        category_probabilities(family, mixture.values_at(k, scores[:, None]), **given)
        for k, given in enumerate(parameters)
    )
    return np.transpose(sum(share * (weights @ part) for share, part in zip(mixture.weights, found, strict=True)))


def _cuts_at(specification: Specification, thetas: Array) -> Array:
    block = specification.block
    return np.array([block.likelihood.thresholds(**block.parameters.at(theta)) for theta in thetas])

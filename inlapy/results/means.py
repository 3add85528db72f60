"""The mean of the response, which may depend on the family's parameters as well as on the predictor."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.mixture import Mixture, normal_rule
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods import Likelihood
from inlapy.model.pattern import PlacedDesign
from inlapy.results.observations import family_parameters, invert_cdf
from inlapy.results.tables import PROBABILITIES, summarize

_SCORES = np.linspace(-4.5, 4.5, 37)  # at which each point's distribution is tabulated
_LUMPY = (0.5, 0.8)  # shares of the variance that lie between the points, over which one curve replaces their mixture


def mean_is_predictor(likelihood: Likelihood) -> bool:
    """Tell whether the response scale is the link scale."""
    return not _has_own_mean(likelihood) and likelihood.link.name == "identity"


def summarize_means(specification: Specification, posterior: Posterior, rows: PlacedDesign) -> Array:
    """Summarise the mean of the response at `rows`."""
    likelihood = specification.response.likelihood
    if not _has_own_mean(likelihood):
        return summarize(posterior, rows, likelihood.link.inverse)
    parameters = family_parameters(specification, posterior)
    return np.concatenate(posterior.marginals(rows, lambda mixture, _: _of_mixture(likelihood, parameters, mixture)))


def _has_own_mean(likelihood: Likelihood) -> bool:
    """Tell whether the mean is something other than the inverse link."""
    return type(likelihood).mean is not Likelihood.mean


@np.errstate(all="ignore")
def _of_mixture(likelihood: Likelihood, parameters: Sequence[Mapping[str, float]], mixture: Mixture) -> Array:
    """Return the mean, the sd and the quantiles of `Likelihood.mean`, given its `parameters` at each point."""

    def at(scores: Array) -> Array:
        etas = (mixture.values_at(k, scores[:, None]) for k in range(len(parameters)))
        return np.array([likelihood.mean(eta, **given) for eta, given in zip(etas, parameters, strict=True)])

    scores, weights = normal_rule(9 if mixture.sd.max(initial=0) < 0.5 else 25)
    values = at(scores)
    mean = mixture.weights @ (weights @ values)
    values -= mean
    between = mixture.weights @ (weights @ values) ** 2
    variance, third = (mixture.weights @ (weights @ values**power) for power in (2, 3))
    sd = np.where(np.isinf(mean), np.inf, np.sqrt(variance))
    quantiles = _quantiles(mixture.weights, at(_SCORES))

    # Where the parameters matter most, a few narrow curves stand for a smooth distribution. Their moments are right.
    share = np.interp(between / variance, _LUMPY, (0.0, 1.0))
    rows = np.flatnonzero((share > 0) & (np.abs(third) < sd**3))
    smooth = Mixture(np.ones(1), mean[None, rows], sd[None, rows], (third / sd**3)[None, rows])
    quantiles[rows] += share[rows, None] * (
        smooth.values_at(0, special.ndtri(PROBABILITIES)[:, None]).T - quantiles[rows]
    )
    return np.column_stack([mean, sd, quantiles])


def _quantiles(weights: Array, table: Array) -> Array:
    """Return the quantiles of a mixture whose curves are tabulated at `_SCORES`, as (points, scores, rows)."""
    points, middle = np.arange(len(weights))[:, None], len(_SCORES) // 2

    def cdf(value: Array, rows: Array) -> Array:
        left = np.clip((table[:, :, rows] <= value).sum(axis=1) - 1, 0, len(_SCORES) - 2)
        low, high = table[points, left, rows], table[points, left + 1, rows]
        return weights @ special.ndtr(_SCORES[left] + (_SCORES[1] - _SCORES[0]) * (value - low) / (high - low + 1e-300))

    center = table[0, middle]
    step = np.abs(table[0, middle + 4] - center) + 1e-12 * np.abs(center) + 1e-300
    return np.column_stack([invert_cdf(cdf, level, center, step, discrete=False) for level in PROBABILITIES])

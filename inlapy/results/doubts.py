"""What a finished fit should warn about."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from inlapy.formula.specification import Specification
from inlapy.formula.terms import Term
from inlapy.inference.leaves import widest_leaves
from inlapy.inference.posterior import Posterior
from inlapy.inference.trust import has_odd_shapes
from inlapy.model.parameters import Parameters
from inlapy.results.marginals import prior_quantiles

_BIASED = 0.3  # in posterior sds


def doubts(specification: Specification, posterior: Posterior) -> list[str]:
    """Return the doubts about a fit. Those of a joint model are given once, and not for each outcome."""
    shared = doubts_about(specification.predictor.terms, posterior) if specification.outcome is None else []
    return [*shared, *_family_doubts(specification, posterior)]


def _family_doubts(specification: Specification, posterior: Posterior) -> Iterator[str]:
    if has_odd_shapes(posterior.approximation, posterior.points[0]):
        yield (
            "With this family and so little data for each node, many have a posterior with heavy tails or two modes. "
            "Their intervals, those of the predictor and the criteria are rough. Try coarser groups or a smoother "
            "term, or check the fit by MCMC."
        )
    if specification.response.likelihood.ordered and not specification.predictor.fixed.has_constant:
        yield "Without an intercept, the first threshold is held at zero. Keep the intercept to have it estimated."


def doubts_about(terms: Sequence[Term], posterior: Posterior) -> list[str]:
    """Return messages for a search that did not settle, for a poor approximation, and from the components."""
    found, integral, hyperparameters = [], posterior.integral, posterior.model.hyperparameters
    if names := [hyperparameters[k].name for k in integral.unsettled]:
        found.append(
            f"The search over {', '.join(names)} did not converge, so the intervals may be off. "
            "Try a more informative prior there, fix the parameter to a number, or simplify the model."
        )
    if names := [hyperparameters[k].name for k in np.flatnonzero(np.abs(integral.bias) > _BIASED)]:
        possible = posterior.integrated_block is None and widest_leaves(posterior.model, posterior.points[0])
        untried = ", or strategy='quadrature'" if possible else ""
        found.append(
            f"The data say too little about each node for the Laplace approximation, so {', '.join(names)} may be off "
            "by a third of a posterior sd or more, and the coefficients with it. Try coarser groups or a smoother "
            f"term{untried}; or check the fit by MCMC."
        )
    medians = integral.quantiles[:, integral.quantiles.shape[1] // 2]
    for term in terms:
        for factor in term.factors:
            typical = {key: value for key, value in factor.parameters.at(medians).items() if key != "precision"}
            prior = _PriorMedians(factor.parameters, typical)
            found += [f"In {term.name}: {doubt}" for doubt in factor.component.doubts(typical, prior)]
    return found


@dataclass(frozen=True)
class _PriorMedians(Mapping[str, float]):
    """Each parameter's prior median, or its value if it is fixed. Few components ask, so it is found on demand."""

    parameters: Parameters
    posterior: Mapping[str, float]

    def __getitem__(self, key: str) -> float:
        if key in self.posterior and key in self.parameters.free:
            return float(prior_quantiles(self.parameters.free[key][1], np.zeros(1))[0][0])
        return self.posterior[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.posterior)

    def __len__(self) -> int:
        return len(self.posterior)

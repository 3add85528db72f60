"""What a finished fit should warn about."""

import numpy as np

from inlapy.formula.specification import Specification
from inlapy.inference.integration import Integral
from inlapy.results.marginals import prior_quantiles


def doubts(specification: Specification, integral: Integral) -> list[str]:
    """Return a message for a search that did not settle, and those that the components have about their estimates."""
    found = []
    if names := [specification.hyperparameters[k].name for k in integral.unsettled]:
        found.append(
            f"The search over {', '.join(names)} did not converge, so the intervals may be off. "
            "Try a more informative prior there, fix the parameter to a number, or simplify the model."
        )
    medians = integral.quantiles[:, integral.quantiles.shape[1] // 2]
    for term in specification.predictor.terms:
        for factor in term.factors:
            posterior = {key: value for key, value in factor.parameters.at(medians).items() if key != "precision"}
            free = {
                key: float(prior_quantiles(axis, np.zeros(1))[0][0])
                for key, (_, axis) in factor.parameters.free.items()
                if key in posterior
            }
            found += [f"In {term.name}: {doubt}" for doubt in factor.component.doubts(posterior, posterior | free)]
    return found

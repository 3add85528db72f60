"""The check that the sign of a scale is identified.

Turning over a shared term and all its scales changes nothing for the copies. So if the term's own outcome hardly sees
it, the posterior has a second mode there, which the search around the first does not find.
"""

import numpy as np

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy.inference.approximation import ApproximationError
from inlapy.inference.importance import SCORES
from inlapy.inference.posterior import Posterior
from inlapy.joint_models.field import JointField

_RIVAL = np.log(0.025)  # the relative density from which the other mode belongs in a 95% interval
_COVERED = 3.0  # the normal score within which the fit has taken in a value


def sign_doubts(field: JointField, posterior: Posterior) -> list[str]:
    """Return a message for each term whose scales are about as likely with the other sign, which the fit has missed."""
    model, center, found = posterior.model, posterior.points[0], []
    uses = [use for own in field.uses.values() for use in own if use.scale >= 0]
    for term in dict.fromkeys(use.term for use in uses):
        theta, missed = center.theta.copy(), []
        for k, axis in (model.scales[use.scale].free["scale"] for use in uses if use.term == term):
            if axis.lower < (mirrored := -axis.value(theta[k])) < axis.upper:
                theta[k] = axis.locate(mirrored)
                low, high = np.interp([-_COVERED, _COVERED], SCORES, posterior.integral.quantiles[k])
                missed += [] if low < theta[k] < high else [model.hyperparameters[k].name]
        if missed and _log_posterior(posterior, theta) - center.log_posterior > _RIVAL:
            found.append(
                f"The sign of {', '.join(missed)} is not identified, because the outcome that has {term} says little "
                "about it, and the fit shows one of two modes. Write the term in the outcome that says most, or give "
                "the scale a positive prior."
            )
    return found


def _log_posterior(posterior: Posterior, theta: Array) -> float:
    try:
        with one_blas_thread():
            return posterior.approximation.evaluate(theta, np.zeros(posterior.model.size)).log_posterior
    except ApproximationError:
        return -np.inf

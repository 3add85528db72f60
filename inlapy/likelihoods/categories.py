"""The categories of an `ordered` family."""

import copy
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.responses import reject, require_finite

MAX_CATEGORIES = 16


def with_categories(family: Likelihood, y: Array, name: str) -> Likelihood:
    """Return the family whose categories are the distinct values of the response `y`, the column `name`."""
    require_finite(y, name)
    reject(
        y > np.floor(y), y, name, "not whole", f"The {family.name} family needs whole numbers or ordered categories."
    )
    categories = np.unique(y[~np.isnan(y)])
    if not 2 <= len(categories) <= MAX_CATEGORIES:
        raise ValueError(
            f"The {family.name} family needs 2 to {MAX_CATEGORIES} categories, but {name!r} has {len(categories)}. "
            "Regroup them, or use another family."
        )
    chosen = copy.copy(family)
    vars(chosen).update(categories=categories, support=(float(categories[0]), float(categories[-1])), discrete=True)
    return chosen


def category_probabilities(family: Likelihood, eta: Array, **given: Any) -> Array:
    """Return the probability of each category, along a new first axis."""
    below = [family.cdf(np.full(np.shape(eta)[-1:], value), eta, **given) for value in family.categories[:-1]]
    return np.diff(below, axis=0, prepend=0.0, append=1.0)

"""What the families of unbounded counts share."""

from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.responses import require_counts

_LARGEST_MEAN = 1e18  # NumPy draws counts as 64-bit integers


class Counts(Likelihood):
    """A family of whole numbers, with the log link."""

    links = ("log",)
    discrete = True
    support = (0.0, np.inf)

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        remedy = "For a rate, give the count as the response and the denominator as exposure=."
        require_counts(y, name, self.name, remedy)


def draw_counts(rng: np.random.Generator, mean: Array) -> Array:
    """Draw Poisson counts as floats. Where the mean is so large that the noise is negligible, return the mean."""
    return np.where(mean < _LARGEST_MEAN, rng.poisson(np.minimum(mean, _LARGEST_MEAN)), mean)

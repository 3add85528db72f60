"""The ordinal family."""

import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.chain import complement, log_complement
from inlapy.likelihoods.links import Derivatives, ProbabilityLink
from inlapy.likelihoods.responses import reject, require_finite
from inlapy.priors import LogNormal, Parameter

MAX_CATEGORIES = 16


class Ordinal(Likelihood):
    """P(Y <= category k) = F(cut_k - eta), where F is the inverse link.

    The first cut is zero, since the intercept takes its place. Each further one lies above the last by the `width`
    of its category, which keeps them in order. The keyword of the width of the category y is ``width[y]``.

    Attributes
    ----------
    levels : ndarray
        The values of the response, ascending. `with_levels` sets them.
    """

    links = ("logit", "probit", "cloglog")
    discrete = True
    parameters: ClassVar = {"width": Parameter(LogNormal(0, 1.5))}
    link: ProbabilityLink
    levels: Array = np.zeros(0)

    def with_levels(self, y: Array, name: str) -> Self:
        """Return the family whose categories are the distinct values of the response `y`, the column `name`."""
        require_finite(y, name)
        reject(y > np.floor(y), y, name, "not whole", "The ordinal family needs whole numbers or ordered categories.")
        levels = np.unique(y[~np.isnan(y)])
        if not 2 <= len(levels) <= MAX_CATEGORIES:
            raise ValueError(
                f"The ordinal family needs 2 to {MAX_CATEGORIES} categories, but {name!r} has {len(levels)}. "
                "Regroup them, or use another family."
            )
        chosen = copy.copy(self)
        vars(chosen).update(levels=levels, support=(float(levels[0]), float(levels[-1])))
        return chosen

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        unknown = ~np.isnan(y) & ~np.isin(y, self.levels)
        reject(unknown, y, name, "not among the categories", f"Those are {self.levels.astype(int).tolist()}.")

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        widths = np.diff(self._pooled_cuts(y)).tolist()
        return {key: replace(self.parameters["width"], initial=x) for key, x in zip(self._keys, widths, strict=True)}

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        below = (np.sum(y == np.min(y)) + 0.5) / (len(y) + 1)
        return float(-self.link.forward(below) - np.mean(offset)), 1.0

    def cuts(self, **given: Any) -> Array:
        """Return the upper end of each category but the last."""
        return np.cumsum([0.0, *(given[key] for key in self._keys)])

    def probabilities(self, eta: Array, **given: Any) -> Array:
        """Return the probability of each category, along a new first axis."""
        below = self.link.inverse(np.subtract.outer(self.cuts(**given), eta))
        return np.diff(below, axis=0, prepend=0.0, append=1.0)

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        near, far, closed, mirrored = self._ends(y, eta, given)
        outer, inner = (np.where(mirrored, *self.link.logs(end)[::-1]) for end in (near, far))
        value = outer + np.where(closed, log_complement(np.minimum(inner - outer, 0.0)), 0.0)
        return np.where(np.isin(y, self.levels), value, -np.inf)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        near, far, closed, mirrored = self._ends(y, eta, given)
        result = self._tail(near, mirrored)
        value, first, second, third = self._tail(far[closed], mirrored[closed]) - result[:, closed]
        result[:, closed] += complement((value, first, second, third))
        return result[0], -result[1], result[2], -result[3]

    def mean(self, eta: Array, **parameters: float) -> Array:
        steps = zip(np.diff(self.levels), self.cuts(**parameters), strict=True)
        return np.asarray(self.levels[-1] - sum(step * self.link.inverse(cut - eta) for step, cut in steps))

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return self.levels[np.searchsorted(self.cuts(**given), eta + self.link.forward(rng.random(np.shape(eta))))]

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        cuts = np.r_[-np.inf, self.cuts(**given), np.inf]
        return self.link.inverse(cuts[np.searchsorted(self.levels, y, "right")] - eta)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean = self.mean(eta, **given)
        return mean, (self.probabilities(eta, **given) * np.subtract.outer(self.levels, mean) ** 2).sum(axis=0)

    @property
    def _keys(self) -> list[str]:
        return [f"width[{level:.0f}]" for level in self.levels[1:-1]]

    def _pooled_cuts(self, y: Array) -> Array:
        counts = np.cumsum([np.sum(y == level) + 0.5 for level in self.levels])
        return self.link.forward(counts[:-1] / counts[-1])

    def _ends(self, y: Array, eta: Array, given: dict[str, Any]) -> tuple[Array, Array, Array, Array]:
        """Write each probability as the tail of F beyond a near end, less that beyond a far one if there is one.

        It is the upper tail where `mirrored`, which is chosen so that the two do not cancel.
        """
        cuts, last = self.cuts(**given), len(self.levels) - 1
        k = np.searchsorted(self.levels, y)
        low, high = cuts.take(k - 1, mode="clip") - eta, cuts.take(k, mode="clip") - eta
        mirrored = (k >= last) | (k > 0) & (low > 0)
        return np.where(mirrored, low, high), np.where(mirrored, high, low), (k > 0) & (k < last), mirrored

    def _tail(self, end: Array, mirrored: Array) -> Array:
        below, above = self.link.log_derivatives(end)
        return np.where(mirrored, above, below)

"""The ordinal family."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.categories import category_probabilities
from inlapy.likelihoods.chain import complement, log_complement
from inlapy.likelihoods.links import Derivatives, ProbabilityLink
from inlapy.likelihoods.responses import reject
from inlapy.priors import LogNormal, Parameter


class Ordinal(Likelihood):
    """P(Y <= category k) = F(threshold k - eta), where F is the inverse link.

    Each threshold after the first lies above the last by the `width` of its category, which keeps them in order. The
    keyword of the width of the category y is ``width[y]``.
    """

    links = ("logit", "probit", "cloglog")
    discrete = ordered = True
    parameters: ClassVar = {"width": Parameter(LogNormal(0, 1.5))}
    link: ProbabilityLink

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        unknown = ~np.isnan(y) & ~np.isin(y, self.categories)
        reject(unknown, y, name, "not among the categories", f"Those are {self.categories.astype(int).tolist()}.")

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        widths = np.diff(self._pooled_cuts(y)).tolist()
        return {key: replace(self.parameters["width"], initial=x) for key, x in zip(self._keys, widths, strict=True)}

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        below = (np.sum(y == np.min(y)) + 0.5) / (len(y) + 1)
        return float(-self.link.forward(below) - np.mean(offset)), 1.0

    def thresholds(self, **parameters: float) -> Array:
        return np.cumsum([0.0, *(parameters[key] for key in self._keys)])

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        near, far, closed, mirrored = self._ends(y, eta, given)
        outer, inner = (np.where(mirrored, *self.link.logs(end)[::-1]) for end in (near, far))
        value = outer + np.where(closed, log_complement(np.minimum(inner - outer, 0.0)), 0.0)
        return np.where(np.isin(y, self.categories), value, -np.inf)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        near, far, closed, mirrored = self._ends(y, eta, given)
        result = self._tail(near, mirrored)
        value, first, second, third = self._tail(far[closed], mirrored[closed]) - result[:, closed]
        result[:, closed] += complement((value, first, second, third))
        return result[0], -result[1], result[2], -result[3]

    def mean(self, eta: Array, **parameters: float) -> Array:
        steps = zip(np.diff(self.categories), self.thresholds(**parameters), strict=True)
        return np.asarray(self.categories[-1] - sum(step * self.link.inverse(cut - eta) for step, cut in steps))

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        latent = eta + self.link.forward(rng.random(np.shape(eta)))
        return self.categories[np.searchsorted(self.thresholds(**given), latent)]

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        cuts = np.r_[-np.inf, self.thresholds(**given), np.inf]
        return self.link.inverse(cuts[np.searchsorted(self.categories, y, "right")] - eta)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean, probabilities = self.mean(eta, **given), category_probabilities(self, eta, **given)
        return mean, (probabilities * np.subtract.outer(self.categories, mean) ** 2).sum(axis=0)

    @property
    def _keys(self) -> list[str]:
        return [f"width[{level:.0f}]" for level in self.categories[1:-1]]

    def _pooled_cuts(self, y: Array) -> Array:
        counts = np.cumsum([np.sum(y == level) + 0.5 for level in self.categories])
        return self.link.forward(counts[:-1] / counts[-1])

    def _ends(self, y: Array, eta: Array, given: dict[str, Any]) -> tuple[Array, Array, Array, Array]:
        """Write each probability as the tail of F beyond a near end, less that beyond a far one if there is one.

        It is the upper tail where `mirrored`, which is chosen so that the two do not cancel.
        """
        cuts, last = self.thresholds(**given), len(self.categories) - 1
        k = np.searchsorted(self.categories, y)
        low, high = cuts.take(k - 1, mode="clip") - eta, cuts.take(k, mode="clip") - eta
        mirrored = (k >= last) | (k > 0) & (low > 0)
        return np.where(mirrored, low, high), np.where(mirrored, high, low), (k > 0) & (k < last), mirrored

    def _tail(self, end: Array, mirrored: Array) -> Array:
        below, above = self.link.log_derivatives(end)
        return np.where(mirrored, above, below)

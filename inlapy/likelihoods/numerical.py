"""The distribution function, draws and moments of a likelihood, from its log density alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._types import Array
from inlapy._messages import warn
from inlapy.likelihoods.density import Density
from inlapy.likelihoods.panels import Panels

if TYPE_CHECKING:
    from inlapy.likelihoods.base import Likelihood

_OWN_BATCH, _SHARED_BATCH = 2000, 100_000  # cases at a time, with panels of their own and without


class Numerical:
    """The distributions of an observation at each element of `eta`, broadcast with the arrays among `given`."""

    def __init__(self, likelihood: Likelihood, eta: Array, given: Mapping[str, Any]) -> None:
        given = {name: value for name, value in {**likelihood.inputs, **given}.items() if value is not None}
        self._likelihood = likelihood
        self._shape = np.broadcast_shapes(np.shape(eta), *map(np.shape, given.values()))
        self._eta = self._flat(eta)
        self._given = {
            name: self._flat(value) if np.ndim(value) or name in likelihood.inputs else value
            for name, value in given.items()
        }
        self._line = self._density(slice(0)).line
        self._atom = np.zeros(self._eta.size)  # the probability of the lower bound of a continuous family
        if not likelihood.discrete and likelihood.has_mass(np.array(self._line.lower)):
            self._atom = np.exp(likelihood.log_density(self._atom + self._line.lower, self._eta, **self._given))

    @np.errstate(all="ignore")
    def mass(self) -> Array:
        """Return the integral, or the sum, of each density."""
        result = np.empty(self._eta.size)
        for panels, cases, which, _ in self._batches(normalized=False):
            result[cases] = panels.mass[which] + self._atom[cases]
        return result.reshape(self._shape)

    @np.errstate(all="ignore")
    def cdf(self, y: Array) -> Array:
        """Return P(Y <= y), for `y` that broadcasts to the shape of `eta`."""
        t, result = self._line.locate(self._flat(y)), np.empty(self._eta.size)
        for panels, cases, which, shifts in self._batches():
            result[cases] = panels.cdf(t[cases] - shifts, which)
        result += self._atom * ((self._flat(y) >= self._line.lower) - result)
        return result.reshape(self._shape)

    @np.errstate(all="ignore")
    def sample(self, rng: np.random.Generator) -> Array:
        """Draw once from each distribution, by inversion."""
        levels, t = rng.random(self._eta.size), np.empty(self._eta.size)
        levels = (levels - self._atom) / (1 - self._atom)
        for panels, cases, which, shifts in self._batches():
            t[cases] = panels.quantile(levels[cases], which) + shifts
        return np.where(levels < 0, self._line.lower, self._line.value(t)).reshape(self._shape)

    @np.errstate(all="ignore")
    def moments(self) -> tuple[Array, Array]:
        """Return the means and the variances."""
        means, variances = np.empty((2, self._eta.size))
        lower, upper = self._line.lower, self._line.upper
        for panels, cases, which, shifts in self._batches(moments=True):
            mean, variance = (values[which] for values in panels.moments())
            if np.isfinite(lower) == np.isfinite(upper):
                means[cases], variances[cases] = mean + shifts, variance
            else:  # on a half line, a shift stretches the distance from the bound
                bound, stretch = (lower, np.exp(shifts)) if np.isfinite(lower) else (upper, np.exp(-shifts))
                means[cases], variances[cases] = bound + (mean - bound) * stretch, variance * stretch**2
        if self._atom.any():
            variances = (1 - self._atom) * (variances + self._atom * (means - lower) ** 2)
            means -= self._atom * (means - lower)
        return means.reshape(self._shape), variances.reshape(self._shape)

    def _batches(self, moments: bool = False, normalized: bool = True) -> Iterator[tuple[Panels, Array, Array, Array]]:
        """Yield panels, the cases that they serve, the distribution in them of each, and its shift from that one."""
        shareable = not self._likelihood.discrete and np.isinf([self._line.lower, self._line.upper]).any()
        for first in range(0, self._eta.size, _SHARED_BATCH):
            density = self._density(slice(first, first + _SHARED_BATCH))
            shifts = density.shifts() if shareable else np.full(len(density.eta), np.nan)
            shared, own = np.flatnonzero(~np.isnan(shifts)), np.flatnonzero(np.isnan(shifts))
            groups = [(shared[:1], shared, np.zeros(len(shared), dtype=np.int64))] if len(shared) else []
            for start in range(0, len(own), _OWN_BATCH):
                cases = own[start : start + _OWN_BATCH]
                groups.append((cases, cases, np.arange(len(cases))))
            for tabulated, cases, which in groups:
                panels = Panels(density, tabulated, moments)
                missing = 1 - panels.mass - self._atom[first + tabulated]
                if normalized and (np.abs(missing) > 0.01)[np.isfinite(density.eta[tabulated])].any():
                    warn(
                        f"The density of the {self._likelihood.name} family does not add up to 1 over its support, "
                        "so it was rescaled. Run inlapy.testing.check_likelihood, or define sample, cdf and moments."
                    )
                yield panels, first + cases, which, np.nan_to_num(shifts[cases])

    def _density(self, span: slice) -> Density:
        family, eta = self._likelihood, self._eta[span]
        given = {name: value[span] if np.ndim(value) else value for name, value in self._given.items()}
        return Density(family.log_density, family.support, family.discrete, eta, family.link.inverse(eta), given)

    def _flat(self, values: Any) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), self._shape).ravel()

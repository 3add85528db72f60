"""The posterior distribution of one quantity."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special

from gmrf._types import Array


class Marginal:
    """A univariate posterior, with the methods of a frozen SciPy distribution. `Fit.marginal` returns it.

    It is held as its quantiles at equally spaced normal scores, so any monotone transform of it is as accurate.

    Attributes
    ----------
    name : str
        That of the quantity, which labels its plot.
    prior : Marginal or None
        The prior of the same quantity, where that is a known distribution.

    Examples
    --------
    >>> fit.marginal("smoking").transform(np.exp).interval(0.95)  # an odds ratio  # doctest: +SKIP
    >>> fit.marginal("bym2(district)", "Kiel").sf(np.log(1.5))  # an exceedance probability  # doctest: +SKIP
    """

    def __init__(self, name: str, scores: Array, values: Array, prior: Marginal | None = None) -> None:
        self.name, self.prior = name, prior
        self._scores, self._values = scores, values

    def ppf(self, q: Any) -> Any:
        """Return the quantiles at the probabilities `q`."""
        return self._at(special.ndtri(q))

    def isf(self, q: Any) -> Any:
        """Return the values that are exceeded with the probabilities `q`."""
        return self._at(-special.ndtri(q))

    def cdf(self, x: Any) -> Any:
        """Return P(X <= x)."""
        return special.ndtr(self._score(x))

    def sf(self, x: Any) -> Any:
        """Return P(X > x)."""
        return special.ndtr(-self._score(x))

    def pdf(self, x: Any) -> Any:
        """Return the density at `x`."""
        score = self._score(x)
        inside = np.clip(score, self._scores[0], self._scores[-1])
        with np.errstate(divide="ignore", invalid="ignore"):
            density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / self._curve(inside, 1)
        return np.where(np.isinf(score), 0.0, density)[()]

    def logpdf(self, x: Any) -> Any:
        """Return the log density at `x`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Return independent draws; `random_state` is a seed or a NumPy generator."""
        return self._at(np.random.default_rng(random_state).standard_normal(size))

    def expect(self, func: Callable[[Array], Array]) -> float:
        """Return the mean of a smooth vectorised function of the quantity."""
        weights = np.exp(-(self._scores**2) / 2)
        return float(weights @ func(self._values) / weights.sum())

    def mean(self) -> float:
        """Return the mean."""
        return self.expect(lambda x: x)

    def var(self) -> float:
        """Return the variance."""
        mean = self.mean()
        return self.expect(lambda x: (x - mean) ** 2)

    def std(self) -> float:
        """Return the standard deviation."""
        return self.var() ** 0.5

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return the equal-tailed interval with the given probability."""
        if not 0 <= confidence <= 1:
            raise ValueError(f"confidence is a probability, such as 0.95, not {confidence!r}.")
        return float(self.ppf((1 - confidence) / 2)), float(self.isf((1 - confidence) / 2))

    def transform(self, function: Callable[[Array], Array], name: str | None = None) -> Marginal:
        """Return the distribution of a monotone vectorised `function` of the quantity, such as ``np.exp``.

        Parameters
        ----------
        function : callable
        name : str, optional
            By default one such as ``exp(smoking)``.
        """
        name = name or transformed_name(function, self.name)
        with np.errstate(all="ignore"):
            values = np.asarray(function(self._values), dtype=float)
        if values.shape != self._values.shape:
            raise ValueError("The transform must take an array and return one value for each of its entries.")
        # A transform may fail far out in a tail, as the log of a coefficient that is all but surely positive does.
        finite = np.isfinite(values)
        steps = np.diff(values[finite])
        if not finite[np.abs(self._scores) < 3.5].all() or (steps.min() < 0 < steps.max()):
            low, high = self.interval(0.9995)
            raise ValueError(
                f"The transform must be finite and monotone where {self.name} lies, from {low:.3g} to {high:.3g}. "
                "For any other, transform draws from rvs()."
            )
        try:
            prior = None if self.prior is None else self.prior.transform(function, name)
        except ValueError:
            prior = None
        if steps.min() < 0:
            return Marginal(name, -self._scores[finite][::-1], values[finite][::-1], prior)
        return Marginal(name, self._scores[finite], values[finite], prior)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the density with its 95% interval shaded, and the prior's where it is known.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        **style
            For the posterior's line, such as `color` and `label`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.marginals import plot_marginal

        return plot_marginal(self, ax, style)

    def __repr__(self) -> str:
        low, high = self.interval()
        return f"Marginal({self.name}: mean {self.mean():.4g}, sd {self.std():.4g}, 95% in [{low:.4g}, {high:.4g}])"

    @cached_property
    def _curve(self) -> Any:
        """The quantile as a monotone cubic in the score: a spline, with its slopes limited where they must be."""
        scores, values, steps = self._scores, self._values, np.diff(self._scores)
        secants = np.diff(values) / steps
        limit = 3 * np.minimum(np.append(secants[0], secants), np.append(secants, secants[-1]))
        slopes = np.clip(interpolate.splev(scores, interpolate.splrep(scores, values), der=1), 0, limit)
        # SciPy's classes of splines would take ten times as long to give the same coefficients.
        left, bend = slopes[:-1], (slopes[:-1] + slopes[1:] - 2 * secants) / steps
        coefficients = np.array([bend / steps, (secants - left) / steps - bend, left, values[:-1]])
        return interpolate.PPoly.construct_fast(coefficients, np.ascontiguousarray(scores))

    def _at(self, score: Any) -> Any:
        return self._curve(np.clip(score, self._scores[0], self._scores[-1]))[()]

    def _score(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        right = np.clip(np.searchsorted(self._values, x, side="right"), 1, len(self._values) - 1)
        low, high = self._scores[right - 1], self._scores[right]
        for _ in range(45):
            middle = (low + high) / 2
            above = self._curve(middle) > x
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        score = np.where(x < self._values[0], -np.inf, np.where(x >= self._values[-1], np.inf, low))
        return np.where(np.isnan(x), np.nan, score)[()]


def transformed_name(function: Callable[[Array], Array], name: str) -> str:
    """Return what to call a `function` of the quantity `name`."""
    if not callable(function):
        raise ValueError(f"The transform must be a function, such as numpy.exp, not {function!r}.")
    return f"{getattr(function, '__name__', 'f').replace('<lambda>', 'f')}({name})"

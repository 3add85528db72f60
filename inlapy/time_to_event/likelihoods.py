"""Proportional hazards with a parametric baseline, under any censoring and late entry."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.likelihoods import Likelihood
from inlapy.likelihoods.links import LARGEST_EXPONENT, ComplementaryLogLog, Derivatives
from inlapy.likelihoods.responses import reject, require_finite
from inlapy.priors import LogNormal, Parameter
from inlapy.time_to_event.baselines import Baseline, PowerLaw

_CLOGLOG = ComplementaryLogLog()
_FAR = 500.0  # a cumulative hazard beyond which exp(-H) nears underflow


def log_likelihood(baseline: Baseline, eta: Array, entry: Array, time: Array, width: Array) -> Array:
    """Return the log density, or log probability, of surviving from `entry` to `time` and failing within `width`."""
    exact, bounded = width == 0, (width > 0) & (width < np.inf)
    values = np.where(exact, eta + baseline.log_hazard(np.where(exact, time, 1.0)), 0.0)
    values = values - _scaled(baseline.cumulative(entry, time), eta)
    if bounded.any():
        within = baseline.cumulative(time, time + np.where(bounded, width, time + 1))
        values += np.where(bounded, _CLOGLOG.logs(eta + np.log(within))[0], 0.0)
    return values


def mid_probability(baseline: Baseline, eta: Array, entry: Array, time: Array, width: Array) -> Array:
    """Return P(T <= time), and half of the probability of the stretch in which a censored time lies."""
    ends = (np.maximum(end, entry) for end in (time, time + width))
    lower, upper = (-np.expm1(-_scaled(baseline.cumulative(entry, end), eta)) for end in ends)
    return (lower + upper) / 2


def _scaled(cumulative: Array, eta: Array) -> Array:
    with np.errstate(over="ignore", divide="ignore"):
        return np.exp(eta + np.log(cumulative))


class ProportionalHazards(Likelihood):
    """The hazard is exp(eta) (t / reference)^(shape - 1).

    A row is at risk from `entry`, and its event lies between the response y and y + `width`. So the width is zero for
    an exact time and infinite for a right-censored one. With A the baseline's cumulative hazard from the entry to y,
    and B that over the width, the log likelihood is -A exp(eta) plus

        eta + log baseline(y)            for an exact time,
        log(1 - exp(-B exp(eta)))        for a bounded one.

    `sample` and `moments` are those of the uncensored time, given the entry.
    """

    links = ("log",)
    support = (0.0, np.inf)
    inputs: ClassVar[dict[str, float]] = {"entry": 0.0, "width": 0.0, "reference": 1.0}

    @abstractmethod
    def _baseline(self, given: dict[str, Any]) -> PowerLaw: ...

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        values = log_likelihood(self._baseline(given), eta, given["entry"], y, given["width"])
        return np.where(y < given["entry"], -np.inf, values)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        baseline, width = self._baseline(given), given["width"]
        exact, bounded = width == 0, (width > 0) & (width < np.inf)
        second = -_scaled(baseline.cumulative(given["entry"], y), eta)
        value = second + exact * (eta + baseline.log_hazard(np.where(exact, y, 1.0)))
        found = value, second + exact, second, second.copy()
        if bounded.any():
            within = baseline.cumulative(y, y + np.where(bounded, width, 0.0))[bounded]
            for total, part in zip(found, _CLOGLOG.log_derivatives(eta[bounded] + np.log(within))[0], strict=True):
                total[bounded] += part
        return found

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        require_finite(y, name)
        reject(y < inputs["entry"], y, name, "before the entry", "Correct them, or drop those rows.")

    def informative(self, y: Array, **inputs: Any) -> Array:
        return (y > inputs["entry"]) | (inputs["width"] < np.inf)

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        """Centre the default priors on the events per time at risk, so that they follow the unit of time."""
        event = inputs["width"] < np.inf
        at_risk = y - inputs["entry"] + np.where(event, inputs["width"] / 2, 0.0)
        return float(np.log(event.sum() or 0.5) - special.logsumexp(offset, b=at_risk)), 1.0

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return self._baseline(given).reached(given["entry"], _scaled(rng.standard_exponential(eta.shape), -eta))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return mid_probability(self._baseline(given), eta, given["entry"], y, given["width"])

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        baseline = self._baseline(given)
        spent = _scaled(baseline.cumulative(np.zeros(1), given["entry"]), eta)
        scale = baseline.reached(np.zeros(1), np.exp(np.minimum(-eta, LARGEST_EXPONENT)))
        with np.errstate(over="ignore", invalid="ignore"):
            mean, square = (scale**order * _power_mean(spent, order / baseline.shape) for order in (1, 2))
            return mean, square - mean**2


def _power_mean(start: Array, power: Any) -> Array:
    """Return the mean of (start + E)^power for a standard exponential E."""
    near = np.minimum(start, _FAR)
    exact = np.exp(near) * special.gammaincc(1 + power, near) * special.gamma(1 + power)
    return np.where(start < _FAR, exact, (start + 1) ** power * (1 + power * (power - 1) / (2 * (start + 1) ** 2)))


class Exponential(ProportionalHazards):
    """The constant hazard exp(eta)."""

    def _baseline(self, given: dict[str, Any]) -> PowerLaw:
        return PowerLaw(1.0, given["reference"])


class Weibull(ProportionalHazards):
    """exp(eta) is the hazard at the time `reference`.

    Where that is the geometric mean of the event times, the information has no term between the shape and the
    intercept, so they lie on no ridge, in any unit of time.
    """

    parameters: ClassVar = {"shape": Parameter(LogNormal(0, 1), initial=1.0)}

    def _baseline(self, given: dict[str, Any]) -> PowerLaw:
        return PowerLaw(given["shape"], given["reference"])

"""Parameters with their priors, on the unconstrained axis where inference works.

The axis theta is chosen to make posteriors nearly Gaussian. For most priors it is the normal score,
value = F^-1(Phi(theta)) with F the prior's distribution function, which shortens the long tails towards the bounds.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import betaln, gammaincinv, log_ndtr, ndtr, ndtri, ndtri_exp

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

# Values keep these distances from a bound, so that rounding never yields sd = 0 or rho = 1.
FLOOR = 1e-100
MARGIN = 1e-12


class Coordinate(ABC):
    """A parameter and its prior as functions of theta. Methods other than `max_step` take a number or an array.

    Attributes
    ----------
    lower, upper
        The support of the prior.
    initial
        The theta from which a search starts.
    """

    lower = 0.0
    upper = math.inf
    initial = 0.0
    _bulk = (-3.0, 3.0)

    @abstractmethod
    def value(self, theta: Any) -> Any:
        """Return the parameter, which increases with `theta`."""

    @abstractmethod
    def locate(self, value: Any) -> Any:
        """Return the theta at which the parameter equals `value`."""

    def log_density(self, theta: Any) -> Any:
        """Return the normalised log prior density of `theta`: standard normal for a normal score."""
        return -0.5 * theta * theta - LOG_ROOT_TWO_PI

    def max_step(self, theta: float) -> float:
        """Return the change in `theta` that moves the log, or the logit, of the value by about one."""
        with np.errstate(all="ignore"):
            rise = float(self._log_odds(theta + 0.01) - self._log_odds(theta - 0.01))
        # Where the value has rounded to a bound, the slope of a normal score's tail stands in.
        return 0.02 / rise if 1e-300 < rise < math.inf else 1 / (1 + abs(theta))

    def on_log_axis(self) -> "Coordinate":
        """Return the same prior with theta linear in the log of the value, if it has such a form."""
        return self

    def start_near(self, value: float) -> None:
        """Move `initial` to `value` if that lies in the bulk of the prior."""
        if self.lower < value < self.upper and self._bulk[0] <= (theta := self.locate(value)) <= self._bulk[1]:
            self.initial = float(theta)

    def _log_odds(self, theta: Any) -> Any:
        """Return the log distance from the lower bound less that from the upper, leaving out infinite bounds."""
        if math.isinf(self.lower) and math.isinf(self.upper):
            return theta
        value = self.value(theta)
        above = np.log(value - self.lower) if math.isfinite(self.lower) else 0.0
        below = np.log(self.upper - value) if math.isfinite(self.upper) else 0.0
        return above - below


def normal_score(log_below: Any, log_above: Any) -> Any:
    """Return the standard normal quantile with these log tail probabilities, using the smaller of them."""
    score = ndtri_exp(np.minimum(log_below, log_above))
    return np.where(log_below < log_above, score, -score)[()]


def _inset(lower: float, upper: float) -> tuple[float, float]:
    """Return the bounds, each moved inwards by a little more than rounding."""
    low, high = (
        FLOOR + MARGIN * min(abs(bound), upper - lower) if math.isfinite(bound) else 0.0 for bound in (lower, upper)
    )
    return lower + low, upper - high


class LogNormalScore(Coordinate):
    """A log-normal prior on its normal score."""

    def __init__(self, mean: float, sd: float) -> None:
        self._mean, self._sd = mean, sd

    def value(self, theta: Any) -> Any:
        return np.exp(self._mean + self._sd * theta)

    def locate(self, value: Any) -> Any:
        return (np.log(value) - self._mean) / self._sd

    def _log_odds(self, theta: Any) -> Any:
        return self._sd * theta


class UniformScore(Coordinate):
    """A uniform prior on its normal score, which is the probit of the position in the interval."""

    _bulk = (-7.0, 3.0)  # a vague prior, such as Uniform(0, 1000), leaves plausible values far in its lower tail

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        self._start, end = _inset(lower, upper)
        self._width = end - self._start

    def value(self, theta: Any) -> Any:
        return self._start + self._width * ndtr(theta)

    def locate(self, value: Any) -> Any:
        return ndtri(np.clip((value - self._start) / self._width, 0.0, 1.0))

    def _log_odds(self, theta: Any) -> Any:
        return log_ndtr(theta) - log_ndtr(-theta)


class BetaProbit(UniformScore):
    """A beta prior, stretched over an interval, on the probit of the position in it."""

    def __init__(self, a: float, b: float, lower: float, upper: float) -> None:
        super().__init__(lower, upper)
        self._a, self._b = a, b
        self._constant = float(betaln(a, b)) + LOG_ROOT_TWO_PI
        mean = a / (a + b)
        self.initial = float(ndtri(mean))
        spread = 3 * math.sqrt(mean * (1 - mean) / (a + b + 1))
        self._bulk = (ndtri(max(mean - spread, 1e-3)), ndtri(min(mean + spread, 1 - 1e-3)))

    def log_density(self, theta: Any) -> Any:
        powers = (self._a - 1) * log_ndtr(theta) + (self._b - 1) * log_ndtr(-theta)
        return powers - 0.5 * theta * theta - self._constant


class GammaLog(Coordinate):
    """A gamma prior on the logarithm of the value."""

    def __init__(self, shape: float, rate: float) -> None:
        self._shape, self._rate = shape, rate
        self._constant = shape * math.log(rate) - math.lgamma(shape)
        self.initial = math.log(shape / rate)

    def value(self, theta: Any) -> Any:
        return np.exp(theta)

    def locate(self, value: Any) -> Any:
        return np.log(value)

    def log_density(self, theta: Any) -> Any:
        return self._shape * theta - self._rate * np.exp(np.minimum(theta, 600.0)) + self._constant  # no overflow

    def start_near(self, value: float) -> None:
        # The centre of a vague gamma prior is no place to start, so go as near to the value as the bulk reaches.
        low = gammaincinv(self._shape, 1e-3) / self._rate if self._shape > 1 else FLOOR
        high = gammaincinv(max(self._shape, 1.0), 1 - 1e-3) / self._rate
        self.initial = math.log(min(max(value, low), high))

    def _log_odds(self, theta: Any) -> Any:
        return theta


class TruncatedNormalScore(Coordinate):
    """A normal prior, truncated to an interval, on its normal score."""

    def __init__(self, mean: float, sd: float, lower: float, upper: float) -> None:
        self._mean, self._sd, self.lower, self.upper = mean, sd, lower, upper
        self._ends = ((lower - mean) / sd, (upper - mean) / sd)
        self._log_cut = (float(log_ndtr(self._ends[0])), float(log_ndtr(-self._ends[1])))
        self._log_mass = float(_log_normal_mass(*self._ends))
        self._inner = _inset(lower, upper)
        self._bulk = (-7.0 if lower >= mean - 3 * sd else -3.0, 3.0)

    def value(self, theta: Any) -> Any:
        return self._value(theta) if isinstance(theta, float) else np.vectorize(self._value, otypes=[float])(theta)[()]

    def locate(self, value: Any) -> Any:
        z = (value - self._mean) / self._sd
        below, above = _log_normal_mass(self._ends[0], z), _log_normal_mass(z, self._ends[1])
        return normal_score(below - self._log_mass, above - self._log_mass)

    def _value(self, theta: float) -> float:
        side, sign = (0, 1.0) if theta < 0 else (1, -1.0)
        end = sign * self._ends[side]
        log_tail = float(log_ndtr(sign * theta)) + self._log_mass
        if math.isfinite(end):
            # Beside a bound, mean + sd z cancels: expand the quantile function about the bound instead.
            gap = math.exp(min(log_tail + 0.5 * end * end + LOG_ROOT_TWO_PI, 0.0))
            if gap * (1 + abs(end)) < 2e-4:
                return self._inner[side] + sign * self._sd * gap * (1 + gap * (end / 2 + gap * (1 + 2 * end * end) / 6))
        log_near = _log_add(self._log_cut[side], log_tail)
        if log_near < -0.01:
            return self._mean + sign * self._sd * float(ndtri_exp(log_near))
        log_far = _log_add(self._log_cut[1 - side], float(log_ndtr(-sign * theta)) + self._log_mass)
        return self._mean - sign * self._sd * float(ndtri_exp(log_far))


def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def _log_normal_mass(low: Any, high: Any) -> Any:
    """Return log(Phi(high) - Phi(low)), mirrored where needed so that neither term is near one."""
    small, large = log_ndtr(np.minimum(low, -high)), log_ndtr(np.minimum(high, -low))
    with np.errstate(divide="ignore"):
        return large + np.log(-np.expm1(small - large))


class SdFromPrecision(Coordinate):
    """The standard deviation that belongs to a precision, with the axis reversed so that it increases."""

    def __init__(self, precision: Coordinate) -> None:
        self._precision = precision
        self.lower = precision.upper**-0.5
        self.upper = precision.lower**-0.5 if precision.lower > 0 else math.inf
        self.initial = -precision.initial

    def value(self, theta: Any) -> Any:
        return self._precision.value(-theta) ** -0.5

    def locate(self, value: Any) -> Any:
        return -self._precision.locate(value**-2.0)

    def log_density(self, theta: Any) -> Any:
        return self._precision.log_density(-theta)

    def max_step(self, theta: float) -> float:
        return 2 * self._precision.max_step(-theta)

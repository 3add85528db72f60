"""Link functions, which map the mean of a response to its linear predictor."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import erfcx, expit, log_ndtr, logit, ndtr, ndtri

from gmrf._types import Array

Derivatives: TypeAlias = tuple[Array, Array, Array, Array]  # a function of eta and its first three derivatives

LARGEST_EXPONENT = 705.0


@dataclass(frozen=True)
class Link(ABC):
    """An increasing map from the mean to the linear predictor, as `Likelihood.link` holds it.

    Attributes
    ----------
    name
        "identity", "log", "logit", "probit" or "cloglog".
    """

    name: ClassVar[str]

    @abstractmethod
    def forward(self, mean: Any) -> Any:
        """Return the linear predictor that gives `mean`."""

    @abstractmethod
    def inverse(self, eta: Any) -> Any:
        """Return the mean at `eta`."""


class Identity(Link):
    """mean = eta."""

    name = "identity"

    def forward(self, mean: Any) -> Any:
        return mean

    def inverse(self, eta: Any) -> Any:
        return eta


class Log(Link):
    """mean = exp(eta)."""

    name = "log"

    def forward(self, mean: Any) -> Any:
        return np.log(mean)

    def inverse(self, eta: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(eta)


class ProbabilityLink(Link):
    """A link for a mean p in (0, 1). Both p and 1 - p are given as logarithms, which stay accurate in the tails."""

    @abstractmethod
    def logs(self, eta: Array) -> tuple[Array, Array]:
        """Return log p and log(1 - p)."""

    @abstractmethod
    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        """Return log p and log(1 - p), each with its first three derivatives, for a 1-D `eta`."""


class Logit(ProbabilityLink):
    """p = 1 / (1 + exp(-eta))."""

    name = "logit"

    def forward(self, mean: Any) -> Any:
        return logit(mean)

    def inverse(self, eta: Any) -> Any:
        return expit(eta)

    def logs(self, eta: Array) -> tuple[Array, Array]:
        log_likelier = -np.log1p(np.exp(-np.abs(eta)))
        return log_likelier + np.minimum(eta, 0.0), log_likelier - np.maximum(eta, 0.0)

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        log_p, log_q = self.logs(eta)
        p, q = np.exp(log_p), np.exp(log_q)
        second = -p * q
        third = second * (q - p)
        return (log_p, q, second, third), (log_q, -p, second, third)


class Probit(ProbabilityLink):
    """p = Phi(eta)."""

    name = "probit"

    def forward(self, mean: Any) -> Any:
        return ndtri(mean)

    def inverse(self, eta: Any) -> Any:
        return ndtr(eta)

    def logs(self, eta: Array) -> tuple[Array, Array]:
        log_rarer = log_ndtr(-np.abs(eta))
        log_likelier = np.log1p(-np.exp(log_rarer))
        return np.where(eta < 0, log_rarer, log_likelier), np.where(eta < 0, log_likelier, log_rarer)

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        log_p, log_q = self.logs(eta)
        first, second, third = _log_ndtr_derivatives(-eta)
        return (log_p, *_log_ndtr_derivatives(eta)), (log_q, -first, second, -third)


# The asymptotic series of phi(x) / Phi(x) + x as x falls, in powers of -1 / x, and those of its two derivatives in x.
_EXCESS = Polynomial([0, 1, 0, -2, 0, 10, 0, -74, 0, 706, 0, -8162, 0, 110410])
_EXCESS_SLOPE = _EXCESS.deriv() * Polynomial([0, 0, 1])
_EXCESS_CURVATURE = _EXCESS_SLOPE.deriv() * Polynomial([0, 0, 1])


def _log_ndtr_derivatives(x: Array) -> tuple[Array, Array, Array]:
    first = math.sqrt(2 / math.pi) / erfcx(-x / math.sqrt(2))
    excess = first + x
    second = -first * excess
    third = -second * excess - first * (1 + second)
    if (far := x < -20).any():  # the differences above cancel
        second[far], third[far] = _EXCESS_SLOPE(-1 / x[far]) - 1, _EXCESS_CURVATURE(-1 / x[far])
    return first, second, third


class ComplementaryLogLog(ProbabilityLink):
    """p = 1 - exp(-exp(eta))."""

    name = "cloglog"

    def forward(self, mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    def inverse(self, eta: Any) -> Any:
        return -np.expm1(-np.exp(np.minimum(eta, LARGEST_EXPONENT)))

    def logs(self, eta: Array) -> tuple[Array, Array]:
        hazard = np.exp(np.minimum(eta, LARGEST_EXPONENT))
        with np.errstate(divide="ignore"):
            log_p = np.where(eta < 0, np.log(-np.expm1(-hazard)), np.log1p(-np.exp(-hazard)))
        return np.where(eta < -40, eta, log_p), -hazard

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        log_p, log_q = self.logs(eta)
        hazard = np.clip(-log_q, 1e-308, LARGEST_EXPONENT)
        first = hazard / np.expm1(hazard)
        second = first * (1 - hazard - first)
        third = second * (1 - hazard - 2 * first) - first * hazard
        if (rare := hazard < 0.01).any():  # 1 - first cancels, so use its Taylor series
            h = hazard[rare]
            second[rare] = h * (-1 / 2 + h * (1 / 6 - h * h / 180))
            third[rare] = h * (-1 / 2 + h * (1 / 3 - h * h / 45))
        return (log_p, first, second, third), (log_q, log_q, log_q, log_q)


LINKS: dict[str, Link] = {link.name: link for link in (Identity(), Log(), Logit(), Probit(), ComplementaryLogLog())}

"""What integration over theta needs from the approximation at one theta."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

import gmrf
from gmrf._types import Array
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives
from inlapy.model.pattern import PlacedDesign


class ApproximationError(ArithmeticError):
    """The approximation does not exist at this theta, or cannot be computed there."""


@dataclass(frozen=True)
class Conditional:
    """The posterior of the latent field at one theta.

    Attributes
    ----------
    theta : ndarray
    log_posterior : float
        log p(theta, y), less the approximation's `constant`.
    gradient : ndarray
        Its derivative in theta.
    center : ndarray
        Where the likelihood was expanded: the mode, up to the last Newton step.
    tangent : ndarray, (len(theta), nodes)
        The derivative of the mode in theta.
    mean : ndarray
    covariance : ndarray
        On the model's pattern.
    sites : Derivatives, optional
        What `Approximation.sites` returns, where that is small enough to keep.
    """

    theta: Array
    log_posterior: float
    gradient: Array
    center: Array
    tangent: Array
    mean: Array
    covariance: Array
    sites: Derivatives | None = None


Moments = Callable[[int, int], tuple[Array, Array, Array]]
"""Mean, sd and skewness, each of shape (points, rows), of the rows from a start to a stop."""


class Approximation(Protocol):
    """The replaceable piece: objective, gradient, marginals and draws at given values of theta."""

    @property
    def model(self) -> Model: ...

    @property
    def integrated_block(self) -> int | None:
        """The block of the prior whose leaves are integrated out, if there is one."""

    @property
    def has_own_sites(self) -> bool:
        """Whether `sites` differ from the likelihood's derivatives, so that they cannot be found row by row."""

    def evaluate(self, theta: Array, start: Array) -> Conditional:
        """Approximate the posterior at `theta`, searching from `start`. Raises `ApproximationError`."""

    def restore(self, theta: Array, center: Array) -> Conditional:
        """Repeat an earlier evaluation from its center, with no search."""

    def for_model(self, model: Model) -> "Approximation":
        """Return the same approximation of a model that has further nodes or targets."""

    def constant(self, point: Conditional) -> float:
        """Return the term that `Conditional.log_posterior` leaves out."""

    def moments(self, points: Sequence[Conditional], targets: PlacedDesign, threads: int = 1) -> Moments:
        """Prepare the marginals of linear combinations. The first of `points` is the most central."""

    def sites(self, point: Conditional) -> Derivatives:
        """Return the derivatives that each row's likelihood has in the approximation, at the center."""

    def expansion_terms(self, point: Conditional) -> tuple[Array, Array, Array]:
        """Return the variance of each predictor that is approximated, and the third and fourth derivatives in it."""

    def unexplained_kurtosis(self, point: Conditional) -> Array:
        """Return for each row the excess kurtosis of the nodes it bears on, which the marginals do not have."""

    def factor(self, point: Conditional) -> gmrf.ConstrainedFactor:
        """Return the factorised precision that gives the correlations of the latent field."""

    def sample(self, point: Conditional, rng: np.random.Generator, count: int) -> Array:
        """Draw the latent field, one draw a column."""

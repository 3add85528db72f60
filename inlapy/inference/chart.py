"""Coordinates in which a posterior is nearly standard normal, also where its marginals are skewed."""

from dataclasses import dataclass

import numpy as np

from gmrf._types import Array
from inlapy.inference.search import Frame

_KNEE = 1.5  # in sds: the width over which a skewed axis changes its scale
_MAX_SKEW = 0.7


@dataclass(frozen=True)
class Chart:
    """Coordinates z, for points that are columns.

    Each hyperparameter, standardised by `frame` to u, loses its skewness as ``u - skew * hypot(u, _KNEE)``. Those
    are then standardised together by `joint`.
    """

    frame: Frame
    skews: Array
    joint: Frame

    @classmethod
    def linear(cls, frame: Frame) -> "Chart":
        """Return the coordinates of `frame` itself."""
        size = len(frame.center)
        return cls(frame, np.zeros((size, 1)), Frame(np.zeros(size), frame.axes / frame.sds[:, None]))

    @classmethod
    def of(cls, frame: Frame, theta: Array, weights: Array) -> "Chart":
        """Fit a weighted sample whose mean and covariance are those of `frame`."""
        u = frame.marginal_z(theta)
        squares = u * u
        knees = np.sqrt(squares + _KNEE**2)
        # One Newton step towards a third moment of zero.
        skews = ((squares * u) @ weights) / (
            3 * ((squares * knees) @ weights - (squares @ weights) * (knees @ weights))
        )
        skews = np.clip(skews, -_MAX_SKEW, _MAX_SKEW)[:, None]
        u -= skews * knees
        mean = u @ weights
        return cls(frame, skews, Frame.of(mean, (u * weights) @ u.T - np.outer(mean, mean)))

    def z(self, theta: Array) -> Array:
        u = self.frame.marginal_z(theta)
        return self.joint.inverse @ (u - self.skews * np.sqrt(u * u + _KNEE**2) - self.joint.center[:, None])

    def theta(self, z: Array) -> tuple[Array, Array]:
        """Return theta, and the slope of each coordinate in its own row of ``joint.axes @ z``."""
        rest, sds = 1 - self.skews**2, self.frame.sds[:, None]
        even = (self.joint.axes / rest) @ z + self.joint.center[:, None] / rest
        knees = np.sqrt(even * even + _KNEE**2 / rest)
        theta = self.frame.center[:, None] + sds * (even + self.skews * knees)
        return theta, sds / rest * (1 + self.skews * even / knees)

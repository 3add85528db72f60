"""The link between the vector theta and the named parameters of one part of a model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.priors.coordinates import Coordinate

# Differences are taken of closed-form scalar functions only, where they are good to about ten digits.
_STEP = 1e-5

Bound = Mapping[str, tuple[str, Coordinate | float, str]]
"""For each keyword, the parameter's name, its coordinate or fixed value, and its prior in words."""


def slope(above: Any, below: Any) -> Any:
    """Return the derivative of a function from its values at the two sides that `Parameters.around` gives."""
    return (above - below) / (2 * _STEP)


@dataclass(frozen=True)
class Hyperparameter:
    """One entry of theta: its name, its axis with the prior on it, and that prior in words.

    Where another quantity is reported, such as the plain correlation for a partial one, `derived` gives it for rows
    of theta.
    """

    name: str
    coordinate: Coordinate
    prior: str
    derived: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Parameters:
    """Keyword arguments, of which some are fixed and the others are read from theta.

    `pack` may turn them into other keywords, such as a matrix.
    """

    fixed: Mapping[str, float] = field(default_factory=dict)
    free: Mapping[str, tuple[int, Coordinate]] = field(default_factory=dict)
    pack: Callable[[Mapping[str, float]], dict[str, Any]] = dict

    def at(self, theta: Array) -> dict[str, Any]:
        """Return the value of every parameter."""
        return self.pack(self._scalars(theta))

    def around(self, theta: Array) -> Iterator[tuple[int, dict[str, Any], dict[str, Any]]]:
        """Yield each free position in theta, with the parameters a small step above and below it there."""
        values = self._scalars(theta) if len(self.free) > 1 else self.fixed
        for key, (k, axis) in self.free.items():
            here = float(theta[k])
            above, below = float(axis.value(here + _STEP)), float(axis.value(here - _STEP))
            yield k, self.pack({**values, key: above}), self.pack({**values, key: below})

    def _scalars(self, theta: Array) -> dict[str, float]:
        values = dict(self.fixed)
        for key, (k, axis) in self.free.items():
            values[key] = float(axis.value(float(theta[k])))
        return values


class Hyperparameters(list[Hyperparameter]):
    """The entries of theta, collected while a model is built, and their joint prior.

    Attributes
    ----------
    held : dict
        The parameters that were fixed.
    joint_priors : list
        Functions of some parameters, each giving the log of their joint prior over the product of their own priors.
    """

    def __init__(self) -> None:
        super().__init__()
        self.held: dict[str, float] = {}
        self.joint_priors: list[tuple[Parameters, Callable[..., float]]] = []

    def register(self, bound: Bound) -> Parameters:
        """Place the free ones among the parameters `bound` in theta."""
        fixed, free = {}, {}
        for key, (name, value, prior) in bound.items():
            if isinstance(value, Coordinate):
                free[key] = (len(self), value)
                self.append(Hyperparameter(name, value, prior))
            else:
                fixed[key] = self.held[name] = value
        return Parameters(fixed, free)

    def initial(self) -> Array:
        """Return where the search for the mode starts."""
        return np.array([entry.coordinate.initial for entry in self], dtype=float)

    def max_steps(self, theta: Array) -> Array:
        """Return the step along each axis that changes its parameter by a factor of about e."""
        return np.array([entry.coordinate.max_step(value) for entry, value in zip(self, theta.tolist(), strict=True)])

    def log_prior(self, theta: Array) -> tuple[float, Array]:
        """Return the log density of theta and its gradient."""
        total, gradient = 0.0, np.zeros(len(self))
        for k, (entry, value) in enumerate(zip(self, theta.tolist(), strict=True)):
            density = entry.coordinate.log_density
            total += density(value)
            gradient[k] = slope(density(value + _STEP), density(value - _STEP))
        for parameters, log_ratio in self.joint_priors:
            total += log_ratio(**parameters.at(theta))
            for k, above, below in parameters.around(theta):
                gradient[k] += slope(log_ratio(**above), log_ratio(**below))
        return total, gradient

    def reported(self, theta: Array) -> dict[str, Array]:
        """Return each reported quantity for the rows of `theta`."""
        return {
            entry.name: entry.derived(theta) if entry.derived else entry.coordinate.value(theta[:, k])
            for k, entry in enumerate(self)
        }

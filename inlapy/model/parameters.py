"""The link between the vector theta and the named parameters of one part of a model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.priors.coordinates import Coordinate

# Differences are taken of closed-form scalar functions only, where they are good to about ten digits.
_STEP = 1e-5


@dataclass(frozen=True)
class Hyperparameter:
    """One entry of theta: its name, its axis with the prior on it, and that prior in words."""

    name: str
    coordinate: Coordinate
    prior: str


@dataclass(frozen=True)
class Parameters:
    """Keyword arguments, of which some are fixed and the others are read from theta."""

    fixed: Mapping[str, float] = field(default_factory=dict)
    free: Mapping[str, tuple[int, Coordinate]] = field(default_factory=dict)

    def at(self, theta: Array) -> dict[str, float]:
        """Return the value of every parameter."""
        return {**self.fixed, **{key: float(axis.value(theta[k])) for key, (k, axis) in self.free.items()}}

    def derivatives(self, function: Callable[..., Any], theta: Array) -> Iterator[tuple[int, Array]]:
        """Yield each free position in theta, with the derivative there of ``function(**parameters)``."""
        values = self.at(theta)
        for key, (k, axis) in self.free.items():
            above, below = (function(**values | {key: float(axis.value(theta[k] + step))}) for step in (_STEP, -_STEP))
            yield k, np.subtract(above, below) / (2 * _STEP)


class Hyperparameters(list[Hyperparameter]):
    """The entries of theta, collected while a model is built, and their joint prior."""

    def __init__(self) -> None:
        super().__init__()
        self.held: dict[str, float] = {}

    def register(self, bound: Mapping[str, tuple[str, Coordinate | float, str]]) -> Parameters:
        """Take ``{keyword: (name, coordinate or fixed value, prior in words)}`` and place the free ones in theta."""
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
        return np.array([entry.coordinate.max_step(value) for entry, value in zip(self, theta, strict=True)])

    def log_prior(self, theta: Array) -> tuple[float, Array]:
        """Return the log density of theta and its gradient."""
        total, gradient = 0.0, np.zeros(len(self))
        for k, (entry, value) in enumerate(zip(self, theta.tolist(), strict=True)):
            density = entry.coordinate.log_density
            total += density(value)
            gradient[k] = (density(value + _STEP) - density(value - _STEP)) / (2 * _STEP)
        return total, gradient

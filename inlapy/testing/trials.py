"""The values of the parameters at which a check is made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inlapy.priors import Parameter
from inlapy.priors.binding import bind_keyword

_TRIALS = 4


@dataclass(frozen=True)
class Trial:
    """One set of values of the parameters, at which checks are made and reported."""

    owner: str
    values: dict[str, Any]

    @property
    def where(self) -> str:
        listed = ", ".join(f"{key}={value:.6g}" for key, value in self.values.items() if np.ndim(value) == 0)
        return f", at {listed}" if listed else ""

    def require(self, holds: Any, method: str, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{self.owner}.{method} {fault}{self.where}.")

    def shaped(self, method: str, found: Any, shape: tuple[int, ...]) -> None:
        self.require(np.shape(found) == shape, method, f"has shape {np.shape(found)} instead of {shape}")

    def close(self, method: str, fault: str, found: Any, expected: Any, limit: Any) -> None:
        with np.errstate(invalid="ignore"):
            equal = (found == expected) | np.isnan(found) & np.isnan(expected)
            gap = np.where(equal, 0.0, np.abs(found - expected))
        wrong = ~(equal | np.isfinite(gap) & (gap <= limit))
        self.require(not wrong.any(), method, f"{fault}: it is off by {np.max(gap[wrong], initial=0):.3g}")


def seeded_trials(
    owner: str, parameters: Mapping[str, Parameter], given: Mapping[str, Any], rng: np.random.Generator
) -> list[Trial]:
    """Return the values at which a fit starts, and others that are spread over the priors around them."""
    trials = [Trial(owner, {}) for _ in range(_TRIALS if parameters else 1)]
    for key, parameter in parameters.items():
        bound = bind_keyword(f"{owner}.{key}", parameter, key.partition("[")[0], given)[1]
        for trial, shift in zip(trials, [0.0, *rng.permutation([-1.0, 0.4, 1.0])], strict=True):
            if isinstance(bound, float):
                trial.values[key] = bound
            else:
                trial.values[key] = float(bound.value(bound.initial + shift * min(1.0, bound.max_step(bound.initial))))
    return trials

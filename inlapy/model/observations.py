"""The observed rows of a model, in blocks that each have their own likelihood."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods import Likelihood
from inlapy.model.parameters import Parameters, slope

_KEPT_REPEATS = 3  # a search tries rules of many lengths, and stays with a few


class Derivatives(NamedTuple):
    """The log likelihood of each row, up to a constant, and its derivatives in the predictor."""

    value: Array
    first: Array
    second: Array
    third: Array


@dataclass(frozen=True)
class Block:
    """Consecutive rows with one likelihood. A row's weight multiplies its log likelihood."""

    likelihood: Likelihood
    response: Array
    parameters: Parameters = field(default_factory=Parameters)
    inputs: Mapping[str, Array] = field(default_factory=dict)
    weights: Array | None = None

    @property
    def unit_free(self) -> bool:
        """Whether the predictor is free of the unit of the data."""
        return self.likelihood.link.name != "identity"

    def repeated(self, count: int) -> "Block":
        inputs = {name: np.repeat(values, count) for name, values in self.inputs.items()}
        weights = None if self.weights is None else np.repeat(self.weights, count)
        return replace(self, response=np.repeat(self.response, count), inputs=inputs, weights=weights)

    def derivatives(self, eta: Array, **parameters: float) -> Sequence[Array]:
        found = self.likelihood.derivatives(self.response, eta, **self.inputs, **parameters)
        return found if self.weights is None else [self.weights * part for part in found]

    def log_density(self, eta: Array, **parameters: float) -> Array:
        found = self.likelihood.log_density(self.response, eta, **self.inputs, **parameters)
        return found if self.weights is None else self.weights * found


class Observations:
    """All the blocks, in the order of the design's rows.

    Attributes
    ----------
    origin : ndarray
        The user's row from which each row comes, or -1. A model may split a row into many, or add rows of its own.
    """

    def __init__(self, blocks: Sequence[Block], origin: Array | None = None) -> None:
        ends = np.cumsum([len(block.response) for block in blocks]).tolist()
        self.blocks = [(block, slice(end - len(block.response), end)) for block, end in zip(blocks, ends, strict=True)]
        self.origin = np.arange(ends[-1]) if origin is None else origin
        self._repeated: dict[int, Observations] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_repeated": {}}  # they are many times the data, and quick to make again

    @property
    def log_concave(self) -> bool:
        """Whether every row's likelihood is log-concave in its predictor."""
        return all(block.likelihood.log_concave for block, _ in self.blocks)

    @cached_property
    def unit_free(self) -> Array:
        """Marks the rows whose predictor is free of the unit of the data."""
        return np.concatenate([np.full(len(block.response), block.unit_free) for block, _ in self.blocks])

    def repeated(self, count: int) -> "Observations":
        """Return each row `count` times over."""
        if (found := self._repeated.get(count)) is None:
            found = Observations([block.repeated(count) for block, _ in self.blocks], self.origin[:0])
            self._repeated = dict([*self._repeated.items(), (count, found)][-_KEPT_REPEATS:])
        return found

    def derivatives(self, eta: Array, theta: Array) -> Derivatives:
        """Return the log likelihood and its first three derivatives in the predictor `eta`."""
        parts = [block.derivatives(eta[rows], **block.parameters.at(theta)) for block, rows in self.blocks]
        return Derivatives._make(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True)))

    def log_density(self, eta: Array, theta: Array) -> Array:
        """Return the log likelihood of each row, with its constants."""
        parts = [block.log_density(eta[..., rows], **block.parameters.at(theta)) for block, rows in self.blocks]
        return np.concatenate(parts, axis=-1)

    def sensitivities(self, eta: Array, theta: Array) -> Iterator[tuple[int, slice, Array, Array, Array]]:
        """Yield each likelihood parameter's place in theta, its rows, and how it moves l, l' and l'' there."""
        for block, rows in self.blocks:
            for k, *sides in block.parameters.around(theta):
                above, below = (block.derivatives(eta[rows], **side) for side in sides)
                value, first, second = map(slope, above[:3], below[:3])
                yield k, rows, value, first, second

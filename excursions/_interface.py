"""What the engine needs to know about a distribution."""

from typing import Protocol

import numpy as np

from gmrf._types import Array


class Correlation(Protocol):
    """The standard normal scores of one component. Several threads may call it at once."""

    @property
    def cost(self) -> float:
        """The floating-point operations of one solve."""

    def dense(self, nodes: Array) -> Array:
        """Return the correlation matrix of `nodes`, which may be singular, for about `len(nodes) * cost`."""

    def sample(self, rng: np.random.Generator, count: int, nodes: Array) -> Array:
        """Return joint draws, of shape (len(nodes), count), for about `count * cost / 2`."""


class Distribution(Protocol):
    """A mixture whose components are Gaussian after a monotone transformation of each node."""

    @property
    def weights(self) -> Array:
        """The probability of each component."""

    @property
    def size(self) -> int:
        """The number of nodes."""

    @property
    def constant(self) -> Array:
        """The mask of the nodes with zero variance. They are never passed to a `Correlation`."""

    def scores(self, values: Array) -> Array:
        """Return each node's finite value as a normal score under each component, with shape (components, size).

        A constant node gives +inf if it is at most the given value, and otherwise -inf.
        """

    def quantiles(self, probability: float) -> Array:
        """Return a quantile of each node's marginal in the mixture."""

    def component(self, k: int) -> Correlation:
        """Return the dependence in component k. A computation asks once at most, from any thread."""

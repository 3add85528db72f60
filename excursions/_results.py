"""What the computations return."""

from dataclasses import dataclass

from gmrf._types import Array


@dataclass(frozen=True)
class Probability:
    """The probability that all nodes lie within their limits.

    Attributes
    ----------
    value : float
        The estimate.
    error : float
        Its standard error, plus a bound on the mass that was neglected.
    method : {"sequential", "sampling"}
        Whether it came from sequential integration or from plain joint draws.
    """

    value: float
    error: float
    method: str


@dataclass(frozen=True, eq=False)
class Band:
    """A simultaneous credible band.

    Attributes
    ----------
    lower, upper : array
        The marginal quantiles at `tail` and 1 - `tail`.
    tail : float
        The probability that any one node lies above the band, and also below it.
    error : float
        The standard error of the probability that the band holds all nodes.
    method : {"sequential", "sampling"}
        Whether it came from sequential integration or from plain joint draws.
    """

    lower: Array
    upper: Array
    tail: float
    error: float
    method: str

    def __repr__(self) -> str:
        return f"<Band: {len(self.lower):,} nodes, tail {self.tail:.3g}, error {self.error:.2g}>"


@dataclass(frozen=True, eq=False)
class Excursion:
    """An excursion function, and the set that it gives at one level.

    Attributes
    ----------
    function : array
        The highest level at which each node is in the set. With `only_set`, it is NaN outside the set.
    marginal : array
        The probability that each node alone is on its side of the threshold.
    set : array of bool
        The nodes that are all on their side with at least the probability asked for.
    error : float
        The largest standard error of the function, plus a bound on the mass that was neglected.
    method : {"sequential", "sampling"}
        Whether it came from sequential integration or from plain joint draws.
    """

    function: Array
    marginal: Array
    set: Array
    error: float
    method: str

    def __repr__(self) -> str:
        return f"<Excursion: {self.set.sum():,} of {len(self.set):,} nodes in the set, error {self.error:.2g}>"

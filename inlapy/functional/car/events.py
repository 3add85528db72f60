"""The probability of an event at each position, and the positions flagged at a false discovery rate."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from gmrf._types import Array
from inlapy._messages import suggest


class DrawnFunctions(Mapping[str, Array]):
    """A batch of joint draws by name, each of shape (draws, *positions), transformed when first read."""

    def __init__(self, names: list[str], coefficients: Array, synthesize: Callable[[Array], Array]) -> None:
        self._coefficients, self._synthesize = dict(zip(names, coefficients, strict=True)), synthesize
        self._read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._coefficients:
            raise ValueError(f"The event reads {name!r}, which is no fixed effect.{suggest(name, self._coefficients)}")
        if name not in self._read:
            self._read[name] = self._synthesize(self._coefficients[name])
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._coefficients

    def __iter__(self) -> Iterator[str]:
        return iter(self._coefficients)

    def __len__(self) -> int:
        return len(self._coefficients)

    def __repr__(self) -> str:
        return f"Draws of {', '.join(self)}"


@dataclass(frozen=True, eq=False, repr=False)
class CurveEvent:
    """The posterior probability of an event at each position. `FCARFit.event` returns it.

    Attributes
    ----------
    name : str
    probability : Series
        Indexed by position.
    n : int
        How many draws it rests on.
    """

    name: str
    probability: pd.Series
    n: int
    _shape: tuple[int, ...]

    def threshold(self, fdr: float = 0.05) -> float:
        """Return the lowest probability that is flagged at the rate `fdr`; infinity if none is."""
        if not 0 < fdr < 1:
            raise ValueError(f"fdr is a rate strictly between 0 and 1, such as 0.05, not {fdr!r}.")
        values, counts = (part[::-1] for part in np.unique(self.probability.to_numpy(), return_counts=True))
        allowed = np.cumsum((1 - values) * counts) <= fdr * np.cumsum(counts)
        return float(values[allowed & (values >= 0.5)].min(initial=np.inf))

    def flags(self, fdr: float = 0.05) -> pd.Series:
        """Mark the most positions among which the expected share without the event is at most `fdr`.

        None is flagged where the event is less likely than not, even if certain ones would leave room for it.
        """
        return (self.probability >= self.threshold(fdr)).rename("flag")

    def regions(self, fdr: float = 0.05) -> pd.DataFrame:
        """Return the runs of neighbouring flagged positions.

        Returns
        -------
        DataFrame
            A row for each run: its first and last position, its size and its mean probability. For images a region
            has the first and last position of its bounding box on each axis.
        """
        labels, count = ndimage.label(self.flags(fdr).to_numpy().reshape(self._shape))
        boxes, index = ndimage.find_objects(labels), self.probability.index
        columns = {}
        for k, name in enumerate(index.names):
            axis, suffix = index.unique(name), f"_{name}" if index.nlevels > 1 else ""
            columns[f"first{suffix}"] = axis[[box[k].start for box in boxes]]
            columns[f"last{suffix}"] = axis[[box[k].stop - 1 for box in boxes]]
        size = np.bincount(labels.ravel())[1:]
        probability = np.bincount(labels.ravel(), self.probability.to_numpy())[1:] / size
        return pd.DataFrame(columns | {"size": size, "probability": probability}, pd.RangeIndex(count, name="region"))

    def plot(self, ax: Any = None, *, fdr: float = 0.05, **style: Any) -> Any:
        """Draw the probabilities, with the flagged positions marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        fdr : float
            As for `flags`.
        **style
            For the line or the image.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.functions import plot_event

        return plot_event(self, ax, fdr, style)

    def __repr__(self) -> str:
        regions = self.regions()
        return (
            f"The probability of {self.name} at {len(self.probability):,} positions, from {self.n:,} draws\n"
            f"{regions['size'].sum():,} are flagged at a false discovery rate of 5%"
            + (f", in these regions:\n{regions!r}" if len(regions) else ".")
        )

"""The observations of a multilevel study as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmrf._types import Array, Sparse

_ROWS = 50_000  # that are dense at once


class Pairs(NamedTuple):
    """Every two units of one subject, once, with their distance."""

    first: Array
    second: Array
    distance: Array


@dataclass(frozen=True)
class Study:
    """Observed values, sorted by subject and unit. Both are numbered from zero without gaps.

    Attributes
    ----------
    y, t, unit : ndarray
        For each value.
    subject, location : ndarray
        For each unit. `location` has a column for each coordinate, of which there may be none.
    design : sparse array
        Columns that span the mean; they need not be independent.
    covariates : sparse array
        The same without the argument, so that each column times any function of it is a possible mean.
    grid : pandas.Index
        The values of the argument at which functions are reported.
    """

    y: Array
    t: Array
    unit: Array
    subject: Array
    location: Array
    design: Sparse
    covariates: Sparse
    grid: pd.Index

    @cached_property
    def sizes(self) -> Array:
        """The number of values of each unit."""
        return np.bincount(self.unit)

    @cached_property
    def unit_spans(self) -> list[slice]:
        """The units of each subject."""
        ends = np.cumsum(np.bincount(self.subject)).tolist()
        return [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]

    @cached_property
    def root(self) -> Array:
        """The `whitener` of the design."""
        return whitener(self.design)

    @cached_property
    def pairs(self) -> Pairs:
        counts = np.bincount(self.subject)
        later = np.cumsum(counts)[self.subject] - 1 - np.arange(len(self.subject))
        first = np.repeat(np.arange(len(later)), later)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
        return Pairs(first, second, np.linalg.norm(self.location[first] - self.location[second], axis=1))

    def without(self, subject: int) -> "Study":
        """Return the study of the other subjects."""
        units = self.subject != subject
        rows = np.flatnonzero(units[self.unit])
        return replace(
            self,
            y=self.y[rows],
            t=self.t[rows],
            unit=(np.cumsum(units) - 1)[self.unit[rows]],
            subject=(self.subject - (self.subject > subject))[units],
            location=self.location[units],
            design=self.design[rows],
            covariates=self.covariates[rows],
        )


def whitener(design: Sparse) -> Array:
    """Return T such that the columns of ``design @ T`` are an orthonormal basis of those of `design`."""
    gram = (design.T @ design).toarray()
    norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    kept = values > 1e-12 * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]


def least_squares(design: Sparse, root: Array, y: Array) -> Array:
    """Return coefficients of the least-squares fit, given the `whitener` of `design`."""
    return root @ (root.T @ (design.T @ y))


def triangle(design: Sparse) -> Array:
    """Return R of the QR decomposition, which unlike the Gram matrix keeps the digits of nearly collinear columns."""
    found: Any = np.zeros((0, design.shape[1]))
    for first in range(0, design.shape[0], _ROWS):
        found = np.linalg.qr(np.vstack([found, design[first : first + _ROWS].toarray()]), mode="r")
    return found

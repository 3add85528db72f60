"""The arithmetic that all kinds of effect share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.results.points import aligned


class LinearEffect(ABC):
    """A linear function of a posterior at some `points`, which adds, subtracts, scales and shifts."""

    name: str
    points: pd.DataFrame
    table: pd.DataFrame

    __array_ufunc__ = None  # so that array * effect comes here

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"Effect {self.name} at {len(self):,} point{'s' * (len(self) != 1)}\n{self.table!r}"

    def __add__(self, other: Any) -> Self:
        return self._with(other, 1.0, "+")

    def __sub__(self, other: Any) -> Self:
        return self._with(other, -1.0, "-")

    def __radd__(self, other: Any) -> Self:
        return self + other

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __neg__(self) -> Self:
        return self._scaled(-1.0, f"-{grouped(self.name)}")

    def __mul__(self, factor: Any) -> Self:
        return self._scaled(self._numbers(factor), f"{short(factor)} * {grouped(self.name)}")

    def __rmul__(self, factor: Any) -> Self:
        return self * factor

    def __truediv__(self, divisor: Any) -> Self:
        numbers = self._numbers(divisor)
        if not np.all(numbers):
            raise ValueError("An effect cannot be divided by zero.")
        return self._scaled(1 / numbers, f"{grouped(self.name)} / {short(divisor)}")

    @abstractmethod
    def _plus(self, other: LinearEffect, sign: float, name: str) -> Self:
        """Return the sum with `sign` times `other`."""

    @abstractmethod
    def _shifted(self, amount: Array, name: str) -> Self:
        """Return the sum with one number, or one a point."""

    @abstractmethod
    def _scaled(self, factor: Array | float, name: str) -> Self:
        """Return the product with one number, or one a point."""

    def _labeled(self, found: Any, *columns: str) -> pd.DataFrame:
        """Return a band or an excursion set as a table over the points."""
        table = pd.DataFrame({name: getattr(found, name) for name in columns}, self.points.index)
        table.attrs.update(method=found.method, error=float(np.nanmax(found.error, initial=0)))
        return table

    def _with(self, other: Any, sign: float, symbol: str) -> Self:
        if isinstance(other, LinearEffect):
            return self._plus(other, sign, f"{self.name} {symbol} {other.name if sign > 0 else grouped(other.name)}")
        numbers = self._numbers(other)
        return self._shifted(sign * numbers, f"{self.name} {symbol} {short(other)}" if numbers.any() else self.name)

    def _numbers(self, values: Any, subject: str = "An effect combines with") -> Array:
        if isinstance(values, LinearEffect):
            raise ValueError("Effects only add and subtract. For a product or a ratio, combine draws from fit.sample.")
        values = aligned(values, self.points.index) if isinstance(values, pd.Series) else values
        try:
            numbers = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.shape not in ((), (len(self),)) or not np.isfinite(numbers).all():
            raise ValueError(f"{subject} one finite number, or one for each of its {len(self)} points.")
        return numbers


def grouped(name: str) -> str:
    """Return a name as one factor of a product."""
    return f"({name})" if " + " in name or " - " in name else name


def short(values: Any) -> str:
    """Return a number, or what to call many."""
    return f"{values:g}" if isinstance(values, Real) else str(getattr(values, "name", None) or "values")

"""What the user's choices of a basis have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.compression import compress, kept_energy
from inlapy.functional.bases.transform import Transform


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Basis(ABC):
    """A choice of basis, apart from any data. A subclass gives `_transform`."""

    energy: float | None = None

    def __post_init__(self) -> None:
        share = self.energy
        if share is not None and (isinstance(share, bool) or not isinstance(share, Real) or not 0 < share <= 1):
            raise ValueError(f"energy= is a share above 0 and at most 1, such as 0.99, not {share!r}.")

    @abstractmethod
    def _transform(self, curves: Array, axes: Sequence[Array]) -> Transform:
        """Return a new transform, before any compression."""

    def _positional(self) -> dict[str, str]:
        """The text of the fields that `repr` shows without a keyword."""
        return {}

    def __repr__(self) -> str:
        shown = self._positional()
        names = [field.name for field in sorted(fields(self), key=lambda field: bool(field.kw_only))]
        given = [name for name in names if name not in shown and getattr(self, name) is not None]
        parts = [*shown.values(), *(f"{name}={getattr(self, name)}" for name in given)]
        return f"{type(self).__name__}({', '.join(parts)})"


def build_transform(basis: Basis, curves: Array, axes: Sequence[Array]) -> Transform:
    """Return the transform for finite `curves`, of shape (rows, *shape), at the increasing positions `axes`."""
    curves, axes = np.asarray(curves, dtype=float), [np.asarray(axis, dtype=float) for axis in axes]
    transform, flat = basis._transform(curves, axes), curves.reshape(len(curves), -1)
    if basis.energy is not None:
        transform = compress(transform, flat, float(basis.energy))
    transform.energy = kept_energy(transform, flat)
    return transform


def require_count(value: object, name: str, least: int) -> None:
    """Raise unless `value` is None or a whole number of at least `least`."""
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least):
        return
    hint = f" For a share of the energy, write energy={value}." if isinstance(value, float) and 0 < value < 1 else ""
    raise ValueError(f"{name}= is a whole number of at least {least}, or None, not {value!r}.{hint}")

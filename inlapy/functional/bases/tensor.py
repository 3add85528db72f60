"""Tensor products of bases, for images."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.base import Basis, build_transform
from inlapy.functional.bases.transform import Transform


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Tensor(Basis):
    """The products of one basis along each axis of an image.

    A product's level is the highest of its factors' levels. The Kronecker product is never formed.

    Parameters
    ----------
    *bases : Wavelet, Fourier, PrincipalComponents, Spline or Matrix
        One for each axis, in order. Each is built on the lines of the images along its axis.
    energy : float, optional
        Compress to this share of the energy, such as 0.99. The bases must then be orthonormal.

    Examples
    --------
    >>> Tensor(Fourier(), Wavelet("haar"), energy=0.99)
    Tensor(Fourier(), Wavelet('haar'), energy=0.99)
    """

    bases: tuple[Basis, ...]

    def __init__(self, *bases: Basis, energy: float | None = None) -> None:
        if not bases or not all(isinstance(basis, Basis) for basis in bases):
            raise ValueError(f"Tensor takes a basis for each axis, as in Tensor(Fourier(), Wavelet()), not {bases!r}.")
        object.__setattr__(self, "bases", bases)
        super().__init__(energy=energy)

    def _transform(self, curves: Array, axes: Sequence[Array]) -> Transform:
        if len(self.bases) != len(axes):
            raise ValueError(
                f"{self!r} has {len(self.bases)} bases, and a response has the shape {curves.shape[1:]}. "
                "Give one basis for each axis."
            )
        lines = (np.moveaxis(curves, k + 1, -1).reshape(-1, len(axis)) for k, axis in enumerate(axes))
        return TensorTransform(list(map(build_transform, self.bases, lines, ([axis] for axis in axes))))

    def _positional(self) -> dict[str, str]:
        return {"bases": ", ".join(map(repr, self.bases))}


class AxisBasis(Basis):
    """A basis that depends on the positions of one axis alone. On images it is its own tensor product."""

    @abstractmethod
    def _along(self, positions: Array) -> Transform:
        """Return the transform of one axis."""

    def _transform(self, curves: Array, axes: Sequence[Array]) -> Transform:
        factors = [self._along(axis) for axis in axes]
        return factors[0] if len(factors) == 1 else TensorTransform(factors)


class TensorTransform(Transform):
    """The Kronecker product of `factors`. Its pseudo-inverse and its squares are the products of theirs."""

    def __init__(self, factors: Sequence[Transform]) -> None:
        levels = reduce(np.maximum.outer, [factor.levels for factor in factors])
        super().__init__(math.prod(factor.length for factor in factors), levels.ravel())
        self.factors = tuple(factors)
        self.orthonormal = all(factor.orthonormal for factor in factors)
        self.inflation = math.prod(factor.inflation for factor in factors)

    def analyze(self, curves: Array) -> Array:
        return _along_axes(curves, [(factor.length, factor.analyze) for factor in self.factors])

    def synthesize(self, coefficients: Array) -> Array:
        return _along_axes(coefficients, [(factor.size, factor.synthesize) for factor in self.factors])

    def loadings(self, weights: Array) -> Array:
        return _along_axes(weights, [(factor.length, factor.loadings) for factor in self.factors])

    def variances(self, values: Array) -> Array:
        return _along_axes(values, [(factor.size, factor.variances) for factor in self.factors])

    def precisions(self, values: Array) -> Array:
        return _along_axes(values, [(factor.size, factor.precisions) for factor in self.factors])


def _along_axes(rows: Array, maps: Sequence[tuple[int, Callable[[Array], Array]]]) -> Array:
    """Apply to each axis its map, given with the length that it takes. The last axis is mapped, then moved first."""
    for length, apply in reversed(maps):
        others = rows.shape[1] // length
        mapped = apply(rows.reshape(-1, length))
        width = mapped.shape[1]
        rows = mapped.reshape(-1, others, width).swapaxes(1, 2).reshape(-1, width * others)
    return rows

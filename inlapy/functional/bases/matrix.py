"""A user's own functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gmrf._types import Array
from inlapy.functional.bases.base import Basis
from inlapy.functional.bases.dense import DenseTransform
from inlapy.functional.bases.transform import Transform


@dataclass(frozen=True, repr=False, eq=False)
class Matrix(Basis):
    """Your own functions, which need not be orthogonal. Curves are projected on them by least squares.

    Parameters
    ----------
    functions : array_like or sparse array
        A linearly independent function a row, and a position a column. For images, either flatten each function in
        C order or give an array of shape (functions, *shape). It is copied.
    levels : sequence of int, optional
        A whole number for each function, from coarse to fine. Functions with the same number share their shrinkage
        parameters. By default all do.
    energy : float, optional
        Compress to this share of the energy, such as 0.99.

    Examples
    --------
    >>> Matrix([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]], levels=[0, 1, 1])
    Matrix(<3 x 4 in 2 levels>)
    """

    functions: Any
    levels: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        functions = _frozen(self.functions, "functions")
        if functions.ndim < 2 or not functions.size:
            raise ValueError(f"Matrix takes a function a row and a position a column, not the shape {functions.shape}.")
        object.__setattr__(self, "functions", functions)
        if self.levels is not None:
            levels = _frozen(self.levels, "levels")
            if levels.shape != functions.shape[:1] or (levels % 1).any():
                raise ValueError(f"levels= takes a whole number for each of the {len(functions)} rows of the Matrix.")
            object.__setattr__(self, "levels", tuple(map(int, levels)))

    def _transform(self, curves: Array, axes: Sequence[Array]) -> Transform:
        size, length = len(self.functions), curves[0].size
        if self.functions.shape[1:] not in ((length,), curves.shape[1:]):
            hint = "Transpose it." if size == length else "Evaluate the functions at the positions of the curves."
            raise ValueError(
                f"The Matrix has the shape {self.functions.shape}, and needs a row for each function and a column for "
                f"each of the {length:,} positions. {hint}"
            )
        levels = np.zeros(size, dtype=int) if self.levels is None else np.array(self.levels)
        return DenseTransform(self.functions.reshape(size, length), levels)

    def __repr__(self) -> str:
        grouped = "" if self.levels is None else f" in {len(set(self.levels))} levels"
        compressed = "" if self.energy is None else f", energy={self.energy}"
        return f"Matrix(<{' x '.join(map(str, self.functions.shape))}{grouped}>{compressed})"


def _frozen(values: Any, name: str) -> Array:
    """Return a read-only copy as finite floats."""
    try:
        array = np.asarray(values.toarray() if sparse.issparse(values) else values)
        if np.iscomplexobj(array):
            raise TypeError("some are complex; give their real and imaginary parts as separate rows")
        array = array.astype(float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} of a Matrix must be an array of real numbers: {error}.") from None
    if count := np.sum(~np.isfinite(array)):
        raise ValueError(f"The {name} of the Matrix have {count:,} missing or infinite entries. Make them finite.")
    array.flags.writeable = False
    return array

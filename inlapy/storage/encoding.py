"""Values as JSON and a list of plain arrays."""

import math
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.storage.codecs import CODECS, UnstorableError

_TAG = "$type"
_FREE_LENGTH = 1_000_000  # of a range, or of the side of a sparse matrix, in however small a file


def encode(value: Any, arrays: list[Array]) -> Any:
    """Return `value` as JSON, and append the arrays in it to `arrays`. Raises `UnstorableError`."""
    kind = type(value)
    if value is None or kind in (str, int, bool) or (kind is float and math.isfinite(value)):
        return value
    if kind is list:
        return [encode(item, arrays) for item in value]
    if kind is dict and all(type(key) is str and key != _TAG for key in value):
        return {key: encode(item, arrays) for key, item in value.items()}
    if kind is np.ndarray and not value.dtype.hasobject:
        arrays.append(value)
        return {_TAG: "array", "number": len(arrays) - 1}
    for tag, codec in CODECS.items():
        if codec.accepts(value):
            return {_TAG: tag, **encode(codec.split(value), arrays)}
    raise UnstorableError(value)


def decode(stored: Any, arrays: list[Array]) -> Any:
    """Undo `encode`. Nothing may declare a length that the `arrays` could not account for."""
    limit = _FREE_LENGTH + sum(array.nbytes for array in arrays)

    def require_borne_out(length: int) -> None:
        if length > limit:
            raise ValueError(f"it declares a length of {length:,}, but has no such data")

    def decoded(node: Any) -> Any:
        if isinstance(node, list):
            return [decoded(item) for item in node]
        if not isinstance(node, dict):
            return node
        parts = {key: decoded(item) for key, item in node.items() if key != _TAG}
        if _TAG not in node:
            return parts
        if node[_TAG] == "array":
            return arrays[parts["number"]]
        codec = CODECS[node[_TAG]]
        require_borne_out(codec.length(**parts))
        return codec.join(**parts)

    for array in arrays:  # an empty one has any length for nothing
        require_borne_out(math.prod(size or 1 for size in array.shape))
    return decoded(stored)


def is_storable(value: Any) -> bool:
    """Tell whether `value`, with everything in it, can be encoded."""
    try:
        encode(value, [])
    except (UnstorableError, RecursionError):
        return False
    return True

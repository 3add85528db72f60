"""Values as JSON and a list of plain arrays."""

import math
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.storage.codecs import CODECS, UnstorableError

_TAG = "$type"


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
    """Undo `encode`."""
    if isinstance(stored, list):
        return [decode(item, arrays) for item in stored]
    if not isinstance(stored, dict):
        return stored
    parts = {key: decode(item, arrays) for key, item in stored.items() if key != _TAG}
    if _TAG not in stored:
        return parts
    return arrays[parts["number"]] if stored[_TAG] == "array" else CODECS[stored[_TAG]].join(**parts)


def is_storable(value: Any) -> bool:
    """Tell whether `value`, with everything in it, can be encoded."""
    try:
        encode(value, [])
    except (UnstorableError, RecursionError):
        return False
    return True

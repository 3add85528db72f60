"""The built basis of a functional fit.

Filters and learnt functions are stored as numbers, so that no later library has to repeat them. The order and signs of
wavelet and Fourier coefficients are part of the format.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.compression import SubsetTransform
from inlapy.functional.bases.dense import DenseTransform
from inlapy.functional.bases.fourier import FourierTransform
from inlapy.functional.bases.tensor import TensorTransform
from inlapy.functional.bases.transform import Transform
from inlapy.functional.bases.wavelet import WaveletTransform, is_orthonormal
from inlapy.model.memory import require_memory

_BYTES = 64.0  # that building a transform takes for each position


def describe_transform(transform: Transform) -> dict[str, Any]:
    """Return what a file holds of `transform`."""
    return {**_parts(transform), "energy": float(transform.energy)}


def rebuild_transform(stored: Mapping[str, Any], length: int) -> Transform:
    """Undo `describe_transform` for curves of `length`. Raises `ValueError` for what it cannot have written."""
    try:
        _require(_length(stored) == length, "another length than the curves")
        require_memory(_BYTES * length, f"A basis of {length:,} positions", None)
        return _rebuilt(stored)
    except (KeyError, TypeError) as error:
        raise ValueError(f"its basis lacks a part, or has one of the wrong type ({error})") from error


def _length(stored: Mapping[str, Any]) -> int:
    """Find the number of positions, before anything of that size is made."""
    match stored["kind"]:
        case "matrix":
            return _array(stored, "functions", "f", 2).shape[1]
        case "tensor":
            _require(stored["factors"], "no factors")
            return math.prod(map(_length, stored["factors"]))
        case "subset":
            return _length(stored["whole"])
    return _count(stored, "length", 1)


def _rebuilt(stored: Mapping[str, Any]) -> Transform:
    transform = _joined(stored)
    _require(0 <= stored["energy"] <= 1, "a share of the energy outside 0 to 1")
    transform.energy = float(stored["energy"])
    return transform


def _parts(transform: Transform) -> dict[str, Any]:
    if type(transform) is WaveletTransform:
        return {"kind": "wavelet", "length": transform.length, "lowpass": transform.lowpass, "depth": transform.depth}
    if type(transform) is FourierTransform:
        return {"kind": "fourier", "length": transform.length}
    if type(transform) is DenseTransform:
        return {"kind": "matrix", "functions": transform.functions, "levels": transform.levels}
    if type(transform) is TensorTransform:
        return {"kind": "tensor", "factors": [describe_transform(factor) for factor in transform.factors]}
    if type(transform) is SubsetTransform:
        return {"kind": "subset", "whole": describe_transform(transform.whole), "kept": transform.kept}
    raise ValueError(f"A basis of type {type(transform).__name__} cannot be saved. Give its functions as a Matrix.")


def _joined(stored: Mapping[str, Any]) -> Transform:
    match stored["kind"]:
        case "wavelet":
            length, lowpass = _count(stored, "length", 1), _array(stored, "lowpass", "f", 1)
            depth = _count(stored, "depth", 0)
            _require(depth < length.bit_length(), "more levels than its length allows")
            _require(np.abs(lowpass).max() <= 1 and is_orthonormal(lowpass), "a filter that is not orthonormal")
            return WaveletTransform(length, lowpass, depth)
        case "fourier":
            return FourierTransform(_count(stored, "length", 1))
        case "matrix":
            functions, levels = _array(stored, "functions", "f", 2), _array(stored, "levels", "i", 1)
            _require(len(levels) == len(functions), "levels and functions that differ in number")
            return DenseTransform(functions, levels)
        case "tensor":
            return TensorTransform([_rebuilt(factor) for factor in stored["factors"]])
        case "subset":
            whole, kept = _rebuilt(stored["whole"]), _array(stored, "kept", "i", 1)
            _require(whole.orthonormal, "a subset of functions that are not orthonormal")
            inside = kept.min() >= 0 and kept.max() < whole.size
            _require(inside and (np.diff(kept) > 0).all(), "kept functions that are out of range or order")
            return SubsetTransform(whole, kept)
    raise ValueError(f"its basis has the unknown kind {stored['kind']!r:.80}")


def _count(stored: Mapping[str, Any], key: str, least: int) -> int:
    value = stored[key]
    _require(type(value) is int and value >= least, f"an invalid {key!r}")
    return value


def _array(stored: Mapping[str, Any], key: str, kind: str, ndim: int) -> Array:
    value = stored[key]
    valid = isinstance(value, np.ndarray) and value.dtype.kind == kind and value.ndim == ndim and value.size
    _require(valid and np.isfinite(value).all(), f"an invalid {key!r}")
    return value.astype(float if kind == "f" else int, copy=False)


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(f"its basis has {fault}")

"""How each type is stored. To store a new type, add an entry to `CODECS`.

Tags and the names of parts are in users' files: change none without a migration.
"""

import datetime as dt
import importlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from fractions import Fraction
from importlib.util import find_spec
from types import ModuleType, UnionType
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import shapely
from pandas.tseries.frequencies import to_offset
from scipy import sparse

from gmrf import Graph
from gmrf._types import Array
from inlapy.formula.scope import OURS
from inlapy.priors.distributions import Prior
from inlapy.storage.whitelist import MODULES, NUMPY_FUNCTIONS, name_in
from spde import Mesh

_PRIORS = {name: kind for name, kind in OURS.items() if isinstance(kind, type) and issubclass(kind, Prior)}

# The dtypes that a file may name. NumPy and pandas read much else from such text, and not alike in every version.
_NUMPY_DTYPE = re.compile(r"[<>|][biufcmMSUV]\d+(\[\w+\])?")
_PANDAS_DTYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)|boolean|string|str")
_ARROW_DTYPE = re.compile(
    r"(u?int(8|16|32|64)|float|double|bool|large_string|date32\[day\]|(timestamp|duration)\[[mun]?s\])\[pyarrow\]"
)


class UnstorableError(ValueError):
    """No codec takes this value."""

    def __init__(self, value: Any) -> None:
        super().__init__(
            f"The fit cannot be saved, because its data or priors hold {value!r:.80}, of type {type(value).__name__}. "
            "Convert such values to text, numbers or dates, and fit again."
        )


@dataclass(frozen=True)
class Codec:
    """Splits a value into named parts, which are encoded in turn, and joins it from them.

    `join` gets its arguments from a file that may be hostile, so it must not import or call what they name.
    `length` is for a type that can be far longer than its parts, and gives that length from them.
    """

    takes: type | UnionType | Callable[[Any], bool]
    split: Callable[[Any], dict[str, Any]]
    join: Callable[..., Any]
    length: Callable[..., int] = lambda **parts: 0

    def accepts(self, value: Any) -> bool:
        return isinstance(value, self.takes) if isinstance(self.takes, type | UnionType) else self.takes(value)


def _by_attributes(takes: Any, join: Callable[..., Any], *names: str) -> Codec:
    return Codec(takes, lambda value: {name: getattr(value, name) for name in names}, join)


def _by_range(kind: type, join: Callable[..., Any], *further: str) -> Codec:
    codec = _by_attributes(kind, join, "start", "stop", "step", *further)
    return replace(codec, length=lambda start, stop, step, **others: len(range(start, stop, step)))


def _by_text(kind: type) -> Codec:
    return Codec(kind, lambda value: {"text": str(value)}, lambda text: kind(str(text)))


def _by_items(kind: type) -> Codec:
    return Codec(kind, lambda value: {"items": list(value)}, lambda items: kind(items))


def _by_name(known: Mapping[str, Any]) -> Codec:
    return Codec(
        lambda x: name_in(known, x) is not None, lambda x: {"name": name_in(known, x)}, lambda name: known[name]
    )


def _from_library(value: Any, *libraries: str) -> bool:
    return type(value).__module__.partition(".")[0] in libraries


def _join_float(text: str) -> float:
    return np.nan if text == "nan" else float(text)  # tuples that hold NaN are equal only if it is the same object


def _join_scalar(dtype: str, hex: str) -> np.generic:
    if not _NUMPY_DTYPE.fullmatch(dtype):
        raise ValueError(f"{dtype!r} is no dtype")
    return np.frombuffer(bytes.fromhex(hex), dtype)[0]


def _objects(items: list[Any], shape: list[int]) -> Array:
    return np.fromiter(items, dtype=object).reshape(shape)


def _split_zone(zone: Any) -> dict[str, Any]:
    """Read the name from zoneinfo, pytz or dateutil, or else a fixed offset."""
    key = getattr(zone, "key", None) or getattr(zone, "zone", None)
    key = key or getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    if not key and zone.utcoffset(None) is None:
        raise UnstorableError(zone)
    return {"key": key} if key else {"offset": zone.utcoffset(None)}


def _in_zone(utc: Any, zone: dt.tzinfo | None) -> Any:
    if not isinstance(zone, dt.tzinfo | None):  # pandas would take text for the path of a file
        raise ValueError(f"{zone!r} is no time zone")
    return utc if zone is None else utc.tz_localize("UTC").tz_convert(zone)


def _values(labelled: pd.Series | pd.Index) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _split_extension(values: Any) -> dict[str, Any]:
    """Nullable, text and Arrow arrays. One whose dtype a file may not name comes back as objects."""
    dtype = str(values.dtype)
    return {"items": list(values), "dtype": dtype if _is_extension(dtype) else None}


def _join_extension(items: list[Any], dtype: str | None) -> Any:
    objects = _objects(items, [-1])
    if dtype is None:
        return objects
    if not _is_extension(dtype):
        raise ValueError(f"{dtype!r} is no dtype")
    if _ARROW_DTYPE.fullmatch(dtype) and find_spec("pyarrow") is None:
        return _values(pd.Series(objects).convert_dtypes())
    return _values(pd.Series(objects, dtype=dtype))


def _is_extension(dtype: str) -> bool:
    return bool(_PANDAS_DTYPE.fullmatch(dtype) or _ARROW_DTYPE.fullmatch(dtype))


def _split_index(index: pd.Index) -> dict[str, Any]:
    step = index.freq if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    named = step is not None and to_offset(step.freqstr) == step
    return {"values": _values(index), "name": index.name, "freq": step.freqstr if step and named else None}


def _join_index(values: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    try:
        return index if freq is None else type(index)(index, freq=freq)
    except ValueError:  # pandas renames frequencies between releases, and the labels are whole without one
        return index


def _join_frame(values: list[Any], columns: pd.Index, index: pd.Index) -> pd.DataFrame:
    if any(len(column) != len(index) for column in values):
        raise ValueError("the columns of a table differ in length")
    series = {k: pd.Series(column, dtype=column.dtype) for k, column in enumerate(values)}
    return pd.DataFrame(series, index=pd.RangeIndex(len(index))).set_axis(columns, axis=1).set_axis(index)


def _split_sparse(matrix: Any) -> dict[str, Any]:
    entries = matrix.tocoo()
    return {
        "values": entries.data,
        "coordinates": list(entries.coords),
        "shape": [int(size) for size in matrix.shape],
        "matrix": sparse.isspmatrix(matrix),
    }


def _join_sparse(values: Array, coordinates: list[Array], shape: list[int], matrix: bool) -> Any:
    entries = sparse.coo_array((values, tuple(coordinates)), shape=tuple(shape))  # checks the bounds
    return sparse.csr_matrix(entries) if matrix else entries.tocsr()


def _split_graph(source: Any) -> dict[str, Any]:
    try:
        graph = source if isinstance(source, Graph) else Graph(source)
    except ValueError:
        raise UnstorableError(source) from None
    return {"adjacency": graph.adjacency, "nodes": graph.nodes, "shapes": graph.shapes}


def _join_geometry(wkb: str) -> Any:
    return shapely.from_wkb(wkb)


_DAY = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second", "microsecond", "tzinfo", "fold")

CODECS: dict[str, Codec] = {
    # The first codec that accepts a value takes it, so a subclass stands before its base.
    "numpy scalar": Codec(
        np.generic,
        lambda x: {"dtype": np.asarray(x).dtype.str, "hex": np.asarray(x).tobytes().hex()},
        _join_scalar,
    ),
    "object array": Codec(
        lambda x: type(x) is np.ndarray, lambda x: {"items": x.ravel().tolist(), "shape": list(x.shape)}, _objects
    ),
    "numpy matrix": Codec(np.matrix, lambda x: {"values": x.A}, lambda values: values.view(np.matrix)),
    "sparse": Codec(sparse.issparse, _split_sparse, _join_sparse, lambda shape, **others: max(shape)),
    # Python
    "float": Codec(float, lambda x: {"text": str(x)}, _join_float),
    "complex": _by_text(complex),
    "decimal": _by_text(Decimal),
    "uuid": _by_text(UUID),
    "fraction": Codec(
        Fraction, lambda x: {"p": x.numerator, "q": x.denominator}, lambda p, q: Fraction(int(p), int(q))
    ),
    "bytes": Codec(bytes, lambda x: {"hex": x.hex()}, lambda hex: bytes.fromhex(hex)),
    "tuple": _by_items(tuple),
    "set": _by_items(set),
    "frozenset": _by_items(frozenset),
    "range": _by_range(range, lambda start, stop, step: range(start, stop, step)),
    # Time
    "missing": _by_name({"NA": pd.NA, "NaT": pd.NaT}),
    "timestamp": Codec(
        pd.Timestamp,
        lambda x: {"utc": x.to_datetime64(), "zone": x.tz},
        lambda utc, zone: _in_zone(pd.Timestamp(np.datetime64(utc)), zone),
    ),
    "duration": Codec(pd.Timedelta, lambda x: {"value": x.to_timedelta64()}, lambda value: pd.Timedelta(value)),
    "period": Codec(
        pd.Period,
        lambda x: {"ordinal": x.ordinal, "freq": x.freqstr},
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "datetime": _by_attributes(dt.datetime, dt.datetime, *_DAY, *_CLOCK),
    "date": _by_attributes(dt.date, dt.date, *_DAY),
    "time": _by_attributes(dt.time, dt.time, *_CLOCK),
    "timedelta": _by_attributes(dt.timedelta, dt.timedelta, "days", "seconds", "microseconds"),
    "zone": Codec(dt.tzinfo, _split_zone, lambda key=None, offset=None: ZoneInfo(key) if key else dt.timezone(offset)),
    # pandas
    "interval": _by_attributes(pd.Interval, pd.Interval, "left", "right", "closed"),
    "categorical": _by_attributes(pd.Categorical, pd.Categorical.from_codes, "codes", "categories", "ordered"),
    "intervals": _by_attributes(
        pd.arrays.IntervalArray, pd.arrays.IntervalArray.from_arrays, "left", "right", "closed"
    ),
    "timestamps": Codec(
        pd.arrays.DatetimeArray,
        lambda x: {"utc": np.asarray(x if x.tz is None else x.tz_convert(None)), "zone": x.tz},
        lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array,
    ),
    "periods": Codec(
        pd.arrays.PeriodArray,
        lambda x: {"ordinals": x.asi8, "freq": x.freqstr},
        lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    ),
    "extension array": Codec(pd.api.extensions.ExtensionArray, _split_extension, _join_extension),
    "range index": _by_range(pd.RangeIndex, pd.RangeIndex, "name"),
    "multi index": Codec(
        pd.MultiIndex,
        lambda x: {"levels": list(x.levels), "codes": [np.asarray(codes) for codes in x.codes], "names": list(x.names)},
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "index": Codec(pd.Index, _split_index, _join_index),
    "series": Codec(
        pd.Series,
        lambda x: {"values": _values(x), "index": x.index, "name": x.name},
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    "frame": Codec(
        pd.DataFrame,
        lambda x: {"values": [_values(column) for _, column in x.items()], "columns": x.columns, "index": x.index},
        _join_frame,
    ),
    # Models
    "graph": Codec(lambda x: isinstance(x, Graph) or _from_library(x, "networkx", "libpysal"), _split_graph, Graph),
    "mesh": _by_attributes(Mesh, Mesh, "vertices", "cells", "radius"),
    "geometry": Codec(
        lambda x: _from_library(x, "shapely") and hasattr(x, "wkb_hex"), lambda x: {"wkb": x.wkb_hex}, _join_geometry
    ),
    "prior": Codec(
        lambda x: type(x) in _PRIORS.values(),
        lambda x: {"name": type(x).__name__, "values": [getattr(x, field.name) for field in fields(x)]},
        lambda name, values: _PRIORS[name](*values),
    ),
    "mapping": Codec(Mapping, lambda x: {"items": [list(item) for item in x.items()]}, lambda items: dict(items)),
    "module": Codec(
        lambda x: isinstance(x, ModuleType) and x.__name__ in MODULES,
        lambda x: {"name": x.__name__},
        lambda name: importlib.import_module(MODULES[MODULES.index(name)]),
    ),
    "our function": _by_name(OURS),
    "numpy function": _by_name(NUMPY_FUNCTIONS),
}

import datetime as dt
import json
import uuid
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import libpysal
import networkx
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

from inlapy import Graph
from inlapy.priors import Normal, Wishart, pc
from inlapy.storage import codecs
from inlapy.storage.encoding import decode, encode, is_storable

DAYS = pd.date_range("2021-10-30", periods=3)
SCALARS = [
    *(None, True, 2**80, -0.0, float("inf"), float("nan"), 1j, "é\ud800", b"\0", Decimal("1.10"), Fraction(1, 3)),
    *(np.float32(0.1), np.float64(2), np.int8(3), np.str_(""), np.datetime64("2020-01"), pd.NA, pd.NaT),
    *(
        dt.date(2020, 1, 2),
        dt.time(3, 4),
        dt.timedelta(1, 2),
        dt.datetime(2021, 10, 31, 2, fold=1, tzinfo=ZoneInfo("CET")),
    ),
    *(DAYS[0], pd.Timestamp("2020-01-01 00:00:00.000000001+05:30"), pd.Timedelta(5), pd.Period("2020Q3")),
    *(pd.Interval(0, 1.5, "left"), uuid.UUID(int=5), (1, ("a", 2.0)), frozenset([1]), range(1, 9, 2)),
    *({"$type": "array"}, {(1, 2): [pc(1, 0.1)]}, Normal(0, 2), Wishart(3, np.eye(2)), np, np.log1p, pc),
]
INDEXES = [
    pd.RangeIndex(9, 0, -3, name="row"),
    pd.Index([5, 5, 1], dtype="uint8"),
    pd.Index([0.5, np.nan, np.inf]),
    pd.Index(["a", None, "a"]),
    pd.Index(["a", "b", "c"], dtype=object),
    pd.Index([1, "1", (1, 2)], name=("a", 1)),
    pd.Index([(1, 2), (3, 4), (1, 2)], tupleize_cols=False),
    *(pd.Index([1, None, 0], dtype=dtype) for dtype in ("Int32", "Float64", "boolean", "int64[pyarrow]")),
    pd.Index(["a", None, "b"], dtype="string"),
    DAYS,
    DAYS.as_unit("s").tz_localize(ZoneInfo("Europe/Oslo")),
    pd.DatetimeIndex(["2020-01-01", None, "2020-01-01"], tz="UTC"),
    DAYS - DAYS[0],
    pd.Index(DAYS.date),
    *(DAYS.to_period(freq) for freq in ("M", "W", "Q-MAR", "Y", "2D")),
    pd.interval_range(0, 3, closed="left"),
    pd.interval_range(DAYS[0], periods=3),
    pd.CategoricalIndex(["b", None, "a"], ["z", "b", "a"], ordered=True),
    pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
    pd.MultiIndex.from_arrays([["a", "a", None], DAYS.tz_localize(ZoneInfo("Japan"))], names=["g", None]),
]


def again(value):
    arrays = []
    text = json.dumps(encode(value, arrays), allow_nan=False)
    assert not any(array.dtype.hasobject for array in arrays)
    return decode(json.loads(text), arrays)


@pytest.mark.parametrize("value", SCALARS, ids=ascii)
def test_values_keep_their_type(value):
    assert type(again(value)) is type(value)
    assert repr(again(value)) == repr(value)


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_every_kind_of_index_and_column(index):
    frame = pd.DataFrame({"a": index.to_flat_index().to_series().reset_index(drop=True), 2: 1.0}).set_axis(index)
    pd.testing.assert_frame_equal(again(frame), frame, check_index_type=True, check_exact=True)
    pd.testing.assert_series_equal(again(frame["a"]), frame["a"])


@pytest.mark.parametrize("kind", [sparse.csc_array, sparse.lil_matrix, sparse.dia_array])
def test_sparse_matrices(kind):
    dense = np.triu(np.arange(6.0).reshape(2, 3))
    np.testing.assert_array_equal(again(kind(dense)).toarray(), dense)


def test_arrow_labels_come_back_without_pyarrow(monkeypatch):
    monkeypatch.setattr(codecs, "find_spec", lambda name: None)
    pd.testing.assert_index_equal(again(pd.Index([1, None], dtype="int64[pyarrow]")), pd.Index([1, None], "Int64"))


def test_graphs_keep_labels_weights_and_shapes():
    shapes = [shapely.box(0, 0, 1, 1), shapely.Point(3, 0).buffer(1), None]
    graph = Graph([[0, 2.5, 0], [2.5, 0, 0], [0, 0, 0]], ["b", (1, 2), 3], shapes=shapes)
    assert again(graph) == graph
    assert again(graph).nodes.tolist() == ["b", (1, 2), 3]
    assert again(graph).shapes.tolist() == shapes


def test_graphs_of_other_libraries_become_ours():
    assert again(networkx.path_graph("abc")) == Graph.from_edges(["a", "b"], ["b", "c"])
    assert again(libpysal.weights.lat2W(2, 3)) == Graph.lattice(2, 3)


@pytest.mark.parametrize("value", [lambda x: x, json, np.load, [object()], np.ma.masked_invalid([np.nan])])
def test_code_and_unknown_types_are_not_stored(value):
    assert not is_storable(value)

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from inlapy.functional import long_form

VALUES = np.array([[1.0, np.nan, 3.0], [4.0, 5.0, 6.0]])
WIDE = pd.DataFrame(VALUES, index=["ann", "bo"], columns=[0.5, 1.0, 4.0])


def test_tables_are_matched_by_label_and_keep_their_types():
    diet = pd.Categorical(["corn", "fish"], ["fish", "none", "corn"], ordered=True)
    covariates = pd.DataFrame({"diet": diet}, index=["bo", "ann"])
    expected = pd.DataFrame(
        {
            "curve": ["ann"] * 3 + ["bo"] * 3,
            "diet": diet[[1, 1, 1, 0, 0, 0]],
            "t": [0.5, 1.0, 4.0] * 2,
            "y": VALUES.ravel(),
        }
    )
    assert_frame_equal(long_form(WIDE, covariates), expected)
    assert list(covariates) == ["diet"]


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    "curves",
    [VALUES, VALUES.tolist(), np.ma.masked_equal([[1, 0, 3], [4, 5, 6]], 0), pd.DataFrame(VALUES, dtype="Int64")],
)
def test_every_container_gives_the_same_table(curves, table):
    expected = pd.DataFrame({"id": [0, 0, 0, 1, 1, 1], "x": [7] * 3 + [8] * 3, "s": [0, 1, 2] * 2, "v": VALUES.ravel()})
    assert_frame_equal(long_form(curves, table({"x": [7, 8]}), argument="s", value="v", curve="id"), expected)


def test_surfaces_keep_their_axes():
    x, z = np.array([1, 2]), np.array([10, 20, 30])
    long = long_form(100 * np.arange(4)[:, None, None] + x[:, None] + z, argument=("x", "z"), positions=(x, z))
    assert len(long) == 24
    assert_array_equal(long.y, 100 * long.curve + long.x + long.z)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        (["0", "0.5", "10"], [0, 0.5, 10]),
        (["01001", "01003", "10001"], None),
        (["north", "east", "1"], None),
        (pd.date_range("2020", periods=3, tz="UTC"), None),
    ],
)
def test_headers_become_positions(headers, expected):
    assert long_form(WIDE.set_axis(headers, axis=1)).t[:3].tolist() == (expected or list(headers))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"curves": [[1, 2], [3]]}, "differ in length"),
        ({"curves": [1, 2]}, r"shape \(2,\)"),
        ({"curves": np.ones((2, 2, 2))}, "two names"),
        ({"curves": np.ones((2, 3, 3)), "argument": ("x", "z"), "positions": [1, 2, 3]}, "each of x, z"),
        ({"positions": [1, 2]}, "3 values of t"),
        ({"covariates": {"x": [1, 2, 3]}}, "3 rows, but there are 2 curves"),
        ({"curves": WIDE.set_axis([0, 0]), "covariates": pd.DataFrame({"x": [1, 2]})}, "Labels repeat"),
        ({"covariates": {"t": [1, 2]}}, "two columns called 't'"),
        ({"covariates": pd.DataFrame({"x": [1, 2]}, index=["ann", "cy"])}, r"lacks the curves \['bo'\]"),
    ],
)
def test_mistakes_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        long_form(**{"curves": WIDE} | arguments)

import numpy as np
import pandas as pd
import pytest

from inlapy.components.axis import Axis

DAILY, MONTHLY = (Axis.of(pd.Series(pd.date_range("2020-01-01", periods=30, freq=f), name="t")) for f in ("D", "MS"))


@pytest.mark.parametrize(
    ("axis", "span", "length"),
    [
        (DAILY, np.int64(7), 7),
        (DAILY, np.timedelta64(1, "W"), 7),
        (DAILY, "1 year", 365.25),
        (MONTHLY, 12, 12),
        (MONTHLY, "1Y", 12),
        (MONTHLY, "365.25 days", 12),
        (MONTHLY, "132 months", 132),
    ],
)
def test_lengths_along_dates(axis, span, length):
    assert axis.length(span, "period") == length


@pytest.mark.parametrize(
    ("axis", "span", "message"),
    [(MONTHLY, 365.25, "'365.25 days' or '365.25 months'"), (DAILY, "7", "like '7D'")],
)
def test_a_length_whose_unit_is_unclear_is_refused(axis, span, message):
    with pytest.raises(ValueError, match=message):
        axis.length(span, "period")

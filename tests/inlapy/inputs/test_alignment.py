"""Values that could be read in two ways."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import inlapy


def test_a_refit_matches_a_series_by_its_labels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.arange(30.0), "y": np.arange(30) + rng.normal(size=30)})
    fit = inlapy.fit("y ~ x", data)
    assert_allclose(fit.refit(data.y.sample(frac=1, random_state=0)).fixed, fit.fixed)


def test_one_late_date_does_not_turn_a_period_of_months_into_days():
    data = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=72, freq="MS")})
    data["y"] = np.sin(np.arange(72) * np.pi / 6) + np.random.default_rng(0).normal(0, 0.2, 72)
    data.loc[5, "date"] += pd.Timedelta("1D")
    with pytest.raises(ValueError, match="Give step="):
        inlapy.fit("y ~ seasonal(date, period=12)", data)
    fit = inlapy.fit("y ~ seasonal(date, period=12, step='1 month')", data)
    assert fit.hyper.loc["gaussian.sd", "mean"] == pytest.approx(0.2, abs=0.05)

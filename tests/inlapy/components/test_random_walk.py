import dense
import numpy as np
import pandas as pd
import pytest

import inlapy

D = dense.example()


def test_rows_between_knots_are_interpolated():
    knots = np.array([0, 1.5, 2.5, 4.5, 6])
    side = dense.walk(knots, knots, 2, 1)
    side.design = np.column_stack([np.interp(D.u, knots, unit) for unit in np.eye(5)])
    fit = dense.fit("y ~ rw2(u, knots=at, sd=.7)", D, {"at": knots})
    dense.assert_matches(fit, D.y, [1], [dense.Term(0.7, side)])


def test_unscaled_differences_refer_to_the_median_gap():
    step = np.median(np.diff(dense.UNEQUAL))
    side = dense.walk(D.u / step, dense.UNEQUAL / step, 2, 1, scale=False)
    dense.assert_matches(dense.fit("y ~ rw2(u, scale=False, sd=.7)", D), D.y, [1], [dense.Term(0.7, side)])


def test_a_cyclic_walk_bridges_its_gaps_in_every_period():
    data = pd.concat([D, pd.DataFrame({"u": [2.5, 9.25, -6.5, 6.5]})], ignore_index=True)
    side = dense.walk(data.u, dense.UNEQUAL, 1, 1, period=7, new=[2.5, 2.25, 0.5, 6.5])
    dense.assert_matches(dense.fit("y ~ rw1(u, period=7, sd=.7)", data), data.y, [1], [dense.Term(0.7, side)])


@pytest.mark.parametrize("setting", ["cyclic=12", "cyclic='no'", "scale='False'"])
def test_switches_are_true_or_false(setting):
    with pytest.raises(ValueError, match="must be True or False"):
        dense.fit(f"y ~ rw2(t, {setting})", D)


def test_a_skewed_covariate_that_the_knots_cannot_resolve_is_reported():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 2, 2000)
    data = pd.DataFrame({"x": x, "y": np.sin(np.log(x)) + rng.normal(0, 0.1, 2000)})
    with pytest.warns(UserWarning, match="middle half of the values of 'x'"):
        inlapy.fit("y ~ rw2(x)", data)
    mended = inlapy.fit("y ~ rw2(log(x))", data)
    assert not mended.warnings
    assert mended.hyper.loc["gaussian.sd", "mean"] == pytest.approx(0.1, rel=0.1)

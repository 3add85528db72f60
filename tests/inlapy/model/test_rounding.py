import numpy as np
import pandas as pd
import pytest

import inlapy


@pytest.mark.parametrize("noise", [1.0, 0.01])
def test_a_long_walk_through_a_straight_line_agrees_with_a_coarse_one(noise):
    t = np.arange(3650)
    data = pd.DataFrame({"t": t, "y": 100 + t / 3650 + np.random.default_rng(0).normal(0, noise, len(t))})
    fine, coarse = inlapy.fit("y ~ rw2(t)", data), inlapy.fit("y ~ rw2(t, knots=100)", data)
    assert len(fine.random["rw2(t)"]) == len(t)
    for found, expected in [(fine.hyper, coarse.hyper), (fine.predictor, coarse.predictor)]:
        assert (found - expected).div(expected["sd"], axis=0).abs().max().max() < 0.1

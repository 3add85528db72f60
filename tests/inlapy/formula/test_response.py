import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.priors import Normal


def fit(y):
    data = pd.DataFrame({"y": y, "g": [0, 0, 1, 1, 2, 2]})
    return inlapy.fit("y ~ iid(g, sd=1)", data, "binomial", fixed_prior=Normal(0, 2))


@pytest.mark.parametrize("convert", [list, np.array, pd.Series, lambda y: [["no", "yes"][k] for k in y]])
def test_refit_equals_a_new_fit(convert):
    original, y = fit(["no", "yes"] * 3), [1, 1, 0, 1, 0, 0]
    before = original.predictor.copy()
    np.testing.assert_allclose(original.refit(convert(y)).predictor, fit(y).predictor, atol=1e-6)
    pd.testing.assert_frame_equal(original.predictor, before)


@pytest.mark.parametrize(
    ("y", "message"),
    [([0, 1], "2 values"), ([np.nan, *[1] * 5], "same rows"), ([2] * 6, "trials"), (["Yes"] * 6, "Did you mean 'yes'")],
)
def test_refit_checks_the_response(y, message):
    with pytest.raises(ValueError, match=message):
        fit(["no", "yes"] * 3).refit(y)

import numpy as np
import pandas as pd
import pytest

import inlapy

DAYS = pd.date_range("2020-01-01", periods=2)


def fit_groups(labels):
    return inlapy.fit("y ~ iid(g, sd=1)", pd.DataFrame({"g": pd.Index(labels).repeat(3), "y": [1, 2, 3, 7, 8, 9]}))


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (["001", "002"], [1]),
        ([1, 2], ["001"]),
        ([1, 2], ["1.0"]),
        (np.float32([0.1, 1.6]), [1.6]),
        (DAYS, DAYS.tz_localize("UTC")),
    ],
)
def test_a_known_group_in_another_type_is_not_taken_for_a_new_one(fitted, new):
    with pytest.raises(ValueError, match="Did you mean"):
        fit_groups(fitted).predict({"g": new})


def test_similar_text_is_a_new_group_with_one_warning():
    fit = fit_groups(["north", "south"])
    with pytest.warns(UserWarning, match="Did you mean 'north' for 'North '") as caught:
        found = fit.predict({"g": ["North ", "west"]})
    assert len(caught) == 1
    np.testing.assert_allclose(found.iloc[0], found.iloc[1])


@pytest.mark.parametrize(("fitted", "new"), [([False, True], [0, 1]), ([0, 1], [False, True])])
def test_booleans_match_zero_and_one(fitted, new):
    fit = fit_groups(fitted)
    np.testing.assert_allclose(fit.predict({"g": new}), fit.predictor.iloc[[0, 3]])


def test_lists_are_no_labels():
    with pytest.raises(ValueError, match="'g' must hold one label a row"):
        inlapy.fit("y ~ iid(g)", pd.DataFrame({"g": [[1], [2]], "y": [1.0, 2.0]}))

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy


@pytest.fixture(scope="module")
def data():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    return pd.DataFrame({"x": x, "y": 10 + x + noise})


@pytest.fixture(scope="module")
def fits(data):
    return inlapy.fit("y ~ 1", data), inlapy.fit("y ~ x", data)


@pytest.mark.parametrize("criterion", ["loo", "waic", "dic"])
def test_the_true_model_comes_first(data, fits, criterion):
    flat, sloped = fits
    table = inlapy.compare(*fits, criterion=criterion)
    assert table.index.tolist() == ["y ~ x", "y ~ 1"]
    assert table.columns.tolist() == [criterion, "difference", "se", f"p_{criterion}", "log_evidence", "unreliable"]
    np.testing.assert_allclose(table.difference, [0, flat.criteria[criterion] - sloped.criteria[criterion]])
    se = 2 * np.sqrt(200) * (flat.pointwise.loo - sloped.pointwise.loo).std()
    np.testing.assert_allclose(table.se, [0, se], rtol=1e-9 if criterion == "loo" else 0.02)
    # The sd counts as (kurtosis - 1) / 2 parameters in the pointwise criteria, and as one in DIC.
    noise = [data.y - fit.predictor["mean"] for fit in (sloped, flat)]
    of_sd = 1 if criterion == "dic" else 1 + stats.kurtosis(noise, axis=1) / 2
    np.testing.assert_allclose(table[f"p_{criterion}"], np.array([2, 1]) + of_sd, atol=0.5)


def test_names(fits):
    flat, sloped = fits
    assert inlapy.compare(flat, best=sloped).index.tolist() == ["best", "y ~ 1"]
    assert inlapy.compare({"a": flat, "b c": sloped}).index.tolist() == ["b c", "a"]
    assert inlapy.compare(flat, flat).index.tolist() == ["y ~ 1 [1]", "y ~ 1 [2]"]


def test_shuffled_rows_and_rows_to_predict_change_nothing(data, fits):
    other = pd.concat([data, pd.DataFrame({"x": [0.0]}, [999])]).sample(frac=1, random_state=1)
    table = inlapy.compare(fits[0], inlapy.fit("y ~ x", other))
    pd.testing.assert_frame_equal(table, inlapy.compare(*fits), atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign(y=np.log(data.y)), "responses .* differ in 200 row"),
        (lambda data: data.iloc[1:], "200 and 199 rows"),
        (lambda data: data.set_axis(data.index + 1), "differ in 1 row.*such as 0"),
        (lambda data: data.set_axis(data.index // 2), "duplicates"),
    ],
)
def test_other_responses_or_rows_are_refused(data, fits, change, message):
    with pytest.raises(ValueError, match=message):
        inlapy.compare(fits[0], inlapy.fit("y ~ x", change(data)))


def test_bad_arguments(fits):
    with pytest.raises(ValueError, match="'waic'"):
        inlapy.compare(*fits, criterion="wiac")
    with pytest.raises(ValueError, match="not list"):
        inlapy.compare(list(fits))
    with pytest.raises(ValueError, match="nothing to compare"):
        inlapy.compare()
    with pytest.raises(ValueError, match="named 'a'"):
        inlapy.compare({"a": fits[0]}, a=fits[1])


def test_one_outcome_has_no_evidence_to_compare(data, fits):
    both = inlapy.joint({"a": inlapy.Outcome("y ~ x", data), "b": inlapy.Outcome("x ~ 1", data)})
    table = inlapy.compare(alone=fits[1], together=both["a"])
    assert table.loc["alone", "log_evidence"] == fits[1].log_evidence
    assert np.isnan(table.loc["together", "log_evidence"])
    assert table["difference"].max() < 0.1

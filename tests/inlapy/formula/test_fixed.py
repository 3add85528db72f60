import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from inlapy.priors import Normal

KNOWN_SD = inlapy.family("gaussian", sd=1.0)


@pytest.fixture
def data():
    rng = np.random.default_rng(2)
    return pd.DataFrame({"y": rng.normal(3, 1, 40), "x": rng.normal(5, 1, 40), "f": [*"aaaabbb" * 5, *"aabbc"]})


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("f", "0 + f"),
        ("f", "C(f, contr.sum)"),
        ("x", "scale(x)"),
        ("x + I(x**2)", "poly(x, 2)"),
        ("x * f", "0 + f + f:x"),
    ],
)
def test_default_prior_ignores_coding(data, one, other):
    data.loc[:3, "f"] = "c"
    a, b = (inlapy.fit(f"y ~ {right}", data, KNOWN_SD) for right in (one, other))
    np.testing.assert_allclose(a.predictor, b.predictor, atol=1e-6)
    assert a.log_evidence == pytest.approx(b.log_evidence)


def test_default_prior_makes_cell_means_independent(data):
    cells = pd.get_dummies(data.f).to_numpy(float)
    covariance = (10 * data.y.std()) ** 2 * cells @ cells.T + np.eye(40)
    expected = stats.multivariate_normal(np.full(40, data.y.mean()), covariance).logpdf(data.y)
    assert inlapy.fit("y ~ f", data, KNOWN_SD).log_evidence == pytest.approx(expected)


@pytest.mark.parametrize(
    ("prior", "means", "sds"),
    [(Normal(1, 0.5), [1, 1], [0.5, 0.5]), ({"x": Normal(-1, 0.1), "Intercept": Normal(2, 3)}, [2, -1], [3, 0.1])],
)
def test_given_priors_match_the_conjugate_posterior(data, prior, means, sds):
    design, precisions = np.c_[np.ones(40), data.x], np.array(sds, float) ** -2
    covariance = np.linalg.inv(design.T @ design + np.diag(precisions))
    fixed = inlapy.fit("y ~ x", data, KNOWN_SD, fixed_prior=prior).fixed
    np.testing.assert_allclose(fixed["mean"], covariance @ (design.T @ data.y + precisions * means))
    np.testing.assert_allclose(fixed["sd"], np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize("origin", [0, 2000])
def test_a_prior_on_the_slope_leaves_the_level_free(data, origin):
    fit = inlapy.fit("y ~ x", data.assign(x=data.x + origin), KNOWN_SD, fixed_prior={"x": Normal(2, 0.001)})
    assert fit.fixed.loc["x", "mean"] == pytest.approx(2, abs=0.001)
    assert fit.predictor["mean"].mean() == pytest.approx(data.y.mean(), abs=0.01)


@pytest.mark.parametrize(("prior", "message"), [({"intercept": Normal(0, 1)}, "mean 'Intercept'"), (3, "Normal")])
def test_bad_priors(data, prior, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit("y ~ x", data, fixed_prior=prior)


def test_a_series_of_the_caller_is_matched_by_label(data):
    z = data.x[::-1]  # noqa: F841
    np.testing.assert_allclose(inlapy.fit("y ~ z", data).fixed, inlapy.fit("y ~ x", data).fixed)

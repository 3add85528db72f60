"""Case weights, known standard errors, and the further inputs of a user's likelihood."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import inlapy
from inlapy.priors import Normal, pc
from inlapy.testing import check_likelihood

WIDE = Normal(0, 10)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=40), np.arange(40) % 8
    eta = 1 + 0.4 * x + rng.normal(0, 0.5, 8)[g]
    se = rng.uniform(0.2, 0.8, 40)
    columns = {"y": rng.normal(eta, se), "count": rng.poisson(np.exp(eta)), "n": rng.integers(0, 4, 40)}
    return pd.DataFrame({"x": x, "g": g, "error": se, **columns})


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_whole_weights_repeat_rows(rows, response, family):
    formula = f"{response} ~ x + iid(g, sd=pc(1, 0.01))"
    weighted = inlapy.fit(formula, rows, family, weights="n", fixed_prior=WIDE)
    repeated = inlapy.fit(formula, rows.loc[rows.index.repeat(rows.n)], family, fixed_prior=WIDE)
    assert_allclose(weighted.fixed, repeated.fixed, atol=2e-3)
    assert_allclose(weighted.hyper, repeated.hyper, atol=5e-3)
    assert_allclose(weighted.log_evidence, repeated.log_evidence, atol=0.01)
    assert_allclose(weighted.criteria["dic"], repeated.criteria["dic"], atol=0.05)
    new = rows[["x", "g"]].head(3)
    assert_allclose(weighted.predict(new, "observation"), repeated.predict(new, "observation"), atol=5e-3)
    assert weighted.pointwise["loo"].isna().tolist() == (rows.n == 0).tolist()


@pytest.mark.parametrize("right", ["x + C(g)", "x + x:iid(g)", "(1 + x | g)"])
def test_default_priors_count_a_weighted_row_as_often(rows, right):
    rows = rows.assign(n=np.where(rows.x > 0.5, 9, 1))
    weighted = inlapy.fit(f"y ~ {right}", rows, weights="n", integration="mode")
    repeated = inlapy.fit(f"y ~ {right}", rows.loc[rows.index.repeat(rows.n)], integration="mode")
    assert_allclose(weighted.log_evidence, repeated.log_evidence, atol=1e-4)


def test_errors_given_as_values_are_asked_for_only_where_they_matter(rows):
    fit, new = inlapy.fit("y ~ x", rows, se=rows.error.to_numpy()), {"x": [0.0]}
    with pytest.raises(ValueError, match=r"was given se=.*column 'se'"):
        fit.predict(new, "observation")
    observed = fit.predict({**new, "se": [2.0]}, "observation")
    assert_allclose(observed["sd"] ** 2, fit.predict(new)["sd"] ** 2 + 4, rtol=1e-4)


def test_a_row_of_no_weight_is_only_predicted(rows):
    spoilt = rows.assign(y=rows.y.where(rows.n > 0, 1e9), error=rows.error.where(rows.n > 0))
    found = inlapy.fit("y ~ x", spoilt, weights=rows.n > 0, se="error")
    expected = inlapy.fit("y ~ x", rows[rows.n > 0], se="error")
    assert_allclose(found.predictor, expected.predict(rows), atol=1e-9)


def test_known_errors_give_the_inverse_variance_mean(rows):
    fit = inlapy.fit("y ~ 1", rows, se="error", fixed_prior=WIDE)
    precision = (rows.error**-2).sum() + 0.01
    assert fit.hyper.empty
    assert_allclose(fit.fixed.iloc[0, :2], [(rows.y / rows.error**2).sum() / precision, precision**-0.5])
    assert_allclose(fit.log_evidence, stats.multivariate_normal(cov=np.diag(rows.error**2) + 100).logpdf(rows.y))
    predicted = fit.predict({"error": [0.0, 2.0]}, "observation")
    assert_allclose(predicted["sd"] ** 2, 1 / precision + np.array([0, 4]), rtol=1e-4)
    check_likelihood("gaussian", rows.y, se=rows.error)


def test_further_noise_equals_a_random_effect_for_each_study(rows, tmp_path):
    noisy = inlapy.family("gaussian", sd=pc(1, 0.01))
    fit = inlapy.fit("y ~ x", rows, noisy, se=rows.error.to_numpy(), weights=1)
    studies = inlapy.fit("y ~ x + iid(study, sd=pc(1, 0.01))", rows.assign(study=rows.index), se="error")
    assert_allclose(fit.hyper, studies.hyper, atol=5e-3)
    assert_allclose(fit.fixed, studies.fixed, atol=2e-3)
    fit.save(tmp_path / "fit")
    assert_allclose(inlapy.load(tmp_path / "fit").fixed, fit.fixed)


def test_the_inputs_of_a_users_likelihood_are_keywords(rows):
    class Measured(inlapy.Likelihood):
        inputs: ClassVar = {"noise": 1.0}

        def log_density(self, y, eta, noise):
            return stats.norm.logpdf(y, eta, noise)

    found, expected = inlapy.fit("y ~ x", rows, Measured, noise="error"), inlapy.fit("y ~ x", rows, se="error")
    assert_allclose(found.fixed, expected.fixed, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "x"}, "'x' has .* negative"),
        ({"weights": 0}, "all zero"),
        ({"weights": np.r_[np.nan, np.ones(39)]}, "1 in column 'weights'"),
        ({"weight": "n"}, "Did you mean 'weights'"),
        ({"se": "x"}, "'se' has .* negative"),
        ({"se": "n"}, "zero.*giving the family an sd"),
        ({"se": "error", "family": "poisson"}, "poisson family takes no se="),
    ],
)
def test_bad_weights_and_errors(rows, options, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit("count ~ 1", rows, **options)

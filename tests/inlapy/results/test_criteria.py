from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import inlapy
from inlapy.inference import posterior as posterior_module
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods import Likelihood
from inlapy.model.observations import Observations
from inlapy.priors import Normal, pc
from inlapy.results.criteria import evaluate


def grouped(rows, groups, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": np.arange(rows) % groups})
    return data, 0.5 * data.x.to_numpy() + 0.7 * rng.normal(size=groups)[data.g], rng


def fit_known(data, sd=0.5):
    return inlapy.fit("y ~ x + iid(g, sd=0.7)", data, inlapy.family("gaussian", sd=sd), fixed_prior=Normal(0, 2))


def prior_covariance(data):
    x, g = data.x.to_numpy(), data.g.to_numpy()
    return 4 + 4 * np.outer(x, x) + 0.49 * np.equal.outer(g, g)


def with_observations(fit, blocks, origin):
    model = fit._specification.model.with_observations(Observations(blocks, origin))
    return evaluate(fit._specification, Posterior.of(model, fit._posterior.settings))


@pytest.mark.parametrize(("groups", "sd"), [(2, 0.5), (8, 0.5), (40, 0.5), (40, 1e-2)])
def test_gaussian_scores_equal_the_dense_closed_form(groups, sd):
    data, eta, rng = grouped(40, groups)
    data["y"] = eta + sd * rng.normal(size=40)
    precision = np.linalg.inv(prior_covariance(data) + sd**2 * np.eye(40))
    predictive = stats.norm(data.y - precision @ data.y / precision.diagonal(), precision.diagonal() ** -0.5)
    fit = fit_known(data, sd)
    np.testing.assert_allclose(fit.pointwise.loo, predictive.logpdf(data.y), atol=1e-5)
    np.testing.assert_allclose(fit.pointwise.pit, predictive.cdf(data.y), atol=5e-4)
    assert fit.criteria.loo == pytest.approx(-2 * fit.pointwise.loo.sum())
    assert not fit.pointwise.unreliable.any()


@pytest.mark.parametrize(
    ("family", "groups", "level"), [("gaussian", 10, 0), ("poisson", 10, 1), ("poisson", 30, 0), ("poisson", 30, 6)]
)
def test_scores_and_pits_agree_with_refits(family, groups, level):
    data, eta, rng = grouped(30, groups)
    gaussian = family == "gaussian"
    data["y"] = eta + 0.5 * rng.normal(size=30) if gaussian else rng.poisson(np.exp(level + eta)).astype(float)
    likelihood = inlapy.family(family, **({"sd": pc(2, 0.01)} if gaussian else {}))

    def fitted(data):
        return inlapy.fit("y ~ x + iid(g, sd=pc(2, 0.01))", data, likelihood, fixed_prior=Normal(0, 5))

    fit = fitted(data)
    for row in range(0, 30, 5):
        refit, y = fitted(data.assign(y=data.y.mask(data.index == row))), data.y[row]
        draws = refit.sample(40_000, seed=row, data=data.iloc[[row]])
        values = draws.predictor[row].to_numpy()
        if gaussian:
            pit = stats.norm.cdf(y, values, draws.hyper["gaussian.sd"]).mean()
        else:
            pit = stats.poisson.cdf([[y - 1], [y]], np.exp(values)).mean()
        assert fit.pointwise.loo[row] == pytest.approx(fit.log_evidence - refit.log_evidence, abs=0.03)
        assert fit.pointwise.pit[row] == pytest.approx(pit, abs=0.01)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_dic_and_waic_agree_with_monte_carlo(family):
    data, eta, rng = grouped(24, 4)
    design = np.column_stack([2 * np.ones(24), 2 * data.x, 0.7 * np.eye(4)[data.g]])
    gaussian = family == "gaussian"
    y = eta + 0.5 * rng.normal(size=24) if gaussian else rng.poisson(np.exp(1 + eta))
    likelihood = inlapy.family(family, **({"sd": 0.5} if gaussian else {}))
    fit = inlapy.fit("y ~ x + iid(g, sd=0.7)", data.assign(y=y), likelihood, fixed_prior=Normal(0, 2))

    def log_density(eta):
        return stats.norm.logpdf(y, eta, 0.5) if gaussian else stats.poisson.logpmf(y, np.exp(eta))

    # Importance sampling, from the weighted least squares solution.
    working, curvature = (y, np.full(24, 4.0)) if gaussian else (np.log(y + 0.5), y + 0.5)
    covariance = np.linalg.inv(np.eye(6) + design.T * curvature @ design)
    proposal = stats.multivariate_t(covariance @ design.T @ (curvature * working), 1.5 * covariance, df=6)
    draws = proposal.rvs(200_000, random_state=rng)
    scores = log_density(draws @ design.T)
    weights = special.softmax(scores.sum(axis=1) - (draws**2).sum(axis=1) / 2 - proposal.logpdf(draws))
    mean = weights @ scores
    variance = weights @ (scores - mean) ** 2
    p_dic = 2 * (log_density(design @ (weights @ draws)) - mean).sum()
    waic = 2 * (variance - np.log(weights @ np.exp(scores)))
    expected = [p_dic - 2 * mean.sum(), p_dic, waic.sum(), variance.sum()]
    np.testing.assert_allclose(fit.criteria[["dic", "p_dic", "waic", "p_waic"]], expected, atol=0.1)
    np.testing.assert_allclose(fit.pointwise.waic, waic, atol=0.04)


@pytest.mark.parametrize("sd", [1e-3, 3e-4, 1e-4, 1e-5, 1e-6])
def test_a_score_lost_in_rounding_is_flagged(sd):
    data, eta, _ = grouped(40, 40)
    precision = np.linalg.inv(prior_covariance(data) + sd**2 * np.eye(40))
    exact = stats.norm.logpdf(precision @ eta / precision.diagonal(), 0, precision.diagonal() ** -0.5)
    pointwise = fit_known(data.assign(y=eta), sd).pointwise
    assert (pointwise.unreliable | (np.abs(pointwise.loo - exact) < 0.01)).all()


def test_an_outlier_is_flagged():
    data, eta, rng = grouped(60, 6)
    data["y"] = eta + 0.5 * rng.normal(size=60) + 8 * (data.index == 17)
    assert np.flatnonzero(inlapy.fit("y ~ x + iid(g)", data).pointwise.unreliable).tolist() == [17]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_row_alone_in_its_fixed_level_is_flagged(family):
    data, _, rng = grouped(60, 3)
    data = data.assign(y=rng.poisson(20, 60), site=np.where(data.index == 5, "lone", data.g.astype(str)))
    assert np.flatnonzero(inlapy.fit("y ~ x + site", data, family).pointwise.unreliable).tolist() == [5]


@pytest.mark.parametrize(("family", "groups"), [("gaussian", 300), ("gamma", 100), ("poisson", 1500)])
def test_pits_are_near_uniform_under_the_model(family, groups):
    data, eta, rng = grouped(1500, groups)
    responses = {
        "gaussian": rng.normal(eta),
        "gamma": rng.gamma(3, np.exp(eta)),
        "poisson": rng.poisson(np.exp(5 + eta)),
    }
    pit = inlapy.fit("y ~ x + iid(g)", data.assign(y=responses[family]), family).pointwise.pit
    assert stats.kstest(pit, "uniform").pvalue > 0.05


def test_rows_keep_their_labels_and_those_without_a_response_are_missing():
    data, eta, _ = grouped(20, 4)
    data = data.assign(y=np.where(data.index == 3, np.nan, eta)).set_axis(list("abcdefghijklmnopqrst"))
    pointwise = fit_known(data).pointwise
    assert pointwise.index.equals(data.index)
    assert pointwise.loc["d", ["loo", "pit", "waic"]].isna().all()
    pd.testing.assert_frame_equal(pointwise.drop("d"), fit_known(data.drop("d")).pointwise)


def test_a_likelihood_given_by_its_density_alone_has_scores_and_pits():
    class Plain(Likelihood):
        def log_density(self, y, eta):
            return stats.norm.logpdf(y, eta, 0.5)

    data, eta, _ = grouped(20, 4)
    data["y"] = eta
    pointwise = inlapy.fit("y ~ x + iid(g, sd=0.7)", data, Plain(), fixed_prior=Normal(0, 2)).pointwise
    np.testing.assert_allclose(pointwise.pit, fit_known(data).pointwise.pit, atol=1e-4)
    np.testing.assert_allclose(pointwise.loo, fit_known(data).pointwise.loo, atol=1e-4)


def test_blocks_weights_and_origins(monkeypatch):
    monkeypatch.setattr(posterior_module, "_CHUNK", 7)
    data, eta, rng = grouped(20, 4)
    y, weights = eta + 0.5 * rng.normal(size=20), np.r_[np.ones(9), rng.uniform(0.5, 3, 11)]
    fit = fit_known(data.assign(y=y))
    block = fit._specification.block
    blocks = [replace(block, response=y[:9]), replace(block, response=y[9:], weights=weights[9:])]
    criteria = with_observations(fit, blocks, np.r_[0, 0, -1, 3:20])

    # A weighted normal density is one of smaller variance, times a constant.
    noise = 0.25 / weights
    precision = np.linalg.inv(prior_covariance(data) + np.diag(noise))
    residual, variance = precision @ y / precision.diagonal(), 1 / precision.diagonal()
    constant = weights * stats.norm.logpdf(0, 0, 0.5) - stats.norm.logpdf(0, 0, noise**0.5)
    loo = stats.norm.logpdf(residual, 0, variance**0.5) + constant
    pit = stats.norm.cdf(residual, 0, (variance - noise + 0.25) ** 0.5)
    np.testing.assert_allclose(criteria.pointwise.loo, np.r_[loo[0] + loo[1], np.nan, np.nan, loo[3:]], atol=1e-5)
    np.testing.assert_allclose(criteria.pointwise.pit, np.r_[np.full(3, np.nan), pit[3:]], atol=5e-4)
    assert np.flatnonzero(criteria.pointwise.unreliable).tolist() == [0]
    assert criteria.totals.loo == pytest.approx(-2 * loo.sum())

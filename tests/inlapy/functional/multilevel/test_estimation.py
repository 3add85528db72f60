"""The estimators against the truth, the paper's formulas written out, and dense algebra."""

from dataclasses import replace
from itertools import permutations

import multilevel_simulation as truth
import numpy as np
import pandas as pd
import pytest
from multilevel_simulation import analyze, simulate
from numpy.testing import assert_allclose
from scipy import linalg, spatial

from inlapy.components.fpc import FPC
from inlapy.functional.multilevel.covariogram import Covariogram
from inlapy.functional.multilevel.likelihood import Likelihood
from inlapy.testing import check_component


def errors(fit, correlation):
    found = []
    for level, values, functions in [
        ("subject", truth.SUBJECT_VALUES, truth.subject_functions),
        ("unit", truth.UNIT_VALUES, truth.unit_functions),
    ]:
        estimate = fit.eigenfunctions[level]
        exact = functions(estimate.index.to_numpy())
        gap = (estimate * fit.eigenvalues[level]).to_numpy() @ estimate.to_numpy().T - (exact * values) @ exact.T
        found.append(np.sqrt(np.mean(gap**2)) / np.linalg.norm(values))
    gap = fit.covariogram - truth.SPATIAL * truth.CORRELATIONS[correlation](fit.covariogram.index.to_numpy())
    return [*found, np.sqrt(np.mean(gap**2))]


@pytest.mark.parametrize(("correlation", "points"), [("monotone", 20), ("wave", (18, 38))])
def test_estimates_approach_the_truth(correlation, points):
    rng, found = np.random.default_rng(1), []
    for subjects, repeats in (12, 6), (300, 2):
        fits = [analyze(simulate(rng, subjects, 20, points, correlation)) for _ in range(repeats)]
        found.append(np.mean([errors(fit, correlation) for fit in fits], axis=0))
    assert (found[1] < [0.15, 0.08, 0.07]).all()
    assert (found[1] < 0.6 * found[0]).all()
    assert fits[0].noise_variance == pytest.approx(truth.NOISE, rel=0.1)
    assert fits[0].spatial_variance == pytest.approx(truth.SPATIAL, abs=0.12)
    assert_allclose(fits[0].fixed["mean"], [1, 0, 2], atol=0.4)


def test_at_scattered_positions_the_noise_is_not_inflated():
    data = simulate(np.random.default_rng(5), 60, 20, 200).sample(frac=1 / 8, random_state=0)
    assert analyze(data).noise_variance == pytest.approx(truth.NOISE, rel=0.15)


def test_on_a_common_grid_they_are_the_moment_estimators_of_the_paper():
    data = simulate(np.random.default_rng(2), 30, 8, 24)
    fit = analyze(data, neighbors=60, explained=1)
    curves, places = data.y.to_numpy().reshape(30, 8, 24), data.x.to_numpy().reshape(30, 8, 24)[..., 0]
    pairs = [(r, i, j) for r in range(30) for i, j in permutations(range(8), 2)]
    distance = np.array([abs(places[r, i] - places[r, j]) for r, i, j in pairs])
    gaps = np.array([curves[r, i] - curves[r, j] for r, i, j in pairs])

    def within(chosen):
        return gaps[chosen].T @ gaps[chosen] / len(gaps[chosen]) / 2

    far = within(distance > 3)
    raw = [(far - within(np.argsort(np.abs(distance - d))[:120])).mean() for d in fit.covariogram.index[:-1]]
    assert_allclose(fit.correlation.raw.iloc[:-1], np.divide(raw, raw[0]), atol=1e-6)

    residuals = (data.y - data.groupby(["diet", "t"]).y.transform("mean")).to_numpy().reshape(-1, 24)
    between = (residuals.T @ residuals / 240 - far * (1 - 2 / 240)) / (1 - 2 / 30)
    for level, matrix in ("subject", between), ("unit", far - fit.spatial_variance - truth.NOISE * np.eye(24)):
        weights = np.sqrt(np.r_[0.5, np.ones(22), 0.5] / 23)
        assert_allclose(
            fit.eigenvalues[level][:2], np.linalg.eigvalsh(weights * matrix * weights[:, None])[:-3:-1], rtol=0.03
        )


def dense_model(fit, data):
    """Return the design of the scores and spatial effects, and their covariance."""
    units = pd.get_dummies(data.rat * 100 + data.crypt).to_numpy(float)
    parts, blocks = [], []
    for level, members in ("subject", pd.get_dummies(data.rat).to_numpy(float)), ("unit", units):
        functions = fit.eigenfunctions[level].apply(lambda f: np.interp(data.t, f.index, f)).to_numpy()
        parts.append((members[:, :, None] * functions.reshape(len(data), 1, -1)).reshape(len(data), -1))
        blocks.append(np.diag(np.tile(fit.eigenvalues[level], members.shape[1])))
    for _, places in data.groupby(["rat", "crypt"]).x.first().groupby("rat"):
        blocks.append(
            fit._estimates.whole.spatial(np.abs(np.subtract.outer(*[places.to_numpy()] * 2)).ravel()).reshape(12, 12)
        )
    return np.hstack([*parts, units]), linalg.block_diag(*blocks)


def test_means_and_scores_are_the_dense_gls_and_blup(fit, data):
    random, prior = dense_model(fit, data)
    fixed, y = np.c_[np.ones(len(data)), data.diet == "fish", data.t], data.y.to_numpy()
    inverse = np.linalg.inv(random @ prior @ random.T + fit.noise_variance * np.eye(len(y)))
    variance = np.linalg.inv(fixed.T @ inverse @ fixed)
    projection = inverse - inverse @ fixed @ variance @ fixed.T @ inverse
    beta, gain = variance @ fixed.T @ inverse @ y, prior @ random.T
    assert_allclose(fit.fit.fixed[["mean", "sd"]], np.c_[beta, np.sqrt(np.diag(variance))], atol=1e-5)
    assert_allclose(fit.fixed["mean"], beta, atol=1e-5)
    blup, sds = gain @ projection @ y, np.sqrt(np.diag(prior - gain @ projection @ gain.T))
    for tables, column, expected in (fit.scores, "mean", blup), (fit.score_sds, "sd", sds):
        found = np.r_[
            tables["subject"].to_numpy().ravel(), tables["unit"].to_numpy().ravel(), fit.spatial_effects[column]
        ]
        assert_allclose(found, expected, atol=1e-5)
    assert_allclose(fit.fitted["mean"], fixed @ beta + random @ blup, atol=1e-5)
    rows = data.query("rat == 3 and crypt == 5")
    assert_allclose(fit.curve(3, 5).table["mean"][rows.t], fit.fitted["mean"][rows.index], atol=1e-8)
    deviation = fit.curve(3, mean=False).table["mean"]
    assert_allclose(deviation, fit.eigenfunctions["subject"] @ fit.scores["subject"].loc[3], atol=1e-8)


def test_the_blockwise_likelihood_is_the_dense_one(fit, data):
    likelihood, found, expected = Likelihood(fit._sample.study, fit._estimates.kept), [], []
    fixed, y = np.c_[np.ones(len(data)), data.diet == "fish", data.t], data.y.to_numpy()
    for counts in (2, 2), (1, 2), (2, 0), (0, 1):
        fewer = type(fit)(
            replace(fit._estimates, tuning=replace(fit._estimates.tuning, counts=counts)), fit._settings, []
        )
        random, prior = dense_model(fewer, data)
        root = np.linalg.cholesky(random @ prior @ random.T + fit.noise_variance * np.eye(len(y)))
        white = linalg.solve_triangular(root, np.c_[fixed, y], lower=True)
        beta, [squares] = np.linalg.lstsq(white[:, :3], white[:, 3])[:2]
        expected.append(2 * np.log(np.diag(root)).sum() + squares + np.linalg.slogdet(white[:, :3].T @ white[:, :3])[1])
        found.append(likelihood.subjects(counts).deviance)
        assert_allclose(fit._sample.means.coefficients @ likelihood.subjects(counts).coefficients, beta, atol=1e-5)
    assert_allclose(np.diff(found), np.diff(expected), atol=1e-2)


@pytest.mark.parametrize("rule", ["variance", "lrt", "aic"])
def test_every_rule_finds_the_components(rule):
    fit = analyze(simulate(np.random.default_rng(3), 60, 15, 20), components=rule)
    assert all(2 <= len(values) <= 4 for values in fit.eigenvalues.values())  # an error in sigma_U is a third


@pytest.mark.filterwarnings("ignore:The values scatter")
def test_the_variance_rule_has_two_thresholds(data):
    assert len(analyze(data, explained=0.3, negligible=1).eigenvalues["unit"]) == 1
    assert len(analyze(data, explained=0.3, negligible=0.1).eigenvalues["unit"]) == 2


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_adjusted_covariogram_is_positive_semi_definite(dimensions):
    rng = np.random.default_rng(dimensions)
    distance = rng.uniform(0, 2, 3000)
    halves = 2.0 - (distance < 0.6) + rng.normal(0, 0.3, 3000)  # a box, which is no covariance
    covariogram = Covariogram.of(distance, halves, rng.integers(10, size=3000), 1.0, dimensions, None)
    places = rng.uniform(0, 3, (300, dimensions))
    raw = np.interp(spatial.distance.cdist(places, places), covariogram.distances, covariogram.raw)
    assert np.linalg.eigvalsh(raw).min() < -1
    assert np.linalg.eigvalsh(covariogram.matrix(places)).min() > 0
    assert np.corrcoef(covariogram(covariogram.distances), covariogram.raw)[0, 1] > 0.8
    assert covariogram.neighbors < 500


def test_without_locations_it_is_plain_multilevel_fpca():
    fit = analyze(simulate(np.random.default_rng(4), 100, 10, 16), location=None, cutoff=None)
    assert fit.covariogram.empty
    assert fit.spatial_variance == 0
    assert_allclose(fit.eigenvalues["unit"], [0.87, 0.6, 0.2], rtol=0.15)  # the spatial process is now a component
    assert_allclose(fit.eigenfunctions["unit"][1], 1, atol=0.3)


def test_fpc_keeps_the_contract_of_components():
    functions = pd.DataFrame({1: [1.0, 1.0, 1.0], 2: [-1.0, 0.0, 2.0]}, index=[0.0, 1.0, 3.0])
    group, t = pd.Series(list("aab"), name="g"), pd.Series([0, 2, 3], name="t")
    new = pd.Series(["c"], name="g"), pd.Series([1], name="t")
    check_component(FPC, group, t, functions=functions, variances=[2, 0.5], new=new)
    assert FPC(group, t, functions=functions).design(group, t).toarray()[1].tolist() == [1, 1, 0, 0]
    with pytest.raises(ValueError, match="from 0 to 3 only"):
        FPC(group, t, functions=functions).design(group, t + 1)

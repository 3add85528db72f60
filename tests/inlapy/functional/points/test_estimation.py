"""The estimators against closed forms, sums written out, and simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from point_simulation import FUNCTIONS, simulate
from scipy import optimize, spatial

import inlapy
from inlapy.functional import point_fpca, simulate_events
from inlapy.functional.points.grid import Grid
from inlapy.functional.points.spatial import Correlation

SQUARE = shapely.box(0, 0, 1, 1)


def test_pair_masses_have_the_edge_correction_of_a_square():
    grid, radii = Grid.over(SQUARE, side=0.05), np.array([0.004, 0.05, 0.3, 0.9])
    found = grid.pair_masses(np.full((1, grid.size), 0.05**2), radii)[:, 0, 0]
    assert_allclose(found, np.pi * radii**2 - 8 / 3 * radii**3 + radii**4 / 2, rtol=2e-3)


def test_pair_masses_of_two_maps_match_sampled_pairs():
    rng, grid = np.random.default_rng(0), Grid(np.zeros(2), np.array([0.2, 0.1]), (4, 7))
    maps = rng.dirichlet(np.ones(28) / 2, 2)
    a, b = (grid.centers(rng.choice(28, 400_000, p=p)) + grid.step * (rng.random((400_000, 2)) - 0.5) for p in maps)
    expected = [(np.linalg.norm(a - b, axis=1) < radius).mean() for radius in (0.1, 0.4)]
    assert_allclose(grid.pair_masses(maps, np.array([0.1, 0.4]))[:, 0, 1], expected, rtol=0.03)


def test_the_first_order_fit_maximises_the_poisson_likelihood_with_covariates_that_change():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame([(x, 0.5, t) for t in (0, 0.3) for x in (0.25, 0.75)], columns=["x", "y", "t"])
    cells = pd.concat([cells.assign(y=0.25), cells.assign(y=0.75)]).assign(
        z=rng.normal(size=8), people=rng.uniform(1, 3, 8)
    )
    events = pd.DataFrame(rng.random((800, 3)), columns=["x", "y", "t"])
    fit = point_fpca("~ z + offset(log(people))", events, SQUARE, (0, 1), cells, trend_splines=2, components=0)
    keys = pd.DataFrame(
        {"x": events.x // 0.5 / 2 + 0.25, "y": events.y // 0.5 / 2 + 0.25, "t": 0.3 * (events.t >= 0.3)}
    )
    z, start, end = keys.merge(cells).z, cells.t, np.where(cells.t > 0, 1, 0.3)

    def cost(point):
        beta, level, slope = point
        in_time = (np.exp(slope * end) - np.exp(slope * start)) / slope
        return (cells.people * np.exp(beta * cells.z + level) * in_time).sum() / 4 - (
            beta * z + level + slope * events.t
        ).sum()

    beta, level, slope = optimize.minimize(cost, [0, 6, 0.1]).x
    assert fit.fixed.loc["z", "mean"] == pytest.approx(beta, abs=1e-3)
    assert_allclose(fit.trend["mean"], level + slope * fit.trend.index, atol=1e-3)
    assert fit.residuals().expected.sum() == pytest.approx(800, rel=1e-4)


def test_a_constant_covariance_is_the_log_of_the_excess_of_pairs(study):
    events, window = study[:2]
    fit = point_fpca("~ 1", events, window, (0, 1), trend_splines=1, covariance_splines=1, radius=0.05, components=1)
    pairs, r = (spatial.distance.pdist(events[["x", "y"]]) <= 0.05).sum(), 0.05 / 2
    expected = len(events) ** 2 / 2 * (np.pi * r**2 - 8 / 3 * r**3 + r**4 / 2)
    assert fit.tuning.pairs == pairs
    assert fit.eigenvalues[1] == pytest.approx(np.log(pairs / expected), abs=2e-3)
    assert_allclose(fit.eigenfunctions[1], 1)


@pytest.mark.parametrize("smoothness", [None, 1.5])
def test_on_a_large_window_it_recovers_the_model(smoothness):
    window = shapely.box(0, 0, 8, 6) - shapely.Point(4, 3).buffer(1.5)
    options = {"smoothness": smoothness, "resolution": 0.01, "seed": 2}
    events, _ = simulate_events(window, (0, 1), lambda t: 4.8 + t, [0.8, 0.3], FUNCTIONS, [0.12, 0.2], **options)
    shape = {"correlation": "matern", "smoothness": smoothness} if smoothness else {}
    fit = point_fpca("~ 1", events, window, (0, 1), **shape)
    t = fit.trend.index.to_numpy()
    assert_allclose(fit.eigenvalues[:2], [0.8, 0.3], rtol=0.3)
    assert_allclose(fit.ranges[:2], [0.12, 0.2], rtol=0.4)
    assert all(np.trapezoid(fit.eigenfunctions[k + 1] * FUNCTIONS[k](t), t) > 0.95 for k in range(2))
    trend, band = 4.8 + t + 0.4 + 0.15 * FUNCTIONS[1](t) ** 2, fit.trend_effect().band(0.99)
    assert ((band.lower < trend) & (trend < band.upper)).all()
    k = fit.k_function()
    assert_allclose(k.model.iloc[5:], k.empirical.iloc[5:], rtol=0.1)
    assert fit.residuals().residual.std() == pytest.approx(1, abs=0.2)


def test_a_poisson_pattern_has_no_component_and_sound_errors():
    fits = []
    for seed in range(8):
        events, window, cells, _ = simulate(seed, values=(), level=4, step=0.05)
        fits.append(point_fpca("~ z", events, window, (0, 1), cells))
    assert [len(fit.eigenvalues) for fit in fits] == [0] * 8
    assert 0.5 < np.sqrt(np.mean([((fit.fixed["mean"] - 1) / fit.fixed.sd) ** 2 for fit in fits])) < 1.6
    assert fits[0].scores.shape[1] == 0
    assert fits[0].hyper.empty
    assert fits[0].posterior_hyper.empty
    assert "no clustering was detected" in repr(fits[0])


def test_sandwich_errors_match_the_scatter_between_patterns():
    found = []
    for seed in range(16):
        events, window, cells, _ = simulate(seed, side=3, values=(0.4,), level=3.5, step=0.05)
        found.append(point_fpca("~ z", events, window, (0, 1), cells, radius=0.04, covariance_splines=4).fixed.iloc[0])
    found = pd.DataFrame(found)
    assert found.sd.mean() > 2 / np.sqrt(len(events))  # which a Poisson process would give
    assert 0.6 < np.sqrt(np.mean(((found["mean"] - 1) / found.sd) ** 2)) < 1.6


@pytest.mark.filterwarnings("ignore:The correlation of component")
def test_sandwich_errors_hold_the_variance_that_the_fitted_fields_give_the_score(monkeypatch):
    """The double integral of W.4 by Monte Carlo, with a covariate that changes in time."""
    monkeypatch.setattr("inlapy.functional.points.sandwich._from_residuals", lambda *_: np.zeros((1, 3, 3)))
    rng = np.random.default_rng(0)
    events = simulate_events(SQUARE, (0, 1), lambda t: 6, [1, 0.5], FUNCTIONS, [0.3, 0.3], resolution=0.02, seed=rng)[0]
    cells = pd.MultiIndex.from_product([[0, 0.4], [0.25, 0.75], [0.25, 0.75]], names=list("txy")).to_frame(index=False)
    cells["z"] = rng.normal(size=8)
    tuned = {"trend_splines": 2, "covariance_splines": 5, "radius": 0.05, "reach": 0.25, "components": 2}
    fit = point_fpca("~ z", events, SQUARE, (0, 1), cells, **tuned)

    def at(x, y, t):
        z = cells.z.to_numpy()[4 * (t >= 0.4) + 2 * (x >= 0.5) + (y >= 0.5)]
        intensity = np.exp(fit.fixed["mean"]["z"] * z + np.interp(t, fit.trend.index, fit.trend["mean"]))
        functions = [np.interp(t, fit.trend.index, fit.eigenfunctions[k]) * fit.eigenvalues[k] ** 0.5 for k in (1, 2)]
        return np.c_[z, 1 - t, t], intensity[:, None], np.transpose(functions)

    first, second = rng.random((2, 3, 400_000))
    (a, weight_a, psi_a), (b, weight_b, psi_b) = at(*first), at(*second)
    correlation = np.exp(-np.hypot(*(first - second)[:2])[:, None] / fit.ranges.to_numpy())
    excess = np.expm1((psi_a * psi_b * correlation).sum(axis=1, keepdims=True))
    information = a.T @ (weight_a * a) / len(a)
    score = information + (weight_a * a).T @ (excess * weight_b * b) / len(a)
    expected = np.sqrt(np.diag(np.linalg.inv(information) @ score @ np.linalg.inv(information)))
    assert_allclose([fit.fixed.sd["z"], *fit.trend.sd[[0, 1]]], expected, rtol=0.05)


def test_the_trend_is_an_effect(fit):
    trend = fit.trend_effect()
    pd.testing.assert_frame_equal(trend.table, fit.trend)
    draws, (lower, upper) = trend.sample(20_000, seed=1), trend.band(0.9).to_numpy().T
    assert_allclose(draws.std(axis=0), fit.trend.sd, rtol=0.03)
    assert ((lower < draws) & (draws < upper)).all(axis=1).mean() == pytest.approx(0.9, abs=0.01)
    level = fit.trend["mean"].median()
    above = (2 * trend - level).excursions(level, ">", 0.9).set.to_numpy()
    assert (draws[:, above] > level).all(axis=1).mean() == pytest.approx(0.9, abs=0.025)
    shift = (fit.trend_effect(centered=True) - trend).table
    assert_allclose(shift["mean"] / shift.sd, fit.fixed["mean"]["z"] / fit.fixed.sd["z"])


def test_the_k_function_is_the_weighted_count_of_pairs(fit, study):
    events, _, cells, _ = study
    pixel = (events.x // 0.04 * 50 + events.y // 0.04).astype(int)
    log_intensity = fit.fixed["mean"].iloc[0] * cells.z[pixel].to_numpy() + np.interp(
        events.t, fit.trend.index, fit.trend["mean"]
    )
    weights, distance = np.exp(-log_intensity), spatial.distance.cdist(*[events[["x", "y"]]] * 2)
    expected = [weights @ ((distance > 0) & (distance <= r)) @ weights / 4 for r in (0.05, 0.3)]
    assert_allclose(fit.k_function([0.05, 0.3]).empirical, expected, rtol=2e-3)


def test_score_maps_follow_the_true_scores(fit, study):
    t = fit.eigenfunctions.index.to_numpy()
    rotation = [np.trapezoid(fit.eigenfunctions.mul(function(t), axis=0), t, axis=0) for function in FUNCTIONS]
    truth = (study[3] @ np.array(rotation)).set_axis([1, 2], axis=1)  # the scores of the estimated functions
    for k in (1, 2):
        table = fit.score_map(k, truth.index.to_frame()).table
        assert np.corrcoef(table["mean"], truth[k])[0, 1] > 0.6
        assert ((table["q0.025"] < truth[k]) & (truth[k] < table["q0.975"])).mean() > 0.85
        assert_allclose(fit.posterior_hyper.loc[f"score.sd[{k}]", "q0.5"] ** 2, truth[k].var(), rtol=0.5)
        matern = fit.fit.hyper.loc[f"psi{k}:matern(x, y).range"]
        assert_allclose(fit.posterior_hyper.loc[f"score.range[{k}]"], matern / 2)
    spots = fit.hot_spots(1, on=truth.index.to_frame()[::7])
    assert spots.set.any()
    assert (truth[1][spots.index[spots.set]] > 0).mean() > 0.9


def test_polygons_get_the_mean_of_their_scores(fit, study):
    polygons = pd.Series([shapely.box(0, 0, 0.8, 2), shapely.box(0.8, 0, 9, 2)], ["west", "east"])
    west = fit.scores.index.get_level_values("x") < 0.8
    draws = fit.score_map(2).sample(3000, seed=0)[:, west].mean(axis=1)
    table = fit.score_map(2, polygons).table
    assert_allclose(table["mean"], [fit.scores[2][west].mean(), fit.scores[2][~west].mean()], atol=1e-6)
    assert table.sd["west"] == pytest.approx(draws.std(), rel=0.06)
    assert fit.residuals(polygons).observed.tolist() == [(study[0].x < 0.8).sum(), (study[0].x >= 0.8).sum()]
    assert len(fit.score_map(1, "mesh")) == len(fit.fit.meshes["psi1:matern(x, y)"])


@pytest.mark.parametrize("smoothness", [None, 1.0])
def test_simulated_scores_have_their_covariance(smoothness):
    options = {"smoothness": smoothness, "resolution": 1, "seed": 3}
    scores = simulate_events(shapely.box(0, 0, 400, 300), (0, 1), lambda t: -20, [2], FUNCTIONS[:1], [4], **options)[1]
    field = scores[1].unstack().to_numpy()
    found = [np.mean(field**2), np.mean(field[4:] * field[:-4]), np.mean(field[:, 4:] * field[:, :-4])]
    assert_allclose(found, 2 * np.r_[1, [0.14 if smoothness else np.exp(-1)] * 2], atol=0.12)
    assert Correlation(0.5)(np.array([3.0]), np.array([4.0])) == pytest.approx(np.exp(-1.5))


def test_simulating_from_a_fit_gives_its_intensity(fit, study):
    totals = [len(fit.simulate(seed)[0]) for seed in range(40)]
    assert np.mean(totals) == pytest.approx(len(study[0]), abs=3 * np.std(totals) / np.sqrt(40))
    assert np.std(totals) == pytest.approx(fit.residuals([study[1]]).sd[0], rel=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_field_of_long_range_is_found(seed):
    window = shapely.box(0, 0, 1, 1)
    events, _ = simulate_events(window, (0, 1), lambda t: 7.3, [0.1], [lambda t: 1], [0.1], seed=seed)
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        assert point_fpca("~ 1", events, window, (0, 1), radius=0.005).tuning.components >= 1

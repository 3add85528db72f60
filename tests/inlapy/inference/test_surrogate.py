from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from inlapy.inference.chart import Chart
from inlapy.inference.importance import Cloud
from inlapy.inference.search import Frame
from inlapy.inference.surrogate import Surrogate, farthest, squared_distances

FRAME = Frame.of(np.array([0.3, -0.2, 0.1]), np.array([[1, 0.3, 0], [0.3, 1.5, -0.2], [0, -0.2, 0.8]]))
SKEWED = Chart(FRAME, np.array([[0.3], [-0.5], [0.0]]), Frame.of(np.array([-0.5, 0.9, 0]), np.eye(3) + 0.2))


def banana(theta):
    return -(theta[0] ** 2 + 9 * (theta[1] - np.hypot(theta[0], 1.5) + 2) ** 2 + theta[2] ** 2) / 2


def on_banana(count, seed):
    theta = np.random.default_rng(seed).normal(size=(3, count))
    theta[1] = theta[1] / 3 + np.hypot(theta[0], 1.5) - 2
    return theta


def slopes(function, theta):
    return (
        np.array([function(theta + move[:, None]) - function(theta - move[:, None]) for move in 1e-4 * np.eye(3)])
        / 2e-4
    )


def surrogate_of_banana(theta, chart, earlier=None):
    rows = zip(theta.T, banana(theta), slopes(banana, theta).T, strict=True)
    points = [SimpleNamespace(theta=at, log_posterior=value, gradient=slope) for at, value, slope in rows]
    return Surrogate(points, [], chart, earlier)


def as_function(surrogate):
    return lambda theta: surrogate.top + surrogate(theta, surrogate.chart.z(theta))


def test_a_chart_is_inverted_exactly():
    z = 3 * np.random.default_rng(0).normal(size=(3, 50))
    assert SKEWED.z(SKEWED.theta(z)[0]) == pytest.approx(z)


def test_a_cloud_in_a_skewed_chart_integrates_a_known_density():
    normal = stats.multivariate_normal(FRAME.center, FRAME.axes @ FRAME.axes.T)
    cloud = Cloud.draw(lambda theta, _: normal.logpdf(theta.T), SKEWED, 8192)
    assert cloud.log_integral == pytest.approx(0, abs=0.005)
    assert cloud.frame(FRAME).axes == pytest.approx(FRAME.axes, abs=0.02)


def test_a_chart_takes_out_skewness():
    chart = Chart.linear(Frame(np.zeros(1), np.ones((1, 1))))
    cloud = Cloud.draw(lambda theta, _: stats.loggamma.logpdf(theta[0], 3), chart, 4096)
    draws = cloud.draws(4000).T
    assert stats.skew(draws[0]) < -0.5
    assert abs(stats.skew(cloud.chart(chart).z(draws)[0])) < 0.1


@pytest.mark.parametrize("fitted", [False, True])
def test_the_surrogate_has_the_values_and_gradients_of_its_points(fitted):
    theta = on_banana(12, 0)
    function = as_function(surrogate_of_banana(theta, SKEWED, surrogate_of_banana(theta, SKEWED) if fitted else None))
    assert function(theta) == pytest.approx(banana(theta), abs=0.03)
    assert slopes(function, theta) == pytest.approx(slopes(banana, theta), abs=0.1)


def test_a_fitted_trend_predicts_a_curved_ridge_better():
    theta, fresh, chart = on_banana(20, 0), on_banana(500, 1), Chart.linear(FRAME)
    plain = surrogate_of_banana(theta, chart)
    fitted = surrogate_of_banana(theta, chart, surrogate_of_banana(theta, chart, plain))
    errors = [np.abs(as_function(surrogate)(fresh) - banana(fresh)).mean() for surrogate in (plain, fitted)]
    assert errors[1] < 0.75 * errors[0]


def test_the_farthest_candidates_are_chosen_in_turn():
    rng = np.random.default_rng(0)
    candidates, weights, known = rng.normal(size=(3, 300)), rng.random(300), rng.normal(size=(4, 3))
    for chosen in farthest(candidates, weights, known, 6):
        assert chosen == (weights * squared_distances(candidates.T, known).min(axis=1)).argmax()
        known = np.vstack([known, candidates[:, chosen]])

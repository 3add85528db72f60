import numpy as np
import pytest
import shapely
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist
from scipy.special import k1

from spde import Matern, Mesh
from spde.meshing import automatic


def design(spread, dimension, count=300):
    """Points over the unit box: uniform, or in ten clusters with the given sd."""
    rng = np.random.default_rng(1)
    points = rng.random((count, dimension))
    if spread:
        points = points[np.arange(count) % 10] + rng.normal(0, spread, points.shape)
    return (points - points.min(axis=0)) / np.ptp(points, axis=0)


def matern(points, range):
    if points.shape[1] == 1:
        scaled = 12**0.5 / range * cdist(points, points)
        return (1 + scaled) * np.exp(-scaled)
    scaled = 8**0.5 / range * cdist(points, points) + 1e-12
    return scaled * k1(scaled)


def krige(covariance, observed, noise):
    """The weights of the first points' observations for all points, and the posterior sds."""
    weights = np.linalg.solve(covariance[:observed, :observed] + noise**2 * np.eye(observed), covariance[:observed]).T
    return weights, np.sqrt(np.diag(covariance) - (weights * covariance[:, :observed]).sum(axis=1))


@pytest.mark.parametrize(("range", "fixed"), [(0.1, False), (1.0, False), (0.1, True), (1.0, True)])
@pytest.mark.parametrize("spread", [0, 0.04, 0.015])
@pytest.mark.parametrize("dimension", [1, 2])
def test_predictions_agree_with_dense_kriging(dimension, spread, range, fixed):
    data = design(spread, dimension)
    points = np.vstack([data, np.random.default_rng(2).random((100, dimension))])
    mesh = Mesh(*automatic(data, range if fixed else None))
    projector = mesh.projector(points)
    factor = splu(Matern(mesh).precision(range, 1.0).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    approximate, exact = projector @ factor.solve(projector.T.toarray()), matern(points, range)

    n = len(data)
    for noise in 0.1, 0.5:
        (weights, sd), (mesh_weights, mesh_sd) = krige(exact, n, noise), krige(approximate, n, noise)
        gap = mesh_weights - weights
        squared_error = (gap @ (exact[:n, :n] + noise**2 * np.eye(n)) * gap).sum(axis=1)  # expected over data sets
        for rows in slice(n), slice(n, None):
            assert np.sqrt(np.mean((squared_error / sd**2)[rows])) < 0.07
            assert np.sqrt(np.mean((mesh_sd / sd - 1)[rows] ** 2)) < 0.07


@pytest.mark.parametrize("range", [None, 0.7])
@pytest.mark.parametrize("points", [design(0, 1), design(0.04, 2), np.indices((17, 9)).reshape(2, -1).T / 10])
def test_units_offsets_and_order_do_not_matter(points, range):
    vertices, cells = automatic(points, range)
    shuffled = np.random.default_rng(0).permutation(points)
    other_vertices, other_cells = automatic(1000 * shuffled + 6_123_456.7, range and 1000 * range)
    np.testing.assert_array_equal(other_cells, cells)
    np.testing.assert_allclose((other_vertices - 6_123_456.7) / 1000, vertices, rtol=0, atol=1e-10)


@pytest.mark.parametrize("spread", [0, 0.04, 0.015])
def test_a_few_hundred_points_need_a_few_thousand_nodes(spread):
    assert 3000 < len(automatic(design(spread, 2))[0]) < 8000


@pytest.mark.parametrize("range", [None, 1e-6, 3, 1e6])
@pytest.mark.parametrize("count", [2, 1000, 50_000])
@pytest.mark.parametrize("dimension", [1, 2])
def test_size_and_reach(dimension, count, range):
    vertices, _ = automatic(design(0, dimension, count), range)
    reach = max(dimension**0.5, 2 * (range or 0))
    assert len(vertices) <= 30_000
    if dimension == 1:
        assert vertices.min() <= -reach
        assert vertices.max() >= 1 + reach
    else:
        assert shapely.MultiPoint(vertices).convex_hull.covers(shapely.box(0, 0, 1, 1).buffer(reach))


@pytest.mark.parametrize("points", [[[2.0]], [[2.0, 3.0]] * 3, [[0, 0], [1, 0], [2, 0]], [[0, 0], [1, 1], [2, 2]]])
def test_degenerate_points_lie_in_the_mesh(points):
    mesh = Mesh(*automatic(points))
    np.testing.assert_allclose(mesh.projector(points) @ mesh.vertices, points, atol=1e-12)


@pytest.mark.parametrize(("points", "range", "message"), [(np.ones((4, 3)), None, "shape"), ([[0], [1]], -1, "range")])
def test_refusals(points, range, message):
    with pytest.raises(ValueError, match=message):
        automatic(points, range)

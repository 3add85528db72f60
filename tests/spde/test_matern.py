import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special
from scipy.sparse.linalg import spsolve

from spde import Matern, Mesh


def covariance_with(mesh, vertex, range, sd):
    return spsolve(Matern(mesh).precision(range, sd).tocsc(), np.eye(1, len(mesh), vertex)[0])


def assert_second_order(errors):
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.3)


def test_the_covariance_converges_on_the_line():
    errors = []
    for steps in (200, 400, 800):
        mesh = Mesh.interval(np.linspace(-10, 10, steps + 1))
        scaled = np.sqrt(12) / 2 * np.abs(mesh.vertices[:, 0])
        errors.append(np.abs(covariance_with(mesh, steps // 2, 2, 3) - 9 * (1 + scaled) * np.exp(-scaled)).max())
    assert_second_order(errors)


def test_the_covariance_converges_in_the_plane(square):
    errors, variances = [], []
    for steps in (40, 80, 160):
        mesh = square(steps, half=5)
        covariance, distance = covariance_with(mesh, len(mesh) // 2, 2, 3), np.hypot(*mesh.vertices.T)
        ring = (distance >= 1) & (distance <= 2)
        scaled = np.sqrt(8) / 2 * distance[ring]
        errors.append(np.abs(covariance[ring] - 9 * scaled * special.k1(scaled)).max())
        variances.append(covariance[len(mesh) // 2])
    assert_second_order(errors)
    assert 9 < variances[2] < 9 + (variances[1] - 9) / 2.5  # h^2 log(1 / h), since r K_1(r) is not smooth at 0


def test_the_covariance_converges_to_the_legendre_series_on_the_sphere():
    radius, range = 6371, 8000
    degree, kappa = np.arange(2000), np.sqrt(8) * radius / range
    series = 9 * kappa**2 * (2 * degree + 1) / (kappa**2 + degree * (degree + 1)) ** 2
    errors = []
    for subdivisions in (3, 4, 5):
        mesh = Mesh.sphere(subdivisions, radius)
        cosines = mesh.vertices[1:42] @ mesh.vertices[0] / radius**2  # the vertices that all three meshes share
        exact = np.polynomial.legendre.legval(cosines, series)
        errors.append(np.abs(covariance_with(mesh, 0, range, 3)[1:42] - exact).max())
    assert_second_order(errors)


def test_mass_and_stiffness_integrate_linear_functions_far_from_the_origin(square):
    plain = square(8, hole=0.5)
    mass, stiffness, _ = Matern(Mesh(plain.vertices + 7e6, plain.cells)).matrices
    linear = plain.vertices @ [3, 4]
    assert mass.nnz == len(plain) and mass.sum() == pytest.approx(3)
    assert linear @ stiffness @ linear == pytest.approx(3 * 25)


@pytest.mark.parametrize("cells", [0.01, 1, 10])
def test_the_log_determinant_matches_dense_algebra(mesh, cells):
    field, range = Matern(mesh), cells * mesh.sizes.mean()
    assert field.log_determinant(range) == pytest.approx(np.linalg.slogdet(field.precision(range).toarray())[1])


@pytest.mark.parametrize("range", [1e-3, 1, 1e3, 1e8])
def test_the_log_determinant_is_smooth_at_any_range(range):
    one = Mesh.interval(np.linspace(0, 1, 501))
    field = Matern(Mesh(np.vstack([one.vertices, one.vertices + 2]), np.vstack([one.cells, one.cells + len(one)])))
    eigenvalues = (1000 * np.sin(np.pi * np.arange(501) / 1000)) ** 2  # of C^-1 G, on each of the two pieces
    slope = 2 * np.sum(3 - 4 / (1 + eigenvalues * range**2 / 12))
    below, above = (field.log_determinant(range * np.exp(step)) for step in (-1e-5, 1e-5))
    assert (above - below) / 2e-5 == pytest.approx(slope, abs=1e-4)


def test_threads_and_pickles_agree(square):
    field, ranges = Matern(square(30)), np.geomspace(0.1, 10, 16)
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(field.log_determinant, ranges))
    assert threaded == list(map(pickle.loads(pickle.dumps(field)).log_determinant, ranges))


@pytest.mark.parametrize(("range", "sd", "name"), [(0, 1, "range"), (np.nan, 1, "range"), (1, -1, "sd")])
def test_bad_parameters_are_refused(range, sd, name):
    with pytest.raises(ValueError, match=f"{name} must be a positive"):
        Matern(Mesh.interval([0, 1])).precision(range, sd)

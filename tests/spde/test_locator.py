import numpy as np
import pytest
from scipy.spatial import Delaunay

from spde import Mesh


def test_vertices_project_to_themselves(mesh):
    np.testing.assert_allclose(mesh.projector(mesh.coordinates).toarray(), np.eye(len(mesh)), atol=1e-12)


def test_no_points_give_no_rows(mesh):
    assert mesh.projector([]).shape == (0, len(mesh))
    assert mesh.boundary_distance([]).shape == (0,)


def test_a_graded_mesh_agrees_with_qhull():
    rng = np.random.default_rng(0)
    vertices, points = (rng.normal(size=(n, 2)) * 10 ** rng.uniform(-4, 0, (n, 1)) for n in (300, 20_000))
    reference = Delaunay(vertices)
    mesh, cells = Mesh(vertices, reference.simplices), reference.find_simplex(points)
    assert (cells < 0).any()
    np.testing.assert_array_equal(mesh.locate(points), cells)
    np.testing.assert_allclose(mesh.projector(points[cells >= 0]) @ vertices, points[cells >= 0], atol=1e-14)


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-9, 0), (1000, [5e5, 7e6]), (0.1, [5e5, 7e6])])
def test_linear_functions_are_reproduced_on_edges_and_the_boundary(square, scale, origin):
    plain = square(8, hole=0.5)
    mesh = Mesh(scale * plain.vertices @ [[0.8, 0.6], [-0.6, 0.8]] + origin, plain.cells)
    corners, share = mesh.vertices[mesh.cells], np.random.default_rng(0).random((len(mesh.cells), 3, 1))
    points = np.tile((share * corners + (1 - share) * np.roll(corners, 1, axis=1)).reshape(-1, 2), (2, 1))
    projector = mesh.projector(points)
    assert projector.format == "csr" and projector.min() >= 0
    np.testing.assert_allclose(projector.sum(axis=1), 1)
    np.testing.assert_allclose(projector @ (mesh.vertices - origin), points - origin, rtol=0, atol=1e-7 * scale)


def test_one_triangle_is_a_mesh():
    mesh = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    assert mesh.locate([[0.6, 0.6], [0.5, 0.5], [-1e-6, 0], [1e300, 0]]).tolist() == [-1, 0, -1, -1]


def test_segments_in_any_order_with_a_gap():
    mesh = Mesh([4, 0, 1, 3, 6], [[0, 4], [2, 1], [3, 0]])
    assert mesh.locate([-0.1, 0, 1, 1.1, 2.9, 3, 5, 6, 6.1]).tolist() == [-1, 1, 1, -1, -1, 2, 0, 0, -1]
    np.testing.assert_allclose(mesh.projector([0.25, 3.5, 6]) @ mesh.vertices[:, 0], [0.25, 3.5, 6])


@pytest.mark.parametrize("subdivisions", [0, 3])
def test_points_on_a_sphere_move_along_their_radius(subdivisions):
    mesh = Mesh.sphere(subdivisions, radius=6371)
    special = [[0, 90], [123, 90], [-77, -90], [180, 0], [-180, 31], [0, 5]]
    points = np.vstack([special, np.random.default_rng(0).uniform([-180, -90], [180, 90], (5000, 2))])
    longitude, latitude = np.radians(points.T)
    expected = np.column_stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)])
    projector = mesh.projector(points)
    found = projector @ mesh.vertices
    found /= np.linalg.norm(found, axis=1, keepdims=True)
    np.testing.assert_allclose(found, np.column_stack([expected, np.sin(latitude)]), atol=1e-12)
    assert abs(mesh.projector(np.column_stack([points[:, 0] % 360, points[:, 1]])) - projector).max() < 1e-12


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0.9, 0.9], [0, 0.1], [3, 0]], r"2 of 3 points lie outside the mesh, such as \(0, 0.1\)"),
        ([[0.9, np.nan]], "missing or infinite"),
        ([[1, 1, 1]], r"shape \(n, 2\)"),
    ],
)
def test_bad_points_are_refused(square, points, message):
    with pytest.raises(ValueError, match=message):
        square(4, hole=0.5).projector(points)


@pytest.mark.parametrize(("point", "message"), [([40, -105], "swapped"), ([5e5, 10], "give degrees")])
def test_bad_degrees_are_refused(point, message):
    with pytest.raises(ValueError, match=message):
        Mesh.sphere(0).projector(point)

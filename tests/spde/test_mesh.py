import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from spde import Mesh

CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize(
    ("vertices", "cells", "message"),
    [
        (CORNERS, [[0, 1, 2]], "1 of 4 vertices belong to no cell, such as vertex 3"),
        (CORNERS, [[1, 2, 3], [1, 3, 4]], "count from 1"),
        (CORNERS, [[0, 1, 2], [0, 2, -1]], "Cell 1 names vertex -1"),
        (CORNERS, [[0, 1, 2], [0, 2.5, 3]], "whole numbers"),
        (CORNERS, [[0, 1, 2, 3]], r"shape \(m, 3\)"),
        (CORNERS, [*HALVES, [0, 1, 1]], "degenerate.*cell 2"),
        (CORNERS, [*HALVES, [2, 1, 0]], "overlaps"),
        (CORNERS, [[0, 1, 2], [0, 1, 3]], "overlaps"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "degenerate"),
        ([*CORNERS, [0, 0]], [[0, 1, 2], [4, 2, 3]], "Vertices 0 and 4 coincide"),
        ([[0, 0], [1, np.nan], [0, 1]], [[0, 1, 2]], "missing or infinite coordinate, first in row 1"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 2]], "give x and y only"),
        ([["a", "b"]] * 3, [[0, 1, 2]], "array of numbers"),
        ([0, 1, 2], [[0, 2], [0, 1]], "overlaps"),
    ],
)
def test_unsound_meshes_are_refused(vertices, cells, message):
    with pytest.raises(ValueError, match=message):
        Mesh(vertices, cells)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mesh.interval([1, 1]), "two distinct knots"),
        (lambda: Mesh.sphere(12), "167,772,162 nodes"),
        (lambda: Mesh.sphere(10**9), "at most 9"),
        (lambda: Mesh.sphere(-1), "whole number"),
        (lambda: Mesh.sphere(2.5), "whole number"),
        (lambda: Mesh.sphere(1, radius=0), "radius must be a positive"),
        (lambda: Mesh(CORNERS, HALVES, radius=1), "belongs to a sphere"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_mesh_is_a_value(mesh):
    copy = pickle.loads(pickle.dumps(mesh))
    assert copy == mesh and hash(copy) == hash(mesh) and copy.radius == mesh.radius
    assert mesh != Mesh(2 * mesh.vertices, mesh.cells)
    assert not any(array.flags.writeable for array in (copy.vertices, copy.cells, copy.sizes, copy.coordinates))
    with pytest.raises(AttributeError, match="cannot be changed"):
        mesh.radius = 2


def test_a_mesh_copies_and_describes_its_arrays():
    vertices = np.array(CORNERS, float)
    mesh = Mesh(vertices, HALVES)
    vertices[0] = 5
    assert repr(mesh) == "<Mesh: plane, [0, 1] x [0, 1]; 4 vertices, 2 cells of size 1.414 to 1.414>"


def test_knots_are_sorted_and_merged():
    mesh = Mesh.interval([3, 0, 1, 3])
    assert (mesh.kind, mesh.dimension, mesh.radius) == ("interval", 1, None)
    assert mesh.vertices.tolist() == [[0], [1], [3]] and mesh.sizes.tolist() == [1, 2]


def test_the_sphere_is_closed_and_even():
    mesh = Mesh.sphere(5, radius=3)
    assert (mesh.kind, mesh.dimension, len(mesh), len(mesh.cells)) == ("sphere", 2, 10_242, 20_480)
    np.testing.assert_allclose(np.linalg.norm(mesh.vertices, axis=1), 3)
    assert mesh.sizes.max() < 1.1 * mesh.sizes.min()


def test_boundary_distance_ignores_holes(square):
    points = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    np.testing.assert_allclose(square(8, hole=0.5).boundary_distance(points), 1 - np.abs(points).max(axis=1))
    np.testing.assert_allclose(Mesh.interval([0, 1, 5]).boundary_distance([0, 1, 4.5]), [0, 1, 0.5])
    assert Mesh.sphere(0).boundary_distance([[10, 20]]).tolist() == [np.inf]


def test_each_island_has_its_own_boundary(square):
    one = square(2)
    both = Mesh(np.vstack([one.vertices, 2 * one.vertices + 10]), np.vstack([one.cells, one.cells + len(one)]))
    np.testing.assert_allclose(both.boundary_distance([[0, 0], [10, 10]]), [1, 2])


def test_a_plot_passes_through_every_vertex(mesh):
    ax = Figure().add_subplot()
    assert mesh.plot(ax) is ax
    drawn = np.concatenate(ax.collections[0].get_segments())[:, : mesh.dimension]
    off_the_poles = mesh.coordinates[np.abs(mesh.coordinates[:, -1]) < 90]
    assert np.abs(off_the_poles[:, None] - drawn).max(axis=2).min(axis=1).max() < 1e-3

import re

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from spde.meshing import triangulate

SQUARE = shapely.box(0, 0, 1, 1)
LAKE = shapely.box(0.6, 0.6, 1.4, 1.4).difference(shapely.box(0.9, 0.9, 1.1, 1.1))
COUNTRY = shapely.Polygon([[0, 0], [3, 0.2], [2.9, 1], [2, 1.1], [2, 2], [0, 2.1]]).difference(LAKE)
COUNTRY = COUNTRY.union(shapely.box(3.3, 0, 3.8, 0.7))


def scatter(region, count, seed=0):
    points = np.random.default_rng(seed).uniform(region.bounds[:2], region.bounds[2:], (count, 2))
    return points[shapely.contains_xy(region, *points.T)]


def coast(count):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = 1 + 0.2 * np.sin(5 * angle) + 0.003 * np.sin(300 * angle)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def edges(vertices, cells):
    return np.sort(np.linalg.norm(vertices[cells] - vertices[np.roll(cells, 1, axis=1)], axis=2), axis=1)


def smallest_angles(vertices, cells):
    a, b, c = edges(vertices, cells).T
    return np.degrees(np.arccos((b**2 + c**2 - a**2) / (2 * b * c)))


def footprint(vertices, cells):
    """The area that a mesh covers, after checking that its triangles are anticlockwise and do not overlap."""
    triangles = shapely.polygons(vertices[cells])
    assert shapely.is_ccw(shapely.get_exterior_ring(triangles)).all()
    assert len(np.unique(cells)) == len(vertices)
    union = shapely.coverage_union_all(triangles)
    assert union.is_valid
    assert union.area == pytest.approx(shapely.area(triangles).sum())
    return union


@pytest.mark.parametrize("min_angle", [21, 30])
@pytest.mark.parametrize("extension", [0, 0.02, 1.0])
def test_sizes_angles_and_holes(extension, min_angle):
    points = scatter(COUNTRY, 300)
    vertices, cells = triangulate(points, COUNTRY, (0.15, 0.4), extension=extension, min_angle=min_angle, cutoff=0.02)
    longest = edges(vertices, cells)[:, 2]
    assert longest[shapely.contains_xy(COUNTRY, *vertices[cells].mean(axis=1).T)].max() <= 0.15
    assert longest.max() <= 0.4
    assert smallest_angles(vertices, cells).min() >= min_angle - 1e-3
    assert KDTree(vertices).query(points)[0].max() <= 0.02
    covered = footprint(vertices, cells)
    assert covered.symmetric_difference(COUNTRY.buffer(extension).difference(LAKE)).area <= 2 * extension + 1e-12
    assert COUNTRY.buffer(extension).difference(LAKE).difference(covered).area < 1e-12
    assert covered.intersection(LAKE).area < 1e-12


def test_points_become_vertices_unless_they_are_within_the_cutoff():
    points = scatter(SQUARE, 50)
    vertices, _ = triangulate(np.vstack([points, points, points + 1e-5]), None, 0.1, cutoff=1e-3)
    assert not KDTree(vertices).query(points)[0].any()
    assert KDTree(vertices).query(vertices, k=2)[0][:, 1].min() > 1e-3


def test_the_extension_is_cheap():
    bare, extended = (len(triangulate(None, SQUARE, 0.02, extension=width)[0]) for width in (0, 5))
    assert extended < 1.3 * bare


@pytest.mark.parametrize("hole", [False, True])
def test_a_detailed_outline_is_simplified_without_losing_points(hole):
    ring = coast(5000)
    boundary = shapely.Polygon(3 * coast(20), [ring]) if hole else ring
    vertices, cells = triangulate(ring[::7], boundary, 0.2, extension=0.5 if hole else 0, cutoff=0.04)
    assert len(vertices) < (4000 if hole else 1500)
    assert shapely.distance(footprint(vertices, cells), shapely.points(ring[::7])).max() < 1e-12


def test_points_on_a_slanted_boundary_stay_in_the_mesh():
    corners = np.array([[0.1, 0.2], [3.3, 0.7], [1.1, 2.9]])
    points = corners[0] + np.linspace(0, 1, 200)[:, None] * (corners[1] - corners[0])
    vertices, cells = triangulate(points, corners, 0.3, extension=0)
    assert shapely.distance(footprint(vertices, cells), shapely.points(points)).max() < 1e-12
    assert smallest_angles(vertices, cells).min() >= 21


@pytest.mark.parametrize("boundary", [None, COUNTRY])
@pytest.mark.parametrize("max_edge", [None, 0.2])
def test_units_offsets_and_order_do_not_matter(boundary, max_edge):
    def in_meters(coordinates):
        return 1000 * coordinates + [512_345.6, 6_123_456.7]

    points = scatter(COUNTRY, 200).round(1)
    vertices, cells = triangulate(points, boundary, max_edge)
    moved = boundary and shapely.transform(boundary, in_meters).reverse()
    other_vertices, other_cells = triangulate(in_meters(points)[::-1], moved, max_edge and 1000 * max_edge)
    np.testing.assert_array_equal(other_cells, cells)
    np.testing.assert_allclose(other_vertices, in_meters(vertices), rtol=0, atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"max_edge": 0.3, "extension": 0}, {"max_edge": 100, "cutoff": 0}])
@pytest.mark.parametrize(
    "points",
    [[[3, 4]], [[3, 4]] * 5, [[0, 0], [1, 0]], [[t, 2 * t] for t in range(9)], [[0, 0], [1e-13, 0], [1, 1e-13]]],
)
def test_degenerate_points(points, settings):
    vertices, cells = triangulate(points, **settings)
    assert shapely.contains_xy(footprint(vertices, cells), points).all()
    assert smallest_angles(vertices, cells).min() >= 21


@pytest.mark.parametrize("extension", [0, None])
@pytest.mark.parametrize("height", [1e-2, 1e-6])
def test_slivers_end(height, extension):
    sliver = shapely.Polygon([[0, 0], [1, 0], [0.7, height]])
    assert sliver.difference(footprint(*triangulate(None, sliver, 0.1, extension=extension))).area < 1e-12


def test_the_estimate_in_a_refusal_is_close():
    with pytest.raises(ValueError, match="max_nodes=100") as refusal:
        triangulate(None, COUNTRY, 0.05, max_nodes=100)
    estimate = int(re.search(r"about ([\d,]+) nodes", str(refusal.value))[1].replace(",", ""))
    assert estimate == pytest.approx(len(triangulate(None, COUNTRY, 0.05)[0]), rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"boundary": None}, "points, a boundary or both"),
        ({"max_edge": 1e-5}, r"about [\d,]+ nodes.*max_nodes="),
        ({"max_edge": 1e-200}, "max_nodes="),
        ({"max_edge": (0.1, 0.2), "extension": 1e4}, "max_nodes="),
        ({"points": scatter(COUNTRY, 5000), "max_edge": 1, "cutoff": 0, "max_nodes": 1000}, "max_nodes=1,000"),
        ({"points": [[0.2, 0.2], [9, 9]]}, r"1 of the 2 points.*row 1, at \(9, 9\)"),
        ({"points": [[0.7, 0.7]]}, "hole"),
        ({"points": [[-0.01, 1]], "extension": 0}, "outside"),
        ({"points": [[0, np.inf]]}, "missing or infinite"),
        ({"max_edge": 0}, "max_edge"),
        ({"max_edge": "1"}, "max_edge"),
        ({"max_edge": (1, 2, 3)}, "pair"),
        ({"max_edge": (2, 1)}, "outer"),
        ({"extension": -1}, "extension"),
        ({"cutoff": np.nan}, "cutoff"),
        ({"min_angle": 45}, "min_angle"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        triangulate(**{"boundary": COUNTRY} | arguments)

import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay
from shapely import MultiPolygon, Polygon, box

from gmrf import Graph


def squares(margin=0.0, noise=0.0, unit=1.0, origin=0.0):
    rng = np.random.default_rng(1)
    cells = [box(j - margin, i - margin, j + 1 + margin, i + 1 + margin) for i in range(4) for j in range(5)]
    corners = shapely.get_coordinates(cells).reshape(-1, 5, 2)[:, :4]
    return shapely.polygons(origin + unit * (corners + rng.uniform(-noise, noise, corners.shape)))


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
@pytest.mark.parametrize("flaw", [{}, {"margin": 2e-4}, {"margin": -2e-4}, {"noise": 1e-12}, {"noise": 2e-4}])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-4, 50), (1e4, 5e6)])
def test_grid_is_a_lattice(contiguity, flaw, unit, origin):
    graph = Graph.from_polygons(squares(**flaw, unit=unit, origin=origin), contiguity=contiguity)
    assert graph == Graph.lattice(4, 5, diagonal=contiguity == "queen")


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_rook_neighbors_of_sharp_triangles(noise):
    rng = np.random.default_rng(2)
    mesh = Delaunay(np.vstack([rng.uniform(0.1, 0.9, (60, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]]))
    corners = mesh.points[mesh.simplices]
    triangles = shapely.polygons(corners + rng.normal(0, noise, corners.shape))
    own, side = np.nonzero(mesh.neighbors >= 0)
    assert Graph.from_polygons(triangles, contiguity="rook") == Graph.from_edges(own, mesh.neighbors[own, side])


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
@pytest.mark.parametrize(
    "other",
    [
        box(4, 1, 5, 2),
        box(1, 1, 2, 2),
        MultiPolygon([box(9, 9, 10, 10), box(4, 0, 5, 4)]),
        Polygon([(4, 0), (6, 2), (6, 0), (4, 2)]),
        shapely.GeometryCollection([box(4, 1, 5, 2), shapely.Point(9, 9)]),
    ],
    ids=["no common vertex", "enclave", "multipolygon", "bow tie", "collection"],
)
def test_awkward_neighbors(other, contiguity):
    graph = Graph.from_polygons([box(0, 0, 4, 4), other, box(20, 0, 21, 1)], contiguity=contiguity)
    assert graph == Graph.from_edges([0], [1], nodes=range(3))
    assert shapely.is_valid(graph.shapes).all()


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
def test_tolerance(contiguity):
    assert len(Graph.from_polygons(squares(margin=-0.01), contiguity=contiguity).islands) == 20
    lattice = Graph.lattice(4, 5, diagonal=contiguity == "queen")
    assert Graph.from_polygons(squares(margin=-0.01), contiguity=contiguity, tolerance=0.03) == lattice
    assert Graph.from_polygons(squares(), contiguity=contiguity, tolerance=0) == lattice


def test_labels_and_shapes():
    geopandas = pytest.importorskip("geopandas")
    pieces = [box(i, 0, i + 1, 1) for i in range(4)]
    table = geopandas.GeoDataFrame({"name": list("cabc")}, geometry=pieces, index=[9, 8, 7, 6])
    path = Graph.from_edges([9, 8, 7], [8, 7, 6])
    assert Graph.from_polygons(table) == Graph.from_polygons(table.geometry) == path
    for shapes, labels in [(table, "name"), (table.set_index("name"), "name"), (pieces, table["name"])]:
        graph = Graph.from_polygons(shapes, labels)
        assert graph == Graph.from_edges(list("cab"), list("abc"))
        assert dict(zip(graph.nodes, shapely.area(graph.shapes), strict=True)) == {"c": 2, "a": 1, "b": 1}
    assert path.shapes is None
    with pytest.raises(ValueError, match="no column 'Name'"):
        Graph.from_polygons(table, "Name")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graph.from_polygons([box(0, 0, 1, 1), Polygon()], ["a", "b"]), r"empty.*\['b'\]"),
        (lambda: Graph.from_polygons([None]), "missing"),
        (lambda: Graph.from_polygons([shapely.Point(0, 0)]), "no area"),
        (lambda: Graph.from_polygons([box(0, 0, 1, np.inf)]), "not finite"),
        (lambda: Graph.from_polygons(["POLYGON EMPTY"]), "not a shapely"),
        (lambda: Graph.from_polygons("map.shp"), "read_file"),
        (lambda: Graph.from_polygons(squares(), [1, 2]), "20 shapes and 2 labels"),
        (lambda: Graph.from_polygons(squares(), contiguity="bishop"), "'queen' or 'rook'"),
        (lambda: Graph.from_polygons(squares(), tolerance=-1), "tolerance"),
        (lambda: Graph(np.eye(2), shapes=squares()), "2 nodes but 20 shapes"),
    ],
)
def test_errors(build, message):
    with pytest.raises(ValueError, match=message):
        build()

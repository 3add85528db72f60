"""A mesh of an interval, a region of the plane or a sphere."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gmrf._types import Array, Sparse
from spde.elements import assemble
from spde.geometry import longest_edges, outline_distance
from spde.locator import SegmentLocator, TriangleLocator
from spde.sphere import check_degrees, icosphere, to_degrees, to_directions
from spde.validation import as_cells, as_coordinates, as_points, as_vertices, on_sphere, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Mesh:
    """Segments on a line, or triangles in the plane or on a sphere. A mesh cannot be changed.

    Parameters
    ----------
    vertices : array of shape (n, 1), (n, 2) or (n, 3)
        Vertices with three coordinates lie on a sphere about the origin.
    cells : array of shape (m, 2) or (m, 3)
        The vertices of each cell, counted from 0, in either direction.
    radius : float, optional
        The radius to which a sphere is scaled. By default it keeps its own.

    Attributes
    ----------
    vertices : ndarray
        The position of each vertex, in rows; x, y and z on a sphere. It is read-only.
    cells : ndarray
        The vertices of each cell, in rows. It is read-only.
    radius : float or None
        None unless the mesh is a sphere.
    """

    vertices: Array
    cells: Array
    radius: float | None

    def __init__(self, vertices: ArrayLike, cells: ArrayLike, radius: float | None = None) -> None:
        points = as_vertices(vertices)
        if points.shape[1] == 3:
            points, radius = on_sphere(points, radius)
        elif radius is not None:
            raise ValueError("radius belongs to a sphere, whose vertices have x, y and z. Leave it out.")
        vars(self).update(vertices=_frozen(points), cells=_frozen(as_cells(cells, points)), radius=radius)

    @classmethod
    def interval(cls, knots: ArrayLike) -> Mesh:
        """Return the mesh whose vertices are the distinct `knots`, in increasing order."""
        distinct = np.unique(as_points(as_coordinates(knots, "knots"), 1))
        if len(distinct) < 2:
            raise ValueError("An interval needs at least two distinct knots, such as numpy.linspace(0, 1, 50).")
        return cls(distinct, np.arange(len(distinct) - 1)[:, None] + [0, 1])

    @classmethod
    def sphere(cls, subdivisions: int, radius: float = 1.0) -> Mesh:
        """Return an icosahedron whose edges are halved `subdivisions` times: 10 * 4**subdivisions + 2 vertices.

        Ranges are in the units of `radius`: 1 gives radians, and 6371 gives kilometres on the Earth.
        """
        return cls(*icosphere(subdivisions), radius)

    @classmethod
    def from_points(
        cls,
        xy: ArrayLike,
        boundary: Any = None,
        max_edge: float | tuple[float, float] | None = None,
        *,
        extension: float | None = None,
        min_angle: float = 21.0,
        cutoff: float | None = None,
        max_nodes: int = 2_000_000,
        barrier: Any = None,
    ) -> Mesh:
        """Triangulate the plane round some locations. Lengths that are left out follow from the region's size.

        Parameters
        ----------
        xy : array of shape (n, 2)
            The locations, which may repeat.
        boundary : polygon or array of shape (k, 2), optional
            The region of interest: a shapely or GeoPandas polygon, which may have holes, or a ring of coordinates.
        max_edge : float or (float, float), optional
            The longest edge in the region, or a pair with that and the longest in the extension.
            By default a fiftieth of the region's diameter, and a third of the extension.
        extension : float, optional
            The width of the coarse outer region that keeps boundary effects away; 0 for none.
            By default a third of the diameter.
        min_angle : float
            The smallest angle that refinement aims for, in degrees, at most 30.
        cutoff : float, optional
            Locations that are closer than this share a vertex, and the boundary loses finer detail.
            By default a fifth of `max_edge`, and at most 1/250 of the diameter.
        max_nodes : int
            A larger mesh is refused.
        barrier : polygon, optional
            The barrier of a field, in any form that `boundary` takes. It is meshed too, and edges follow its outline.
        """
        from spde.meshing import triangulate

        vertices, cells = triangulate(
            xy,
            boundary,
            max_edge,
            extension=extension,
            min_angle=min_angle,
            cutoff=cutoff,
            max_nodes=max_nodes,
            barrier=barrier,
        )
        return cls(vertices, cells)

    @classmethod
    def from_polygon(
        cls,
        polygon: Any,
        max_edge: float | tuple[float, float] | None = None,
        *,
        extension: float | None = None,
        min_angle: float = 21.0,
        cutoff: float | None = None,
        max_nodes: int = 2_000_000,
    ) -> Mesh:
        """Triangulate a shapely or GeoPandas polygon, or a ring of coordinates. `from_points` explains the settings."""
        from spde.meshing import triangulate

        vertices, cells = triangulate(
            None, polygon, max_edge, extension=extension, min_angle=min_angle, cutoff=cutoff, max_nodes=max_nodes
        )
        return cls(vertices, cells)

    @property
    def kind(self) -> str:
        """One of "interval", "plane" and "sphere"."""
        return ("interval", "plane", "sphere")[self.vertices.shape[1] - 1]

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point: 1 or 2."""
        return self.cells.shape[1] - 1

    @cached_property
    def coordinates(self) -> Array:
        """The vertices as points are written: on a sphere, longitude and latitude in degrees."""
        return _frozen(to_degrees(self.vertices)) if self.kind == "sphere" else self.vertices

    @cached_property
    def sizes(self) -> Array:
        """The longest edge of each cell; on a sphere, the chord."""
        return _frozen(longest_edges(self.vertices, self.cells))

    def locate(self, points: ArrayLike) -> Array:
        """Return the index of a cell that holds each point, or -1 for a point outside the mesh.

        Points are rows, as in `coordinates`: on a sphere, longitude and latitude in degrees.
        """
        return self._find(self._points(points))[0]

    def projector(self, points: ArrayLike) -> Sparse:
        """Return the CSR array, points by vertices, that interpolates linearly from the vertices to `points`.

        Parameters
        ----------
        points : array of shape (k, 2), or (k,) on a line
            On a sphere, longitude and latitude in degrees.

        Raises
        ------
        ValueError
            If a point lies outside the mesh.
        """
        points = self._points(points)
        cells, corners, weights = self._find(points)
        if (outside := np.flatnonzero(cells < 0)).size:
            raise ValueError(
                f"{len(outside):,} of {len(points):,} points {'lies' if len(outside) == 1 else 'lie'} outside the "
                f"mesh, such as {show(points[outside[0]])}. The mesh spans {self._extent()}. Check the units and "
                "the order of the coordinates, or build a mesh that covers every point."
            )
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        matrix = sparse.csr_array((weights.ravel(), corners.ravel(), starts), shape=(len(points), len(self)))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def boundary_distance(self, points: ArrayLike) -> Array:
        """Return the distance from each point to the outer boundary, ignoring holes. It is infinite on a sphere."""
        points = self._points(points)
        if self.kind == "plane":
            return outline_distance(self.vertices, self.cells, points)
        if self.kind == "interval":
            return np.abs(points - [self.vertices.min(), self.vertices.max()]).min(axis=1)
        return np.full(len(points), np.inf)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the mesh in the format that the suffix names: .vtk, .vtu, .msh, or for triangles .ply or .off."""
        from spde.files import write_mesh

        write_mesh(self, path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the cells on `ax`, or in a new figure, and return the axes. A sphere is drawn as a map in degrees."""
        from spde.drawing import draw

        return draw(self, ax)

    def __len__(self) -> int:
        return len(self.vertices)

    def __repr__(self) -> str:
        place = f"radius {self.radius:g}" if self.kind == "sphere" else self._extent()
        return (
            f"<Mesh: {self.kind}, {place}; {len(self):,} vertices, {len(self.cells):,} cells "
            f"of size {self.sizes.min():.4g} to {self.sizes.max():.4g}>"
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mesh):
            return NotImplemented
        return np.array_equal(self.vertices, other.vertices) and np.array_equal(self.cells, other.cells)

    def __hash__(self) -> int:
        return hash((self.vertices.shape, self.cells.shape, *self.vertices[-1].tolist()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A mesh cannot be changed. Make a new one with Mesh(vertices, cells).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Mesh, (self.vertices, self.cells, self.radius)

    @cached_property
    def _elements(self) -> tuple[Sparse, Sparse]:
        """The lumped mass and the stiffness."""
        return assemble(self.vertices, self.cells)

    @cached_property
    def _locator(self) -> SegmentLocator | TriangleLocator:
        if self.kind == "sphere":
            return TriangleLocator(self.vertices / np.linalg.norm(self.vertices, axis=1, keepdims=True), self.cells)
        return (TriangleLocator if self.kind == "plane" else SegmentLocator)(self.vertices, self.cells)

    def _points(self, points: ArrayLike) -> Array:
        points = as_points(points, self.dimension)
        if self.kind == "sphere":
            check_degrees(points)
        return points

    def _find(self, points: Array) -> tuple[Array, Array, Array]:
        return self._locator.find(to_directions(points) if self.kind == "sphere" else points)

    def _extent(self) -> str:
        return " x ".join(f"[{axis.min():.8g}, {axis.max():.8g}]" for axis in self.coordinates.T)


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array

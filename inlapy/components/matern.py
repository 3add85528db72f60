"""The Matérn field as a finite-element solution of its SPDE (Lindgren, Rue and Lindström, 2011)."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

import spde
from gmrf._types import Array, Sparse
from inlapy.components.barrier import Barrier
from inlapy.components.settings import require_flags
from inlapy.components.spatial import Spatial, coordinates
from inlapy.priors import Parameter, pc
from inlapy.priors.complexity import pc_inverse
from inlapy.priors.distributions import is_number
from spde import meshing
from spde.barrier import BarrierMatern

_EDGES_PER_RANGE = 3.0  # with fewer, the mesh visibly distorts the covariance
_RANGES_TO_BOUNDARY = 0.3  # at this distance the boundary inflates the variance by about two fifths


class Matern(Spatial):
    """``matern(x, y)`` or ``matern(t)``: a stationary field with a marginal sd and a range.

    Its precision is tau^2 (kappa^4 C + 2 kappa^2 G + G C^-1 G), with C the lumped mass and G the stiffness matrix of
    the mesh. The smoothness nu is 1 on the plane and the sphere, and 3/2 on the line. At the range, sqrt(8 nu) / kappa,
    the correlation is about 0.14.

    Parameters
    ----------
    x, y : Series
        The coordinates: one on a line, or longitude and latitude in degrees on a sphere.
    mesh : spde.Mesh, optional
        By default one is built from the fitted points.
    max_edge : float, optional
        The longest edge near the data in a mesh that is built.
    sphere : bool
        Whether to build a mesh of the unit sphere, on which the range is in radians.
    range : prior or float, optional
        By default P(range < a twentieth of the data's extent) = 0.05.
    barrier : polygons, optional
        Shapely or GeoPandas polygons in the plane that dependence must go round, such as the land for data at sea.
    range_fraction : float, optional
        The range inside the barrier, as a share of that outside. By default 0.1.
    """

    parameters: Mapping[str, Parameter] = {"range": Parameter(pc(1, 0.05), pc=pc_inverse(1))}

    def __init__(
        self,
        x: pd.Series,
        y: pd.Series | None = None,
        /,
        *,
        mesh: spde.Mesh | None = None,
        max_edge: float | None = None,
        sphere: bool = False,
        range: Any = None,
        barrier: Any = None,
        range_fraction: float | None = None,
    ) -> None:
        require_flags(sphere=sphere)
        columns = [x] if y is None else [x, y]
        self.points = coordinates(columns)
        fixed_range = float(range) if isinstance(range, Real) and 0 < float(range) < np.inf else None
        planar = y is not None and not sphere and getattr(mesh, "kind", "plane") == "plane"
        self._barrier = _barrier(barrier, range_fraction, self.points if planar else None)
        self._built, polygon = mesh is None, None if self._barrier is None else self._barrier.polygon
        self.mesh = _build(self.points, max_edge, sphere, fixed_range, polygon) if mesh is None else mesh
        _check(self.mesh, len(columns), max_edge is not None and mesh is not None, sphere)
        self.on_sphere = self.mesh.kind == "sphere"
        self.nodes = pd.RangeIndex(len(self.mesh))
        self._names = [column.name for column in columns]
        shares = None if self._barrier is None else self._barrier.shares(self.mesh)
        self._field = spde.Matern(self.mesh) if shares is None else BarrierMatern(self.mesh, shares)

        located = self.mesh.projector(self.points) @ self.mesh.vertices
        extent = np.linalg.norm(np.ptp(located, axis=0)) or np.linalg.norm(np.ptp(self.mesh.vertices, axis=0))
        reading = pc_inverse(self.mesh.dimension / 2)
        self.parameters = {
            "range": Parameter(pc(extent / 20, 0.05), initial=extent / 4, pc=reading, ridge=fixed_range is None)
        }

    def matrices(self) -> list[Sparse]:
        return list(self._field.matrices)

    def weights(self, **parameters: float) -> list[float]:
        return list(self._field.weights(parameters["range"]))

    def log_determinant(self, **parameters: float) -> float:
        return self._field.log_determinant(parameters["range"])

    def design(self, *columns: pd.Series) -> Sparse:
        return self.mesh.projector(coordinates(columns))

    def extend(self, *columns: pd.Series) -> Self:
        if self._barrier is not None:
            self._barrier.check_points(coordinates(columns), fitted=False)
        return self

    def covers(self, points: Array) -> Array:
        in_mesh = self.mesh.locate(points) >= 0
        return in_mesh if self._barrier is None else in_mesh & ~self._barrier.holds(points)

    def table(self) -> tuple[pd.Index, Sparse]:
        labels = pd.MultiIndex.from_arrays(list(self.mesh.coordinates.T), names=self._names)
        return labels if labels.nlevels > 1 else labels.get_level_values(0), super().table()[1]

    def describe(self) -> str:
        where = {"interval": "a line", "plane": "a plane", "sphere": "a sphere"}[self.mesh.kind]
        barrier = "" if self._barrier is None else f", with {self._barrier.fraction:g} of the range in a barrier"
        return f"{len(self.mesh):,} nodes on {where}{barrier}"

    def choices(self) -> dict[str, Any]:
        chosen = {"mesh": self.mesh, "max_edge": None} if self._built else {}
        return chosen if self._barrier is None else chosen | {"barrier": self._barrier.polygon}

    def doubts(self, posterior: Mapping[str, float], prior: Mapping[str, float]) -> list[str]:
        sample = self.points[:: max(1, len(self.points) // 5000)]
        edge, found = np.median(self.mesh.sizes[self.mesh.locate(sample)]), posterior["range"]
        finer = (
            "Mesh.sphere with more subdivisions" if self.on_sphere else f"max_edge={min(found, prior['range']) / 6:.2g}"
        )
        doubts = []
        if found < _EDGES_PER_RANGE * edge:
            doubts.append(f"its edges near the data are {edge:.3g} long, and the range is {found:.3g}. Use {finer}.")
        elif prior["range"] < edge:
            doubts.append(
                f"its edges near the data are {edge:.3g} long, and the prior puts half its mass on ranges below "
                f"{prior['range']:.3g}. Check the unit of the prior, or use {finer}."
            )
        doubts = [f"The mesh is too coarse: {doubt}" for doubt in doubts]
        margin = np.quantile(self.mesh.boundary_distance(sample), 0.05, method="lower")
        if margin < _RANGES_TO_BOUNDARY * found:
            wider = "knots that reach" if self.mesh.kind == "interval" else "Mesh.from_points with extension="
            doubts.append(
                f"The mesh's boundary is too near: it is {margin:.3g} from the data, and the range is {found:.3g}, "
                f"which inflates the variance there. Give a mesh= from {wider}{found:.2g} or more."
            )
        return doubts if self._barrier is None else doubts + self._barrier.doubts(self.mesh, self.points)


def _barrier(polygons: Any, fraction: Any, planar_points: Array | None) -> Barrier | None:
    if polygons is None:
        if fraction is not None:
            raise ValueError("range_fraction= is the share of the range inside a barrier, so it needs barrier=.")
        return None
    if planar_points is None:
        raise ValueError("barrier= needs two coordinates in a plane. Project longitudes and latitudes first.")
    barrier = Barrier(polygons, fraction)
    barrier.check_points(planar_points, fitted=True)
    return barrier


def _build(points: Array, max_edge: float | None, sphere: bool, fixed_range: float | None, barrier: Any) -> spde.Mesh:
    if max_edge is not None and not (is_number(max_edge) and 0 < max_edge < np.inf):
        raise ValueError(f"max_edge= must be a positive length, not {max_edge!r}.")
    if sphere:
        wanted = max_edge or (0.08 if fixed_range is None else np.clip(fixed_range / 10, 0.02, 0.16))
        return spde.Mesh.sphere(max(int(np.ceil(np.log2(1.25 / wanted))), 1))  # each subdivision halves the edges
    if max_edge is None:
        return spde.Mesh(*meshing.automatic(points, fixed_range, barrier))
    extension = max(float(np.linalg.norm(np.ptp(points, axis=0))), 2 * (fixed_range or 0), 10 * max_edge)
    if points.shape[1] == 2:
        return spde.Mesh.from_points(points, max_edge=max_edge, extension=extension, barrier=barrier)
    count = np.ceil((np.ptp(points) + 2 * extension) / max_edge) + 1
    if count > 2_000_000:
        raise ValueError(f"max_edge={max_edge:g} would give {count:,.0f} nodes. Check its unit, or pass a mesh=.")
    return spde.Mesh.interval(np.linspace(points.min() - extension, points.max() + extension, int(count)))


def _check(mesh: Any, column_count: int, with_max_edge: bool, sphere: bool) -> None:
    if not isinstance(mesh, spde.Mesh):
        raise ValueError(f"mesh= must be a Mesh, such as inlapy.read_mesh(path) returns, not {type(mesh).__name__}.")
    if mesh.dimension != column_count:
        raise ValueError(f"A mesh of kind {mesh.kind!r} takes {mesh.dimension} coordinate(s), not {column_count}.")
    if with_max_edge or (sphere and mesh.kind != "sphere"):
        raise ValueError("max_edge= and sphere= say which mesh to build, so they cannot change a given mesh=.")

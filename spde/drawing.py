"""Pictures of meshes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gmrf._types import Array
from spde.geometry import boundary_edges, edge_keys
from spde.mesh import Mesh
from spde.sphere import to_degrees

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGE, _OUTLINE = "0.45", "#0072B2"


def draw(mesh: Mesh, ax: Axes | None) -> Axes:
    if ax is None:
        ax = _new_axes({"interval": 1.2, "plane": 5.5, "sphere": 3.9}[mesh.kind])
        if mesh.kind == "interval":
            ax.set_yticks([])
            ax.spines[["left", "top", "right"]].set_visible(False)
    if mesh.kind == "interval":
        knots = mesh.vertices[:, 0]
        _add_lines(ax, np.column_stack([knots, np.zeros_like(knots)])[mesh.cells], _EDGE, 1.0)
        ax.plot(knots, np.zeros_like(knots), "|", color=_OUTLINE, markersize=12)
        return ax
    edges = np.column_stack(np.divmod(np.unique(edge_keys(mesh.cells, len(mesh))), len(mesh)))
    width = float(np.clip(20 / np.sqrt(len(mesh)), 0.1, 0.6))
    if mesh.kind == "plane":
        _add_lines(ax, mesh.vertices[edges], _EDGE, width)
        _add_lines(ax, mesh.vertices[boundary_edges(mesh.cells, len(mesh))], _OUTLINE, 1.2)
        ax.autoscale_view()
    else:
        _add_lines(ax, _arcs(mesh.vertices[edges]), _EDGE, width)
        ax.set(xlim=(-180, 180), xticks=range(-180, 181, 60), xlabel="longitude")
        ax.set(ylim=(-90, 90), yticks=range(-90, 91, 30), ylabel="latitude")
    ax.set_aspect("equal")
    return ax


def _new_axes(height: float) -> Axes:
    try:
        from matplotlib import pyplot
    except ModuleNotFoundError as error:
        if error.name != "matplotlib":
            raise
        message = 'This needs matplotlib. Install it with: pip install "inlapy[plot]"'
        raise ModuleNotFoundError(message, name="matplotlib") from None
    return pyplot.figure(figsize=(7, height), layout="constrained").add_subplot()


def _add_lines(ax: Axes, lines: Array, color: str, width: float) -> None:
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(list(lines), colors=color, linewidths=width))


def _arcs(edges: Array) -> Array:
    """Trace great circles in degrees. One that crosses the date line appears on both sides."""
    share = np.linspace(1e-6, 1 - 1e-6, 16)[:, None]  # short of the ends, since a pole has no longitude
    arcs = to_degrees(((1 - share) * edges[:, :1] + share * edges[:, 1:]).reshape(-1, 3)).reshape(len(edges), -1, 2)
    arcs[..., 0] = np.unwrap(arcs[..., 0], period=360)
    east, west = arcs[..., 0].max(axis=1) > 180, arcs[..., 0].min(axis=1) < -180
    return np.concatenate([arcs, arcs[east] - [360, 0], arcs[west] + np.array([360, 0])])

"""What the spatial fields of a formula need from the window and its integration cells."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import shapely

from inlapy.components.matern import Matern
from inlapy.components.rw2d import RW2D
from inlapy.formula.evaluation import evaluate
from inlapy.formula.parser import Parsed, Piece
from inlapy.formula.specification import Specification
from inlapy.point_patterns.locations import as_text, width
from spde import Mesh, meshing

_KNOTS = 40  # along the longer side of the window
_SHORT = 0.1  # the share of the events, or of the cells, that may lie in triangles shorter than "the edge"


def laid_over(
    window: shapely.Geometry, parsed: Parsed, objects: Mapping[str, Any], coordinates: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Return the `Request.choices` of the lattices and meshes that should follow the window and not the rows.

    Scattered events imply no lattice for ``rw2d``. For ``matern``, vertices at the integration points would make the
    mesh finer with the cells, and the cells finer with the mesh.
    """
    choices: dict[str, dict[str, Any]] = {}
    for text, piece in {piece.factor.expr: piece for piece in _over(parsed, coordinates)}.items():
        given = {key: evaluate(expression, objects) for key, expression in piece.keywords.items()}
        if piece.kind is RW2D and given.get("knots") is None:
            sides = np.ptp(np.reshape(window.bounds, (2, 2)), axis=0)
            choices[text] = {"knots": [max(round(_KNOTS * side / max(sides)), 3) for side in sides]}
        elif piece.kind is Matern and given.get("mesh") is None and not given.get("sphere"):
            edge, reach = given.get("max_edge"), given.get("range")
            if edge is None or _is_length(edge):  # matern reports any other
                mesh = _mesh(window, edge, reach if _is_length(reach) else None, given.get("barrier"))
                choices[text] = {"mesh": mesh, "max_edge": None}
    return choices


def _mesh(window: shapely.Geometry, edge: Any, fixed_range: Any, barrier: Any) -> Mesh:
    barrier = None if barrier is None else meshing.as_polygon(barrier, "barrier")
    if edge is None:
        return Mesh(*meshing.automatic(np.reshape(window.bounds, (2, 2)), fixed_range, barrier))
    extension = max(width(window), 10 * edge, 2 * (fixed_range or 0))
    return Mesh(*meshing.triangulate(None, window.convex_hull, edge, extension=extension, barrier=barrier))


def _is_length(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < np.inf


def require_window_in_meshes(
    parsed: Parsed, objects: Mapping[str, Any], window: shapely.Geometry, coordinates: Sequence[str]
) -> None:
    """Raise if the boundary of the window leaves a mesh that the formula gives."""
    for piece in _over(parsed, coordinates):
        mesh = evaluate(piece.keywords["mesh"], objects) if "mesh" in piece.keywords else None
        if isinstance(mesh, Mesh) and mesh.kind == "plane":
            outline = shapely.get_coordinates(shapely.segmentize(window, width(window) / 200))
            if len(outside := outline[mesh.locate(outline) < 0]):
                raise ValueError(
                    f"The window reaches outside the mesh of {piece.name}: {len(outside):,} of {len(outline):,} points "
                    f"on its boundary do, such as {as_text(outside[0])}. Build the mesh with boundary=window, or "
                    "leave mesh= out."
                )


def shortest_edge(specification: Specification, coordinates: Sequence[str], events: int) -> float:
    """Return the length, in the window's unit, of the edges of the finest field; infinity if there is none.

    A graded mesh counts where it is fine, whether under the `events`, which are the first rows, or under the cells.
    """
    table: pd.DataFrame = specification.request.table
    edge = np.inf
    for factor in (factor for term in specification.predictor.terms for factor in term.factors):
        field = factor.component
        if not (isinstance(field, Matern | RW2D) and set(factor.columns) <= set(coordinates)):
            continue
        if isinstance(field, RW2D):
            found = np.sqrt(2) * min(side[1] - side[0] for side in field.sides)
        else:
            sizes = np.split(field.mesh.sizes[field.mesh.locate(field.points)], [events])
            found = min(np.quantile(part, _SHORT) for part in sizes if len(part))
            found = np.degrees(found) if field.on_sphere else found
        # The field may be in another unit, as in matern(x / 1000, y / 1000).
        stretch = np.ptp(table[factor.columns].to_numpy(), axis=0).max() / np.ptp(field.points, axis=0).max()
        edge = min(edge, float(found * stretch))
    return edge


def _over(parsed: Parsed, coordinates: Sequence[str]) -> list[Piece]:
    """Return the latent factors whose arguments are just the coordinates."""
    pieces = (piece for term in parsed.latent for piece in term if piece.kind)
    return [piece for piece in pieces if [argument.bare_name for argument in piece.arguments] == list(coordinates)]

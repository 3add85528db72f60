"""What the spatial fields of a formula need from the window and its integration cells."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from inlapy.components.matern import Matern
from inlapy.components.rw2d import RW2D
from inlapy.formula.coding import evaluate
from inlapy.formula.parser import Parsed, Piece
from inlapy.formula.specification import Specification
from inlapy.point_patterns.locations import as_text, width
from spde import Mesh

_KNOTS = 40  # along the longer side of the window
_SHORT = 0.1  # the share of the events, or of the cells, that may lie in triangles shorter than "the edge"


def with_default_knots(formula: str, parsed: Parsed, window: shapely.Geometry, coordinates: Sequence[str]) -> str:
    """Give ``rw2d`` over the coordinates a lattice of square cells, as scattered events imply none."""
    west, south, east, north = window.bounds
    knots = [max(round(_KNOTS * side / width(window)), 3) for side in (east - west, north - south)]
    pieces = [piece for piece in _over(parsed, coordinates) if piece.kind is RW2D]
    if not pieces or any("knots" in piece.keywords for piece in pieces):
        return formula
    x, y = (f"`?{re.escape(name)}`?" for name in coordinates)
    return re.sub(rf"\brw2d\(\s*{x}\s*,\s*{y}(?=\s*[,)])", rf"\g<0>, knots={knots}", formula)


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

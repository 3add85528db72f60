"""Choosing the geometry that suits an effect's points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inlapy._messages import require_choice, suggest
from inlapy.components.areal import Areal
from inlapy.components.iid import IID
from inlapy.components.matern import Matern
from inlapy.components.slopes import Slopes
from inlapy.components.spatial import Spatial
from inlapy.formula.coding import Coding
from inlapy.formula.factors import Factor
from inlapy.plots.areas import Areas
from inlapy.plots.curves import Curves
from inlapy.plots.fields import Field
from inlapy.plots.intervals import MAX_LABELS, Intervals
from inlapy.plots.line_fields import LineField
from inlapy.plots.values import Geometry

if TYPE_CHECKING:
    from inlapy.results.effect import Effect

_KINDS = ("curve", "map", "intervals")


def choose_geometry(effect: Effect, kind: str | None = None, shapes: Any = None, id: Any = None) -> Geometry:
    """Return the layout of the variables that vary among the points. The arguments are those of `Effect.plot`."""
    if kind is not None:
        require_choice("kind of plot", kind, _KINDS)
    if id is not None and shapes is None:
        raise ValueError("id= names the labels of shapes=, so give the shapes too.")
    if not len(effect):
        raise ValueError(f"{effect.name} has no points to draw.")
    points = effect.points
    variables = [points[name] for name in points if points[name].nunique() > 1 or points.shape[1] == 1]
    if kind == "intervals" or (kind is None and shapes is None and len(points) == 1):
        return _intervals(effect, variables)
    if kind != "curve" and shapes is None and (field := _field(effect, variables)) is not None:
        return field
    if kind == "map" or (kind is None and shapes is not None):
        # Other variables may vary, as covariates do, so long as each area occurs once.
        on_graph = [v for v in variables if any(isinstance(f.component, Areal) for f in _factors(effect, v))]
        if len(on_graph) == 1 and on_graph[0].is_unique:
            variables = on_graph
        if len(variables) != 1:
            raise _too_many(effect, variables)
        return _map(effect, variables[0], shapes, id)

    arguments = [variable for variable in variables if _is_continuous(effect, variable)]
    if kind == "curve" and not arguments:
        arguments = variables[-1:]
    if len(arguments) == 2 and len(points) < 2 * max(argument.nunique() for argument in arguments):
        raise _too_many(effect, variables)  # scattered in a plane, so that neither groups the other
    if arguments and len(variables) <= 2:
        argument = max(arguments, key=pd.Series.nunique)
        return _curves(effect, argument, next((variable for variable in variables if variable is not argument), None))
    if len(variables) == 1 and _graph_with_shapes(effect, variables[0]) is not None:
        return _map(effect, variables[0], None, None)
    if len(variables) <= 1 or (not arguments and len(points) <= MAX_LABELS):
        return _intervals(effect, variables)
    raise _too_many(effect, variables)


def _curves(effect: Effect, argument: pd.Series, group: pd.Series | None) -> Curves:
    """Return curves, cropped to the data if their points are the vertices of a mesh."""
    for field in (factor.component for factor in _factors(effect, argument)):
        if not isinstance(field, Matern) or field.mesh.kind != "interval" or np.ptp(field.points) == 0:
            continue
        if np.array_equal(np.unique(argument), np.unique(field.mesh.vertices)):
            return LineField(argument, group, low=field.points.min(), high=field.points.max())
    return Curves(argument, group)


def _field(effect: Effect, variables: list[pd.Series]) -> Geometry | None:
    """Return a map over the two coordinates of a spatial term, if each place occurs once."""
    varying = {variable.name for variable in variables}
    for factor in (factor for term in effect._terms for factor in term.factors):
        if isinstance(factor.component, Spatial):
            names = factor.columns if set(factor.columns) <= varying else factor.component.table()[0].names
            if len(names) == 2 and set(names) <= varying:
                if len(varying) > 2 and effect.points.duplicated(names).any():
                    raise _too_many(effect, variables)
                return Field.of(effect.points[names[0]], effect.points[names[1]], factor.component)
    return None


def _factors(effect: Effect, variable: pd.Series) -> Iterator[Factor]:
    """Yield the factors of the latent terms that read `variable`."""
    for term in effect._terms:
        yield from (f for f in term.factors if variable.name in (*f.columns, *f.component.nodes.names))


def _is_continuous(effect: Effect, variable: pd.Series) -> bool:
    """Whether distances along a variable have a meaning, which they lack where numbers only name groups."""
    names_groups = [_names_groups(factor, variable) for factor in _factors(effect, variable)]
    numeric = variable.dtype.kind in "iufMm" or isinstance(variable.dtype, pd.PeriodDtype)
    return numeric and not (names_groups and all(names_groups))


def _names_groups(factor: Factor, variable: pd.Series) -> bool:
    if isinstance(factor.source, Coding):
        return bool(factor.source.levels)
    if isinstance(factor.component, Slopes):
        return variable.name in factor.component.groups.nodes.names
    return isinstance(factor.component, IID | Areal)


def _graph_with_shapes(effect: Effect, variable: pd.Series) -> Any:
    graphs = (factor.component.graph for factor in _factors(effect, variable) if isinstance(factor.component, Areal))
    return next((graph for graph in graphs if graph.shapes is not None), None)


def _map(effect: Effect, areas: pd.Series, shapes: Any, id: Any) -> Areas:
    if shapes is None:
        if (graph := _graph_with_shapes(effect, areas)) is None:
            raise ValueError(f"A map of {areas.name} needs shapes=, or a graph from Graph.from_polygons.")
        return Areas.match(areas, graph.shapes, graph.nodes)
    if not hasattr(shapes, "geometry"):
        raise ValueError(f"shapes must be a GeoDataFrame or a GeoSeries, not a {type(shapes).__name__}.")
    columns = list(getattr(shapes, "columns", []))
    if id is None:
        labels = shapes[areas.name] if areas.name in columns else shapes.index
    elif not pd.api.types.is_scalar(id):
        labels = id
    elif id in columns or id == shapes.index.name:
        labels = shapes[id] if id in columns else shapes.index
    else:
        raise ValueError(f"The shapes have no column {id!r}.{suggest(id, columns)}")
    if len(labels) != len(shapes):
        raise ValueError(f"There are {len(shapes)} shapes and {len(labels)} labels in id=. Give one label a shape.")
    crs = getattr(shapes, "crs", None)
    return Areas.match(areas, shapes.geometry, list(labels), None if crs is None else crs.is_geographic)


def _intervals(effect: Effect, variables: list[pd.Series]) -> Intervals:
    if not variables:
        return Intervals([str(label) for label in effect.points.index] if len(effect) > 1 else [""], "")
    labels = [", ".join(map(str, point)) for point in zip(*variables, strict=True)]
    return Intervals(labels, ", ".join(str(variable.name) for variable in variables))


def _too_many(effect: Effect, variables: list[pd.Series]) -> ValueError:
    if not variables:
        return ValueError(f"{effect.name} has no variable that names areas, so it has no map.")
    fewest = min(variables, key=pd.Series.nunique)
    return ValueError(
        f"{effect.name} varies with {', '.join(str(variable.name) for variable in variables)}, which is too much for "
        f"one plot. Hold a variable fixed first, as in effect.select({fewest.name}={fewest.tolist()[0]!r}).plot()."
    )

"""Meshes of the plane and the line, as plain arrays of vertices and cells."""

from spde.meshing.default import automatic
from spde.meshing.inputs import as_polygon
from spde.meshing.planar import triangulate

__all__ = ["as_polygon", "automatic", "triangulate"]

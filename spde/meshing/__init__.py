"""Meshes of the plane and the line, as plain arrays of vertices and cells."""

from spde.meshing.default import automatic as automatic
from spde.meshing.inputs import as_polygon as as_polygon
from spde.meshing.planar import triangulate as triangulate

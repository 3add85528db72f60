"""Meshes, finite elements and the Matérn fields that they carry."""

from spde.files import read_mesh
from spde.matern import Matern
from spde.mesh import Mesh

__all__ = ["Matern", "Mesh", "read_mesh"]

import numpy as np
import pytest

from spde import Mesh


@pytest.fixture
def square():
    """Return a maker of regular meshes of [-half, half] squared, without the cells within `hole` of the centre."""

    def make(steps, half=1.0, hole=0.0):
        axis = np.linspace(-half, half, steps + 1)
        vertices = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        first = np.arange(len(vertices)).reshape(steps + 1, -1)[:-1, :-1].reshape(-1, 1)
        cells = (first + np.array([0, 1, steps + 2, 0, steps + 1, steps + 2])).reshape(-1, 3)  # in both directions
        cells = cells[np.abs(vertices[cells].mean(axis=1)).max(axis=1) > hole]
        used, cells = np.unique(cells, return_inverse=True)
        return Mesh(vertices[used], cells.reshape(-1, 3))

    return make


@pytest.fixture(params=["interval", "plane", "sphere"])
def mesh(request, square):
    if request.param == "plane":
        regular = square(4, hole=0.5)
        return Mesh(regular.vertices + np.random.default_rng(0).uniform(-0.1, 0.1, (24, 2)), regular.cells)
    return Mesh.sphere(1, 6371) if request.param == "sphere" else Mesh.interval([0.1, 0.3, 1, 1.7, 4])

"""The score maps as a latent Gaussian formula: Poisson counts on blocks of space and time (3.4)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import inlapy.fitting
from gmrf._types import Array
from inlapy._messages import InlapyWarning
from inlapy.components.fpc import interpolated
from inlapy.functional.components import Spectrum
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.grid import Grid
from inlapy.functional.points.setting import Setting
from inlapy.model.memory import require_memory
from inlapy.point_patterns.locations import width
from inlapy.results.fit import Fit
from spde import Mesh

_BLOCKS = (4000, 2500, 1600, 1000)  # for one field, two, three and more
_INTERVALS = 16
SIDES_AN_EDGE = 1.5  # the longest edge of the mesh is the diagonal of a block


@dataclass(frozen=True)
class MapSettings:
    """How to compute the maps. See `point_fpca`."""

    max_edge: float | None
    mesh: Mesh | None = None
    integration: str | None = None
    workers: int | None = None
    progress: bool | None = None

    def blocks(self, setting: Setting, count: int) -> Grid:
        """Return the blocks, on each of which `count` scores are taken as constant."""
        default = np.sqrt(setting.window.area / _BLOCKS[int(np.clip(count, 1, len(_BLOCKS))) - 1])
        return setting.grid.coarsened(self.max_edge / SIDES_AN_EDGE if self.max_edge else default)

    def fit(self, intensity: Intensity, spectrum: Spectrum, executor: Any) -> Fit:
        """Fit a Matérn field for each eigenfunction, with the first-order intensity as the exposure.

        A free level for each interval of time takes out what the fields add to the mean.
        """
        setting, count = intensity.setting, len(spectrum.values)
        blocks = self.blocks(setting, count)
        table = _counts(intensity, spectrum, blocks)
        x, y, t = (f"`{name}`" for name in (*setting.coordinates, setting.period.name))
        fields = [f"{function_name(k)}:matern({x}, {y}, mesh=mesh)" for k in spectrum.values.index]
        mesh = self.mesh
        if mesh is None and count:
            mesh = _mesh(table[list(setting.coordinates)].drop_duplicates().to_numpy(), blocks, width(setting.window))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InlapyWarning)  # they are on the fit
            return inlapy.fitting.fit(
                " + ".join([f"events ~ 0 + C({t})", *fields]),
                table,
                "poisson",
                exposure="expected",
                context={"mesh": mesh},
                integration=self.integration or ("auto" if count < 3 else "mode"),
                workers=self.workers,
                executor=executor,
                max_memory=setting.max_memory,
                progress=self.progress,
            )


def function_name(component: int) -> str:
    """Return the column that holds an eigenfunction."""
    return f"psi{component}"


def _mesh(centers: Array, blocks: Grid, extent: float) -> Mesh:
    """Put a vertex at each block. A slight shear meanwhile makes all diagonals parallel, or the sds would chequer."""
    edge, shear = SIDES_AN_EDGE * blocks.step.max(), np.array([[1.0, 0.0], [0.01, 1.0]])
    sheared = (centers - blocks.corner) @ shear
    mesh = Mesh.from_points(sheared, max_edge=(edge, max(extent / 3, edge)), extension=extent / 2)
    return Mesh(mesh.vertices @ np.linalg.inv(shear) + blocks.corner, mesh.cells)


def _counts(intensity: Intensity, spectrum: Spectrum, blocks: Grid) -> pd.DataFrame:
    """Return the observed and expected events of each block and interval, with the eigenfunctions there."""
    setting, period = intensity.setting, intensity.setting.period
    edges, nodes = np.linspace(period.breaks[0], period.breaks[-1], _INTERVALS + 1), period.rule[0]
    of_node, of_event = (np.searchsorted(edges[1:-1], t, "right") for t in (nodes, setting.times))
    members = sparse.csr_array((np.ones(len(nodes)), (of_node, np.arange(len(nodes)))))
    masses: Array = blocks.maps(setting.cells.points, intensity.cell_masses.T)
    used = np.flatnonzero(masses.any(axis=0))
    require_memory(
        3e4 * len(used) * max(len(spectrum.values), 1) ** 2,
        f"Maps on {len(used):,} blocks (see max_edge=)",
        setting.max_memory,
    )
    expected = (members @ intensity.node_masses @ masses[:, used]).T
    centers = blocks.centers(used)
    counts = np.zeros(expected.shape)
    np.add.at(counts, (blocks.nearest(used, setting.points), of_event), 1)

    weights = intensity.node_masses.sum(axis=1, keepdims=True)
    functions = members @ (weights * interpolated(spectrum.functions, nodes)) / (members @ weights)
    block, interval = np.nonzero(expected > 0)
    columns = dict(zip(setting.coordinates, centers[block].T, strict=True))
    columns[period.name] = (edges[:-1] + edges[1:])[interval] / 2
    columns |= {
        function_name(k): values[interval] for k, values in zip(spectrum.values.index, functions.T, strict=True)
    }
    return pd.DataFrame(columns | {"events": counts[block, interval], "expected": expected[block, interval]})

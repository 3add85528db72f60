"""Reading the score maps from their latent fit."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.functional.points.estimates import Estimates
from inlapy.functional.points.grid import Grid
from inlapy.functional.points.latent import SIDES_AN_EDGE, function_name
from inlapy.functional.points.regions import Partition, are_polygons, read_places
from inlapy.results.combination import Combination
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.tables import as_table

_BLOCKS_A_RANGE = 2.0  # with fewer, much of a field varies within the blocks


class ScoreMaps:
    """The latent `fit` on `blocks`, whose terms are the components in order."""

    def __init__(self, estimates: Estimates, blocks: Grid, fit: Fit) -> None:
        self.fit, self._setting, self._fields, self._blocks = fit, estimates.setting, estimates.fields, blocks
        self._components = estimates.fields.spectrum.values.index
        used, self._block_of_cell = np.unique(blocks.pixel(self._setting.cells.points), return_inverse=True)
        centers = pd.DataFrame(blocks.centers(used), columns=list(self._setting.coordinates))
        self._centers = centers.set_axis(pd.MultiIndex.from_frame(centers))

    def doubts(self) -> list[str]:
        """Return those of the fit, and one for blocks that hide a field, which the fit's own range cannot show."""
        doubts = [f"In the score maps: {message}" for message in self.fit.warnings]
        side, ranges = self._blocks.step.max(), self._fields.correlation.stretch * self._fields.ranges
        if (hidden := ranges < _BLOCKS_A_RANGE * side).any():
            needed = SIDES_AN_EDGE * ranges.min() / (2 * _BLOCKS_A_RANGE)
            is_possible = needed >= SIDES_AN_EDGE * self._setting.grid.step.max()
            doubts.append(
                f"In the score maps: The blocks are too coarse. They are {side:.3g} wide, and the correlation of "
                f"component(s) {self._components[hidden].tolist()} fades within {ranges[hidden].max():.3g}, so the "
                "maps are too flat. " + (f"Use max_edge={needed:.2g}." if is_possible else "Fit a smaller window.")
            )
        return doubts

    def effect(self, component: int, on: Any) -> Effect:
        """See `PointFPCAFit.score_map`."""
        term, name = list(self.fit.random)[component - 1], f"score {component}"
        if isinstance(on, str):
            if on != "mesh":
                raise ValueError(f"on= is 'mesh', a table of points or polygons, not {on!r}.")
            return replace(self.fit.effect(term), name=name)
        partition = Partition.of(self._setting, on) if are_polygons(on) else None
        points = self._centers if on is None or partition is not None else read_places(on, self._setting)
        effect = self.fit.effect(term, at=points.assign(**{function_name(component): 1.0}))
        if partition is None:
            return replace(effect, name=name, points=points)
        weights = self._block_weights(partition)
        parts = [(weights @ own, source) for own, source in effect._combination.parts]
        combination, labels = Combination(parts, np.zeros(len(partition.index))), partition.index.to_frame()
        return replace(effect, name=name, points=labels, _combination=combination, _terms=[], _chosen=False)

    def summary(self, column: str) -> pd.DataFrame:
        """Return one column of each component's table on the blocks."""
        values = np.reshape([table[column] for table in self._tables], (len(self._tables), len(self._centers)))
        return pd.DataFrame(values.T, self._centers.index, self._components)

    def hyper(self) -> pd.DataFrame:
        """See `PointFPCAFit.posterior_hyper`."""
        rows = self.fit.hyper.loc[[f"{term}.{name}" for term in self.fit.random for name in ("sd", "range")]]
        scales = np.tile([1.0, self._fields.correlation.stretch], len(self._components))
        return as_table(rows.to_numpy() / scales[:, None], self._fields.parameters.index)

    @cached_property
    def _tables(self) -> list[pd.DataFrame]:
        return [self.effect(k, None).table for k in self._components]

    def _block_weights(self, partition: Partition) -> sparse.csr_array:
        """Return the share of each region that lies in each block."""
        areas = self._setting.cells.areas
        weights = partition.shares @ sparse.csr_array((areas, (np.arange(len(areas)), self._block_of_cell)))
        return sparse.csr_array(weights / weights.sum(axis=1)[:, None])

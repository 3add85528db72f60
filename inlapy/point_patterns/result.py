"""The result of `inlapy.lgcp`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._extras import require
from inlapy._messages import suggest, warn
from inlapy.formula.selection import Selection, all_names, signed_terms
from inlapy.formula.specification import Specification
from inlapy.formula.table import column_names, select
from inlapy.inference.posterior import Posterior
from inlapy.model.pattern import PlacedDesign
from inlapy.point_patterns.counts import integrated_intensity
from inlapy.point_patterns.locations import geometries, read_locations
from inlapy.point_patterns.pattern import Pattern
from inlapy.results.combination import Query
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.marginal import Marginal
from inlapy.results.summary import overview
from inlapy.results.tables import COLUMNS, Targets, as_table, summarize
from spde.meshing import as_polygon

_OUTSIDE = 1e-6  # the share of a region that may lie outside the window, by rounding


class LGCPFit(Fit):
    """The posterior of a log-Gaussian Cox process. `inlapy.lgcp` returns it, and it has the members of `Fit`.

    `predictor` is the log intensity and `fitted` the intensity, in events per unit of area, both indexed like the
    events. `predict`, `sample` and `effect` look up by location the covariates that their points lack. A pattern is
    one observation, so it has no row-wise criteria or checks.
    """

    def __init__(self, specification: Specification, posterior: Posterior, pattern: Pattern) -> None:
        self._pattern = pattern
        self._count = len(pattern.index)
        super().__init__(specification, posterior)
        self.warnings += pattern.doubts
        for message in pattern.doubts:
            warn(message)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._pattern.formula

    @cached_property
    def intensity(self) -> pd.DataFrame:
        """The intensity at each integration point, after its coordinates and its `weight`, the area of its cell."""
        cells = self._pattern.cells
        values = np.column_stack([cells.points, cells.areas, summarize(self._posterior, self._cell_rows, np.exp)])
        return pd.DataFrame(values, columns=[*self._pattern.covariates.coordinates, "weight", *COLUMNS])

    @property
    def criteria(self) -> pd.Series:
        """dic, p_dic and log_evidence. They compare fits of the same events and window in the same unit of length."""
        areas, rows = self._pattern.cells.areas, self._cell_rows
        means = np.concatenate(self._posterior.marginals(rows, lambda mixture, _: mixture.moments()[0]))
        expected, at_mean = areas @ self.intensity["mean"], areas @ np.exp(means)
        deviance, p_dic = 2 * (expected - self.predictor["mean"].sum()), 2 * (expected - at_mean)
        return pd.Series({"dic": deviance + p_dic, "p_dic": p_dic, "log_evidence": self.log_evidence})

    def expected_count(self, region: Any = None, *, n: int = 4000, seed: Any = 0) -> Marginal:
        """Return the posterior of the intensity's integral. A new count would add Poisson noise to it.

        Parameters
        ----------
        region : shapely polygon, GeoPandas object or ring of coordinates, optional
            A part of the window; by default all of it.
        n : int
            The number of joint draws. The error of the mean is its sd over the root of `n`.
        seed : int or numpy.random.Generator
            Of the draws.

        Returns
        -------
        Marginal
        """
        areas = inside = self._pattern.cells.areas
        if region is not None:
            region = as_polygon(region)
            inside = self._pattern.cells.overlaps(np.array([region])).toarray()[0]
            if (outside := 1 - inside.sum() / region.area) > _OUTSIDE:
                raise ValueError(
                    f"{100 * outside:.3g}% of the region lies outside the window. Intersect it with the window."
                )
        fixed, rows = self._specification.predictor.fixed, self._cell_rows.design
        return integrated_intensity(self._posterior, fixed, rows, np.array([inside, areas]), self._count, n, seed)

    def plot_intensity(self, ax: Any = None, *, column: str = "mean", **style: Any) -> Any:
        """Map a column of `intensity`, with the window and the events. Returns the matplotlib Axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        column : {"mean", "sd", "q0.025", "q0.5", "q0.975"}
            The summary to draw.
        **style
            For the collection of cells, such as `cmap`, `vmin`, `vmax` and `norm`.
        """
        if column not in COLUMNS:
            raise ValueError(f"The intensity has no summary {column!r}.{suggest(column, COLUMNS)}")
        require("matplotlib")
        from inlapy.point_patterns.plot import plot_intensity

        events = self._events[list(self._pattern.covariates.coordinates)].to_numpy()
        return plot_intensity(self._pattern, events, self.intensity[column], ax, **style)

    def effect(self, term: str | Sequence[str] | None = None, at: Any = None, *, margin: bool = True) -> Effect:
        """As `Fit.effect`, with the covariates that `at` lacks looked up by its locations."""
        if at is not None:
            predictor = self._specification.predictor
            known = all_names(predictor)
            texts = known if term is None else [term] if isinstance(term, str) else term
            names = [name for text in texts for _, name in ([(1, text)] if text in known else signed_terms(text))]
            at = self._completed(at, Selection.of(predictor, names).columns(predictor))
        return super().effect(term, at, margin=margin)

    def grid(self, size: int = 100, within: Any = None) -> pd.DataFrame:
        """As `Fit.grid`, by default within the window."""
        return super().grid(size, self._pattern.window if within is None else within)

    def marginal(self, name: str, label: Any = None) -> Marginal:
        """As `Fit.marginal`; the rows of "predictor" are the events."""
        return self.effect(at=self._events).marginal(label) if name == "predictor" else super().marginal(name, label)

    def plot_check(self, n: int = 200, seed: Any = 0) -> NoReturn:
        """Raise `ValueError`: a pattern has no row-wise predictive check."""
        _refuse("row-wise predictive check", "Compare expected_count(region) with the events in that region.")

    def to_datatree(self, n: int = 1000, seed: Any = None) -> NoReturn:
        """Raise `ValueError`: a pattern has no row-wise observations for ArviZ."""
        _refuse("row-wise observations for ArviZ", "Take joint draws with sample().")

    def refit(self, response: Any, *, executor: Any = None) -> NoReturn:
        """Raise `ValueError`: other events need a new call of `inlapy.lgcp`."""
        _refuse("response to replace", "Call inlapy.lgcp with the other events.")

    @property
    def _criteria(self) -> NoReturn:
        _refuse("row-wise criteria", "Compare the dic or the log_evidence in the criteria of each fit.")

    def _predictive(self, data: Any) -> NoReturn:
        _refuse("observation at a given point", "Use the intensity, on the response scale, or expected_count(region).")

    @property
    def _events(self) -> pd.DataFrame:
        return self._specification.request.table.iloc[: self._count].set_axis(self._pattern.index)

    @property
    def _cell_rows(self) -> PlacedDesign:
        return self._specification.observed_rows.part(self._count, len(self._specification.observed))

    def _own_rows(self) -> list[Targets]:
        return [(self._posterior, self._specification.observed_rows.part(0, self._count))]

    def _by_row(self, summaries: Sequence[Array]) -> pd.DataFrame:
        return as_table(summaries[0], self._pattern.index)

    def _rows(self, data: Any, exclude: str | Sequence[str]) -> tuple[Query, pd.Index]:
        predictor = self._specification.predictor
        left_out = Selection.of(predictor, [exclude] if isinstance(exclude, str) else exclude)
        columns = Selection(frozenset(all_names(predictor)) - left_out.names).columns(predictor)
        return super()._rows(self._events if data is None else self._completed(data, columns), exclude)

    def _completed(self, data: Any, columns: list[str]) -> Any:
        """Return `data` with those of `columns` that it lacks, if it has locations."""
        covariates, has_shapes = self._pattern.covariates, geometries(data) is not None
        given = column_names(data) if isinstance(data, dict) or hasattr(data, "columns") else []
        lacking = [name for name in columns if name not in given]
        if (given and not lacking) or not (has_shapes or set(covariates.coordinates) <= set(given)):
            return data
        points, index = read_locations(data, covariates.coordinates, "new data")
        if gaps := np.sum(~np.isfinite(points).all(axis=1)):
            raise ValueError(f"The new data have a missing or infinite coordinate in {gaps} row(s). Drop them.")
        table = covariates.at(points, "new points", lacking)
        if kept := [name for name in columns if name in given]:
            table[kept] = select(data, kept)[0]
        return table.set_axis(index)


def _refuse(what: str, instead: str) -> NoReturn:
    raise ValueError(f"A point pattern has no {what}: it is one observation, not many rows. {instead}")


@overview.register
def _overview(fit: LGCPFit, specification: Specification, posterior: Posterior) -> dict[str, str]:
    general, pattern = overview.dispatch(Fit)(fit, specification, posterior), fit._pattern
    dropped = specification.request.dropped
    return {
        "Formula": " ".join(fit.formula.split()),
        "Process": "log-Gaussian Cox" if fit.random else "log-linear Poisson",
        "Events": f"{len(fit.predictor):,}" + f", {dropped:,} dropped for missing coordinates" * bool(dropped),
        "Window": f"area {pattern.window.area:,.6g}, integration points {len(pattern.cells.shapes):,}",
        "Method": general["Method"],
        "Evidence": general["Evidence"],
    }

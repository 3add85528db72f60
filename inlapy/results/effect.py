"""A term, or a sum or contrast of terms, at some points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from excursions import general
from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.components.labels import find, lookalike
from inlapy.formula.specification import Specification
from inlapy.formula.terms import Term
from inlapy.inference.posterior import Posterior
from inlapy.inference.sampling import draw_field, draw_points
from inlapy.results import marginals
from inlapy.results.combination import Combination, Query
from inlapy.results.linear import LinearEffect, grouped
from inlapy.results.marginal import Marginal
from inlapy.results.points import index_of, matched
from inlapy.results.simultaneous import JointDistribution
from inlapy.results.tables import as_table, summarize

_DRAW_BUDGET = 5e10  # operations


@dataclass(frozen=True, eq=False, repr=False)
class Effect(LinearEffect):
    """A linear function of a fit's latent field at some points. `Fit.effect` returns it.

    Effects of one fit add and subtract, and they scale and shift by numbers or by one number a point. The result
    carries the joint uncertainty. Points are matched by their values, so an effect in `t` adds to one in `A` and `t`,
    and a single point adds to any. Effects at equally many points of the user's own are matched in order.

    Attributes
    ----------
    name : str
        Its terms and the arithmetic done on them, which labels its plots.
    points : DataFrame
        The values of the variables at each point, indexed like `table`.
    """

    name: str
    points: pd.DataFrame
    _combination: Combination
    _specification: Specification
    _posterior: Posterior
    _terms: Sequence[Term]  # the latent terms in it, which know its map or mesh
    _chosen: bool = False  # whether the user gave the points
    _fixed: frozenset[str] = frozenset()  # the fixed terms that were asked for
    _margins: Mapping[str, Combination] = field(default_factory=dict)  # those that came with a level's function

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean, sd and quantiles at each point."""
        return as_table(summarize(self._query.posterior, self._query.rows), self.points.index)

    def sample(self, n: int, seed: Any = None) -> Array:
        """Return `n` joint draws, as an array of shape (draws, points). `seed` is a seed or a NumPy generator."""
        query, rng = self._query, np.random.default_rng(seed)
        return draw_field(query.posterior, draw_points(query.posterior, rng, n, len(self)), rng, query.values)

    def band(self, level: float = 0.95, *, seed: Any = 0, tolerance: float | None = None) -> pd.DataFrame:
        """Return a simultaneous credible band: the whole effect lies inside it with probability `level`.

        Parameters
        ----------
        level : float
            The joint probability.
        seed : int
            Of the Monte Carlo integration.
        tolerance : float, optional
            The standard error to aim for in the joint probability. By default about 0.001, and up to 0.005 in
            models of many thousands of nodes.

        Returns
        -------
        DataFrame
            With the columns lower and upper, which are the same two quantiles at every point. Its ``attrs`` hold the
            ``method``, "sequential" integration or joint "sampling", and the standard ``error``.
        """
        with one_blas_thread():
            found = general.band(self._joint, level, **self._integration(seed, tolerance))
        return self._labeled(found, "lower", "upper")

    def excursions(
        self,
        threshold: Any = 0.0,
        side: str = "!=",
        level: float = 0.95,
        *,
        only_set: bool = False,
        seed: Any = 0,
        tolerance: float | None = None,
    ) -> pd.DataFrame:
        """Find the largest set of points at all of which the effect is on a given side of a threshold.

        Parameters
        ----------
        threshold : float or array_like
            One number, or one for each point.
        side : {"!=", ">", "<"}
            With "!=" each point is on its own more likely side, which gives the contour-avoiding set.
        level : float
            The joint probability of the set.
        only_set : bool
            Whether to stop at the edge of the set, which is faster. The function is then missing outside it.
        seed, tolerance
            As for `band`.

        Returns
        -------
        DataFrame
            With the columns function (the highest level at which the point is in the set), marginal (the point's own
            probability) and set. Its ``attrs`` are as for `band`.
        """
        limits = np.zeros(len(self)) + self._numbers(threshold, "The threshold must be")
        with one_blas_thread():
            options = self._integration(seed, tolerance)
            found = general.excursion(self._joint, limits, side, level, only_set=only_set, **options)
        return self._labeled(found, "function", "marginal", "set")

    def marginal(self, label: Any = None) -> Marginal:
        """Return the distribution at the point that `table` indexes by `label`, which a single point does not need."""
        rows = np.arange(len(self))
        if label is not None:
            try:
                rows = np.atleast_1d(rows[self.points.index.get_loc(label)])
            except (KeyError, TypeError, pd.errors.InvalidIndexError):
                hint = (
                    lookalike([label], self.points.index) or f"Its labels look like {self.points.index[:3].tolist()}."
                )
                raise ValueError(f"{self.name} has no point {label!r}. {hint}") from None
        if len(rows) != 1:
            raise ValueError(f"That is {len(rows)} points of {self.name}. Name one, such as {self.points.index[0]!r}.")
        name = self.name if label is None else f"{self.name}[{label}]"
        return marginals.of_row(name, self._query.posterior, self._query.rows, int(rows[0]))

    def select(self, /, **labels: Any) -> Effect:
        """Return the effect at the points where variables have the given values, as in ``select(visit=2)``.

        A list keeps several values. A variable held at one value leaves the index, so that levels can be contrasted.
        """
        keep = np.ones(len(self), dtype=bool)
        for variable, wanted in labels.items():
            if variable not in self.points:
                raise ValueError(f"{self.name} has no variable {variable!r}.{suggest(variable, self.points.columns)}")
            if isinstance(wanted, slice):
                raise ValueError(f"select takes a value of {variable} or a list of them, not a slice.")
            present = pd.Index(self.points[variable].unique(), tupleize_cols=False)
            several = pd.Series(list(wanted) if _is_several(wanted) else [wanted])
            if (unknown := several[find(several, present) < 0].tolist()) != []:
                hint = (
                    lookalike(unknown, present) or f"It has {present[:10].tolist()}, and is zero at a reference level."
                )
                raise ValueError(f"{self.name} has no points where {variable} is {unknown[0]!r}. {hint}")
            keep &= self.points[variable].isin(present[find(several, present)]).to_numpy()
        held = [variable for variable, wanted in labels.items() if not _is_several(wanted)]
        effect = self._take(np.flatnonzero(keep))
        points = effect.points.drop(columns=held)
        if not self._chosen:
            points.index = index_of(points)
        suffix = ", ".join(f"{variable}={labels[variable]}" for variable in held)
        return replace(effect, points=points, name=f"{grouped(self.name)}[{suffix}]" if held else self.name)

    def plot(
        self,
        ax: Any = None,
        *,
        column: str = "mean",
        transform: Callable[[Array], Array] | None = None,
        band: float | None = None,
        kind: str | None = None,
        shapes: Any = None,
        id: Any = None,
        **style: Any,
    ) -> Any:
        """Draw curves, a map or sorted intervals, whichever suits the points. Intervals are pointwise, at 95%.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        column : {"mean", "sd", "q0.025", "q0.5", "q0.975"}
            The summary to draw. Only the mean and the median get intervals.
        transform : callable, optional
            A monotone vectorised function, applied before summarising. ``np.exp`` draws ratios on a logarithmic axis.
        band : float, optional
            The level of a simultaneous band over all the points, drawn as thin lines. Maps leave it out.
        kind : {"curve", "map", "intervals"}, optional
            By default whichever suits the points.
        shapes : GeoDataFrame or GeoSeries, optional
            The polygons of a map. By default those of the term's graph.
        id : str or array_like, optional
            The column of `shapes` with the labels of the areas, or those labels. By default the column that is named
            like the effect's variable, or else the index.
        **style
            For the lines, the dots or the polygons, such as `color` and `label`, or `cmap`, `vmin` and `vmax`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.effects import plot_effect
        from inlapy.plots.geometry import choose_geometry

        return plot_effect(self, choose_geometry(self, kind, shapes, id), ax, column, transform, band, style)

    def plot_excursions(
        self,
        ax: Any = None,
        *,
        threshold: Any = 0.0,
        side: str = "!=",
        level: float = 0.95,
        only_set: bool = False,
        seed: Any = 0,
        tolerance: float | None = None,
        kind: str | None = None,
        shapes: Any = None,
        id: Any = None,
        **style: Any,
    ) -> Any:
        """Draw the excursion function on a line, a map or a globe. A line also shows the marginals and the set.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        threshold, side, level, seed, tolerance
            As for `excursions`.
        only_set : bool
            Whether a map shows the set in place of the function, which is faster.
        kind, shapes, id, **style
            As for `plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.excursions import event_text, plot_excursions
        from inlapy.plots.geometry import choose_geometry

        compute = partial(self.excursions, threshold, side, level, seed=seed, tolerance=tolerance)
        geometry, event = choose_geometry(self, kind, shapes, id), event_text(side, threshold)
        return plot_excursions(geometry, compute, self.name, event, level, ax, style, only_set)

    @cached_property
    def _query(self) -> Query:
        return sum(self._margins.values(), self._combination).resolve(self._specification, self._posterior)

    @cached_property
    def _joint(self) -> JointDistribution:
        return JointDistribution(self._query)

    def _integration(self, seed: Any, tolerance: float | None) -> dict[str, Any]:
        posterior = self._query.posterior
        # Joint draws of a large field are dear. The result states its error, and the user can ask for a smaller one.
        affordable = min(0.5 * (2 * posterior.model.solver.entries / _DRAW_BUDGET) ** 0.5, 0.005)
        if tolerance is None and affordable > 0.0015:
            tolerance = affordable
        return {"seed": seed, "workers": posterior.settings.threads(posterior.model), "tolerance": tolerance}

    def _shifted(self, amount: Array, name: str) -> Effect:
        return replace(self, name=name, _combination=self._combination.shifted(amount))

    def _scaled(self, factor: Array | float, name: str) -> Effect:
        margins = {key: margin.scaled(factor) for key, margin in self._margins.items()}
        return replace(self, name=name, _combination=self._combination.scaled(factor), _margins=margins)

    def _take(self, rows: Array) -> Effect:
        margins = {key: margin.take(rows) for key, margin in self._margins.items()}
        return replace(self, points=self.points.iloc[rows], _combination=self._combination.take(rows), _margins=margins)

    def _plus(self, other: LinearEffect, sign: float, name: str) -> Effect:
        if not isinstance(other, Effect) or other._posterior is not self._posterior:
            raise ValueError("Only effects of the same fit can be combined.")
        points, rows, other_rows = matched(self, self._in_our_names(other))
        a, b = self._take(rows), (other if sign > 0 else -other)._take(other_rows)
        margins: dict[str, Combination] = {}
        for own, rest in ((a, b), (b, a)):
            for key, margin in own._margins.items():
                if sign < 0 or key not in rest._fixed:  # so that A + A:rw2(t) holds A once
                    margins[key] = margins[key] + margin if key in margins else margin
        return replace(
            self,
            name=name,
            points=points,
            _combination=a._combination + b._combination,
            _terms=[*a._terms, *b._terms],
            _chosen=a._chosen or b._chosen,
            _fixed=a._fixed | b._fixed,
            _margins=margins,
        )

    def _in_our_names(self, other: Effect) -> Effect:
        """Rename the variables through which another outcome reads a shared term, so that its points match ours."""
        synonyms = self._specification.predictor.synonyms(other._specification.outcome)
        names = {theirs: ours for theirs, ours in synonyms.items() if theirs not in self.points and ours in self.points}
        names = {theirs: ours for theirs, ours in names.items() if ours not in other.points}
        return replace(other, points=other.points.rename(columns=names)) if names else other


def _is_several(labels: Any) -> bool:
    return pd.api.types.is_list_like(labels) and not isinstance(labels, tuple)  # a tuple can be one label

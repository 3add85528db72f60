"""Leaving groups of rows out, without refits."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy._messages import reject_keywords
from inlapy.joint_models import JointFit
from inlapy.results.base import Summarized
from inlapy.results.comparison import matched_rows
from inlapy.results.cross_validation.correlated_groups import most_correlated
from inlapy.results.cross_validation.groups import Groups, on_graph, partition, read_columns, within_distance
from inlapy.results.cross_validation.leave_group_out import LeaveGroupOut
from inlapy.results.fit import Fit
from inlapy.results.report import Report

_LEVELS = 3
_DOUBTS = {
    "coefficient": "need a coefficient or level that only their own group informs, so its prior decides their scores",
    "hyperparameters": "have a group without which the hyperparameters move beyond the integration points",
    "approximation": "lie too far from the fit for its approximation to reach, or are lost in rounding",
}


class CrossValidation(Summarized):
    """How well a fit predicts each row from the rows outside its group. `inlapy.cross_validate` returns it.

    It has no file of its own: keep its tables with pandas, or compute it again from the saved fit.

    Attributes
    ----------
    totals : Series
        `lgo` is -2 times the sum of the rows' log scores, on the scale of ``fit.criteria``, so lower is better.
        `se` is its standard error.
    pointwise : DataFrame
        Indexed like the data, with NaN for rows without a response. `lgo` is log p(y_i | the rows outside its group).
        `pit` is the probability of a lower response (and half that of an equal one), and `mean` and `sd` are those of
        the linear predictor, as in ``fit.predictor``, all given those rows. `left_out` is the size of the group, and
        `unreliable` marks the rows that should be checked by a refit.
    warnings : tuple of str
        Why rows are unreliable.
    """

    def __init__(
        self, fit: Fit, loo: float, groups: Groups, columns: dict[str, Array], flags: dict[str, Array]
    ) -> None:
        self._fit, self._loo, self._groups, self._deviances = fit, loo, groups, -2 * columns["lgo"]
        index, scored = fit._specification.request.index, fit._specification.observed
        columns = columns | {"left_out": groups.sizes, "unreliable": np.any(list(flags.values()), axis=0)}
        table = {}
        for name, values in columns.items():
            table[name] = np.full(len(index), np.nan if values.dtype.kind == "f" else 0, values.dtype)
            table[name][scored] = values
        self.pointwise = pd.DataFrame(table, index)
        self.totals = pd.Series({"lgo": self._deviances.sum(), "se": _standard_error(self._deviances, groups)})
        self.warnings = tuple(
            f"{rows.sum():,} row(s), such as {index[scored[rows][:1]].tolist()[0]!r}, {_DOUBTS[cause]}."
            for cause, rows in flags.items()
            if rows.any()
        )

    def group(self, label: Any) -> pd.Index:
        """Return the labels of the rows that were left out to predict the row with this label."""
        index, scored = self.pointwise.index, self._fit._specification.observed
        found = np.arange(len(scored))[index[scored].get_loc(label)] if label in index[scored] else np.zeros(0)
        if np.size(found) != 1:
            raise ValueError(f"{np.size(found)} rows with a response have the label {label!r}, and it must be one.")
        return index[scored[np.sort(self._groups.members[self._groups.of_row[np.ravel(found)]].indices)]]

    def compare(self, other: CrossValidation) -> pd.Series:
        """Compare with the cross-validation of another fit, on the same rows and groups.

        Parameters
        ----------
        other : CrossValidation
            Such as ``inlapy.cross_validate(other_fit, by=this_result)``.

        Returns
        -------
        Series
            `difference` is this `lgo` less the other's, so it is negative if this fit predicts better. `se` is its
            standard error, which allows for dependence among the rows of a group.
        """
        if not isinstance(other, CrossValidation):
            raise ValueError(f"compare takes a result of inlapy.cross_validate, not {type(other).__name__}.")
        order = other._order_for(self._fit)
        probe = np.random.default_rng(0).integers(1 << 24, size=len(order))  # its sums tell groups apart
        if changed := np.count_nonzero(self._groups.sums(probe) != other._groups.reordered(order).sums(probe)):
            raise ValueError(
                f"The two results leave out different groups for {changed:,} row(s), so their scores measure different "
                "tasks. Reuse the groups of one: inlapy.cross_validate(other_fit, by=first_result)."
            )
        gaps = self._deviances - other._deviances[order]
        return pd.Series({"difference": gaps.sum(), "se": _standard_error(gaps, self._groups)})

    def _order_for(self, fit: Fit) -> Array:
        """Return the places among our scored rows of those of another `fit`."""
        positions = matched_rows(fit, self._fit, f"{fit.formula!r} and {self._fit.formula!r}")
        return np.searchsorted(self._fit._specification.observed, positions)

    def _report(self) -> Report:
        sizes, count = np.diff(self._groups.members.indptr), len(self._deviances)
        spread = f"{sizes.min():,} to {sizes.max():,} rows, median {np.median(sizes):,.0f}"
        if sizes.min() == sizes.max():
            spread = f"{sizes[0]:,} row{'s' * int(sizes[0] > 1)}"
        flagged = self.pointwise["unreliable"].sum()
        facts = {
            "Formula": " ".join(self._fit.formula.split()),
            "Left out": self._groups.description,
            "Groups": f"{len(sizes):,}, of {spread}",
            "Rows": f"{count:,} scored, {f'{flagged:,}' if flagged else 'none'} unreliable",
        }
        cells = [[f"{value:,.1f}" for value in self.totals], [f"{value / count:,.3f}" for value in self.totals]]
        table = pd.DataFrame(cells, ["total", "per row"], self.totals.index)
        note = f"-2 times the log score: lower is better. Leaving out one row at a time gives {self._loo:,.1f}."
        return Report(facts, [("Deviance", table, note)], self.warnings)


def cross_validate(
    fit: Fit, by: Any = None, *, within: Any = None, graph: Any = None, levels: int | None = None, **unknown: Any
) -> CrossValidation:
    """Predict each row from the rows outside its group, without refits (Liu and Rue, 2022).

    Parameters
    ----------
    fit : Fit
        Also a survival fit, or one outcome of a joint fit.
    by : str, list of str, array_like, DataFrame or CrossValidation, optional
        Columns of the fit by name, or the values of any columns, such as ``data["region"]``. Rows that agree in all
        of them leave together. An earlier result stands for its groups. By default the groups are automatic.
    within : float or duration, optional
        Makes `by` coordinates or a time: each row leaves with all rows up to this Euclidean distance, such as ``10``
        or ``"7D"``. With `graph` it is a number of steps, 1 by default.
    graph : Graph, optional
        Makes `by` an area: each row leaves with the rows of its own area and of the neighbours.
    levels : int, optional
        For automatic groups: each row leaves with the rows whose predictors have the highest absolute posterior
        correlations with its own, down to this many distinct values, its own included. 3 by default.

    Returns
    -------
    CrossValidation

    Raises
    ------
    ValueError
        For bad input, or groups that would take too much memory.
    """
    reject_keywords(cross_validate, unknown)
    if isinstance(fit, JointFit):
        raise ValueError(
            "The outcomes of a joint fit have different rows. Pass one of them, as fit[outcome]: "
            "its groups are then left out, and the other outcomes stay in."
        )
    if not isinstance(fit, Fit):
        raise ValueError(f"cross_validate takes a result of inlapy.fit, not {type(fit).__name__}.")
    loo = -2 * fit.pointwise["loo"].sum()  # a fit without row-wise criteria refuses here
    specification, posterior = fit._specification, fit._posterior
    observations, scored = posterior.model.observations, specification.observed
    # The response is one block of the model, perhaps beside other outcomes, unless the model cut it into pieces.
    span = next((rows for block, rows in observations.blocks if block is specification.block), None)
    owner, origin = np.full(len(observations.origin), -1), observations.origin[span or slice(None)]
    owner[span or slice(None)] = np.where(origin >= 0, np.searchsorted(scored, origin), -1)
    with one_blas_thread():
        groups = _read_groups(fit, by, within, graph, levels)
        if groups.sizes.min() == len(scored):
            raise ValueError(
                f"Leaving out {groups.description} leaves out all {len(scored):,} rows at once, so nothing is left to "
                "predict from. Take smaller groups."
            )
        columns, flags = LeaveGroupOut(posterior, groups, owner, in_pieces=span is None).run()
    if span is not None:  # the predictor is reported without the exposure
        columns["mean"] += specification.observed_rows.design.offset - posterior.model.rows.design.offset[span]
    # A level or slope that an intrinsic term leaves free has a wide prior, as a coefficient does.
    wide_sd = min((term.wide_sd for term in specification.predictor.terms if len(term.anchors)), default=np.inf)
    flags["coefficient"] |= columns["sd"] > wide_sd / 2
    return CrossValidation(fit, loo, groups, columns, flags)


def _read_groups(fit: Fit, by: Any, within: Any, graph: Any, levels: Any) -> Groups:
    if by is not None and levels is not None:
        raise ValueError("levels= sets the size of automatic groups, so it cannot go with by=. Pass one of them.")
    if (by is None or isinstance(by, CrossValidation)) and (within is not None or graph is not None):
        raise ValueError("within= and graph= need by=, with the coordinates, the time or the area of each row.")
    if isinstance(by, CrossValidation):
        return by._groups.reordered(by._order_for(fit))
    if by is None:
        if not isinstance(levels := _LEVELS if levels is None else levels, Integral) or levels < 1:
            raise ValueError(f"levels must be a positive whole number, not {levels!r}.")
        return most_correlated(fit._posterior, fit._specification.observed_rows, int(levels))
    request, max_memory = fit._specification.request, fit._posterior.settings.max_memory
    columns = read_columns(by, request.table, request.index, fit._specification.observed)
    if graph is not None:
        return on_graph(columns, graph, 1 if within is None else within, max_memory)
    return partition(columns) if within is None else within_distance(columns, within, max_memory)


def _standard_error(values: Array, groups: Groups) -> float:
    """Of the sum of `values`, counting the products within groups, and at least that of independent rows."""
    count, centered = len(values), values - values.mean()
    grouped = centered @ groups.sums(centered) / (1 - groups.sizes.sum() / count**2)
    return float(np.sqrt(max(grouped, count * centered.var(ddof=1))))

"""The entry point of functional CAR regression."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import gmrf
from gmrf._threads import one_blas_thread, worker_count
from gmrf._types import Array
from inlapy._messages import reject_keywords, require_choice, warn
from inlapy.components.labels import distinct
from inlapy.formula.columns import Column
from inlapy.formula.expressions import Expression
from inlapy.formula.parser import split_response
from inlapy.formula.request import Request, read_request
from inlapy.formula.scope import outer_names
from inlapy.formula.table import column_names, select
from inlapy.functional.bases import Wavelet
from inlapy.functional.bases.base import Basis, build_transform
from inlapy.functional.car.curves import Curves, filled, in_one_order
from inlapy.functional.car.doubts import doubts_of_basis, doubts_of_integration, gaps_in_words
from inlapy.functional.car.model import CurveModel, residual_piece
from inlapy.functional.car.posterior import CurvePosterior
from inlapy.functional.car.result import FCARFit
from inlapy.functional.car.streaming import Functions
from inlapy.functional.car.summary import Description
from inlapy.inference.posterior import Settings
from inlapy.inference.workers import check_executor
from inlapy.likelihoods import family

ERRORS = ("nonseparable", "separable", "independent")
PRIORS = ("spike_slab", "ridge")

_RESPONSE = "basis_coefficient"


def fcar(
    formula: str,
    data: Any,
    basis: Basis | None = None,
    *,
    errors: str = "nonseparable",
    prior: str = "spike_slab",
    positions: Any = None,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> FCARFit:
    """Regress curves or images that lie on a map, by the functional CAR model of Zhang et al. (2015).

    Parameters
    ----------
    formula : str
        Such as ``"Y ~ 0 + grade + iid(batch) + car(section, graph=g)"``. The response has a row for each row of
        `data` and a column for each position, or two axes for images. Each fixed and random effect is a function.
        ``car`` is the residual: ``car(area, subject, graph=)`` gives each subject its own sd and, with a dict of
        graphs, its own map. Without ``car`` the errors are independent.
    data : DataFrame, polars or Arrow table, or dict of arrays
        One row a curve. The response is a column of arrays, a key of `context` or a variable of the caller. A pandas
        response is matched to the rows by its index.
    basis : Wavelet, Fourier, PrincipalComponents, Spline, Matrix or Tensor, optional
        By default ``Wavelet()``.
    errors : {"nonseparable", "separable", "independent"}
        Whether each basis coefficient has its own rho, all share one, or the map is ignored.
    prior : {"spike_slab", "ridge"}
        On the basis coefficients of the fixed effects. Its parameters are estimated for each effect and level.
    positions : array_like, or one for each axis of an image, optional
        By default the columns of a DataFrame, or else 0, 1, 2, ...
    context, workers, missing, max_memory, progress
        As for `inlapy.fit`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where blocks of coefficients are integrated. It does not change the result.

    Returns
    -------
    FCARFit

    Raises
    ------
    ValueError
        For bad input, before the fit starts.
    """
    reject_keywords(fcar, unknown)
    require_choice("errors", errors, ERRORS)
    require_choice("prior", prior, PRIORS)
    Settings(workers=workers, max_memory=max_memory)
    check_executor(executor)
    basis = Wavelet() if basis is None else basis
    if not isinstance(basis, Basis):
        raise ValueError(f"basis must be a basis of inlapy.functional, such as Wavelet('haar'), not {basis!r:.60}.")
    context, caller = outer_names(context)
    response, right = split_response(formula)
    data = in_one_order(data)
    curves = Curves.read(response, data, context, caller, positions)
    with one_blas_thread():
        request, rows, empty = _read_rows(right, response, curves.values, data, context, caller, missing)
        request, errors = _with_errors(request, errors)
        model, values, doubts = CurveModel(request, max_memory), curves.values[rows], []
        if np.isnan(values).any():
            doubts.append(gaps_in_words(values, response.label, curves))
            values = filled(values, model.fixed, curves.coordinates)
        transform = build_transform(basis, values.reshape(len(values), *map(len, curves.axes)), curves.coordinates)
        posterior = CurvePosterior.of(
            model,
            transform.analyze(values),
            transform.levels,
            spike=prior == "spike_slab",
            separable=errors == "separable",
            threads=worker_count(workers),
            executor=executor,
            progress=progress,
            max_memory=max_memory,
        )
    doubts += doubts_of_basis(basis, transform, len(values)) + doubts_of_integration(posterior)
    for message in doubts:
        warn(message)
    description = Description(formula, repr(basis), errors, prior, curves.axes, empty)
    return FCARFit(description, Functions(posterior, transform), doubts)


def _read_rows(
    right: str,
    response: Expression,
    values: Array,
    data: Any,
    context: Mapping[str, Any],
    caller: Mapping[str, Any],
    missing: str,
) -> tuple[Request, Array, int]:
    """Return the formula of one coefficient on the rows that have a curve, their numbers, and how many have none."""
    count = len(select(data, [])[1]) if column_names(data) else len(values)
    if count != len(values):
        hint = " Transpose it." if count == values.shape[1] else ""
        raise ValueError(f"{response.label} has {len(values):,} curves, but the data have {count:,} rows.{hint}")
    if _RESPONSE in column_names(data):
        raise ValueError(f"fcar uses the name {_RESPONSE!r} itself. Rename that column.")
    numbers = np.where(np.isnan(values).all(axis=1), np.nan, np.arange(count))
    data = data if column_names(data) else {_RESPONSE: numbers}
    caller = ChainMap({_RESPONSE: numbers}, dict(caller))
    request = read_request(f"{_RESPONSE} ~{right}", data, family("gaussian"), {}, None, context, caller, missing)[0]
    kept = request.table[_RESPONSE].notna().to_numpy()
    if not kept.any():
        raise ValueError(f"{response.label} has no values: every curve is missing.")
    request = replace(request, table=request.table[kept].reset_index(drop=True), index=request.index[kept])
    return request, request.table[_RESPONSE].to_numpy(np.int64), int((~kept).sum())


def _with_errors(request: Request, errors: str) -> tuple[Request, str]:
    """Return the request, whose ``car`` has a map without edges if the errors are independent, and their kind."""
    piece = residual_piece(request.parse())
    if piece is None and errors == "separable":
        raise ValueError("Separable errors need a map. Add car(area, graph=) to the formula.")
    if piece is None or errors != "independent" or not piece.arguments:
        return request, "independent" if piece is None else errors
    areas = distinct(Column(piece.arguments[0], request.objects, request.table).values(request.table))
    keywords = {"graph": gmrf.Graph.from_edges([], [], nodes=areas), "rho": 0.0}
    return replace(request, choices={piece.factor.expr: keywords}), errors

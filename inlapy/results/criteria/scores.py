"""Criteria of a model's predictive fit, by quadrature on the marginals of its rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.mixture import Mixture
from inlapy.inference.posterior import Posterior
from inlapy.inference.skewness import tempered
from inlapy.model.observations import Block
from inlapy.results.criteria.cavity import Cavity, least_sd
from inlapy.results.criteria.leave_one_out import (
    DOUBTFUL_WEIGHT,
    Cases,
    has_collapsed,
    integrate_cdf,
    integrate_product,
    normalized,
)
from inlapy.results.criteria.leverage import informed_by_itself_alone

_BATCH = 1 << 14  # cases that are integrated at once


@dataclass(frozen=True)
class Criteria:
    """How well a model predicts its response.

    Attributes
    ----------
    totals : Series
        dic, p_dic, waic, p_waic, loo and log_evidence. dic, waic and loo are on the deviance scale, -2 times a sum of
        log scores, so lower is better.
    pointwise : DataFrame
        Indexed like the data, with NaN for rows without a response. loo is log p(y_i | the other rows), pit is the
        probability of a lower response (and half that of an equal one) given the other rows, waic is the row's part
        of the total, and unreliable marks the rows whose loo and pit should be checked by a refit.
    deviances : DataFrame
        Each row's part of the totals dic, waic and loo.
    """

    totals: pd.Series
    pointwise: pd.DataFrame
    deviances: pd.DataFrame


class _Scores(NamedTuple):
    """One value for each row of the array model."""

    dic: Array
    p_dic: Array
    waic: Array
    p_waic: Array
    loo: Array
    pit: Array
    unreliable: Array


def evaluate(specification: Specification, posterior: Posterior, *, one_case: bool = False) -> Criteria:
    """Compute the criteria of a fit, without refits or random draws.

    With `one_case`, a row with a weight above 1 is scored as one of its cases, while the others stay in.
    """
    model, index, span = posterior.model, specification.request.index, specification.span
    rows = model.rows.part(span.start, span.stop)
    of_chunk = partial(_of_chunk, posterior, _integrated_sites(posterior), one_case, span.start)
    scores = _joined(posterior.marginals(rows, of_chunk))
    sums = {name: float(getattr(scores, name).sum()) for name in ("dic", "p_dic", "waic", "p_waic", "loo")}
    totals = pd.Series(sums | {"log_evidence": posterior.log_evidence})

    owned = model.observations.origin[span] >= 0
    origin = model.observations.origin[span][owned]
    pieces = np.bincount(origin, minlength=len(index))

    def by_row(values: Array) -> Array:
        return np.where(pieces > 0, np.bincount(origin, values[owned], len(index)), np.nan)

    deviances = pd.DataFrame({name: by_row(getattr(scores, name)) for name in ("dic", "waic", "loo")}, index)
    alone = informed_by_itself_alone(rows.design, specification.predictor.starts[-1])
    unreliable = by_row(scores.unreliable | alone) > 0
    pointwise = {
        "loo": by_row(scores.loo) / -2,
        "pit": np.where(pieces == 1, by_row(scores.pit), np.nan),
        "waic": by_row(scores.waic),
        "unreliable": unreliable | (pieces > 1),  # pieces leave one at a time, not together
    }
    return Criteria(totals, pd.DataFrame(pointwise, index), deviances)


def _joined(parts: Sequence[_Scores]) -> _Scores:
    return _Scores(*map(np.concatenate, zip(*parts, strict=True)))


def _integrated_sites(posterior: Posterior) -> list[Sequence[Array]]:
    """Return the first, second and third derivatives of the sites at each point, if they come from quadrature.

    They are then not those of each row's likelihood at the center, and cannot be found a chunk at a time.
    """
    if not posterior.approximation.has_own_sites:
        return []
    return list(zip(*(posterior.approximation.sites(point)[1:] for point in posterior.points), strict=True))


def _of_chunk(
    posterior: Posterior, sites: Sequence[Sequence[Array]], one_case: bool, start: int, marginals: Mixture, chunk: slice
) -> _Scores:
    """Score a `chunk` of the model's rows, which is counted from row `start`."""
    model, parts, span = posterior.model, [], slice(start + chunk.start, start + chunk.stop)
    placed = model.rows.part(span.start, span.stop)
    centers, gross_sds = np.empty((2, *marginals.mean.shape))
    for k, point in enumerate(posterior.points):
        design = placed.at(model.scale_factors(point.theta)).design
        centers[k] = design.times(point.center) + design.offset
        absolute = replace(design, values=np.abs(design.values), dense=np.abs(design.dense))
        gross_sds[k] = absolute.times(np.sqrt(np.abs(point.covariance[model.pattern.diagonal])))
    curves = [marginals.mean, marginals.sd, marginals.skewness, centers, gross_sds]
    curves += [np.array([of_point[span] for of_point in derivative]) for derivative in sites]

    batch = max(_BATCH // len(centers), 256)
    for block, rows in model.observations.blocks:
        stop = min(rows.stop, span.stop)
        for first in range(max(rows.start, span.start), stop, batch):
            chosen = np.arange(first, min(first + batch, stop))
            columns = slice(first - span.start, chosen[-1] + 1 - span.start)
            own = [curve[:, columns].flatten() for curve in curves]
            parts.append(_of_batch(posterior, block, chosen - rows.start, own, one_case))
    return _joined(parts)


@np.errstate(all="ignore")
def _of_batch(posterior: Posterior, block: Block, rows: Array, curves: Sequence[Array], one_case: bool) -> _Scores:
    """Score some `rows` of a block. Each of `curves` holds all of those rows, for one point after another."""
    mean, sd, skewness, center, gross_sd, *sites = curves
    thetas, weights = posterior.integral.theta, posterior.integral.weights
    shape = len(weights), len(rows)
    if one_case and block.weights is not None:
        sites = [site / np.tile(np.maximum(block.weights[rows], 1), len(weights)) for site in sites]
        block = replace(block, weights=np.minimum(block.weights, 1))
    parameters = [block.parameters.at(theta) for theta in thetas]
    cases = Cases(block, parameters, np.repeat(np.arange(len(weights)), len(rows)), np.tile(rows, len(weights)))

    sd = np.where(sd > 0, sd, least_sd(mean))
    first, second, third = sites or cases.weighted(block.likelihood.derivatives, center)[1:]
    third = np.zeros_like(third) if posterior.settings.strategy == "gaussian" else third
    third = tempered(third, sd * sd, block.unit_free)
    cavity = Cavity.of(mean, sd, skewness, center, (first, second, third), gross_sd)
    product = integrate_product(cases, cavity, mean, sd)
    pit = integrate_cdf(cases, cavity, mean, sd, product.roughness)

    # Without a row, a point's weight is divided by the row's predictive density there.
    log_weights = np.log(weights)[:, None]
    log_inverse, without = normalized(log_weights - product.log_integral.reshape(shape))
    doubtful = (without * cavity.doubtful.reshape(shape)).sum(axis=0)

    means = product.mean.reshape(shape)
    average = weights @ means
    p_waic = weights @ (product.variance.reshape(shape) + (means - average) ** 2)
    log_mean = normalized(log_weights + product.log_mean.reshape(shape))[0]
    at_mean = Cases(block, [block.parameters.at(weights @ thetas)], np.zeros_like(rows), rows)
    p_dic = 2 * (at_mean.weighted(block.likelihood.log_density, weights @ mean.reshape(shape)) - average)
    return _Scores(
        dic=p_dic - 2 * average,
        p_dic=p_dic,
        waic=2 * (p_waic - log_mean),
        p_waic=p_waic,
        loo=2 * log_inverse,
        pit=np.clip((without * pit.reshape(shape)).sum(axis=0), 0, 1),
        unreliable=has_collapsed(weights, without) | ~(doubtful < DOUBTFUL_WEIGHT),
    )

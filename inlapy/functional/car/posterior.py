"""The posterior of all basis coefficients: two passes over blocks of them, with the prior estimated between."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import optimize, special

from gmrf._threads import in_threads, one_blas_thread
from gmrf._types import Array
from inlapy.functional.car import readout
from inlapy.functional.car.batch import Batch, Coefficients
from inlapy.functional.car.model import CurveModel
from inlapy.functional.car.quadrature import Points
from inlapy.functional.car.readout import Block
from inlapy.functional.car.selection import Mixtures, component_count
from inlapy.functional.car.shrinkage import Shrinkage, estimate_shrinkage
from inlapy.inference.progress import Progress
from inlapy.inference.workers import Workers
from inlapy.model.memory import require_memory
from inlapy.priors.coordinates import Coordinate

Rows = TypeVar("Rows", Coefficients, Mixtures)

_ROUNDING = 1e-13  # a residual below this share of the largest coefficient counts as none
_VAGUE = 1e3  # the prior sd of the first pass, in residuals


class LeastSquares(NamedTuple):
    """Each coefficient's fit on the fixed effects alone, which gives it its origin and its unit."""

    origin: Array
    unit: Array
    exact: Array
    statistics: Array
    scales: Array

    @classmethod
    def of(cls, model: CurveModel, responses: Array) -> "LeastSquares":
        """`responses` has a row for each curve and a column for each coefficient."""
        sizes = _column_sizes(model)
        origin = np.linalg.pinv(model.fixed / sizes, rcond=1e-12) @ responses
        rounding = _ROUNDING * np.abs(responses).max()
        origin = np.where(np.abs(origin) > rounding, origin, 0.0) / sizes[:, None]
        residuals = responses - model.fixed @ origin
        unit = np.sqrt((residuals**2).mean(axis=0))
        lacking = unit <= 4 * rounding
        unit[lacking] = np.median(unit[~lacking]) if not lacking.all() else 1.0
        spread = responses.std(axis=0, ddof=min(1, len(responses) - 1))
        spread = np.where(spread > 4 * rounding, spread, unit)
        statistics = model.residual.statistics(model.design, np.where(lacking, 0.0, residuals / unit))
        exact = lacking & model.slots[0].relative  # a prior of the user's says that there is noise after all
        return cls(np.ascontiguousarray(origin.T), unit, exact, statistics, np.log(np.c_[unit, spread]))

    def under(self, prior: Shrinkage) -> Coefficients:
        """Return the coefficients with their prior."""
        center = np.where(self.exact[:, None], 0.0, self.origin / self.unit[:, None])
        slab = np.where(self.exact[:, None], 1.0, (self.unit[:, None] / prior.sd) ** 2)
        return Coefficients(self.statistics, self.scales, center, slab, np.ascontiguousarray(prior.probability))


@dataclass(frozen=True)
class CurvePosterior:
    """Independent posteriors of the coefficients, in blocks.

    Attributes
    ----------
    responses : ndarray, (curves, coefficients)
    rho : float or None
        Its estimate, if the errors are separable.
    """

    model: CurveModel
    responses: Array
    prior: Shrinkage
    rho: float | None
    blocks: Sequence[Block]
    threads: int

    @classmethod
    def of(
        cls,
        model: CurveModel,
        responses: Array,
        levels: Array,
        *,
        spike: bool,
        separable: bool,
        threads: int,
        executor: Any,
        progress: bool | None,
        max_memory: float | None,
    ) -> "CurvePosterior":
        """Fit every column of `responses`."""
        batch, (count, fixed) = model.batch, (responses.shape[1], model.fixed.shape[1])
        points, slots = len(batch.scores), len(model.slots)
        size = 4 * points * slots + component_count(points, fixed * spike) * (7 + fixed // 8)
        size += 16 * len(batch.grams.response_entries) + 8 * len(batch.grams.gap_slots) + 32 * len(responses)
        require_memory(1.0 * count * size, f"The posterior of {count:,} basis coefficients", max_memory)

        least, spans = LeastSquares.of(model, responses), _spans(model, count)
        vague = np.tile((_column_sizes(model) / _VAGUE) ** 2, (count, 1))
        first = Coefficients(least.statistics, least.scales, np.zeros_like(vague), vague, np.ones_like(vague))
        with Workers(batch, threads, executor) as workers, Progress(progress, "Fitting", "blocks") as bar:

            def run(task: Callable[..., Any], data: Coefficients, *settings: Any) -> list[Any]:
                return workers.map(task, [(_part(data, span), *settings) for span in spans], bar.advance)

            def evidence(rho: float) -> float:
                return np.concatenate([found[0] for found in run(_estimate, first, rho)])[~least.exact].sum()

            rho = _common_rho(model, int((~least.exact).sum()), evidence) if separable else None
            estimates = np.concatenate([found[1] for found in run(_estimate, first, rho)])
            estimates[..., 0] = least.origin + least.unit[:, None] * estimates[..., 0]
            estimates[..., 1] += 2 * np.log(least.unit)[:, None]
            prior = estimate_shrinkage(estimates, levels, ~least.exact, spike)
            mixtures = run(_select, least.under(prior), rho, spike)
        return cls(model, responses, prior, rho, _blocks(least, prior, spans, mixtures), threads)

    @classmethod
    def restored(
        cls, model: CurveModel, responses: Array, prior: Shrinkage, rho: float | None, mixtures: Mixtures, threads: int
    ) -> "CurvePosterior":
        """Rebuild a posterior from its `mixtures`."""
        spans = _spans(model, responses.shape[1])
        parts = [_part(mixtures, span) for span in spans]
        return cls(
            model, responses, prior, rho, _blocks(LeastSquares.of(model, responses), prior, spans, parts), threads
        )

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.responses.shape[1]

    def joined(self, read: Callable[[Block], Array], axis: int = 0) -> Array:
        """Concatenate what `read` finds in each block."""
        with one_blas_thread():
            return np.concatenate(in_threads(read, self.blocks, self.threads), axis)

    def moments(self, weights: Array) -> Array:
        """Return the means and the variances of combinations of the unknowns: (2, combinations, coefficients)."""
        first = self._first(weights)
        return self.joined(lambda block: readout.moments(self.model.batch.grams, block, weights, first), axis=2)

    def draw(self, weights: Array, count: int, rng: np.random.Generator) -> Array:
        """Return joint draws of combinations of the unknowns: (combinations, count, coefficients)."""
        draws, first, at = np.zeros((len(weights), count, self.size)), self._first(weights), 0
        for block in self.blocks:
            readout.draw(self.model.batch.grams, block, weights, first, rng, draws, at)
            at += len(block.unit)
        return draws

    def _first(self, weights: Array) -> int:
        """The random effects need no solve unless they are asked for."""
        return 0 if weights[:, : self.model.random_size].any() else self.model.random_size


def _estimate(batch: Batch, item: tuple[Coefficients, float | None]) -> tuple[Array, Array]:
    """Return each coefficient's log evidence and its estimates."""
    data, rho = item
    points = Points.of(batch.at(rho), data)
    return special.logsumexp(points.log_weights, axis=1), points.estimates(data.center.shape[1])


def _select(batch: Batch, item: tuple[Coefficients, float | None, bool]) -> Mixtures:
    data, rho, spike = item
    return Mixtures.of(Points.of(batch.at(rho), data), data, spike)


def _common_rho(model: CurveModel, count: int, evidence: Callable[[float], float]) -> float | None:
    """Return the mode of a rho that `count` coefficients share, given their `evidence` without its determinant."""
    axis = model.slots[-1].axis
    if not isinstance(axis, Coordinate):
        return None

    def cost(theta: float) -> float:
        rho = float(axis.value(theta))
        return -evidence(rho) - count * model.residual.log_determinant(np.array([rho]))[0] / 2 - axis.log_density(theta)

    return float(axis.value(optimize.minimize_scalar(cost, bounds=(-6, 6), options={"xatol": 2e-3}).x))


def _column_sizes(model: CurveModel) -> Array:
    sizes = np.sqrt((model.fixed**2).mean(axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _spans(model: CurveModel, count: int) -> list[slice]:
    """Cut the coefficients into blocks that are many enough to share out, and each a second's work at most."""
    step = max(1, min(-(-count // 16), max(32768 // (model.design.shape[1] + len(model.slots)) ** 2, 8) * 4))
    return [slice(first, first + step) for first in range(0, count, step)]


def _part(rows: Rows, span: slice) -> Rows:
    return type(rows)(*(array[span] for array in rows))


def _blocks(least: LeastSquares, prior: Shrinkage, spans: list[slice], mixtures: list[Mixtures]) -> list[Block]:
    data, unit = least.under(prior), np.where(least.exact, 0.0, least.unit)
    return [
        Block(_part(data, span), part, least.origin[span], unit[span])
        for span, part in zip(spans, mixtures, strict=True)
    ]

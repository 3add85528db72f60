"""Joint draws of the hyperparameters and the latent field."""

from collections.abc import Callable

import numpy as np
from scipy import special

from gmrf._threads import in_threads, one_blas_thread
from gmrf._types import Array
from inlapy.inference.importance import SCORES
from inlapy.inference.integration import Integral
from inlapy.inference.posterior import Posterior
from inlapy.inference.search import Frame
from inlapy.inference.surrogate import squared_distances
from inlapy.model.memory import require_memory

_BATCH = 8_000_000  # values of the field that one thread holds at once
_JITTER = 0.1  # in sds: it smooths the stored draws of theta, and keeps their mean and covariance


def draw_points(posterior: Posterior, rng: np.random.Generator, count: int, width: int) -> Array:
    """Draw the integration point of each of `count` joint draws, if `width` numbers of each fit in memory."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"The number of draws must be a positive whole number, not {count!r}.")
    require_memory(8.0 * count * width, f"{count:,} draws", posterior.settings.max_memory)
    return rng.choice(len(posterior.points), count, p=posterior.integral.weights)


def draw_theta(integral: Integral, points: Array, rng: np.random.Generator) -> Array:
    """Draw theta near each of the given integration points, so that over all points it has its own posterior.

    The stored draws are shared out among the points by an entropic optimal transport, which keeps both margins.
    Their ranks then pick from each coordinate's tabulated quantiles, so that draws and tables agree.
    """
    draws = integral.draws
    if not draws.shape[1]:
        return np.zeros((len(points), 0))
    frame = Frame.of(draws.mean(axis=0), np.atleast_2d(np.cov(draws.T)))
    z = frame.z(draws)
    distances = squared_distances(frame.z(integral.theta), z)
    plan = np.exp(-2 * (distances - distances.min(axis=0))) + 1e-30
    for _ in range(100):
        plan *= (integral.weights / plan.sum(axis=1))[:, None]
        plan /= plan.sum(axis=0)
    chosen = np.empty(len(points), dtype=np.int64)
    for point in np.unique(points):
        chosen[points == point] = rng.choice(len(z), np.sum(points == point), p=plan[point] / plan[point].sum())
    scores = special.ndtri((draws.argsort(axis=0).argsort(axis=0) + 0.5) / len(draws))
    partners = scores[rng.integers(len(scores), size=len(points))]
    smooth = np.sqrt(1 - _JITTER**2) * scores[chosen] + _JITTER * partners
    return np.column_stack(
        [np.interp(at, SCORES, table) for at, table in zip(smooth.T, integral.quantiles, strict=True)]
    )


def draw_field(
    posterior: Posterior, points: Array, rng: np.random.Generator, read: Callable[[Array, int], Array]
) -> Array:
    """Draw the field at each of the given integration points, and return what `read` takes from it, one draw a row.

    `read` gets draws as columns, and their point.
    """
    batch = max(16, _BATCH // posterior.model.size)
    groups = [(point, np.flatnonzero(points == point)) for point in np.unique(points).tolist()]
    tasks = [(point, rows[first : first + batch]) for point, rows in groups for first in range(0, len(rows), batch)]
    width = len(read(np.zeros((posterior.model.size, 0)), 0))
    result = np.empty((len(points), width))

    def draw(task: tuple[tuple[int, Array], np.random.Generator]) -> None:
        (point, rows), stream = task
        result[rows] = read(posterior.approximation.sample(posterior.points[point], stream, len(rows)), point).T

    with one_blas_thread():
        in_threads(draw, zip(tasks, rng.spawn(len(tasks)), strict=True), posterior.settings.threads(posterior.model))
    return result

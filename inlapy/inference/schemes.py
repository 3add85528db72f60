"""Where to evaluate: a grid, a central composite design, or wherever the surrogate is least sure."""

from itertools import product

import numpy as np

from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.chart import Chart
from inlapy.inference.explorer import Explorer
from inlapy.inference.importance import Cloud
from inlapy.inference.search import Frame
from inlapy.inference.surrogate import Surrogate, bulk_depth, farthest, squared_distances

FULL_GRID = 4  # the most dimensions in which a grid is filled
_MAX_GRID_POINTS = 20_000

# These were set on simulated posteriors of variance components, in 1 to 14 dimensions.
_TOLERANCE = 0.08  # on the surrogate's error in log density, for each root of the dimension
_TAIL = 0.003  # the mass of a tail that must be visited
_VISITED = 0.15  # how near a point must be to count as a visit, in sds, for each root of the dimension plus one
_DEAR = 1e10  # operations of a factorisation, from which an evaluation takes seconds and both limits are wider
_ADVANCE = 0.3  # how far a tail must move outwards to be followed, in sds
_CURVED = 0.25  # the error from which the trend is fitted
_CURVED_SIZES = range(3, 15)  # in fewer dimensions the field is enough, and in more the fit is slow
_MAX_ROUNDS = 24
_MAX_POINTS = 150  # and ten more for each dimension


def grid(explorer: Explorer, center: Conditional, frame: Frame) -> list[Conditional]:
    """Spread over a lattice for as long as the density matters.

    Beyond `FULL_GRID` dimensions the lattice is sparse: each point lies in a plane of two axes.
    """
    size = len(center.theta)
    step, planes = {1: 0.5, 2: 0.75, 3: 1.0, 4: 1.25}.get(size, 2.0), size if size <= FULL_GRID else 2
    depth = bulk_depth(planes) if size <= FULL_GRID else 3.0
    frontier = [(0,) * size]
    seen, found = set(frontier), [center]
    while frontier and len(seen) < _MAX_GRID_POINTS:
        moves = product(frontier, range(size), (-1, 1))
        around = {(*cell[:axis], cell[axis] + sign, *cell[axis + 1 :]) for cell, axis, sign in moves}
        cells = sorted(cell for cell in around - seen if size - cell.count(0) <= planes)
        seen.update(cells)
        points = explorer.visit(frame.theta(step * np.array(cell)) for cell in cells)
        reached = [(cell, point) for cell, point in zip(cells, points, strict=True) if point is not None]
        found += [point for _, point in reached]
        frontier = [cell for cell, point in reached if center.log_posterior - point.log_posterior < depth]
    return found


def ccd(explorer: Explorer, center: Conditional, frame: Frame) -> list[Conditional]:
    """Evaluate the central composite design of Rue, Martino and Chopin (2009): axes and corners on one sphere."""
    size = len(center.theta)
    axes = np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])
    # In one or two dimensions the usual radius of 1.1 would leave the center almost no weight, and the tails unseen.
    radius = max(1.1, np.sqrt(3 / size))
    design = radius * (axes if size == 1 else np.vstack([axes, fractional_factorial(size)]))
    return [center, *filter(None, explorer.visit(frame.theta(design)))]


def fractional_factorial(size: int) -> Array:
    """Return a two-level design of resolution V, from Walsh functions chosen greedily (Sanchez and Sanchez, 2005)."""
    columns: list[int] = []
    aliased = [{0}, {0}, {0}, {0}]  # the products of at most 0, 1, 2 and 3 chosen columns
    candidate = 0
    while len(columns) < size:
        candidate += 1
        if candidate not in aliased[3]:
            columns.append(candidate)
            for order in (3, 2, 1):
                aliased[order] |= {candidate ^ other for other in aliased[order - 1]}
    runs = np.arange(2 ** columns[-1].bit_length())
    return 1.0 - 2 * (np.bitwise_count(runs[:, None] & np.array(columns)) % 2)


def refine(explorer: Explorer, frame: Frame) -> tuple[Surrogate, Chart, tuple[int, ...]]:
    """Add points until the surrogate predicts them and each hyperparameter's two tails have been visited.

    While a tail moves outwards it alone is visited, which follows a curved ridge one stretch a round. Returns the last
    surrogate, the posterior's chart, and the coordinates that were still moving if the budget ran out.
    """
    size = len(frame.center)
    cost = explorer.approximation.model.factor_cost
    batch = max(2 * min(size - 1, 3), size + size % 2)
    sides, axes = np.repeat([-1, 1], size), np.tile(np.arange(size), 2)
    chart, error = Chart.linear(frame), np.inf
    earlier: Surrogate | None = None
    reached = np.full(2 * size, np.inf)
    for count in range(_MAX_ROUNDS + 1):
        surrogate = Surrogate(explorer.points, explorer.failures, chart, earlier)
        cloud = Cloud.draw(surrogate, chart, min(64 * 2**size, 2048 if size < 8 else 4096))
        previous, chart = chart.frame, cloud.chart(chart)
        if count == _MAX_ROUNDS or len(explorer.points) > _MAX_POINTS + 10 * size:
            break
        # Each further point mends less, so the limits widen as points add up.
        slack = (2.5 if cost > _DEAR else 1.0) * (1 + 0.15 * (len(explorer.points) / (10 + 8 * size)) ** 2)
        known = np.array([point.theta for point in explorer.points] + explorer.failures)
        tails = _tails(cloud)
        gaps = squared_distances(chart.z(tails.T).T, chart.z(known.T).T).min(axis=1)
        chosen = gaps > (slack * _VISITED * (1 + np.sqrt(size))) ** 2
        ends = sides * tails[np.arange(2 * size), axes]
        moving = chosen & (ends - reached > _ADVANCE * chart.frame.sds[axes])
        if moving.any():
            chosen, fill, reached = moving, 0, np.where(moving, ends, reached)
        else:
            fill, reached = batch * (error > slack * _TOLERANCE * np.sqrt(size)), ends
        thetas = tails[chosen]
        fill += (len(thetas) + fill) % 2
        if fill:
            thetas = np.vstack([thetas, _emptiest(cloud, chart, np.vstack([known, thetas]), fill)])
        if not len(thetas):
            return surrogate, chart, ()
        surprise = _surprise(surrogate, cloud, thetas, explorer.visit(thetas))
        error = max(error, surprise) if moving.any() else surprise  # a few tails cannot vouch for the bulk
        if earlier is not None or (surprise > _CURVED and size in _CURVED_SIZES):
            earlier = surrogate
    frame = chart.frame
    moved = (np.abs(frame.center - previous.center) + np.abs(frame.sds - previous.sds)) / frame.sds
    return surrogate, chart, tuple(np.flatnonzero(moved > 0.25).tolist())


def _tails(cloud: Cloud) -> Array:
    """Return the mean of theta given that one coordinate lies in a tail, for each coordinate and side."""
    order = np.argsort(cloud.theta, axis=1)
    means = []
    for outermost_first in (*order, *order[:, ::-1]):
        tail = outermost_first[: cloud.weights[outermost_first].cumsum().searchsorted(_TAIL) + 1]
        weights = cloud.weights[tail]
        means.append(cloud.theta.take(tail, axis=1) @ weights / weights.sum())
    return np.array(means)


def _surprise(surrogate: Surrogate, cloud: Cloud, thetas: Array, points: list[Conditional | None]) -> float:
    """Return the typical error in log density at new points, discounted where the density is low."""
    drops = np.array([1e3 if point is None else surrogate.top - point.log_posterior for point in points])
    found, predicted = -surrogate.softened(drops), surrogate(thetas.T.copy(), surrogate.chart.z(thetas.T))
    typical = cloud.weights @ cloud.log_density
    relevance = np.exp(np.minimum(np.maximum(found, predicted) - typical + 1, 0) / 2)
    return float(np.sqrt(np.mean((relevance * (found - predicted)) ** 2)))


def _emptiest(cloud: Cloud, chart: Chart, known: Array, count: int) -> Array:
    """Choose from the cloud by a root of the density times the cube of the distance to any known point."""
    chosen = farthest(chart.z(cloud.theta), np.exp(cloud.log_density / 4.5), chart.z(known.T).T.copy(), count)
    return cloud.theta.T[chosen]

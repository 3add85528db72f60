"""Where to evaluate: a grid, a central composite design, or wherever the surrogate is least sure."""

from itertools import product

import numpy as np

from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.explorer import Explorer
from inlapy.inference.importance import Cloud
from inlapy.inference.search import Frame
from inlapy.inference.surrogate import Surrogate, bulk_depth, squared_distances

FULL_GRID = 4  # the most dimensions in which a grid is filled
_MAX_GRID_POINTS = 20_000

# These were set on simulated posteriors of variance components, in 1 to 14 dimensions.
_TOLERANCE = 0.04  # on the surrogate's error in log density, for each root of the dimension
_TAIL = 0.003  # the mass of a tail that must be visited
_VISITED = 0.15  # how near a point must be to count as a visit, in sds, for each root of the dimension plus one
_DEAR = 1e10  # operations of a factorisation, from which an evaluation takes seconds and both limits are wider
_MAX_ROUNDS = 16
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


def refine(explorer: Explorer, frame: Frame) -> tuple[Frame, tuple[int, ...]]:
    """Add points until the surrogate predicts them and each hyperparameter's two tails have been visited.

    Visiting the tails follows a curved ridge outwards, one stretch a round. Returns the posterior's frame, and the
    coordinates that were still moving if the budget ran out.
    """
    size = len(frame.center)
    slack = 2.5 if explorer.approximation.model.factor_cost > _DEAR else 1.0
    batch = max(2, 2 * min(size, 4), size + size % 2)
    tolerance, visited = slack * _TOLERANCE * np.sqrt(size), slack * _VISITED * (1 + np.sqrt(size))
    error = np.inf
    for _ in range(_MAX_ROUNDS):
        surrogate = Surrogate(explorer.points, explorer.failures, frame)
        cloud = Cloud.draw(surrogate, frame, min(1024 * size, 4096))
        previous, frame = frame, cloud.frame(frame)
        known = frame.z(np.array([point.theta for point in explorer.points] + explorer.failures))
        tails = _tails(cloud)
        thetas = tails[squared_distances(frame.z(tails), known).min(axis=1) > visited**2]
        if error > tolerance:
            known = np.vstack([known, frame.z(thetas)])
            thetas = np.vstack([thetas, cloud.theta[_emptiest(frame.z(cloud.theta), cloud.log_density, known, batch)]])
        if not len(thetas):
            return frame, ()
        error = _surprise(surrogate, cloud, thetas, explorer.visit(thetas))
        if len(explorer.points) > _MAX_POINTS + 10 * size:
            break
    sds = np.linalg.norm(frame.axes, axis=1)
    moved = (np.abs(frame.center - previous.center) + np.abs(sds - np.linalg.norm(previous.axes, axis=1))) / sds
    return frame, tuple(np.flatnonzero(moved > 0.25).tolist())


def _tails(cloud: Cloud) -> Array:
    """Return the mean of theta given that one coordinate lies in a tail, for each coordinate and side."""
    order = np.argsort(cloud.theta.T, axis=1)
    means = []
    for outermost_first in (*order, *order[:, ::-1]):
        weights = cloud.weights[outermost_first]
        count = np.searchsorted(np.cumsum(weights), _TAIL) + 1
        means.append(np.average(cloud.theta[outermost_first[:count]], axis=0, weights=weights[:count]))
    return np.array(means)


def _surprise(surrogate: Surrogate, cloud: Cloud, thetas: Array, points: list[Conditional | None]) -> float:
    """Return the typical error in log density at new points, discounted where the density is low."""
    drops = np.array([1e3 if point is None else surrogate.top - point.log_posterior for point in points])
    found, predicted = -surrogate.softened(drops), surrogate(thetas)
    typical = cloud.weights @ cloud.log_density
    relevance = np.exp(np.minimum(np.maximum(found, predicted) - typical + 1, 0) / 2)
    return float(np.sqrt(np.mean((relevance * (found - predicted)) ** 2)))


def _emptiest(candidates: Array, log_density: Array, known: Array, count: int) -> list[int]:
    """Choose candidates by a root of the density times the cube of the distance to any known point."""
    gaps = squared_distances(candidates, known).min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(int((log_density / 3 + 1.5 * np.log(gaps + 1e-12)).argmax()))
        gaps = np.minimum(gaps, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
    return chosen

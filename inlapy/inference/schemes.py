"""Where to evaluate around the mode: a grid, a central composite design, or wherever the surrogate is least sure."""

from itertools import product

import numpy as np

from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.explorer import Explorer
from inlapy.inference.importance import Cloud
from inlapy.inference.search import Frame, Mode
from inlapy.inference.surrogate import Surrogate, bulk_depth, squared_distances

FULL_GRID = 4  # the most dimensions in which a grid is filled
_MAX_GRID_POINTS = 20_000
_SCOUTS = 2048  # draws among which new points are chosen


def grid(explorer: Explorer, mode: Mode) -> list[Conditional]:
    """Spread over a lattice for as long as the density matters.

    Beyond `FULL_GRID` dimensions the lattice is sparse: each point lies in a plane of two axes.
    """
    size = len(mode.point.theta)
    step, planes = {1: 0.5, 2: 0.75, 3: 1.0, 4: 1.25}.get(size, 2.0), size if size <= FULL_GRID else 2
    depth = bulk_depth(planes) if size <= FULL_GRID else 3.0
    frontier = [(0,) * size]
    seen, found = set(frontier), [mode.point]
    while frontier and len(seen) < _MAX_GRID_POINTS:
        moves = product(frontier, range(size), (-1, 1))
        around = {(*cell[:axis], cell[axis] + sign, *cell[axis + 1 :]) for cell, axis, sign in moves}
        cells = sorted(cell for cell in around - seen if size - cell.count(0) <= planes)
        seen.update(cells)
        points = explorer.visit(mode.frame.theta(step * np.array(cell)) for cell in cells)
        reached = [(cell, point) for cell, point in zip(cells, points, strict=True) if point is not None]
        found += [point for _, point in reached]
        frontier = [cell for cell, point in reached if mode.point.log_posterior - point.log_posterior < depth]
    return found


def ccd(explorer: Explorer, mode: Mode) -> list[Conditional]:
    """Evaluate the central composite design of Rue, Martino and Chopin (2009): axes and corners on one sphere."""
    size = len(mode.point.theta)
    axes = np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])
    # In one or two dimensions the usual radius of 1.1 would leave the center almost no weight, and the tails unseen.
    radius = max(1.1, np.sqrt(3 / size))
    design = radius * (axes if size == 1 else np.vstack([axes, fractional_factorial(size)]))
    return [mode.point, *filter(None, explorer.visit(mode.frame.theta(design)))]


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


def refine(explorer: Explorer, frame: Frame) -> tuple[Frame, bool]:
    """Add points where there is mass and no neighbour, until the surrogate predicts them.

    Returns the posterior's frame, and whether that happened within the budget.
    """
    size = len(frame.center)
    batch, tolerance = max(2, 2 * min(size, 4), size + size % 2), 0.1 * np.sqrt(size)
    for _ in range(_MAX_ROUNDS):
        surrogate = Surrogate(explorer.points, explorer.failures, frame)
        cloud = Cloud.draw(surrogate, frame, _SCOUTS)
        frame = cloud.frame(frame)
        known = np.array([point.theta for point in explorer.points] + explorer.failures)
        chosen = _emptiest(frame.z(cloud.theta), cloud.log_density, frame.z(known), batch)
        points = explorer.visit(cloud.theta[chosen])
        drops = np.array([np.inf if point is None else surrogate.top - point.log_posterior for point in points])
        found, predicted = -surrogate.softened(np.minimum(drops, 1e3)), cloud.log_density[chosen]
        typical = cloud.weights @ cloud.log_density
        relevance = np.exp(np.minimum(np.maximum(found, predicted) - typical + 1, 0) / 2)
        error = np.sqrt(np.mean((relevance * (found - predicted)) ** 2))
        if error < tolerance:
            return frame, True
    return frame, error < 5 * tolerance


_MAX_ROUNDS = 14


def _emptiest(candidates: Array, log_density: Array, known: Array, count: int) -> list[int]:
    """Choose candidates by root density times the cube of the distance to any known point, as the error goes."""
    gaps = squared_distances(candidates, known).min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(int((log_density / 2 + 1.5 * np.log(gaps + 1e-12)).argmax()))
        gaps = np.minimum(gaps, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
    return chosen

"""One Gaussian field with a sparse precision, as a `Correlation`."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

import gmrf
from excursions._integrators import STEP_COST, Autoregression
from gmrf._types import Array, Sparse
from gmrf.cholesky.factorization import factorize_panels
from gmrf.cholesky.layout import lay_out
from gmrf.cholesky.ordering import choose_elimination
from gmrf.cholesky.symbolic import Elimination, adjacency, eliminate

# The cost of drawing and moving one node's value, in the operations of a solve.
_NODE_COST = 150
_SOLVED_AT_ONCE = 128
# The squared sine, to the span of the constraints, below which a node is fixed by them.
_FIXED = 1e-13
_NOT_DEFINITE = (
    "The precision is not positive definite{}. If the field is intrinsic, give constraints= that remove its null "
    "space, such as a row of ones for a sum to zero."
)


class Field:
    """The scores of the `chosen` nodes of a field. Its methods number the nodes by their place among those.

    Attributes
    ----------
    sd : array
        The marginal standard deviation of each chosen node; zero where the constraints fix it.
    """

    def __init__(self, precision: Sparse, constraints: Array | None, chosen: Array) -> None:
        triangle = sparse.tril(precision, -1, format="coo")
        self._size, self._chosen, self._constrained = precision.shape[0], chosen, constraints is not None
        nodes, diagonal = np.arange(self._size), precision.diagonal()
        self._rows, self._cols = np.concatenate([nodes, triangle.row]), np.concatenate([nodes, triangle.col])
        self._values = np.concatenate([diagonal, triangle.data])
        scale = np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0)
        try:
            pins = () if constraints is None else self._pins(constraints, scale)
            solver = gmrf.ConstrainedSolver(self._rows, self._cols, self._size, constraints, pins)
            self._factor = solver.factorize(self._values)
        except gmrf.NotPositiveDefiniteError:
            raise ValueError(_NOT_DEFINITE.format(" under the constraints" if self._constrained else "")) from None
        variances = self._factor.selected_inverse()[: self._size]
        if constraints is not None:
            basis = np.linalg.qr((constraints / np.sqrt(scale)).T)[0]
            variances[np.square(basis).sum(1) > 1 - _FIXED] = 0.0
        elif (variances @ diagonal) * np.finfo(float).eps > 0.01:  # a pivot that only rounding made positive
            raise ValueError(_NOT_DEFINITE.format(""))
        self._sd = np.sqrt(variances.clip(0))
        self.sd = self._sd[chosen]
        self.cost = 4.0 * solver.entries + _NODE_COST * self._size

    def dense(self, nodes: Array) -> Array:
        nodes, matrix = self._chosen[nodes], np.empty((len(nodes), len(nodes)))
        for start in range(0, len(nodes), _SOLVED_AT_ONCE):
            part = nodes[start : start + _SOLVED_AT_ONCE]
            units = np.zeros((self._size, len(part)))
            units[part, np.arange(len(part))] = 1 / self._sd[part]
            matrix[:, start : start + len(part)] = self._factor.solve(units)[nodes]
        return matrix / self._sd[nodes, None]

    def sample(self, rng: np.random.Generator, count: int, nodes: Array) -> Array:
        nodes = self._chosen[nodes]
        draws = self._factor.sample(count, rng).take(nodes, 0)
        draws /= self._sd[nodes, None]
        return draws

    def autoregression(self, nodes: Array, ordered: bool, budget: float) -> Autoregression | None:
        """Read L' x = z backwards, as a regression of each node on those that were eliminated after it."""
        if self._constrained or STEP_COST * len(nodes) > budget:
            return None
        nodes, elimination = self._chosen[nodes], self._elimination
        if ordered:
            others = elimination.order[~np.isin(elimination.order, nodes)]
            elimination = eliminate(elimination.graph, np.concatenate([others, nodes[::-1]]))
            sequence = nodes
        else:
            sequence = elimination.order[elimination.rank[nodes].min() :][::-1]
        columns = elimination.rank[sequence]
        if elimination.counts[columns].sum() + STEP_COST * len(columns) > budget or elimination.entries > 20 * budget:
            return None
        rows = self._transposed_factor(elimination)[columns][:, columns]
        sd = 1 / (rows.diagonal() * self._sd[sequence])
        slopes = sparse.tril(rows, -1, format="csr")
        slopes.data *= -np.repeat(sd, np.diff(slopes.indptr)) * self._sd[sequence][slopes.indices]
        steps = np.empty(self._size, np.int64)
        steps[sequence] = np.arange(len(sequence))
        return Autoregression(slopes, sd, steps[nodes])

    @cached_property
    def _elimination(self) -> Elimination:
        return choose_elimination(adjacency(self._rows, self._cols, self._size), 0)

    def _transposed_factor(self, elimination: Elimination) -> Sparse:
        """Return L' by rows, which are the columns of the panels."""
        layout = lay_out(self._rows, self._cols, elimination)
        panels = np.zeros(layout.offsets[-1])
        factorize_panels(*layout.updates, self._values, panels, np.empty(layout.tallest**2))
        owner = np.repeat(np.arange(len(layout.first) - 1), np.diff(layout.first))
        heights = np.diff(layout.starts)[owner]
        starts = np.concatenate([[0], heights.cumsum()])
        rows = layout.rows[np.arange(len(panels)) + np.repeat(layout.starts[owner] - starts[:-1], heights)]
        panels[rows < np.repeat(np.arange(self._size), heights)] = 0.0
        factor = sparse.csr_array((panels, rows, starts), shape=(self._size, self._size))
        factor.eliminate_zeros()
        return factor

    def _pins(self, constraints: Array, scale: Array) -> Array:
        """Find nodes that determine any null vector, by a step of inverse iteration from the constraints."""
        shifted = self._values.copy()
        shifted[: self._size] += 1e-11 * scale
        directions = gmrf.analyze(self._rows, self._cols, self._size).factorize(shifted).solve(constraints.T)
        basis = np.linalg.qr(directions * np.sqrt(scale)[:, None])[0]
        return linalg.qr(basis.T, mode="r", pivoting=True)[1][: len(constraints)]

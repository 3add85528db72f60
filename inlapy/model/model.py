"""A latent Gaussian model as plain arrays: all that inference sees."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

import gmrf
from gmrf._types import Array
from inlapy.model.design import Design
from inlapy.model.memory import require_memory
from inlapy.model.observations import Observations
from inlapy.model.parameters import Hyperparameters, Parameters
from inlapy.model.pattern import Pattern, PlacedDesign
from inlapy.model.prior import LatentPrior
from inlapy.model.weighted_sum import WeightedSum


class Model:
    """x ~ N(0, Q(theta)^-1) under constraints, and one observation for each row of eta = offset + A(theta) x.

    Building a model analyses its sparsity once. `with_observations` reuses that for another response.

    Parameters
    ----------
    hyperparameters, prior, design, observations
        The priors of theta and of x, A with its offset, and the likelihood of each row.
    targets : sequence of Design
        Further linear combinations whose variances will be wanted.
    coefficients : Design, optional
        A few targets that many rows bear on, so that nearby rows do not give their skewness.
    scales : sequence of Parameters
        The factors that multiply blocks of the design, each with the single keyword ``scale``.
    solver : str
        The sparse Cholesky to use.
    max_memory : float, optional
        In GB; by default the machine's.
    """

    def __init__(
        self,
        hyperparameters: Hyperparameters,
        prior: LatentPrior,
        design: Design,
        observations: Observations,
        *,
        targets: Sequence[Design] = (),
        coefficients: Design | None = None,
        scales: Sequence[Parameters] = (),
        solver: str = "supernodal",
        max_memory: float | None = None,
    ) -> None:
        self.hyperparameters, self.prior, self.observations, self.scales = hyperparameters, prior, observations, scales
        self.size, self.coefficients = design.size, coefficients
        owners, rows, columns, values = prior.entries()
        self.pattern = Pattern(rows, columns, [design, *targets])
        count = sum(len(block.matrices) for block in prior.blocks)
        self.precision = WeightedSum(self.pattern, count, owners, rows, columns, values)
        self.rows = self.place(design)

        low_rank = len(prior.pins) + (0 if prior.constraints is None else prior.constraints.shape[0])
        require_memory(32 * self.size * low_rank, f"{low_rank:,} constraints on {self.size:,} nodes", max_memory)
        self.solver = gmrf.ConstrainedSolver(
            self.pattern.rows,
            self.pattern.columns,
            self.size,
            prior.constraints,
            prior.pins,
            solver=solver,
            last=design.dense.shape[1],
        )
        self.bytes_per_point = 24 * self.solver.entries + 32 * self.size * low_rank
        require_memory(self.bytes_per_point, f"Factorising a model of {self.size:,} nodes", max_memory)
        # Rough counts of operations, from which inference chooses between ways to the same result.
        self.step_cost = 4 * (self.solver.entries + self.size * low_rank) + 100 * len(design)
        self.factor_cost = self.solver.flops + low_rank * (2 * self.solver.entries + self.size * low_rank)

    def place(self, design: Design) -> PlacedDesign:
        """Place the design, or one of the targets, in the pattern."""
        placed = self.pattern.place(design)
        if placed is None:
            raise ValueError("These rows were not among the model's targets.")
        return placed

    def scale_factors(self, theta: Array) -> Array:
        """Return the factors that multiply blocks of the design."""
        return np.array([scale.at(theta)["scale"] for scale in self.scales])

    def with_observations(self, observations: Observations) -> Model:
        """Return the same analysed model with another response."""
        model = copy.copy(self)
        model.observations = observations
        return model

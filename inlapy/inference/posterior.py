"""The joint posterior of an array model: a mixture of conditionals over the integration points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from gmrf._threads import in_threads, one_blas_thread, worker_count
from gmrf._types import Array
from inlapy._messages import require_choice
from inlapy.inference.approximation import Approximation, ApproximationError, Conditional
from inlapy.inference.explorer import Explorer
from inlapy.inference.integration import SCHEMES, Integral, integrate, search
from inlapy.inference.laplace import Laplace
from inlapy.inference.leaves import MAX_ROWS, Leaves, widest_leaves
from inlapy.inference.mixture import Mixture
from inlapy.inference.progress import Progress
from inlapy.inference.quadrature import Quadrature
from inlapy.inference.search import Mode
from inlapy.inference.trust import calls_for_quadrature, estimated_bias
from inlapy.model.memory import memory_limit
from inlapy.model.model import Model
from inlapy.model.pattern import PlacedDesign

Result = TypeVar("Result")

STRATEGIES = ("auto", "gaussian", "simplified_laplace", "quadrature")
_CHUNK = 1 << 17  # curves of a mixture that are held at once: few enough to stay in the cache


@dataclass(frozen=True)
class Settings:
    """How to compute a posterior. See `inlapy.fit`."""

    strategy: str = "auto"
    integration: str = "auto"
    solver: str = "supernodal"
    workers: int | None = None
    max_memory: float | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        require_choice("strategy", self.strategy, STRATEGIES)
        require_choice("integration", self.integration, SCHEMES)
        require_choice("solver", self.solver, ("supernodal", "cholmod"))
        worker_count(self.workers)
        if self.max_memory is not None and not (isinstance(self.max_memory, Real) and self.max_memory > 0):
            raise ValueError(f"max_memory is a positive number of GB, not {self.max_memory!r}.")

    def approximation(self, model: Model, block: int | None = None) -> Approximation:
        """Return the approximation that `strategy` names, with the leaves of a `block` of the prior integrated out."""
        if block is None:
            return Laplace(model, skewed=self.strategy != "gaussian")
        if (leaves := Leaves.of(model, block)) is None:
            raise ValueError(f"the nodes of term number {block} cannot be integrated one by one")
        return Quadrature(model, leaves=leaves)

    def threads(self, model: Model) -> int:
        """Return the number of workers, lowered to what fits in half of the memory."""
        return int(np.clip(memory_limit(self.max_memory) / 2 / model.bytes_per_point, 1, worker_count(self.workers)))


@dataclass(frozen=True)
class Posterior:
    """An approximation, its conditionals at the integration points, and the rule that weighs them."""

    approximation: Approximation
    integral: Integral
    points: Sequence[Conditional]
    settings: Settings

    @classmethod
    def of(cls, model: Model, settings: Settings, executor: Any = None) -> Posterior:
        """Fit `model`. The executor serves this call alone, and is not kept."""
        approximation, threads = settings.approximation(model), settings.threads(model)
        with one_blas_thread(), Progress(settings.progress, "Fitting", "evaluations") as progress, ExitStack() as stack:

            def searched(approximation: Approximation, near: Conditional | None) -> tuple[Explorer, Mode, Array]:
                stack.close()  # an earlier search's copy of the model leaves the executor's workers
                explorer = stack.enter_context(Explorer(approximation, threads, progress, executor))
                mode = search(explorer, settings.integration, near)
                return explorer, mode, estimated_bias(approximation, explorer.points, mode)

            try:
                explorer, mode, bias = searched(approximation, None)
                matters = settings.strategy == "auto" and calls_for_quadrature(approximation, mode, bias)
                if (matters or settings.strategy == "quadrature") and (leaves := widest_leaves(model, mode.point)):
                    approximation = Quadrature(model, leaves=leaves)
                    near = mode.point if model.observations.log_concave else None  # else it may be a spike
                    explorer, mode, bias = searched(approximation, near)
                elif settings.strategy == "quadrature":
                    raise ValueError(
                        "strategy='quadrature' needs a term such as iid(group) or bym2 that adds one independent node "
                        f"to every row, and at most {MAX_ROWS:,} rows. Use strategy='auto'."
                    )
                integral, points = integrate(explorer, mode, settings.integration, bias)
            except ApproximationError as error:
                raise ValueError(
                    f"The fit could not start: {error}. Look for terms that the data cannot tell apart, "
                    "and for priors or fixed parameters that are far from the scale of the data."
                ) from error
        return cls(approximation, integral, points, settings)

    @classmethod
    def restored(
        cls, approximation: Approximation, integral: Integral, centers: Sequence[Array], settings: Settings
    ) -> Posterior:
        """Recompute the conditionals from where each was expanded."""
        with one_blas_thread():
            points = in_threads(
                lambda k: approximation.restore(integral.theta[k], centers[k]),
                range(len(centers)),
                settings.threads(approximation.model),
            )
        return cls(approximation, integral, points, settings)

    @property
    def model(self) -> Model:
        return self.approximation.model

    @property
    def integrated_block(self) -> int | None:
        """The block of the prior whose leaves are integrated by quadrature."""
        return self.approximation.integrated_block

    @property
    def log_evidence(self) -> float:
        """log p(y)."""
        return self.integral.log_integral + self.approximation.constant(self.points[0])

    def on(self, model: Model, positions: Array) -> Posterior:
        """Carry the posterior to a model with further nodes or targets, in which our nodes are at `positions`."""
        centers = np.zeros((len(self.points), model.size))
        centers[:, positions] = [point.center for point in self.points]
        return self.restored(self.approximation.for_model(model), self.integral, list(centers), self.settings)

    def marginals(self, targets: PlacedDesign, read: Callable[[Mixture, slice], Result]) -> list[Result]:
        """Apply `read` to the marginals of `targets`, some rows at a time so that memory stays bounded."""
        count, chunk = len(targets.design), max(_CHUNK // len(self.points), 1)

        def of_chunk(start: int) -> Result:
            stop = min(start + chunk, count)
            return read(Mixture(self.integral.weights, *moments(start, stop)), slice(start, stop))

        with one_blas_thread():
            threads = worker_count(self.settings.workers)
            moments = self.approximation.moments(self.points, targets, threads)
            return in_threads(of_chunk, range(0, max(count, 1), chunk), threads)

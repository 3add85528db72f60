"""The share of a large fit that is sparse algebra, and its rate beside that of a dense Cholesky factorisation.

Run `python benchmarks/rates.py` on a quiet machine. Everything runs on one thread. The operations counted are those on
the nonzeros of L and on the columns of the constraints; work on the zeros that pad a panel counts as time only.
"""

import time
import timeit
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import gmrf
import inlapy

DENSE_SIZE = 2000


def lattice(side: int = 140) -> Callable[[], object]:
    """Return the call that fits counts on a square lattice."""
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(side**2), side)
    data = pd.DataFrame({"area": np.arange(side**2), "x": rng.normal(size=side**2)})
    field = np.sin(row / 9) * np.cos(column / 13) + 0.3 * rng.normal(size=side**2)
    data["y"] = rng.poisson(np.exp(1 + 0.2 * data.x + field))
    return poisson_fit("y ~ x + bym2(area, graph=graph)", data, inlapy.Graph.lattice(side, side))


def space_time(height: int = 10, width: int = 14, weeks: int = 104) -> Callable[[], object]:
    """Return the call that fits weekly counts in each area of a lattice, with one constraint a week."""
    rng = np.random.default_rng(0)
    areas = height * width
    field = rng.normal(size=(weeks, height, width))
    field = 0.2 * sum(np.roll(field, step, axis) for step in (-1, 0, 1) for axis in (1, 2))
    for week in range(1, weeks):
        field[week] = 0.8 * field[week - 1] + 0.6 * field[week]
    week, area = np.divmod(np.arange(weeks * areas), areas)
    data = pd.DataFrame({"t": week, "area": area, "y": rng.poisson(np.exp(1 + np.sin(week / 8) + field.ravel()))})
    return poisson_fit("y ~ rw1(t) + besag(area, graph=graph):ar1(t)", data, inlapy.Graph.lattice(height, width))


def poisson_fit(formula: str, data: pd.DataFrame, graph: inlapy.Graph) -> Callable[[], object]:
    return partial(inlapy.fit, formula, data, "poisson", context={"graph": graph}, workers=1, progress=False)


def factorization_flops(solver: gmrf.ConstrainedSolver, values: np.ndarray) -> float:
    return solver.flops


def solve_flops(factor: gmrf.ConstrainedFactor, b: np.ndarray) -> float:
    return 4.0 * factor._solver.entries * b.size / len(b)


def inverse_flops(factor: gmrf.ConstrainedFactor) -> float:
    """Twice the factorisation of L, and for the constraints a solve, a triangular product and one sum an entry."""
    solver = factor._solver
    return solver.flops + solver._solver.flops + 2.0 * solver._rank * len(solver._rows)


OPERATIONS = {
    "factorisation": (gmrf.ConstrainedSolver, "factorize", factorization_flops),
    "solve": (gmrf.ConstrainedFactor, "solve", solve_flops),
    "selected inverse": (gmrf.ConstrainedFactor, "selected_inverse", inverse_flops),
}


@contextmanager
def metered(owner: type, name: str, flops: Callable[..., float]) -> Iterator[Counter]:
    """Total the calls, seconds and operations of a method."""
    method, totals = getattr(owner, name), Counter()

    def timed(*arguments: object) -> object:
        start = time.perf_counter()
        result = method(*arguments)
        totals.update(calls=1, seconds=time.perf_counter() - start, flops=flops(*arguments))
        return result

    with patch.object(owner, name, timed):
        yield totals


def dense_rate() -> float:
    """Return the operations a second of LAPACK's Cholesky factorisation."""
    matrices = [np.asfortranarray(np.eye(DENSE_SIZE) + 1) for _ in range(5)]
    times = timeit.repeat(lambda: lapack.dpotrf(matrices.pop(), lower=1, clean=0, overwrite_a=1), number=1, repeat=5)
    return DENSE_SIZE**3 / 3 / min(times)


def report(title: str, fit: Callable[[], object], dense: float) -> None:
    with ExitStack() as stack:
        totals = {name: stack.enter_context(metered(*operation)) for name, operation in OPERATIONS.items()}
        seconds = timeit.timeit(fit, number=1)
    totals["all three"] = sum(totals.values(), Counter())
    print(f"\n{title}: {seconds:.2f} s\n{'':18}{'calls':>8}{'of the fit':>12}{'Gflop/s':>10}{'of dense':>10}")
    for name, total in totals.items():
        share, rate = total["seconds"] / seconds, total["flops"] / total["seconds"]
        print(f"{name:18}{total['calls']:8}{share:12.0%}{rate / 1e9:10.1f}{rate / dense:10.0%}")


def main() -> None:
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    for small in (lattice(12), space_time(3, 4, 10)):  # loads the kernels
        small()
    with threadpool_limits(1):
        dense = dense_rate()
        print(f"Dense Cholesky of order {DENSE_SIZE:,}: {dense / 1e9:.1f} Gflop/s")
        report("bym2 on 140 x 140 cells", lattice(), dense)
        report("besag:ar1 on 140 areas x 104 weeks", space_time(), dense)


if __name__ == "__main__":
    main()

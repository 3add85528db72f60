"""Time the sparse solver beside CHOLMOD on a 2-D Matern field, on one BLAS thread.

Run `python benchmarks/cholesky.py`. CHOLMOD needs the `cholmod` extra, and chooses its own ordering and mode.
"""

import timeit
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import gmrf
from gmrf._types import Sparse

SIDES = (23, 100, 316)


def matern_precision(side: int) -> Sparse:
    """Return the lower triangle of (kappa^2 + G)^2 on a square lattice."""
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    operator = sparse.kronsum(chain, chain) + 0.1 * sparse.eye_array(side**2)
    return sparse.tril(operator @ operator, format="coo")


def milliseconds(task: Callable[[], object]) -> float:
    return 1000 * min(timeit.repeat(task, number=1, repeat=5))


def measure(lower: Sparse) -> dict[str, float]:
    size = lower.shape[0]
    solver = gmrf.analyze(lower.row, lower.col, size)
    factor = solver.factorize(lower.data)
    times = {
        "analysis": milliseconds(lambda: gmrf.analyze(lower.row, lower.col, size)),
        "factorisation": milliseconds(lambda: solver.factorize(lower.data)),
        "selected inverse": milliseconds(factor.selected_inverse),
    }
    if find_spec("sksparse"):
        from sksparse import cholmod

        matrix = sparse.csc_matrix(lower)
        rival = cholmod.cholesky(matrix)
        np.testing.assert_allclose(factor.log_determinant, rival.logdet())
        times["CHOLMOD refactorisation"] = milliseconds(lambda: rival.cholesky_inplace(matrix))
    return times


def main() -> None:
    if find_spec("sksparse"):
        import sksparse.cholmod  # noqa: F401  (loads its BLAS, so that the limit below applies to it)
    with threadpool_limits(1):
        print("Thread pools:", ", ".join(pool["prefix"] for pool in threadpool_info()))
        columns = [measure(matern_precision(side)) for side in SIDES]
    print(f"{'ms, by nodes':24}" + "".join(f"{side**2:10,}" for side in SIDES))
    for name in columns[0]:
        print(f"{name:24}" + "".join(f"{column[name]:10.2f}" for column in columns))


if __name__ == "__main__":
    main()

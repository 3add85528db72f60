import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sparse_patterns import both_solvers, definite, lattice, triangle

import gmrf


def hanging(rng):
    mask = np.zeros((420, 420), bool)
    mask[:30] = rng.random((30, 420)) < 0.63
    return mask


def large_panels(rng):
    mask = np.ones((940, 940), bool)
    mask[:420, 420:840] = mask[420:840, :420] = False
    return mask


PATTERNS = {
    "one node": lambda rng: np.ones((1, 1), bool),
    "diagonal": lambda rng: np.eye(9, dtype=bool),
    "dense": lambda rng: np.ones((70, 70), bool),
    "chain": lambda rng: np.eye(50, k=1, dtype=bool),
    "band": lambda rng: np.abs(np.subtract.outer(np.arange(200), np.arange(200))) < 25,
    "lattice": lambda rng: lattice(22).toarray() != 0,
    "blocks": lambda rng: np.kron(np.eye(6), np.ones((20, 20))) != 0,
    "nodes hanging from dense ones": hanging,
    "panels large enough for BLAS": large_panels,
}


def check_against_dense(matrix, rng, **options):
    size = len(matrix)
    rows, cols, values = triangle(matrix, rng)
    factor = gmrf.analyze(rows, cols, size, **options).factorize(values)
    inverse = np.linalg.inv(matrix)
    assert_allclose(factor.log_determinant, np.linalg.slogdet(matrix)[1], atol=1e-10)
    assert_allclose(factor.selected_inverse(), inverse[rows, cols], atol=1e-12)
    for shape in [(), (0,), (1,), (3,), (40,)]:
        b = np.asfortranarray(rng.normal(size=(size, *shape)))
        original = b.copy()
        assert_allclose(factor.solve(b), inverse @ b, atol=1e-11)
        assert_allclose(factor.backward(factor.forward(b)), inverse @ b, atol=1e-11)
        assert_array_equal(b, original)
    assert_allclose(factor.forward(np.eye(size)).T, factor.backward(np.eye(size)), atol=1e-12)


@both_solvers
@pytest.mark.parametrize("name", PATTERNS)
def test_structured_patterns_match_dense_algebra(name, solver):
    rng = np.random.default_rng(0)
    check_against_dense(definite(PATTERNS[name](rng), rng), rng, solver=solver)


@both_solvers
@pytest.mark.parametrize("seed", range(40))
def test_random_patterns_match_dense_algebra(seed, solver):
    rng = np.random.default_rng(seed)
    size, last = rng.integers(4, 220), rng.integers(4)
    mask = rng.random((size, size)) < rng.choice([0.3, 1, 2, 6]) / size
    mask[size - last :] = rng.random((last, size)) < 0.8
    check_against_dense(definite(mask, rng), rng, solver=solver, last=last)


@pytest.mark.parametrize("width", range(1, 10))
@pytest.mark.parametrize("below", [1, 7, 8, 9, 16, 17])
def test_panels_that_end_anywhere_in_a_set_of_lanes_match_dense_algebra(width, below):
    rng = np.random.default_rng(3)
    mask = np.eye(3 * width + below, dtype=bool)
    mask[: 3 * width, : 3 * width] = np.kron(np.eye(3), np.ones((width, width)))
    mask[-below:] = True
    check_against_dense(definite(mask, rng), rng, last=below)


@pytest.mark.parametrize("units", [1e-300, 1e300])
def test_a_determinant_beyond_floating_point_has_a_logarithm(units):
    nodes = np.arange(50)
    factor = gmrf.analyze(nodes, nodes, 50).factorize(np.full(50, units))
    assert_allclose(factor.log_determinant, 50 * np.log(units))


@both_solvers
@pytest.mark.parametrize("name", ["chain", "dense", "panels large enough for BLAS"])
@pytest.mark.parametrize("bad", [-1e3, np.nan, np.inf])
@pytest.mark.parametrize("on_diagonal", [True, False])
def test_bad_values_are_refused_and_leave_the_solver_usable(name, bad, on_diagonal, solver):
    rng = np.random.default_rng(1)
    matrix = definite(PATTERNS[name](rng), rng)
    rows, cols, values = triangle(matrix, rng)
    analysis = gmrf.analyze(rows, cols, len(matrix), solver=solver)
    spoilt = values.copy()
    spoilt[np.argmax((rows == cols) == on_diagonal)] = bad
    with pytest.raises(gmrf.NotPositiveDefiniteError):
        analysis.factorize(spoilt)
    assert_allclose(analysis.factorize(values).log_determinant, np.linalg.slogdet(matrix)[1])


@both_solvers
def test_threads_and_pickled_copies_give_identical_results(solver):
    rng = np.random.default_rng(2)
    rows, cols, values = triangle(definite(lattice(25).toarray() != 0, rng), rng)
    shared = gmrf.analyze(rows, cols, 625, solver=solver)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda scale: shared.factorize(scale * values).selected_inverse(), range(1, 17)))
    copy = pickle.loads(pickle.dumps(shared))
    for scale, result in enumerate(results, 1):
        assert_array_equal(result, copy.factorize(scale * values).selected_inverse())


@pytest.mark.parametrize(
    ("rows", "cols", "options", "message"),
    [
        ([0, 1], [0, 1], {"solver": "pardiso"}, "'supernodal' or 'cholmod'"),
        ([0, 1], [0, 1], {"last": 3}, "last=3"),
        ([0, 1, 2], [0, 1, 0], {}, "rows must be"),
        ([0, 1], [0.0, 1.0], {}, "cols must be"),
        ([0, 1, 1], [0, 1], {}, "equally long"),
        ([0, 1], [0, 0], {}, "node 1 has 0"),
        ([0, 1, 0, 1], [0, 1, 1, 0], {}, "listed twice"),
    ],
)
def test_bad_patterns_are_named(rows, cols, options, message):
    with pytest.raises(ValueError, match=message):
        gmrf.analyze(rows, cols, 2, **options)


@both_solvers
def test_wrong_shapes_are_named(solver):
    analysis = gmrf.analyze([0, 1], [0, 1], 2, solver=solver)
    with pytest.raises(ValueError, match="each of the 2"):
        analysis.factorize(np.ones(3))
    with pytest.raises(ValueError, match="right-hand side"):
        analysis.factorize([1, 2]).solve(np.ones(3))


@pytest.mark.parametrize("module", [None, ModuleType("another interface")])
def test_missing_cholmod_names_the_extra(module, monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
    with pytest.raises(ImportError, match=r"inlapy\[cholmod\]"):
        gmrf.analyze([0], [0], 1, solver="cholmod")

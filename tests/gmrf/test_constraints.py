import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from sparse_patterns import both_solvers, definite, lattice, triangle, walk

import gmrf


def factorize(matrix, constraints, pins, solver="supernodal"):
    rows, cols, values = triangle(matrix, np.random.default_rng(0))
    analysis = gmrf.ConstrainedSolver(rows, cols, len(matrix), constraints, pins, solver=solver)
    values.flags.writeable = False
    return rows, cols, pickle.loads(pickle.dumps(analysis)).factorize(values)


def dense_answer(matrix, constraints):
    if constraints is None:
        basis = np.eye(len(matrix))
    else:
        constraints = sparse.csr_array(constraints).toarray()
        basis = linalg.null_space(constraints / np.linalg.norm(constraints, axis=1, keepdims=True))
    reduced = basis.T @ matrix @ basis
    return basis @ np.linalg.solve(reduced, basis.T), np.linalg.slogdet(reduced)[1]


def check_against_dense(matrix, constraints, pins, solver):
    rows, cols, factor = factorize(matrix, constraints, pins, solver)
    covariance, log_determinant = dense_answer(matrix, constraints)
    tolerance = 1e-8 * np.abs(covariance).max()
    assert_allclose(factor.log_determinant, log_determinant, atol=1e-8, rtol=1e-12)
    assert_allclose(factor.selected_inverse(), covariance[rows, cols], atol=tolerance)
    for shape in [(), (0,), (1,), (5,), (43,)]:
        b = np.random.default_rng(1).normal(size=(len(matrix), *shape))
        assert_allclose(factor.solve(b), covariance @ b, atol=tolerance)


MODELS = {
    "unconstrained": (walk(12).toarray() + np.eye(12), None, []),
    "pins alone": (walk(12).toarray() + np.eye(12), None, [3, 7]),
    "centred proper field": (walk(12).toarray() + np.eye(12), np.ones((1, 12)), []),
    "besag": (lattice(6).toarray(), sparse.csr_array(np.ones((1, 36))), [5]),
    "second-order walk in years": (walk(30, 2).toarray(), np.array([np.ones(30), 1990.0 + np.arange(30)]), [0, 29]),
    "zero diagonal": (linalg.block_diag(walk(5).toarray() + np.eye(5), 0.0), np.ones((1, 6)), [5]),
    "interaction": (np.kron(lattice(3).toarray(), walk(8).toarray() + np.eye(8)), np.tile(np.eye(8), 9), range(8)),
}


@both_solvers
@pytest.mark.parametrize("units", [1e-12, 1, 1e12])
@pytest.mark.parametrize("name", MODELS)
def test_models_match_dense_algebra_in_any_units(name, units, solver):
    matrix, constraints, pins = MODELS[name]
    check_against_dense(units * matrix, constraints, pins, solver)


@both_solvers
@pytest.mark.parametrize("shuffled", [False, True])
def test_many_local_constraints_match_dense_algebra(shuffled, solver):
    field = np.kron(lattice(4).toarray(), walk(40).toarray() + np.eye(40))
    matrix = linalg.block_diag(field, np.eye(300))  # no constraint reaches the last nodes
    constraints = np.hstack([np.tile(np.eye(40), 16), np.zeros((40, 300))])
    if shuffled:
        constraints = np.random.default_rng(0).permutation(constraints)
    check_against_dense(matrix, sparse.csr_array(constraints), range(40), solver)


@both_solvers
@pytest.mark.parametrize("seed", range(15))
def test_random_problems_match_dense_algebra(seed, solver):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(20, 90), rng.integers(1, 9)
    constraints = rng.normal(size=(count, size)) * 10.0 ** rng.integers(-6, 7, (count, 1))
    pins = rng.choice(size, rng.integers(5), replace=False)
    check_against_dense(definite(rng.random((size, size)) < 0.05, rng), constraints, pins, solver)


@both_solvers
@pytest.mark.parametrize("name", MODELS)
def test_draws_have_the_constrained_covariance(name, solver):
    matrix, constraints, pins = MODELS[name]
    count = 20_000
    draws = factorize(matrix, constraints, pins, solver)[2].sample(count, seed=3)
    covariance = dense_answer(matrix, constraints)[0]
    errors = np.sqrt((np.outer(covariance.diagonal(), covariance.diagonal()) + covariance**2) / count)
    assert np.all(np.abs(draws @ draws.T / count - covariance) < 5 * errors)
    if constraints is not None:
        assert_allclose(constraints @ draws, 0, atol=1e-6)


@both_solvers
def test_a_matrix_that_only_its_pins_make_definite_is_refused(solver):
    with pytest.raises(gmrf.NotPositiveDefiniteError, match="under its constraints"):
        factorize(walk(6).toarray() - 0.01 * np.eye(6), np.array([[1.0, -1, 0, 0, 0, 0]]), [2], solver)


@both_solvers
@pytest.mark.parametrize("side", range(2, 14))
def test_a_free_level_is_refused_whichever_way_it_rounds(side, solver):
    with pytest.raises(gmrf.NotPositiveDefiniteError):
        factorize(0.7 * lattice(side).toarray(), None, [0], solver)


@pytest.mark.parametrize(
    ("constraints", "pins", "message"),
    [
        (np.ones((2, 3)), [], "linearly independent"),
        (np.array([[1, np.nan, 1]]), [], "finite"),
        (np.ones((1, 4)), [], "each of the 3 nodes"),
        (None, [3], "pins must be"),
    ],
)
def test_bad_constraints_are_named(constraints, pins, message):
    with pytest.raises(ValueError, match=message):
        factorize(np.eye(3), constraints, pins)

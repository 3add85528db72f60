"""The standalone functions against closed forms, quadrature and dense simulation."""

import numpy as np
import pytest
from scipy import integrate, linalg, sparse
from scipy.special import ndtr, ndtri

import excursions
from gmrf import structures

DRAWS = 200_000
NOISE = 0.5 / np.sqrt(DRAWS)


def chain(size, rho):
    diagonal = np.r_[1, np.full(size - 2, 1 + rho**2), 1]
    return sparse.diags_array([-rho, diagonal, -rho], offsets=[-1, 0, 1], shape=(size, size)) / (1 - rho**2)


def chain_probability(rho, lower, upper):
    """Pass the density along the chain by Gauss-Legendre quadrature."""
    knots, weights = np.polynomial.legendre.leggauss(80)
    previous, mass, slope = np.zeros(1), np.ones(1), 0.0
    for low, high in zip(np.clip(lower, -8, 8), np.clip(upper, -8, 8), strict=True):
        x, variance = low + (high - low) * (knots + 1) / 2, 1 - slope**2
        density = np.exp(-((x[:, None] - slope * previous) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        previous, mass, slope = x, density @ mass * weights * (high - low) / 2, rho
    return mass.sum()


def simulate(mean, precision, weights=None, constraints=None, nodes=None):
    if weights is None:
        mean, precision, weights = [mean], [precision], [1]
    rng, parts = np.random.default_rng(5), []
    basis = np.eye(len(mean[0])) if constraints is None else linalg.null_space(constraints)
    for center, matrix, weight in zip(mean, precision, weights, strict=True):
        root = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ matrix @ basis)).T
        parts.append(center + rng.standard_normal((round(DRAWS * weight / sum(weights)), root.shape[1])) @ root.T)
    return np.vstack(parts)[:, slice(None) if nodes is None else nodes]


WAVE, TIME = 3 * np.sin(np.arange(30) / 4), np.arange(30.0)
WALK, TRENDS = 40 * structures.random_walk(TIME, 2).matrix, np.vstack([np.ones(30), TIME])
MODELS = {
    "plain": {"mean": WAVE, "precision": chain(30, 0.8)},
    "subset": {"mean": WAVE, "precision": chain(30, 0.8), "nodes": np.arange(2, 30, 3)},
    "constrained": {"mean": WAVE, "precision": chain(30, 0.8), "constraints": TRENDS[:1]},
    "intrinsic": {"mean": WAVE, "precision": WALK, "constraints": TRENDS},
    "mixture": {"mean": [WAVE, WAVE / 2 + 1], "precision": [chain(30, 0.9), 3 * chain(30, -0.3)], "weights": [1, 3]},
    "separated": {"mean": [WAVE, WAVE + 9], "precision": [chain(30, 0.9)] * 2, "weights": [99, 1]},
    "everything": {
        "mean": [WAVE, 0.8 * WAVE, -WAVE],
        "precision": [WALK, 2 * WALK, WALK],
        "weights": [0.3, 0.7, 0],
        "constraints": TRENDS,
        "nodes": TIME > 6,
    },
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model = MODELS[request.param]
    return model, simulate(**model), model.get("nodes", slice(None))


def test_probability_matches_simulation(case):
    model, draws, nodes = case
    lower, upper = WAVE - 2.5, np.where(TIME % 2, np.inf, WAVE + 2)
    result = excursions.probability(lower=lower, upper=upper, **model)
    expected = ((draws > lower[nodes]) & (draws < upper[nodes])).all(1).mean()
    assert result.error <= 0.001
    assert result.value == pytest.approx(expected, abs=4 * np.hypot(result.error, NOISE))


@pytest.mark.parametrize("side", [">", "<", "!="])
def test_function_matches_simulation(case, side):
    model, draws, nodes = case
    threshold = 0.1 + TIME / 100  # no node is equally likely on both sides
    result = excursions.excursion(threshold=threshold, side=side, level=0.8, **model)
    above = draws > threshold[nodes]
    passes = above == (above.mean(0) > 0.5 if side == "!=" else side == ">")
    np.testing.assert_allclose(result.marginal[nodes], passes.mean(0), atol=4 * NOISE)
    order = np.argsort(-result.marginal[nodes], kind="stable")
    expected = np.logical_and.accumulate(passes[:, order], axis=1).mean(0)
    np.testing.assert_allclose(result.function[nodes][order], expected, atol=4 * np.hypot(result.error, NOISE))
    assert np.isfinite(result.function).sum() == draws.shape[1]
    np.testing.assert_array_equal(result.set, result.function >= 0.8)

    quick = excursions.excursion(threshold=threshold, side=side, level=0.8, only_set=True, **model)
    clear = ~(np.abs(result.function - 0.8) < 0.005)
    np.testing.assert_array_equal(quick.set[clear], result.set[clear])
    np.testing.assert_array_equal(np.isnan(quick.function), ~quick.set)


@pytest.mark.parametrize("level", [0.3, 0.95, 0.995])
def test_band_matches_simulation(case, level):
    model, draws, nodes = case
    result = excursions.band(level=level, **model)
    below, above = draws < result.lower[nodes], draws > result.upper[nodes]
    error = np.hypot(result.error, np.sqrt(level * (1 - level) / DRAWS))
    assert 1 - (below | above).any(1).mean() == pytest.approx(level, abs=4 * error)
    np.testing.assert_allclose([below.mean(0), above.mean(0)], result.tail, atol=5 * np.sqrt(result.tail / DRAWS))


@pytest.mark.parametrize("size", [1, 7, 3000])
def test_independent_nodes(size):
    sd, scores = np.geomspace(1e-4, 1e4, size), np.linspace(5, 2.5, size)
    model = sd * scores, sparse.diags_array(sd**-2)
    assert excursions.probability(*model, 0, np.inf).value == pytest.approx(ndtr(scores).prod(), abs=5e-5)
    np.testing.assert_allclose(excursions.excursion(*model).function, ndtr(scores).cumprod(), atol=5e-5)
    result = excursions.band(*model)
    assert (2 * ndtr(result.upper / sd - scores) - 1).prod() == pytest.approx(0.95, abs=result.error + 1e-9)


@pytest.mark.parametrize("size", [2, 9, 150])
def test_equicorrelated_orthant(size):
    result = excursions.probability(np.zeros(size), np.linalg.inv((np.eye(size) + 1) / 2), 0, np.inf, tolerance=1e-4)
    assert result.error <= 1e-4
    assert result.value == pytest.approx(1 / (size + 1), abs=4 * result.error)


def test_far_tails_keep_their_relative_accuracy():
    expected = integrate.quad(lambda x: np.exp(-x * x / 2) * ndtr((x / 2 - 9) / 0.75**0.5), 9, 20, epsabs=0)[0]
    result = excursions.probability([0, 0], chain(2, 0.5), 9, np.inf)
    assert result.value == pytest.approx(expected / np.sqrt(2 * np.pi), rel=0.01, abs=0)


@pytest.mark.parametrize("size", [12, 1500])
def test_markov_chain(size):
    model = np.zeros(size), chain(size, 0.7)
    limit = -ndtri(0.3 / size) + 0.3 * np.sin(np.arange(size))
    lower = np.where(np.arange(size) % 3, -limit, -np.inf)
    result = excursions.probability(*model, lower, limit, tolerance=0.003)
    assert result.value == pytest.approx(chain_probability(0.7, lower, limit), abs=4 * result.error)
    result = excursions.band(*model)
    assert chain_probability(0.7, result.lower, result.upper) == pytest.approx(0.95, abs=4 * result.error)
    result = excursions.excursion(*model, limit, "<", tolerance=0.003)
    for node in 0, 1, 4:
        expected = chain_probability(0.7, np.full(size, -np.inf), np.where(limit >= limit[node], limit, np.inf))
        assert result.function[node] == pytest.approx(expected, abs=4 * result.error)


@pytest.mark.parametrize("components", [1, 12])
def test_the_error_is_calibrated(components):
    rhos, limit = np.linspace(0.9, 0.6, components), np.full(25, 2.0)
    model = np.zeros((components, 25)), [chain(25, rho) for rho in rhos]
    options = {"weights": np.ones(components), "workers": 1}
    exact = np.mean([chain_probability(rho, -limit, limit) for rho in rhos])
    results = [excursions.probability(*model, -limit, limit, seed=seed, **options) for seed in range(80)]
    scores = np.array([(result.value - exact) / result.error for result in results])
    assert abs(scores.mean()) < 0.4
    assert 0.7 < scores.std() < 1.3


@pytest.mark.parametrize("name", ["plain", "mixture"])
def test_the_seed_matters_and_the_workers_do_not(name):
    def run(**options):
        options |= MODELS[name] | {"tolerance": 3e-4}
        value = excursions.probability(lower=-4, upper=4, **options).value
        return [value, excursions.band(**options).tail, excursions.excursion(**options).function.sum()]

    assert run(workers=1) == run(workers=2) == run(workers=5)
    assert not np.equal(run(seed=1), run()).any()


def test_empty_full_and_single_sets():
    model = np.array([0.0, 3.0, 0.0]), chain(3, 0.5)
    for threshold, expected in (50, [0, 0, 0]), (np.inf, [0, 0, 0]), (-np.inf, [1, 1, 1]), (0, [0, 1, 0]):
        for only_set in False, True:
            np.testing.assert_array_equal(excursions.excursion(*model, threshold, only_set=only_set).set, expected)
    assert excursions.probability(*model, -np.inf, np.inf).value == 1
    assert excursions.probability(*model, 1, 1).value == 0
    assert excursions.probability(*model, np.nan * model[0], 1, nodes=[]).value == 1
    assert not excursions.excursion(*model, nodes=[]).set.any()
    assert np.isnan(excursions.band(*model, nodes=[]).lower).all()
    np.testing.assert_allclose(excursions.band(*model, nodes=[1]).upper, [np.nan, 3 + ndtri(0.975), np.nan])


def test_nodes_that_the_constraints_fix():
    model = {
        "mean": [0, 1, -1, 9, 9],
        "precision": chain(5, 0.5),
        "constraints": np.triu(np.ones((3, 3))) @ np.eye(3, 5),
    }
    result = excursions.band(**model)
    np.testing.assert_array_equal([result.lower[:3], result.upper[:3]], [[0, 1, -1]] * 2)
    for side, expected in (">", [0, 1, 0, 1, 1]), ("<", [0, 0, 1, 0, 0]), ("!=", [0, 1, 1, 1, 1]):
        np.testing.assert_array_equal(excursions.excursion(side=side, **model).set, expected)
    assert excursions.probability(lower=-1, upper=1, nodes=[0, 1, 2], **model).value == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": np.nan * WAVE}, "mean must"),
        ({"mean": [WAVE, WAVE]}, "weights="),
        ({"mean": WAVE[1:]}, "match the mean"),
        ({"precision": sparse.tril(chain(30, 0.5))}, "symmetric"),
        ({"precision": np.inf * sparse.eye_array(30)}, "infinity"),
        ({"precision": WALK}, "intrinsic"),
        ({"precision": WALK, "constraints": TRENDS[:1]}, "under the constraints"),
        ({"constraints": TRENDS[[0, 0]]}, "independent"),
        ({"constraints": np.ones(4)}, "column for each"),
        ({"weights": [1, 1]}, "2 mean vectors"),
        ({"weights": [-1]}, "negative"),
        (MODELS["mixture"] | {"constraints": np.eye(1, 30)}, "fix node 0"),
        ({"nodes": [30]}, "nodes must"),
        ({"nodes": [True]}, "nodes must"),
        ({"threshold": np.nan}, "threshold holds NaN"),
        ({"threshold": [1, 2]}, "30 nodes"),
        ({"threshold": "high"}, "numbers"),
        ({"side": ">="}, "side"),
        ({"level": 95}, "level"),
        ({"tolerance": 0}, "tolerance"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        excursions.excursion(**MODELS["plain"] | change)


def test_crossed_limits_are_refused():
    with pytest.raises(ValueError, match="swapped"):
        excursions.probability(lower=1, upper=0, **MODELS["plain"])


def test_a_mask_of_integers_is_not_read_as_two_nodes():
    with pytest.raises(ValueError, match="pass booleans"):
        excursions.band(np.zeros(4), np.eye(4), nodes=[0, 1, 1, 0])

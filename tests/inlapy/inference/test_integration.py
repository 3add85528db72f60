from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from variance_components import VarianceComponents

import inlapy
from inlapy.inference.approximation import ApproximationError
from inlapy.inference.explorer import Explorer
from inlapy.inference.integration import integrate, search
from inlapy.inference.schemes import fractional_factorial
from inlapy.priors import Normal, pc
from inlapy.results.tables import hyper_table


def explore(explorer, scheme):
    mode = search(explorer, scheme)
    return integrate(explorer, mode, scheme, np.zeros(len(mode.point.theta)))


def errors(problem, scheme):
    """Of the quantiles in sds, of the rule's means in sds, and of the log integral."""
    integral, _ = explore(problem.explorer(), scheme)
    truth, table = problem.truth(), hyper_table(problem.model.hyperparameters, integral)
    quantiles = np.abs(table.iloc[:, 2:].to_numpy() - truth.quantiles) / truth.sd[:, None]
    means = np.abs(integral.weights @ problem.sds(integral.theta) - truth.mean) / truth.sd
    return quantiles.max(), means.max(), abs(integral.log_integral - truth.log_integral)


@pytest.mark.parametrize("seed", range(100, 104))
@pytest.mark.parametrize(("size", "limit"), [(1, 0.08), (2, 0.1), (3, 0.2), (5, 0.35)])
def test_adaptive_integration_matches_importance_sampling(size, limit, seed):
    quantiles, means, log_integral = errors(VarianceComponents(size, seed), "auto")
    assert quantiles < limit
    assert means < 0.1
    assert log_integral < 0.05


@pytest.mark.parametrize(("scheme", "size", "limit"), [("grid", 1, 0.08), ("grid", 2, 0.1), ("grid", 3, 0.2)])
def test_a_grid_matches_importance_sampling(scheme, size, limit):
    quantiles, means, log_integral = errors(VarianceComponents(size, 100), scheme)
    assert quantiles < limit
    assert means < 0.05
    assert log_integral < 0.05


@pytest.mark.parametrize(("scheme", "size"), [("ccd", 1), ("ccd", 3), ("ccd", 9), ("grid", 7)])
def test_sparse_designs_find_the_bulk_in_any_dimension(scheme, size):
    _, means, log_integral = errors(VarianceComponents(size, 100), scheme)
    assert means < 0.25
    assert log_integral < 0.3


@pytest.mark.parametrize("size", [1, 4, 15])
def test_the_mode_has_no_gradient(size):
    integral, [point] = explore(VarianceComponents(size, 100).explorer(), "mode")
    assert np.abs(point.gradient * integral.draws.std(axis=0)).max() < 0.02


def test_failures_are_walls_to_the_search():
    class Walled(VarianceComponents):
        def evaluate(self, theta, start):
            if theta[0] > self.wall:
                raise ApproximationError("beyond the wall")
            return super().evaluate(theta, start)

    problem = Walled(2, 100)
    truth = problem.truth()
    problem.wall = problem.model.hyperparameters[0].coordinate.locate(truth.quantiles[0, 2] + truth.sd[0])
    explorer = problem.explorer()
    integral, _ = explore(explorer, "auto")
    assert explorer.failures
    assert np.abs(integral.weights @ problem.sds(integral.theta) - truth.mean).max() < 0.15 * truth.sd.min()


@pytest.mark.parametrize(("size", "runs"), [(2, 4), (5, 16), (8, 64), (11, 128), (15, 256)])
def test_the_factorial_design_has_resolution_five(size, runs):
    design = fractional_factorial(size)
    assert design.shape == (runs, size)
    for order in range(1, 5):
        assert not any(design[:, columns].prod(axis=1).sum() for columns in map(list, combinations(range(size), order)))


@pytest.mark.parametrize(("scheme", "limit"), [("auto", 0.02), ("grid", 0.02), ("ccd", 0.1)])
def test_a_one_way_layout_matches_dense_quadrature(scheme, limit):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.repeat(np.arange(8), 4)})
    data["y"] = 1 + 0.7 * rng.normal(size=8)[data.g] + rng.normal(size=32)
    noise = inlapy.family("gaussian", sd=pc(3, 0.01))
    fit = inlapy.fit("y ~ iid(g, sd=pc(3, 0.01))", data, noise, fixed_prior=Normal(0, 10), integration=scheme)

    step = 0.01
    grid = np.arange(step / 2, 5, step)
    sd, between = np.meshgrid(grid, grid, indexing="ij")
    means = data.groupby("g").y.mean().to_numpy()
    of_groups = sd**2 + 4 * between**2
    of_all = of_groups + 32 * 100
    parts = [
        (24, sd**2, ((data.y - means[data.g]) ** 2).sum()),
        (7, of_groups, 4 * ((means - means.mean()) ** 2).sum()),
        (1, of_all, 32 * means.mean() ** 2),
    ]
    joint = sum(-(count * np.log(2 * np.pi * variance) + squares / variance) / 2 for count, variance, squares in parts)
    joint += stats.expon(scale=3 / np.log(100)).logpdf([sd, between]).sum(axis=0)
    weights = special.softmax(joint)

    assert fit.log_evidence == pytest.approx(special.logsumexp(joint) + 2 * np.log(step), abs=limit)
    for (_, row), marginal in zip(fit.hyper.iterrows(), (weights.sum(axis=1), weights.sum(axis=0)), strict=True):
        quantiles = np.interp([0.025, 0.5, 0.975], np.cumsum(marginal), grid + step / 2)
        assert row.iloc[2:].to_numpy() == pytest.approx(quantiles, abs=2 * limit * row["sd"])
        assert row["mean"] == pytest.approx(marginal @ grid, abs=limit * row["sd"])
    center, spread = means.mean() * 3200 / of_all, np.sqrt(100 * of_groups / of_all)
    below = [(weights * special.ndtr((q - center) / spread)).sum() for q in fit.fixed.iloc[0, 2:]]
    assert special.ndtri(below) == pytest.approx(special.ndtri([0.025, 0.5, 0.975]), abs=limit)


@pytest.mark.filterwarnings("ignore:The search over")
@pytest.mark.parametrize("formula", ["y ~ iid(g)", "y ~ rw2(g)", "constant ~ iid(g)", "constant ~ 1"])
def test_data_without_noise_give_a_finite_posterior(formula):
    data = pd.DataFrame({"g": np.arange(40) % 8, "constant": 3.0}).eval("y = sin(g)")
    fit = inlapy.fit(formula, data)
    assert np.isfinite(pd.concat([fit.fixed, fit.hyper, fit.predictor])).all(axis=None)
    assert fit.hyper.loc["gaussian.sd", "q0.975"] < 1e-4
    assert fit.predictor["mean"].to_numpy() == pytest.approx(data[formula.split()[0]].to_numpy(), abs=1e-4)


@pytest.mark.filterwarnings("ignore:The search over")
@pytest.mark.parametrize("seed", range(4))
def test_two_names_for_the_noise_keep_their_sum(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"i": range(200), "t": np.arange(200) % 20})
    data["y"] = np.sin(data.t / 3) + rng.normal(size=200)
    draws = inlapy.fit("y ~ ar1(t) + iid(i)", data).sample(2000, seed=0).hyper
    total = np.hypot(draws["gaussian.sd"], draws["iid(i).sd"])
    alone = inlapy.fit("y ~ ar1(t)", data).hyper.loc["gaussian.sd"]
    assert total.median() == pytest.approx(alone["q0.5"], abs=alone["sd"])


@pytest.mark.parametrize(("size", "cost", "moments"), [(2, 1e12, 10), (5, 0, 31), (5, 1e12, 31)])
def test_a_costly_or_large_rule_keeps_few_points_with_the_same_moments(size, cost, moments):
    problem = VarianceComponents(size, 100)
    problem.model.factor_cost = cost
    few, _ = explore(problem.explorer(), "auto")
    assert len(few.weights) <= min(moments, few.evaluations - 1)
    truth, sds = problem.truth(), problem.sds(few.theta)
    mean = few.weights @ sds
    assert np.abs((mean - truth.mean) / truth.sd).max() < 0.1
    assert np.sqrt(few.weights @ (sds - mean) ** 2) == pytest.approx(truth.sd, rel=0.1)


@pytest.mark.parametrize("seed", range(100, 103))
@pytest.mark.parametrize(("size", "limit"), [(1, 0.08), (2, 0.1), (3, 0.2)])
def test_a_costly_model_is_explored_in_even_batches(size, limit, seed, monkeypatch):
    problem, batches, visit = VarianceComponents(size, seed), [], Explorer.visit
    problem.model.factor_cost = 1e9
    monkeypatch.setattr(Explorer, "visit", lambda self, thetas: batches.append(len(thetas)) or visit(self, thetas))
    assert errors(problem, "auto")[0] < limit
    assert {batch % 2 for batch in batches} == {0}


@pytest.mark.parametrize("seed", range(6))
def test_no_weight_goes_to_a_point_far_outside_the_posterior(seed):
    rng = np.random.default_rng(seed)
    series = np.convolve(rng.normal(size=339), 0.85 ** np.arange(40), "valid")
    fit = inlapy.fit("y ~ ar1(t)", {"t": np.arange(300), "y": rng.normal(series, 0.4)})
    assert np.ptp([point.log_posterior for point in fit._posterior.points]) < 15


def test_a_search_that_is_cut_short_warns_once_and_names_the_parameter(monkeypatch):
    monkeypatch.setattr("inlapy.inference.search._MAX_STEPS", 0)
    monkeypatch.setattr("inlapy.inference.search._MAX_ROUNDS", 1)
    x = np.arange(500.0)
    data = {"x": x, "y": x + np.random.default_rng(0).normal(0, 0.01, 500)}
    with pytest.warns(inlapy.InlapyWarning, match=r"gaussian\.sd did not converge.*Try") as caught:
        fit = inlapy.fit("y ~ x", data, integration="mode")
    assert [str(warning.message) for warning in caught] == list(fit.warnings)
    assert len(caught) == 1
    assert "did not converge" in " ".join(str(fit).split())


def test_a_limit_on_memory_must_be_a_number():
    with pytest.raises(ValueError, match="positive number of GB, not '8GB'"):
        inlapy.fit("y ~ 1", {"y": [1.0, 2.0]}, max_memory="8GB")

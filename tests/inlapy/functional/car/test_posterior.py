"""The posterior of single coefficients against the general engine, a Gibbs sampler and dense algebra."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from car_simulation import GRID, car_noise, car_precision, gibbs
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, special
from tasks import call_or_die

import inlapy
from inlapy.functional import Matrix, Wavelet, fcar
from inlapy.functional.bases.base import build_transform
from inlapy.functional.car import posterior
from inlapy.functional.car.hyperparameters import induced_car
from inlapy.functional.car.shrinkage import estimate_shrinkage
from inlapy.priors import Normal

SMALL = inlapy.Graph.lattice(3, 5)


@pytest.fixture(scope="module")
def subjects():
    rng = np.random.default_rng(1)
    maps = {"s": GRID, "t": SMALL, "u": SMALL}
    data = pd.DataFrame([(s, area) for s, graph in maps.items() for area in graph.nodes], columns=["subject", "area"])
    data["x"], data["batch"] = rng.normal(3, 1, len(data)), rng.integers(6, size=len(data))
    noise = np.vstack(
        [sd * car_noise(rng, graph, 0.7, 8) for sd, graph in zip([1, 3, 0.5], maps.values(), strict=True)]
    )
    curves = np.outer(data.x, np.linspace(0, 1, 8)) + rng.normal(size=(6, 8))[data.batch] + noise
    curves[[3, 4, 9, 40, 65]] = np.nan
    return data, curves, maps


@pytest.mark.parametrize(
    ("right", "errors"),
    [
        ("x + car(area, subject, graph=maps)", "nonseparable"),
        ("x + iid(batch) + car(area, subject, graph=maps)", "separable"),
        ("x + (1 | batch) + x:iid(batch) + subject:car(area, graph=GRID)", "nonseparable"),
        ("0 + x + car(area, graph=GRID, rho=Beta(4, 2), precision=Gamma(2, 1)):subject", "nonseparable"),
        ("x + ar1(batch, rho=0.6, sd=pc(2, 0.1)) + car(area, subject, graph=maps)", "independent"),
        ("x + iid(batch, sd=0.7)", "nonseparable"),
        ("x + subject:car(area, graph=GRID, rho=-0.5, sd=2)", "nonseparable"),
    ],
)
def test_under_the_ridge_a_coefficient_is_an_ordinary_fit(subjects, right, errors):
    data, curves, maps = subjects
    context = {"curves": curves, "maps": maps}
    fit = fcar(f"curves ~ {right}", data, Wavelet("haar"), prior="ridge", errors=errors, context=context)
    for k in (0, 5):
        ordinary = fit.fit_coefficient(k)
        for ours, theirs in (fit.coefficients, ordinary.fixed), (fit.hyper, ordinary.hyper):
            if len(theirs):
                ours = ours.xs(k, level="coefficient").loc[theirs.index]
                gaps = (ours[theirs.columns] - theirs).div(theirs.sd, axis=0)
                assert_allclose(gaps[["mean", "sd"]], 0, atol=0.05)
                assert_allclose(gaps, 0, atol=0.2)
    assert len(fit.hyper) == 8 * len(ordinary.hyper)


def test_a_coefficient_can_be_refitted_by_hand(study):
    data, curves, _ = study
    fit = fcar("curves ~ 0 + grade + iid(batch) + car(area, graph=GRID)", data, Matrix(np.eye(48)), prior="ridge")
    for position in (0, 19, 30):
        prior = {name: Normal(0, sd) for name, sd in fit.coefficients.prior_sd.xs(position, level=1).items()}
        rows, noise = data.assign(y=curves[:, position]), inlapy.family("gaussian", sd=1e-4)
        ordinary = inlapy.fit("y ~ 0 + grade + iid(batch) + car(area, graph=GRID)", rows, noise, fixed_prior=prior)
        new = {"grade": ["c", "a"], "batch": ["q", "q"]}
        both = ordinary.effect("grade + iid(batch)", at=new).table.iloc[0]
        pairs = [
            (fit.effect("grade[b]"), ordinary.fixed.loc["grade[b]"]),
            (fit.effect("iid(batch)[q]"), ordinary.random["iid(batch)"].loc["q"]),
            (fit.effect(at={"grade": "c", "batch": "q"}), both),
        ]
        for ours, theirs in pairs:
            found = ours.select(position=position).table.iloc[0]
            assert_allclose((found - theirs)[["mean", "q0.5"]], 0, atol=0.05 * theirs.sd)


def test_the_sd_of_a_common_level_holds_the_tail_towards_rho_one():
    """That tail is too far out for the general engine, so the reference is a dense grid."""
    data = {"area": GRID.nodes, "curves": 5 + car_noise(np.random.default_rng(4), GRID, 0.9, 6)}
    fit = fcar("curves ~ 1 + car(area, graph=GRID)", data, Matrix(np.eye(6)), prior="ridge")
    degrees, scores = GRID.adjacency.sum(axis=1), np.linspace(-5, 7, 400)
    rho, sd = special.ndtr(scores), np.geomspace(0.3, 3, 200)[:, None]
    determinants = np.array([np.linalg.slogdet(car_precision(GRID, value))[1] for value in rho])
    for y, (_, ours) in zip(data["curves"].T, fit.coefficients.iterrows(), strict=True):
        rate = np.log(100) / (3 * y.std(ddof=1) * np.exp(np.log(degrees).mean() / 2))
        precision, score = (1 - rho) * degrees.sum() / sd**2 + ours.prior_sd**-2, (1 - rho) * (degrees @ y) / sd**2
        squares = (degrees @ y**2 - rho * (y @ GRID.adjacency @ y)) / sd**2 - score**2 / precision
        logs = (determinants - squares - np.log(precision) - scores**2) / 2 - 35 * np.log(sd) - rate * sd
        weights = special.softmax(logs)
        mean = (weights * score / precision).sum()
        expected = np.sqrt((weights * (1 / precision + (score / precision - mean) ** 2)).sum())
        assert_allclose([ours["mean"], ours.sd], [mean, expected], atol=0.05 * expected)


@pytest.mark.parametrize("count", [3, 20])
def test_under_the_spike_and_slab_it_agrees_with_a_gibbs_sampler(count):
    rng, graph = np.random.default_rng(count), inlapy.Graph.lattice(6, 8)
    design = rng.normal(size=(48, count)) + 0.7 * rng.normal(size=(48, 1))
    design -= design.mean(axis=0)
    data = pd.DataFrame(design).add_prefix("x").assign(area=graph.nodes)
    effects = rng.normal(0, 0.25, (count, 32)) * (rng.random((count, 32)) < 0.4)
    curves = design @ effects + car_noise(rng, graph, 0.8, 32)
    fit = fcar(f"curves ~ 0 + {' + '.join(data.columns[:-1])} + car(area, graph=graph)", data, Matrix(np.eye(32)))
    spread = np.exp(-np.log(graph.adjacency.sum(axis=1)).mean() / 2)
    for k in (0, 1, 2):
        ours, y = fit.coefficients.xs(k, level="coefficient"), curves[:, k]
        rate = np.log(100) / (3 * y.std(ddof=1) / spread)
        draws = gibbs(rng, y, design, graph, ours.prior_inclusion.to_numpy(), ours.prior_sd.to_numpy(), rate)
        sampled, rho = draws[:, :-1], draws[:, -1]
        assert ((ours.inclusion > 0.05) & (ours.inclusion < 0.95)).any()
        assert_allclose(ours.inclusion, (sampled != 0).mean(axis=0), atol=0.02 if count == 3 else 0.05)
        limit = 0.03 if count == 3 else 0.1
        assert_allclose((ours["mean"] - sampled.mean(axis=0)) / sampled.std(axis=0), 0, atol=limit)
        assert_allclose(ours.sd / sampled.std(axis=0), 1, atol=1.5 * limit)
        assert fit.hyper.loc[("car(area).rho", k), "mean"] == pytest.approx(rho.mean(), abs=limit * rho.std())


@pytest.mark.parametrize("rows", [5, 3])
def test_theorem_1_is_the_diagonal_block_of_the_dense_precision(rows):
    rng = np.random.default_rng(rows)
    functions, sds, rhos = rng.normal(size=(rows, 5)), rng.uniform(0.5, 2, rows), rng.uniform(-0.5, 1, rows)
    blocks = [sd**2 * np.linalg.inv(car_precision(SMALL, rho)) for sd, rho in zip(sds, rhos, strict=True)]
    synthesis = np.kron(functions.T, np.eye(15))
    dense = np.linalg.pinv(synthesis @ linalg.block_diag(*blocks) @ synthesis.T, 1e-12)
    transform = build_transform(Matrix(functions), rng.normal(size=(2, 5)), [np.arange(5)])
    [precision], [rho] = induced_car(transform, sds[None] ** -2, (rhos / sds**2)[None])
    for t in range(5):
        block = dense[15 * t : 15 * t + 15, 15 * t : 15 * t + 15]
        assert_allclose(block, precision[t] * car_precision(SMALL, rho[t]), atol=1e-8)


def test_the_induced_parameters_follow_the_truth_along_the_curve():
    rng, graph = np.random.default_rng(2), inlapy.Graph.lattice(20, 20)
    data = {"area": np.tile(graph.nodes, 2), "subject": np.repeat(["s", "t"], 400)}
    data["curves"] = np.vstack(
        [sd * np.c_[car_noise(rng, graph, 0.95, 16), car_noise(rng, graph, 0.4, 16)] for sd in (1, 3)]
    )
    fit = fcar("curves ~ 1 + car(area, subject, graph=graph)", data, Wavelet("haar", levels=4))
    assert_allclose(fit.rho, np.repeat([0.95, 0.4], 16), atol=0.15)
    assert_allclose(fit.rho[:16], 0.95, atol=0.05)
    assert_allclose(fit.induced.sd, np.repeat([1, 3], 32), rtol=0.08)


def test_a_common_rho_maximises_the_restricted_likelihood(study):
    data, curves, _ = study
    fit = fcar("curves ~ 0 + grade + car(area, graph=GRID)", data, Matrix(np.eye(48)), errors="separable")
    contrasts = linalg.null_space(pd.get_dummies(data.grade).to_numpy(float).T)
    residuals = contrasts.T @ curves

    def cost(rho):
        covariance = contrasts.T @ np.linalg.inv(car_precision(GRID, rho))[np.ix_(data.area, data.area)] @ contrasts
        squares = (residuals * np.linalg.solve(covariance, residuals)).sum(axis=0)
        return 48 * np.linalg.slogdet(covariance)[1] + 26 * np.log(squares).sum()  # a flat prior on the sd

    assert_allclose(fit.rho, optimize.minimize_scalar(cost, bounds=(0, 0.999)).x, atol=0.01)


@pytest.mark.parametrize("relative", [True, False])
def test_the_prior_finds_how_sparse_each_level_is_and_spares_large_effects(relative):
    rng, levels = np.random.default_rng(3), np.repeat([0, 1], 4000)
    sd = np.exp(rng.normal(size=8000))
    truth = (rng.random(8000) < np.where(levels, 0.05, 0.5)) * 6 * rng.standard_cauchy(8000) * (sd if relative else 1)
    estimates = np.c_[rng.normal(truth, sd), 2 * np.log(sd), np.zeros(8000)][:, None]
    prior = estimate_shrinkage(estimates, levels, np.ones(8000, dtype=bool), spike=True)
    (probability, slab), z = (part[:, 0] for part in prior), estimates[:, 0, 0] / sd
    log_ratio = (z**2 * slab**2 / (slab**2 + sd**2) - np.log1p(slab**2 / sd**2)) / 2
    inclusion = probability / (probability + (1 - probability) * np.exp(-log_ratio))
    assert_allclose([inclusion[:4000].mean(), inclusion[4000:].mean()], [0.5, 0.05], rtol=0.2)
    assert (np.abs(z / (1 + slab**2 / sd**2))[np.abs(z) > 10] < 0.25).all()  # the bias, in standard errors


def assert_same_numbers(found, expected):
    for name in ("coefficients", "hyper", "fixed"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


def again(study, **options):
    data, curves, _ = study
    formula, context = "curves ~ 0 + grade + car(area, graph=GRID)", {"curves": curves}
    return fcar(formula, data, Wavelet("haar"), context=context, **options)


def test_threads_and_a_dask_cluster_give_the_same_numbers(study, fit, dask_client):
    with ThreadPoolExecutor(3) as pool:
        for options in {"workers": 1}, {"workers": 3}, {"executor": pool}, {"executor": dask_client}:
            assert_same_numbers(again(study, **options), fit)


def test_a_run_survives_the_loss_of_a_worker(study, fit, dask_client, tmp_path, monkeypatch):
    monkeypatch.setattr(posterior, "_select", partial(call_or_die, tmp_path / "died", posterior.__name__, "_select"))
    assert_same_numbers(again(study, executor=dask_client), fit)
    assert (tmp_path / "died").exists()
    dask_client.wait_for_workers(2)

"""Joint Gaussian models against a dense computation on covariances, integrated over the scale on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import inlapy
from inlapy import Outcome
from inlapy.priors import Normal

NOISE, RHO, OWN_SD, PRIOR = {"a": 0.5, "b": 0.8}, 0.6, 0.3, Normal(0.5, 2)
GROUPS, TIMES = list("pqrstu"), np.arange(9)
SCALES = np.linspace(-4, 4, 641)


def tables():
    """Only b has the group t and the times 5 and 6, under other column names. Nobody has u, 7 or 8."""
    rng = np.random.default_rng(3)
    field = rng.normal(size=(6, 9))
    g, t, x = rng.integers(4, size=40), rng.integers(5, size=40), rng.normal(size=40)
    a = pd.DataFrame({"g": np.take(GROUPS, g), "t": t, "x": x, "y": 1 + x + field[g, t] + rng.normal(0, 0.5, 40)})
    g, t = rng.integers(1, 5, size=30), rng.integers(2, 7, size=30)
    b = pd.DataFrame({"site": np.take(GROUPS, g), "day": t, "z": -1.2 * field[g, t] + rng.normal(0, 0.8, 30)})
    return a, b.assign(rare=np.arange(30) < 2).set_axis(pd.Index(range(100, 130)))


A, B = tables()
NEW = pd.DataFrame({"site": ["u", "p", "t"], "day": [3, 8, 6], "rare": [False, True, False]})
CELLS = 54


def fitted(scale=""):
    def family(name):
        return inlapy.family("gaussian", sd=NOISE[name])

    copy = f"z ~ rare + copy('iid(g):ar1(t)', site, day, name='u'{scale}) + iid(site, sd={OWN_SD})"
    return inlapy.joint(
        {
            "a": Outcome(f"y ~ x + iid(g):ar1(t, rho={RHO}, sd=1)", A, family("a"), fixed_prior=PRIOR),
            "b": Outcome(copy, B, family("b"), fixed_prior=PRIOR),
        }
    )


def cells(groups, times):
    """The dense nodes are the shared cells, the effects of b's sites, and the four coefficients."""
    return np.eye(CELLS + 10)[[9 * GROUPS.index(g) + t for g, t in zip(groups, times, strict=True)]]


def rows_of_a(table):
    rows = cells(table.g, table.t)
    rows[:, -4], rows[:, -3] = 1, table.x
    return rows


def rows_of_b(table, scale):
    rows = scale * cells(table.site, table.day)
    rows[np.arange(len(table)), [CELLS + GROUPS.index(g) for g in table.site]] = 1
    rows[:, -2], rows[:, -1] = 1, table.rare
    return rows


def conditional(scale):
    prior, mean = np.diag(np.r_[np.zeros(CELLS), [OWN_SD**2] * 6, [PRIOR.sd**2] * 4]), np.zeros(CELLS + 10)
    prior[:CELLS, :CELLS], mean[-4:] = np.kron(np.eye(6), RHO ** np.abs(TIMES - TIMES[:, None])), PRIOR.mean
    design, y = np.vstack([rows_of_a(A), rows_of_b(B, scale)]), np.r_[A.y, B.z]
    marginal = design @ prior @ design.T + np.diag(np.repeat([NOISE["a"] ** 2, NOISE["b"] ** 2], [len(A), len(B)]))
    gain, residual = np.linalg.solve(marginal, design @ prior).T, y - design @ mean
    evidence = -(residual @ np.linalg.solve(marginal, residual) + np.linalg.slogdet(2 * np.pi * marginal)[1]) / 2
    return mean + gain @ residual, prior - gain @ design @ prior, evidence


class Dense:
    def __init__(self, scales, log_prior):
        self.scales, self.parts = scales, [conditional(scale) for scale in scales]
        logs = log_prior + np.array([evidence for *_, evidence in self.parts])
        self.weights, self.log_evidence = special.softmax(logs), special.logsumexp(logs)

    def moments(self, rows):
        """The mean and covariance of the rows that `rows` gives for each scale."""
        first, second = 0.0, 0.0
        for scale, weight, (mean, covariance, _) in zip(self.scales, self.weights, self.parts, strict=True):
            design = rows(scale)
            first += weight * design @ mean
            second += weight * design @ (covariance + np.outer(mean, mean)) @ design.T
        return first, second - np.outer(first, first)


@pytest.fixture(scope="module", params=["fixed", "estimated"])
def case(request):
    if request.param == "fixed":
        return fitted(", scale=-0.7"), Dense([-0.7], 0.0), 1e-6
    log_prior = stats.norm.logpdf(SCALES, 0.5, 1.5) + np.log(SCALES[1] - SCALES[0])
    return fitted(", scale=Normal(0.5, 1.5)"), Dense(SCALES, log_prior), 0.01


def assert_agrees(table, moments, tolerance):
    mean, sd = moments[0], np.sqrt(np.diag(moments[1]))
    assert np.abs((table["mean"] - mean) / sd).max() < tolerance
    assert np.abs(table["sd"] / sd - 1).max() < tolerance


def test_tables_and_evidence(case):
    fit, dense, tolerance = case
    assert list(fit.fixed.index) == ["a.Intercept", "a.x", "b.Intercept", "b.rare"]
    assert_agrees(fit.fixed, dense.moments(lambda _: np.eye(CELLS + 10)[-4:]), tolerance)
    assert_agrees(fit["a"].predictor, dense.moments(lambda _: rows_of_a(A)), tolerance)
    assert_agrees(fit["b"].predictor, dense.moments(lambda scale: rows_of_b(B, scale)), tolerance)
    assert fit["b"].predictor.index.equals(B.index)
    shared, copied = fit.random["a.iid(g):ar1(t)"], fit.random["b.u"]
    assert (len(shared), shared.index.names, copied.index.names) == (35, ["g", "t"], ["site", "day"])
    nodes = cells(*zip(*shared.index, strict=True))
    assert_agrees(shared, dense.moments(lambda _: nodes), tolerance)
    assert_agrees(copied, dense.moments(lambda scale: scale * nodes), tolerance)
    assert fit.log_evidence == pytest.approx(dense.log_evidence, abs=tolerance)
    if len(fit.hyper):
        mean = dense.weights @ SCALES
        assert_agrees(fit.hyper, (mean, [[dense.weights @ (SCALES - mean) ** 2]]), 0.03)


def test_prediction_at_new_groups_and_times(case):
    fit, dense, tolerance = case
    assert_agrees(fit["b"].predict(NEW), dense.moments(lambda scale: rows_of_b(NEW, scale)), tolerance)
    mean, covariance = dense.moments(lambda scale: rows_of_b(NEW, scale))
    observed = fit["b"].predict(NEW, "observation")  # by a quadrature that ends at five sds
    assert_agrees(observed, (mean, covariance + NOISE["b"] ** 2), tolerance + 1e-5)


def test_effects_of_two_outcomes_subtract(case):
    fit, dense, tolerance = case
    gap = fit["b"].effect("u") - fit["a"].effect("iid(g):ar1(t)")
    nodes = cells(gap.points.site, gap.points.day)
    moments = dense.moments(lambda scale: (scale - 1) * nodes)
    assert_agrees(gap.table, moments, tolerance)
    band, draws = gap.band(0.9), gap.sample(8000, seed=1)
    assert np.abs(draws.std(axis=0) / np.sqrt(np.diag(moments[1])) - 1).max() < 0.05
    inside = (draws > band.lower.to_numpy()) & (draws < band.upper.to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.015)

    there = pd.DataFrame({"g": NEW.site, "t": NEW.day, "x": 2.0})
    total = 2 * fit["a"].effect(at=there) + fit["b"].effect(at=NEW)
    assert_agrees(total.table, dense.moments(lambda scale: 2 * rows_of_a(there) + rows_of_b(NEW, scale)), tolerance)


def test_draws_are_coherent_across_outcomes(case):
    fit, dense, _ = case
    there = pd.DataFrame({"g": NEW.site, "t": NEW.day, "x": 2.0})
    draws = fit.sample(20_000, seed=2, data={"a": there, "b": NEW})
    covariance = dense.moments(lambda scale: np.vstack([rows_of_a(there), rows_of_b(NEW, scale)]))[1]
    covariance += np.diag(np.repeat([NOISE["a"] ** 2, NOISE["b"] ** 2], 3))
    sd = np.sqrt(np.diag(covariance))
    found = np.cov(np.hstack([draws["a"].response, draws["b"].response]).T)
    assert np.abs((found - covariance) / np.outer(sd, sd)).max() < 0.04
    parts = draws.fixed["b.Intercept"] + draws.random["b.u"]["t", 6] + draws.random["b.iid(site)"]["t"]
    np.testing.assert_allclose(draws["b"].predictor[2], parts, atol=1e-10)


def test_leave_one_out_and_degrees_of_freedom():
    fit, (mean, covariance, _) = fitted(", scale=-0.7"), conditional(-0.7)
    for name, design, y in (("a", rows_of_a(A), A.y), ("b", rows_of_b(B, -0.7), B.z)):
        leverage = np.einsum("ij,jk,ik->i", design, covariance, design) / NOISE[name] ** 2
        scores = stats.norm.logpdf((y - design @ mean) / (1 - leverage), 0, NOISE[name] / np.sqrt(1 - leverage))
        np.testing.assert_allclose(fit[name].pointwise["loo"], scores, atol=1e-4)
        assert fit[name].criteria["loo"] == pytest.approx(-2 * scores.sum(), abs=1e-3)
        assert fit[name].degrees_of_freedom.sum() == pytest.approx(leverage.sum())
    assert fit.criteria["waic"] == pytest.approx(fit["a"].criteria["waic"] + fit["b"].criteria["waic"])
    assert fit.criteria["log_evidence"] == fit.log_evidence


@pytest.mark.parametrize(
    ("first", "second", "stacked"),
    [
        ("1", "1", "0 + part"),
        ("1", "0", "0 + first"),
        ("1 + t", "1 + t", "0 + part + part:t"),
        ("1 + t", "1", "0 + part + first:t"),
    ],
)
def test_a_level_or_slope_is_removed_only_if_every_outcome_holds_it(first, second, stacked):
    """At scale 1 the model is that of the stacked rows, where centring follows from the fixed effects alone."""
    a, b = A[["t", "y"]], B[["day", "z"]].set_axis(["t", "y"], axis=1)
    both = pd.concat([a.assign(part="a", first=1.0), b.assign(part="b", first=0.0)])
    options = {"family": inlapy.family("gaussian", sd=0.1), "fixed_prior": Normal(0, 100)}
    fit = inlapy.joint(
        {
            "a": Outcome(f"y ~ {first} + rw2(t, sd=0.5)", a, **options),
            "b": Outcome(f"y ~ {second} + copy('rw2(t)', t, scale=1)", b, **options),
        }
    )
    expected = inlapy.fit(f"y ~ {stacked} + rw2(t, sd=0.5)", both, **options)
    np.testing.assert_allclose(fit.random["a.rw2(t)"], expected.random["rw2(t)"], atol=1e-4)
    np.testing.assert_allclose(pd.concat([fit["a"].predictor, fit["b"].predictor]), expected.predictor, atol=1e-4)


def test_a_term_copied_twice_into_one_row():
    """Where both copies meet at one node, the row has that node under two scales."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": rng.integers(4, size=30), "h": rng.integers(4, size=30)})
    table["y"] = np.arange(4.0)[table.g] - 2 * np.arange(4.0)[table.h] + rng.normal(size=30)
    formula = "y ~ 0 + iid(g, sd=2) + copy('iid(g)', h, name='other', scale=Normal(-1, 1))"
    fit = inlapy.joint({"a": Outcome(formula, table, inlapy.family("gaussian", sd=1))})
    designs = [np.eye(4)[table.g] + scale * np.eye(4)[table.h] for scale in 2 * SCALES]
    logs = [stats.multivariate_normal.logpdf(table.y, cov=4 * z @ z.T + np.eye(30)) for z in designs]
    expected = special.logsumexp(logs + stats.norm.logpdf(2 * SCALES, -1, 1)) + np.log(2 * (SCALES[1] - SCALES[0]))
    assert fit.log_evidence == pytest.approx(expected, abs=0.01)


def test_groups_are_left_out_of_one_outcome():
    found = inlapy.cross_validate(fitted(", scale=-0.7")["b"], "site").pointwise
    (mean, covariance, _), design = conditional(-0.7), rows_of_b(B, -0.7)
    for site in B.site.unique():
        rows, y = design[B.site == site], B.z[B.site == site]
        kept = np.eye(len(y)) - rows @ covariance @ rows.T / NOISE["b"] ** 2
        np.testing.assert_allclose(found["mean"][y.index], y - np.linalg.solve(kept, y - rows @ mean), atol=1e-4)

"""The scores, against dense closed forms and refits. `test_groups.py` has the choice of groups."""

import pickle
from dataclasses import replace

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import inlapy
from inlapy.inference.posterior import Posterior
from inlapy.model.model import Model
from inlapy.model.observations import Observations
from inlapy.model.parameters import Hyperparameters
from inlapy.priors import Normal, Parameter
from inlapy.priors.binding import bind_keyword
from inlapy.results.cross_validation import covariances, leave_group_out, stacks
from inlapy.results.cross_validation.groups import partition
from inlapy.results.cross_validation.leave_group_out import LeaveGroupOut

ROWS = np.arange(48)
KNOWN_NOISE = inlapy.family("gaussian", sd=0.5)


@pytest.fixture(params=["dense", "again"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(LeaveGroupOut, "_cost_again", lambda *_: np.inf if request.param == "dense" else 0)


def panel(rows=48, groups=8, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": np.arange(rows) % groups, "t": np.arange(rows)})
    data["eta"] = 0.5 * data.x + 0.7 * rng.normal(size=groups)[data.g]
    return data.assign(y=rng.normal(data.eta, 0.5)), rng


def fit_known(data, formula="y ~ x + iid(g, sd=0.7)", **options):
    return inlapy.fit(formula, data, KNOWN_NOISE, fixed_prior=Normal(0, 2), **options)


def prior_covariance(data):
    x, g = data.x.to_numpy(), data.g.to_numpy()
    return 4 + 4 * np.outer(x, x) + 0.49 * np.equal.outer(g, g)


def conditional(prior, noise, y, wanted, kept):
    gain = np.linalg.solve((prior + noise * np.eye(len(y)))[np.ix_(kept, kept)], prior[np.ix_(kept, wanted)]).T
    return gain @ y[kept], prior[np.ix_(wanted, wanted)] - gain @ prior[np.ix_(kept, wanted)]


def closed_form(prior, y, together, noise=0.25):
    y, rows = np.asarray(y), []
    for row in range(len(y)):
        [mean], [[variance]] = conditional(prior, noise, y, [row], np.flatnonzero(~together[row]))
        predictive = stats.norm(mean, np.sqrt(variance + noise))
        rows.append([predictive.logpdf(y[row]), predictive.cdf(y[row]), mean, np.sqrt(variance)])
    return np.array(rows)


def assert_exact(result, expected):
    np.testing.assert_allclose(result.pointwise[["lgo", "mean", "sd"]], expected[:, [0, 2, 3]], atol=1e-5)
    np.testing.assert_allclose(result.pointwise.pit, expected[:, 1], atol=5e-4)
    assert result.totals.lgo == pytest.approx(-2 * expected[:, 0].sum(), abs=1e-3)
    assert not result.pointwise.unreliable.any()


@pytest.mark.parametrize("by", [ROWS % 8, ROWS // 3, ROWS // 24, ROWS * (ROWS > 20)])
def test_partitions_equal_the_closed_form(either_way, by):
    data, _ = panel()
    expected = closed_form(prior_covariance(data), data.y, np.equal.outer(by, by))
    assert_exact(inlapy.cross_validate(fit_known(data), by), expected)


def test_singular_groups_under_a_constraint_equal_the_closed_form(either_way):
    graph = inlapy.Graph.lattice(4, 4)
    data, _ = panel(32, 16)
    fit = fit_known(data, "y ~ besag(g, graph=graph, sd=0.7, scale=False)", context={"graph": graph})
    adjacency, pairs = graph.adjacency.toarray(), np.ix_(data.g, data.g)
    prior = 4 + 0.49 * np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency)[pairs]
    expected = closed_form(prior, data.y, (adjacency + np.eye(16))[pairs] > 0)
    assert_exact(inlapy.cross_validate(fit, "g", graph=graph), expected)
    expected = closed_form(prior, data.y, np.equal.outer(*[data.g.to_numpy()] * 2))  # two equal rows on two nodes
    assert_exact(inlapy.cross_validate(fit, "g"), expected)


@pytest.mark.parametrize("seed", range(3))
def test_windows_equal_the_closed_form_however_the_work_is_cut(seed, monkeypatch):
    monkeypatch.setattr(stacks, "_STACK", 1000 * seed + 1)
    monkeypatch.setattr(stacks, "_PASS", 300)
    monkeypatch.setattr(covariances, "_COLUMNS", (3, 3))
    data, rng = panel(seed=seed)
    data["t"] = rng.integers(30, size=48)
    lags = np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2))
    fit = fit_known(data, "y ~ 0 + ar1(t, sd=1, rho=0.8)", workers=1 + seed)
    assert_exact(inlapy.cross_validate(fit, "t", within=seed + 1), closed_form(0.8**lags, data.y, lags <= seed + 1))


def test_the_points_are_reweighted_as_in_the_closed_form(either_way):
    data, _ = panel()
    fit = inlapy.fit("y ~ x + iid(g, sd=0.7)", data, fixed_prior=Normal(0, 2))
    posterior, prior, y = fit._posterior, prior_covariance(data), data.y.to_numpy()
    noises = [fit._specification.block.parameters.at(theta)["sd"] ** 2 for theta in posterior.integral.theta]

    def log_density(rows):
        return [
            stats.multivariate_normal(cov=(prior + noise * np.eye(48))[np.ix_(rows, rows)]).logpdf(y[rows])
            for noise in noises
        ]

    result, base = inlapy.cross_validate(fit, "g"), np.log(posterior.integral.weights) - log_density(data.t)
    for row in range(0, 48, 7):
        kept = np.flatnonzero(data.g != data.g[row])
        with_row, without = (special.logsumexp(base + log_density(rows)) for rows in (np.r_[kept, row], kept))
        assert result.pointwise.lgo[row] == pytest.approx(with_row - without, abs=1e-5)


def run_on_arrays(fit, model, labels, owner):
    posterior = Posterior.of(model, fit._posterior.settings)
    return LeaveGroupOut(posterior, partition([pd.Series(labels, name="by")]), owner).run()[0]


def test_blocks_weights_and_rows_in_pieces(either_way):
    data, rng = panel(24, 4)
    fit, y = fit_known(data), data.y.to_numpy()
    weights, block = np.r_[np.ones(9), rng.uniform(0.5, 3, 15)], fit._specification.block
    blocks = [replace(block, response=y[:9]), replace(block, response=y[9:], weights=weights[9:])]
    owner = np.r_[0, 1, -1, 2, 0, 3:8, 1, 8, 0, 9:20]
    labels = np.arange(20) // 4
    found = run_on_arrays(fit, fit._posterior.model.with_observations(Observations(blocks, owner)), labels, owner)

    # A weighted normal density is one of smaller variance, times a constant.
    noise = 0.25 / weights
    constant = weights * stats.norm.logpdf(0, 0, 0.5) - stats.norm.logpdf(0, 0, noise**0.5)
    for row in range(20):
        pieces, kept = np.flatnonzero(owner == row), np.flatnonzero((owner < 0) | (labels[owner] != labels[row]))
        mean, covariance = conditional(prior_covariance(data), noise, y, pieces, kept)
        expected = stats.multivariate_normal(mean, covariance + np.diag(noise[pieces])).logpdf(y[pieces])
        assert found["lgo"][row] == pytest.approx(expected + constant[pieces].sum(), abs=1e-5)
    assert np.flatnonzero(np.isnan(found["pit"])).tolist() == [0, 1]


def test_known_standard_errors_equal_the_closed_form(either_way):
    data, rng = panel()
    data["se"] = rng.uniform(0.2, 1, 48)
    fit = inlapy.fit("y ~ x + iid(g, sd=0.7)", data, se="se", fixed_prior=Normal(0, 2))
    kept = np.flatnonzero(data.g != 0)
    [mean], [[variance]] = conditional(prior_covariance(data), data.se.to_numpy() ** 2, data.y.to_numpy(), [0], kept)
    expected = stats.norm.logpdf(data.y[0], mean, np.sqrt(variance + data.se[0] ** 2))
    assert inlapy.cross_validate(fit, "g").pointwise.lgo[0] == pytest.approx(expected, abs=1e-5)


def test_a_scaled_block_of_the_design_follows_the_points(either_way):
    data, _ = panel(24, 4)
    fit, hyperparameters = fit_known(data), Hyperparameters()
    scale = hyperparameters.register(
        {"scale": bind_keyword("scale", Parameter(Normal(1, 0.5), lower=-np.inf), "scale", {})}
    )
    plain, y, labels = fit._posterior.model, data.y.to_numpy(), np.arange(24) % 2 + 2 * (np.arange(24) // 8 == 1)
    design = dense.with_scale(plain.rows.design, slice(12, 24), slice(0, 4))
    model = Model(hyperparameters, plain.prior, design, plain.observations, scales=[scale])
    integral, found = (
        Posterior.of(model, fit._posterior.settings).integral,
        run_on_arrays(fit, model, labels, ROWS[:24]),
    )

    def log_density(theta, rows):
        loading, shared = (
            np.where(data.t < 12, 1, scale.at(theta)["scale"]),
            0.49 * np.equal.outer(*[data.g.values] * 2),
        )
        covariance = prior_covariance(data) + shared * (np.outer(loading, loading) - 1) + 0.25 * np.eye(24)
        return stats.multivariate_normal(cov=covariance[np.ix_(rows, rows)]).logpdf(y[rows])

    def log_total(rows):
        ratios = [log_density(theta, rows) - log_density(theta, data.t) for theta in integral.theta]
        return special.logsumexp(ratios, b=integral.weights)

    for row in (0, 9, 14, 23):
        kept = np.flatnonzero(labels != labels[row])
        assert found["lgo"][row] == pytest.approx(log_total(np.r_[kept, row]) - log_total(kept), abs=1e-5)


def test_counts_in_pieces_get_their_joint_density(either_way):
    data, rng = panel(24, 8)
    data["y"] = rng.poisson(np.exp(data.eta - 0.5))
    fit = inlapy.fit("y ~ 0 + iid(g, sd=1.5)", data, "poisson")
    found = run_on_arrays(fit, fit._posterior.model, np.arange(8), data.g.to_numpy())
    effects = np.linspace(-10, 10, 2001)
    terms = stats.poisson.logpmf(data.y.to_numpy().reshape(3, 8, 1), np.exp(effects)).sum(axis=0)
    expected = special.logsumexp(terms + special.log_softmax(stats.norm.logpdf(effects, 0, 1.5)), axis=1)
    np.testing.assert_allclose(found["lgo"], expected, atol=2e-3)


def counts(family, term, seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"t": np.arange(64), "g": np.arange(64) // 4, "x": rng.normal(size=64)})
    smooth = np.sin(data.t / 4) if term == "ar1" else np.sin(data.t // 8 / 2) + np.cos(data.t % 8 / 2) - 0.5
    eta = 0.3 * data.x + (0.8 * rng.normal(size=16)[data.g] if term == "iid" else smooth)
    data["y"] = 1.0 * (rng.poisson(2 * np.exp(eta)) if family == "poisson" else rng.binomial(6, special.expit(eta)))
    graph = inlapy.Graph.lattice(8, 8)
    arguments, groups = {
        "iid": ("g", {"by": "g"}),
        "ar1": ("t", {"by": "t", "within": 2}),
        "besag": ("t, graph=graph", {"by": "t", "graph": graph}),
    }[term]

    def fitted(data):
        extra = {"exposure": 2.0} if family == "poisson" else {"trials": 6}
        formula = f"y ~ x + {term}({arguments}, sd=pc(2, 0.01))"
        return inlapy.fit(formula, data, family, fixed_prior=Normal(0, 3), context={"graph": graph}, **extra)

    return data, fitted, groups


@pytest.mark.parametrize("term", ["iid", "ar1", "besag"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_scores_agree_with_refits(family, term):
    data, fitted, groups = counts(family, term)
    result = inlapy.cross_validate(fitted(data), **groups)
    for row in (3, 27, 50):
        refit, found = fitted(data.assign(y=data.y.mask(data.index.isin(result.group(row))))), result.pointwise.loc[row]
        eta = refit.marginal("predictor", row).ppf((np.arange(1000) + 0.5) / 1000)
        predictive = stats.poisson(2 * np.exp(eta)) if family == "poisson" else stats.binom(6, special.expit(eta))
        mass, expected = predictive.pmf(data.y[row]).mean(), refit.predictor.loc[row]
        assert found.lgo == pytest.approx(np.log(mass), abs=0.03)
        assert found.pit == pytest.approx(predictive.cdf(data.y[row]).mean() - mass / 2, abs=0.01)
        assert found["mean"] == pytest.approx(expected["mean"], abs=0.05 * expected.sd)
        assert found.sd == pytest.approx(expected.sd, rel=0.05)
        assert not found.unreliable


@pytest.mark.parametrize("strategy", ["gaussian", "simplified_laplace", "quadrature"])
def test_groups_of_one_row_agree_with_pointwise(strategy):
    data, _, _ = counts("poisson", "iid")
    fit = inlapy.fit("y ~ x + iid(g)", data, "poisson", strategy=strategy, weights=data.t % 4 / 2)
    pointwise = inlapy.cross_validate(fit, data.t).pointwise
    np.testing.assert_allclose(pointwise.lgo, fit.pointwise.loo, atol=0.02)
    np.testing.assert_allclose(pointwise.pit, fit.pointwise.pit, atol=0.003)


def test_subjects_under_quadrature_are_predicted_from_the_prior(either_way):
    data, rng = panel(60, 20)
    data["y"] = rng.random(60) < special.expit(3 * data.eta)
    fit = inlapy.fit("y ~ 0 + offset(x) + iid(g, sd=3)", data, "binomial", strategy="quadrature")
    eta = data.x.to_numpy() + stats.norm.ppf((np.arange(4000)[:, None] + 0.5) / 4000, 0, 3)
    pointwise = inlapy.cross_validate(fit, "g").pointwise
    np.testing.assert_allclose(pointwise.lgo, np.log(special.expit(np.where(data.y, eta, -eta)).mean(0)), atol=0.005)
    np.testing.assert_allclose(pointwise["mean"], data.x, atol=0.02)
    np.testing.assert_allclose(pointwise.sd, 3, rtol=0.005)


def test_a_group_too_large_for_dense_algebra_leaves_all_the_same(monkeypatch):
    monkeypatch.setattr(leave_group_out, "_OVERHEAD", np.inf)
    monkeypatch.setattr(leave_group_out, "remove", None)
    data, _ = panel(200, 200)
    half = (data.t // 100).to_numpy()
    result = inlapy.cross_validate(fit_known(data, max_memory=1e-3), half)
    assert_exact(result, closed_form(prior_covariance(data), data.y, np.equal.outer(half, half)))


def test_rows_that_need_a_coefficient_of_their_group_alone_are_flagged(either_way):
    data, _ = panel()
    data["site"] = np.where((data.g == 3) & (data.t < 20), "lone", "usual")
    result = inlapy.cross_validate(fit_known(data, "y ~ x + site + iid(g, sd=0.7)"), "g")
    assert np.flatnonzero(result.pointwise.unreliable).tolist() == [3, 11, 19]
    assert "Warning: 3 row(s), such as 3, need a coefficient" in repr(result)


def test_rows_that_need_a_free_level_of_their_group_alone_are_flagged(either_way):
    data, _ = panel()
    graph = inlapy.Graph.from_edges([0, 1, 2, 3, 4, 6], [1, 2, 3, 4, 5, 7])
    fit = inlapy.fit("y ~ 0 + besag(g, graph=graph, sd=1)", data, KNOWN_NOISE, context={"graph": graph})
    assert inlapy.cross_validate(fit, data.g // 2).pointwise.unreliable.equals(data.g >= 6)


def test_a_group_that_moves_the_hyperparameters_is_flagged(either_way):
    data, rng = panel(120, 12)
    data["y"] += (data.g == 5) * 4 * rng.normal(size=120)
    result = inlapy.cross_validate(inlapy.fit("y ~ x + iid(g)", data), "g")
    assert result.pointwise.unreliable.equals(data.g == 5)
    assert "hyperparameters move" in result.warnings[0]


@pytest.mark.parametrize("sd", [1e-3, 1e-5, 1e-7])
def test_a_score_lost_in_rounding_is_flagged(sd):
    data, _ = panel(40, 40)
    fit = inlapy.fit("y ~ x + iid(g, sd=0.7)", data, inlapy.family("gaussian", sd=sd), fixed_prior=Normal(0, 2))
    pair = (data.t // 2).to_numpy()
    exact = closed_form(prior_covariance(data), data.y, np.equal.outer(pair, pair), sd**2)[:, 0]
    pointwise = inlapy.cross_validate(fit, pair).pointwise
    assert (pointwise.unreliable | (np.abs(pointwise.lgo - exact) < 0.01)).all()


def test_a_large_count_among_zeros_is_flagged():
    data = pd.DataFrame({"g": np.arange(60) // 4, "y": np.r_[60, 50, np.zeros(58)]})
    fit = inlapy.fit("y ~ iid(g, sd=2)", data, "poisson")
    result = inlapy.cross_validate(fit, np.arange(60) // 2)
    assert np.flatnonzero(result.pointwise.unreliable).tolist() == [0, 1]


def test_a_known_predictor_is_scored_by_the_likelihood(either_way):
    data, _ = panel(12, 3)
    data["x"] *= data.g > 0
    pointwise = inlapy.cross_validate(fit_known(data, "y ~ 0 + x"), data.g).pointwise[data.g == 0]
    np.testing.assert_allclose(pointwise.lgo, stats.norm.logpdf(data.y[data.g == 0], 0, 0.5), atol=1e-6)
    assert not pointwise.unreliable.any()


def test_shuffled_rows_and_more_workers_change_nothing():
    data, _, _ = counts("poisson", "ar1")

    def run(data, workers):
        return inlapy.cross_validate(inlapy.fit("y ~ x + ar1(t)", data, "poisson", workers=workers)).pointwise

    pd.testing.assert_frame_equal(run(data.sample(frac=1, random_state=0), 3).sort_index(), run(data, 1), atol=1e-5)


def test_heavy_tailed_scores_follow_the_units_of_the_response():
    data, rng = panel()
    y = data.eta + 0.3 * rng.standard_t(3, 48)
    fits = (inlapy.fit("y ~ x + iid(g)", data.assign(y=unit * y), "student_t") for unit in (1, 1000))
    small, large = (inlapy.cross_validate(fit, data.t // 2).pointwise.lgo for fit in fits)
    np.testing.assert_allclose(large + np.log(1000), small, atol=0.005)


def test_comparison_counts_groups_and_matches_rows_by_label():
    data, _ = panel()
    first = inlapy.cross_validate(fit_known(data), "g")
    second = inlapy.cross_validate(fit_known(data[::-1], "y ~ x"), data.g)
    gaps = -2 * (first.pointwise.lgo - second.pointwise.lgo)
    se = max(np.sqrt(8 * gaps.groupby(data.g).sum().var()), np.sqrt(48 * gaps.var()))
    np.testing.assert_allclose(first.compare(second), [first.totals.lgo - second.totals.lgo, se])
    assert se > np.sqrt(48 * gaps.var())


def test_comparison_needs_the_same_groups_and_response():
    data, _ = panel()
    fit, other = fit_known(data), fit_known(data[::-1], "y ~ x")
    first = inlapy.cross_validate(fit)
    with pytest.raises(ValueError, match=r"different groups.*by=first_result"):
        first.compare(inlapy.cross_validate(other))
    assert np.isfinite(first.compare(inlapy.cross_validate(other, first))).all()
    with pytest.raises(ValueError, match="responses of the fits"):
        first.compare(inlapy.cross_validate(fit_known(data.assign(y=data.y + 1))))
    with pytest.raises(ValueError, match=r"result of inlapy\.cross_validate, not Fit"):
        first.compare(fit)


def test_leaving_one_row_out_flatters_a_temporal_model():
    rng, t = np.random.default_rng(0), np.arange(150)
    y = linalg.cholesky(0.9 ** np.abs(t - t[:, None]), lower=True) @ rng.normal(size=150) + 0.2 * rng.normal(size=150)
    fit = inlapy.fit("y ~ ar1(t)", {"t": t, "y": y})
    wide = inlapy.cross_validate(fit, "t", within=5).totals
    assert wide.lgo > fit.criteria.loo + 2 * wide.se


def test_the_result_prints_escapes_and_pickles():
    data, _ = panel()
    result = inlapy.cross_validate(fit_known(data), data.g.rename("<b>"))
    assert "rows with the same <b>\nGroups    8, of 6 rows\nRows      48 scored, none unreliable" in repr(result)
    assert f"{result.totals.lgo:.1f}" in repr(result)
    assert "<b>" not in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_loaded_fit_gives_the_same_scores(tmp_path):
    data, fitted, groups = counts("poisson", "iid")
    (fit := fitted(data)).save(tmp_path / "fit")
    found, expected = (inlapy.cross_validate(one, **groups) for one in (inlapy.load(tmp_path / "fit"), fit))
    pd.testing.assert_frame_equal(found.pointwise, expected.pointwise, atol=1e-6)

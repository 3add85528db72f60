import pickle

import dense
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from scipy import linalg, special, stats

import inlapy

H = np.array([[1, -2, 0], [1, 1, -1], [1, 1, 1]]) / np.sqrt([3, 6, 2])
SDS = np.array([0.5, 1.2, 0.8])
OMEGA = np.linalg.inv(np.outer(SDS, SDS) * (0.7 * np.eye(3) + 0.3))
CONTEXT = dense.CONTEXT | {"H": H, "sds": list(SDS), "R": np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 3]])}
CONTEXT |= {"labeled": pd.DataFrame(H, list("abc")), "by_label": pd.Series(SDS, list("abc"))[::-1], "zero": np.int64(0)}


@pytest.fixture(scope="module")
def data():
    return dense.example().query("not (area == 2 and visit == 'b')").reset_index(drop=True)


def fields(data, spatial, precision, loadings):
    """Fields on the map, one after another, each centred, and shown by area and outcome."""
    outcomes = dense.indicators(data.visit, list("abc")) @ loadings
    design = linalg.khatri_rao(outcomes.T, spatial.design.T).T
    shown = np.einsum("oj,ab->aojb", loadings, np.eye(len(spatial.precision))).reshape(-1, design.shape[1])
    return dense.Side(
        np.kron(precision, spatial.precision), design, np.kron(np.eye(len(precision)), spatial.removed), shown
    )


CASES = {
    "sanova(area, visit, graph=parted, contrasts=H, sd=sds)": ("besag", np.diag(SDS**-2), H),
    "sanova(area, visit, graph=parted, sd=sds)": ("besag", np.diag(SDS**-2), linalg.helmert(3, full=True).T),
    "sanova(area, visit, graph=parted, contrasts=H, interactions=False, precision=4)": (
        "besag",
        4 * np.eye(1),
        H[:, :1],
    ),
    "sanova(area, visit, graph=parted, contrasts=H[:, 1:], sd=0.5, scale=False)": ("plain", 4 * np.eye(2), H[:, 1:]),
    "sanova(area, visit, graph=parted, contrasts=labeled[1][::-1], sd=1)": ("besag", np.eye(1), H[:, 1:2]),
    "mcar(area, visit, graph=parted, sd=by_label, cor=zero)": ("besag", np.diag(SDS**-2), np.eye(3)),
    "mcar(area, visit, graph=parted, sd=sds, cor=0.3)": ("besag", OMEGA, np.eye(3)),
    "mcar(area, visit, graph=parted, sd=dict(c=0.8, a=0.5, b=1.2), cor=0.3, scale=False)": ("plain", OMEGA, np.eye(3)),
    "mcar(area, visit, graph=parted, sd=sds, cor=0.3, rho=0.6)": ("car", OMEGA, np.eye(3)),
}


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.parametrize("term", CASES)
def test_marginals_and_evidence_equal_the_dense_closed_form(data, term, in_time):
    kind, precision, loadings = CASES[term]
    if kind == "car":
        spatial = dense.car(data.area, dense.PARTED, 0.6, center=True)
    else:
        spatial = dense.besag(data.area, dense.PARTED, scale=kind == "besag")
    sides = [fields(data, spatial, precision, loadings), *[dense.ar1(data.g, range(4), 0.5)] * in_time]
    fit = dense.fit(f"y ~ x + {term}{':ar1(g, rho=0.5)' * in_time}", data, CONTEXT)
    dense.assert_matches(fit, data.y, [1, data.x], [dense.Term(1, *sides)])


@pytest.mark.parametrize(
    "term",
    [
        "sanova(area, visit, graph=parted)",
        "mcar(area, visit, graph=parted)",
        "mcar(area, visit, graph=joined, proper=True, cor=LKJ(2))",
        "mcar(area, visit, graph=parted, precision=Wishart(4, R)):rw1(g)",
    ],
)
def test_the_gradient_is_exact(data, term):
    counts = data.assign(y=np.round(np.abs(data.y)))
    model = inlapy.fit(
        f"y ~ visit + {term}", counts, "poisson", context=CONTEXT, integration="mode"
    )._specification.model
    dense.assert_derivatives(model, model.hyperparameters.initial() + 0.3)


def test_the_wishart_prior_is_scipy_s(data):
    fit = dense.fit("y ~ mcar(area, visit, graph=parted, precision=Wishart(4.5, R))", data, CONTEXT, integration="mode")
    parameters = fit._specification.predictor.terms[0].factors[0].parameters

    def entries(theta):
        return parameters.at(theta)["precision"][np.triu_indices(3)]

    for theta in np.random.default_rng(0).normal(0, 0.7, (5, 6)):
        jacobian = [(entries(theta + step) - entries(theta - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
        density = stats.wishart(4.5, np.linalg.inv(CONTEXT["R"])).logpdf(parameters.at(theta)["precision"])
        expected = density + np.linalg.slogdet(jacobian)[1]
        assert fit._specification.hyperparameters.log_prior(theta)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("rate", "curves"), [("1", 2), ("R", 1)])
def test_a_correlation_s_prior_is_drawn_only_where_it_is_known(data, rate, curves):
    fit = dense.fit(f"y ~ mcar(area, visit, graph=parted, precision=Wishart(5, {rate}))", data, CONTEXT)
    assert len(fit.marginal("mcar(area, visit).cor[a, b]").plot(Figure().subplots()).lines) == curves


def test_numbered_outcomes_as_a_slope_give_a_warning(data):
    numbered = data.assign(visit=data.visit.map({"a": 1, "b": 2, "c": 3}).astype(int))
    term = "sanova(area, visit, graph=parted, sd=1)"
    with pytest.warns(inlapy.InlapyWarning, match=r"Write C\(visit\)"):
        dense.fit(f"y ~ visit + {term}", numbered, CONTEXT)
    as_factor = dense.fit(f"y ~ C(visit) + {term}", numbered, CONTEXT)
    assert not as_factor.warnings
    assert_frame_equal(as_factor.predictor, dense.fit(f"y ~ visit + {term}", data, CONTEXT).predictor)


def test_without_information_every_correlation_has_the_lkj_margin(data):
    term = "mcar(area, visit, graph=parted, sd=1e-3, cor=LKJ(2))"
    table = dense.fit(f"y ~ {term}", data, CONTEXT).hyper
    assert table.index.tolist() == [f"mcar(area, visit).cor[{pair}]" for pair in ("a, b", "a, c", "b, c")]
    margin = stats.beta(2.5, 2.5, loc=-1, scale=2)
    expected = [0, margin.std(), *margin.ppf([0.025, 0.5, 0.975])]
    assert table.to_numpy() == pytest.approx(np.tile(expected, (3, 1)), abs=0.025)


def test_two_outcomes_match_importance_sampling_of_the_wishart(data):
    two = data[data.visit != "c"]
    fit = dense.fit("y ~ mcar(area, visit, graph=joined, precision=Wishart(3, 0.5))", two, CONTEXT)
    covariances = np.linalg.inv(stats.wishart(3, 2 * np.eye(2), seed=0).rvs(20_000))
    spatial, outcome = dense.besag(two.area, dense.JOINED), (two.visit == "b").to_numpy(int)
    between_rows = spatial.design @ dense.pseudo_inverse(spatial.precision) @ spatial.design.T
    rest, residual = (
        dense.FIXED_PRIOR.sd**2 + dense.NOISE**2 * np.eye(len(two)),
        two.y.to_numpy() - dense.FIXED_PRIOR.mean,
    )
    logs = []
    for covariance in covariances:
        root = linalg.cholesky(rest + covariance[outcome][:, outcome] * between_rows, lower=True)
        logs.append(-np.log(np.diag(root)).sum() - (linalg.solve_triangular(root, residual, lower=True) ** 2).sum() / 2)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    values = np.c_[sds, covariances[:, 0, 1] / sds.prod(axis=1)]
    expected = np.quantile(values, [0.025, 0.5, 0.975], axis=0, weights=special.softmax(logs), method="inverted_cdf").T
    assert np.abs((fit.hyper.iloc[:, 2:] - expected).div(fit.hyper["sd"], axis=0)).max(axis=None) < 0.15
    evidence = special.logsumexp(logs) - np.log(len(logs)) - len(two) * np.log(2 * np.pi) / 2
    assert fit.log_evidence == pytest.approx(evidence, abs=0.05)


@pytest.fixture(scope="module")
def diseases():
    """Three outcomes on a lattice, of which two share a pattern."""
    rng = np.random.default_rng(2)
    graph = inlapy.Graph.lattice(8, 8)
    root = linalg.cholesky(dense.pseudo_inverse(np.diag(graph.adjacency.sum(axis=1)) - graph.adjacency) + 1e-9)
    effects = root.T @ rng.normal(size=(64, 3)) @ np.array([[0.6, 0.5, 0], [0, 0.2, 0], [0, 0, 0.3]])
    table = pd.DataFrame({"area": np.repeat(graph.nodes, 3), "site": ["lung", "larynx", "skin"] * 64})
    table["y"] = rng.poisson(60 * np.exp(effects.ravel()))
    return table, graph, inlapy.fit("y ~ site + mcar(area, site, graph=graph)", table, "poisson")


def test_correlations_are_reported_by_label_in_any_order(diseases):
    table, graph, fit = diseases
    assert fit.hyper.loc["mcar(area, site).cor[larynx, lung]", "q0.025"] > 0.7
    assert fit.hyper.loc["mcar(area, site).cor[lung, skin]", "q0.975"] < 0.5
    reordered = table.assign(site=pd.Categorical(table.site, ["skin", "larynx", "lung"]))
    other = inlapy.fit("y ~ site + mcar(area, site, graph=graph)", reordered, "poisson", context={"graph": graph})
    for ours, theirs in ("cor[larynx, lung]",) * 2, ("cor[lung, skin]", "cor[skin, lung]"), ("sd[skin]",) * 2:
        row = fit.hyper.loc[f"mcar(area, site).{ours}"]
        assert other.hyper.loc[f"mcar(area, site).{theirs}"].tolist() == pytest.approx(
            row.tolist(), abs=0.15 * row["sd"]
        )


def test_draws_marginals_and_files_agree_with_the_table(diseases, tmp_path):
    fit = diseases[2]
    draws = fit.sample(8000, seed=0).hyper
    assert ((draws.mean() - fit.hyper["mean"]).abs() < 0.05 * fit.hyper["sd"]).all()
    assert [fit.marginal(name).median() for name in fit.hyper.index] == pytest.approx(fit.hyper["q0.5"].tolist())
    fit.save(tmp_path / "fit")
    for other in inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert_frame_equal(other.hyper, fit.hyper)
        assert_frame_equal(other.predict(diseases[0]), fit.predictor)


def test_sanova_takes_the_contrasts_that_mcar_estimates(diseases):
    table, graph, mcar = diseases
    estimated = mcar.contrasts()
    assert estimated[0].loc[["lung", "larynx", "skin"]].tolist() == pytest.approx([0.75, 0.66, 0], abs=0.12)
    formula = "y ~ site + sanova(area, site, graph=graph, contrasts=matrix)"
    fits = [
        inlapy.fit(formula, table, "poisson", context={"graph": graph, "matrix": m})
        for m in (estimated, estimated[::-1], estimated.round(2))
    ]
    assert_frame_equal(fits[0].predictor, fits[1].predictor)
    for fit in fits[0], fits[2]:
        assert np.sqrt((((fit.predictor["mean"] - mcar.predictor["mean"]) / mcar.predictor["sd"]) ** 2).mean()) < 0.15


def test_parts_are_the_contrasts_of_the_outcomes(data):
    fit = dense.fit("y ~ visit + sanova(area, visit, graph=parted, contrasts=H)", data, CONTEXT)
    whole = fit.effect("sanova(area, visit)")
    for j in range(3):
        contrast = sum(weight * whole.select(visit=level) for weight, level in zip(H[:, j], "abc", strict=True))
        part = fit.effect(f"sanova(area,visit)[{j}]")
        assert_frame_equal(part.table, contrast.table, atol=1e-9)
    assert part.excursions(0, ">")["marginal"][3] == pytest.approx(part.marginal(3).sf(0), abs=1e-4)


def test_degrees_of_freedom_are_shares_of_the_hat_matrix(data):
    fit = dense.fit("y ~ x + sanova(area, visit, graph=parted, contrasts=H, sd=sds) + iid(g, sd=0.3)", data, CONTEXT)
    spatial = dense.besag(data.area, dense.PARTED)
    between_rows = spatial.design @ dense.pseudo_inverse(spatial.precision) @ spatial.design.T
    loadings = dense.indicators(data.visit, list("abc")) @ H * SDS
    parts = {
        f"sanova(area, visit)[{j}]": np.outer(column, column) * between_rows for j, column in enumerate(loadings.T)
    }
    terms = {
        "fixed effects": dense.FIXED_PRIOR.sd**2 * (1 + np.outer(data.x, data.x)),
        "sanova(area, visit)": sum(parts.values()),
        "iid(g)": 0.09 * np.equal.outer(data.g.to_numpy(), data.g.to_numpy()),
    }
    inverse = np.linalg.inv(sum(terms.values()) + dense.NOISE**2 * np.eye(len(data)))
    expected = {name: np.trace(covariance @ inverse) for name, covariance in (terms | parts).items()}
    assert fit.degrees_of_freedom.to_dict() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("sanova(area, visit, graph=parted, contrasts=2 * H)", "orthonormal"),
        ("sanova(area, visit, graph=parted, contrasts=H[:2])", r"a row for each of the 3 outcomes \['a', 'b', 'c'\]"),
        ("sanova(area, visit, graph=parted, precision=Wishart(3, 1))", "Gamma precision"),
        ("sanova(area, visit, graph=parted, cor=0)", "no keyword 'cor'"),
        ("sanova(area, visit, graph=parted, sd=[1, 2])", "one for each"),
        ("mcar(area, visit, graph=parted, sd=dict(A=1))", "Did you mean 'a'"),
        ("mcar(area, visit, graph=parted, precision=Wishart(2, 1))", "df above 2"),
        ("mcar(area, g, graph=parted, precision=Wishart(5, R))", "4 by 4"),
        ("mcar(area, visit, graph=parted, precision=Wishart(3, 1), cor=0)", "Drop sd= and cor="),
        ("mcar(area, visit, graph=parted, cor=-0.6)", "cannot all have"),
        ("mcar(area, visit, graph=parted, cor=Uniform(0, 1))", "LKJ"),
        ("mcar(area, visit, graph=parted):sanova(t, visit, graph=parted)", "only one factor"),
        ("sanova(area, visit, graph=parted, interactions='no')", "interactions= must be True or False"),
        ("mcar(area, visit, graph=parted, proper='no')", "proper= must be True or False"),
        ("mcar(area, visit, graph=parted, sd=[[1], 2, 3])", "a number that fixes it"),
        ("sanova(area, visit, graph=parted, contrasts=labeled.iloc[[0, 1, 1]])", "several rows labelled 'b'"),
        ("mcar(area, visit, graph=parted, precision=Wishart(4, labeled @ labeled.T))", "by position"),
        ("mcar(area + 9, visit, graph=parted)", "graph lacks"),
    ],
)
def test_bad_input_names_the_cause(data, term, message):
    with pytest.raises(ValueError, match=message):
        dense.fit(f"y ~ {term}", data, CONTEXT)

import numpy as np
import pandas as pd
from scipy import stats

import inlapy
from inlapy.results.criteria import evaluate


def heights(ax):
    return np.array([bar.get_height() for bar in ax.containers[0]])


def test_a_true_binary_model_has_flat_pits():
    y = pd.Series(np.random.default_rng(0).choice(["no", "yes"], 2000, p=[0.7, 0.3])).mask(np.arange(2000) < 5)
    bars, pits = inlapy.fit("y ~ 1", {"y": y}, family="binomial").plot_check(50).axes
    assert [label.get_text() for label in bars.get_xticklabels()] == ["no", "yes"]
    np.testing.assert_array_equal(heights(bars), y.value_counts()[["no", "yes"]])
    assert stats.chisquare(heights(pits) / heights(pits).sum() * y.count()).pvalue > 0.01


def test_overdispersion_piles_the_pits_at_the_ends():
    y = np.random.default_rng(0).negative_binomial(2, 0.1, 500)
    pits = heights(inlapy.fit("y ~ 1", {"y": y}, family="poisson").plot_check(20).axes[1])
    assert min(pits[0], pits[-1]) > 2


def test_a_continuous_response_is_drawn_as_its_distribution_function():
    y = np.random.default_rng(0).normal(size=80)
    x, drawn = inlapy.fit("y ~ 1", {"y": y}).plot_check(20).axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, stats.ecdf(y).cdf.evaluate(x))


def test_a_weighted_row_leaves_one_case_at_a_time():
    cells = pd.DataFrame({"y": [0, 1, 2] * 2, "x": np.repeat([0, 1], 3), "n": [30, 50, 20, 15, 45, 40]})
    weighted = inlapy.fit("y ~ x", cells, "ordinal", weights="n")
    pits = heights(weighted.plot_check(5).axes[1])
    assert stats.chisquare(pits / pits.sum() * cells.n.sum()).pvalue > 0.01
    cases = inlapy.fit("y ~ x", cells.loc[cells.index.repeat(cells.n)], "ordinal").pointwise.groupby(level=0).first()
    found = evaluate(weighted._specification, weighted._posterior, one_case=True).pointwise
    np.testing.assert_allclose(found[["loo", "pit"]], cases[["loo", "pit"]], atol=1e-3)


def test_one_case_leaves_under_quadrature_too():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"g": np.arange(16) // 2, "y": [0, 1] * 8, "n": rng.integers(1, 5, 16)})
    model = {"formula": "y ~ iid(g, sd=1.5)", "family": "binomial", "strategy": "quadrature"}
    weighted = inlapy.fit(data=cells, weights="n", **model)
    cases = inlapy.fit(data=cells.loc[cells.index.repeat(cells.n)], **model).pointwise.groupby(level=0).first()
    found = evaluate(weighted._specification, weighted._posterior, one_case=True).pointwise
    np.testing.assert_allclose(found[["loo", "pit"]], cases[["loo", "pit"]], atol=1e-3)


def test_long_tails_do_not_squeeze_the_distribution_functions():
    rng = np.random.default_rng(0)
    skewed = inlapy.fit("y ~ 1", {"y": rng.lognormal(0, 3, 200)}, "lognormal").plot_check(5).axes[0]
    assert skewed.get_xscale() == "log"
    outlier = inlapy.fit("y ~ 1", {"y": np.r_[rng.normal(size=200), 1000]}, "student_t").plot_check(5).axes[0]
    assert outlier.get_xlim()[1] < 10


def test_long_labels_of_categories_are_all_shown_aslant():
    labels = [f"category number {k}" for k in range(9)]
    y = pd.Categorical(labels * 5, labels, ordered=True)
    ticks = inlapy.fit("y ~ 1", {"y": y}, inlapy.family("ordinal", width=0.6)).plot_check(5).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == labels
    assert ticks[0].get_rotation() > 0


def test_a_row_without_a_response_needs_no_standard_error():
    studies = {"y": [0.3, 0.1, np.nan, 0.5], "error": [0.1, 0.2, np.nan, 0.2]}
    x, drawn = inlapy.fit("y ~ 1", studies, se="error").plot_check(5).axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, stats.ecdf([0.3, 0.1, 0.5]).cdf.evaluate(x))

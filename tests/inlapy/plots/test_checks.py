import numpy as np
import pandas as pd
from scipy import stats

import inlapy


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

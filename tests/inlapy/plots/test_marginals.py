import numpy as np
import pandas as pd
from scipy import special, stats

import inlapy

SCORES = np.linspace(-5, 5, 101)


def test_the_densities_and_the_shaded_interval():
    ax = inlapy.Marginal("b", SCORES, 1 + SCORES, inlapy.Marginal("b", SCORES, 3 * SCORES)).plot()
    for line, law in zip(ax.lines, [stats.norm(1), stats.norm(0, 3)], strict=True):
        np.testing.assert_allclose(line.get_ydata(), law.pdf(line.get_xdata()), rtol=1e-6)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    np.testing.assert_allclose([shaded.min(), shaded.max()], stats.norm(1).interval(0.95))


def test_a_pole_does_not_flatten_the_rest():
    law = stats.beta(0.3, 1)
    ax = inlapy.Marginal("phi", SCORES, law.ppf(special.ndtr(SCORES))).plot()
    assert law.pdf(0.05) < ax.get_ylim()[1] < 25 * law.pdf(0.5)


def test_each_of_many_parameters_has_a_panel():
    data = pd.DataFrame({"g": [f"g{k % 31}" for k in range(93)], "y": np.random.default_rng(0).normal(size=93)})
    fit = inlapy.fit("y ~ g", data)
    assert [ax.get_xlabel() for ax in fit.plot().axes] == [*fit.fixed.index, "gaussian.sd"]
    assert len(fit.plot("Intercept").axes) == 1


def test_two_densities_share_their_axes():
    ax = inlapy.Marginal("narrow", SCORES, SCORES / 10).plot(label="narrow")
    inlapy.Marginal("far", SCORES, SCORES + 20).plot(ax, c="red", label="far")
    assert ax.get_xlim()[0] < 0 < 20 < ax.get_xlim()[1]
    assert ax.get_ylim()[1] > ax.lines[0].get_ydata().max()
    assert ax.lines[1].get_color() == "red"
    assert [text.get_text() for text in ax.get_legend().texts] == ["narrow", "95% interval", "far"]

import numpy as np
import pytest
from scipy import interpolate, special, stats

import inlapy
from inlapy.priors import Normal
from inlapy.results.marginal import Marginal


@pytest.fixture(scope="module")
def mean_and_exact():
    fit = inlapy.fit("y ~ 1", {"y": [0.2, 1.4]}, inlapy.family("gaussian", sd=0.5), fixed_prior=Normal(0, 1))
    return fit.marginal("Intercept"), stats.norm(1.6 * 4 / 9, 1 / 3)


def assert_like(marginal, exact):
    levels = np.array([1e-4, 0.03, 0.4, 0.9, 0.9999])
    x = exact.ppf(levels)
    for method, argument in [("ppf", levels), ("isf", levels), ("cdf", x), ("sf", x), ("pdf", x), ("logpdf", x)]:
        assert getattr(marginal, method)(argument) == pytest.approx(
            getattr(exact, method)(argument), rel=1e-4, abs=1e-7
        )
    for method in "mean", "std", "var", "median":
        assert getattr(marginal, method)() == pytest.approx(getattr(exact, method)(), rel=1e-5)
    assert marginal.interval(0.9) == pytest.approx(exact.interval(0.9), rel=1e-5)
    assert stats.kstest(marginal.rvs(2000, random_state=0), exact.cdf).pvalue > 0.01


def test_a_marginal_has_scipy_s_methods(mean_and_exact):
    assert_like(*mean_and_exact)
    marginal = mean_and_exact[0]
    assert [marginal.cdf(-np.inf), marginal.sf(100), marginal.pdf(100), marginal.cdf(100)] == [0, 0, 0, 1]


def test_transforms_in_either_direction(mean_and_exact):
    marginal, exact = mean_and_exact
    assert_like(marginal.transform(np.exp), stats.lognorm(exact.std(), scale=np.exp(exact.mean())))
    assert_like(marginal.transform(lambda x: np.exp(-x)), stats.lognorm(exact.std(), scale=np.exp(-exact.mean())))
    for function in np.square, np.log:
        with pytest.raises(ValueError, match="finite and monotone"):
            marginal.transform(function)


def test_marginals_agree_with_the_tables(count_fit):
    rows = [(name, None, table.loc[name]) for table in (count_fit.fixed, count_fit.hyper) for name in table.index]
    rows += [("iid(g)", "c", count_fit.random["iid(g)"].loc["c"]), ("predictor", "row3", count_fit.predictor.iloc[3])]
    for name, label, row in rows:
        marginal = count_fit.marginal(name, label)
        found = [marginal.mean(), marginal.std(), *marginal.ppf([0.025, 0.5, 0.975])]
        assert found == pytest.approx(row.tolist(), abs=2e-3 * row["sd"])


def test_priors_come_with_the_marginals(mean_and_exact, count_fit):
    assert mean_and_exact[0].prior.interval(0.95) == pytest.approx(stats.norm.interval(0.95))
    assert count_fit.marginal("iid(g).sd").prior.sf(3) == pytest.approx(0.01, rel=1e-3)
    assert count_fit.marginal("bym2(area).phi").prior.pdf([0.1, 0.5, 0.9]) == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["intercept"], "Did you mean 'Intercept'"), (["iid(g)"], "8 points"), (["iid(g)", "A"], "Did you mean 'a'")],
)
def test_unknown_names_get_a_hint(count_fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        count_fit.marginal(*arguments)


def test_quantiles_between_the_scores_follow_a_cubic_spline():
    scores, between = np.linspace(-5, 5, 41), np.linspace(-4.9, 4.9, 100)
    found = Marginal("x", scores, np.exp(scores)).ppf(special.ndtr(between))
    np.testing.assert_allclose(found, interpolate.CubicSpline(scores, np.exp(scores))(between), rtol=1e-8)

import numpy as np
import pytest

from inlapy.priors import Beta, Gamma, LogNormal, Normal, Parameter, Uniform, Wishart, pc


@pytest.mark.parametrize(
    "text", ["pc(1, 0.01)", "Gamma(1, 5e-05)", "Uniform(-1, 1)", "Wishart(3, 2)", "Wishart(4, [[2, 1], [1, 2]])"]
)
def test_priors_are_values_that_print_as_written(text):
    prior = eval(text)
    assert repr(prior) == text
    assert len({prior, eval(text)}) == 1
    with pytest.raises(AttributeError):
        prior.a = prior.df = prior.rate = prior.low = 2


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (pc, (0, 0.5), "'u'.*positive"),
        (pc, (1, 5), "probability"),
        (Gamma, (1, 0), "'rate'"),
        (Normal, (np.nan, 1), "'mean'"),
        (LogNormal, (0, "1"), "'sd'"),
        (Uniform, (0, np.inf), "'high'.*finite"),
        (Uniform, (1, 1), "less than"),
        (Beta, (True, 1), "'a'"),
        (Wishart, (3, [[1, 2], [2, 1]]), "positive definite"),
        (Wishart, (3, [[1, 0.5], [0, 1]]), "symmetric"),
        (Wishart, (2, np.eye(3)), "above 2"),
        (Parameter, ("pc",), "prior or a number"),
        (Parameter, (1.0, 2, 1), "lower < upper"),
        (Parameter, (0.5, 0, 1, 1), "initial"),
    ],
)
def test_bad_arguments(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(*arguments)

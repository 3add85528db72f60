import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from inlapy.priors import Beta, Gamma, LogNormal, Normal, Parameter, Uniform, Wishart, pc
from inlapy.priors.binding import bind, bind_sd
from inlapy.priors.complexity import pc_correlation, pc_inverse, pc_proportion, pc_sd


def mixing_distance(phi):
    change = np.multiply.outer(phi, [-0.9, -0.5, 0.3, 6.0])
    return np.sqrt((change - np.log1p(change)).sum(axis=-1))


SD = Parameter(pc(1, 0.01), pc=pc_sd)
SIZE = Parameter(pc(1, 0.01), pc=pc_inverse(0.5))
RANGE = Parameter(pc(1, 0.01), pc=pc_inverse(1))
RHO = Parameter(pc(0.5, 0.5), -1, 1, pc=pc_correlation)
PHI = Parameter(pc(0.5, 0.5), 0, 1, pc=pc_proportion(mixing_distance))
REAL = Parameter(0.0, -np.inf, np.inf)

KNOWN = [
    (SD, pc(2, 0.05), stats.expon(scale=-2 / np.log(0.05))),
    (SIZE, pc(2, np.exp(-1)), stats.invweibull(0.5, scale=2)),
    (RANGE, pc(1e5, np.exp(-1)), stats.invweibull(1, scale=1e5)),
    (SD, Gamma(2, 3), stats.gamma(2, scale=1 / 3)),
    (SD, LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
    (SD, Uniform(0, 1000), stats.uniform(0, 1000)),
    (SD, Normal(0, 2), stats.halfnorm(scale=2)),
    (SD, Normal(-50, 1), stats.truncnorm(50, np.inf, -50)),
    (SD, Normal(50, 1), stats.norm(50)),
    (RHO, Normal(0.5, 0.5), stats.truncnorm(-3, 1, 0.5, 0.5)),
    (PHI, Normal(3, 0.5), stats.truncnorm(-6, -4, 3, 0.5)),
    (REAL, Normal(1, 2), stats.norm(1, 2)),
    (RHO, Beta(3, 1.5), stats.beta(3, 1.5, -1, 2)),
]
ALL = [case[:2] for case in KNOWN] + [(RHO, None), (PHI, None), (PHI, pc(0.01, 0.99)), (PHI, pc(0.99, 0.01))]


def probability_below(coordinate, value):
    end = coordinate.locate(value)
    return integrate.quad(lambda theta: np.exp(coordinate.log_density(theta)), -np.inf, end)[0]


@pytest.mark.parametrize(("parameter", "prior", "reference"), KNOWN)
def test_integrated_density_matches_scipy(parameter, prior, reference):
    coordinate = bind("x", parameter, prior)
    for level in (1e-5, 0.1, 0.5, 0.99):
        assert_allclose(probability_below(coordinate, reference.ppf(level)), level, rtol=1e-5)


@pytest.mark.parametrize(("parameter", "prior"), ALL)
def test_coordinates_are_increasing_invertible_and_picklable(parameter, prior):
    coordinate = pickle.loads(pickle.dumps(bind("x", pickle.loads(pickle.dumps(parameter)), prior)))
    theta = np.linspace(-2.5, 2.5, 41)
    values = coordinate.value(theta)
    assert (np.diff(values) > 0).all()
    assert_allclose(coordinate.locate(values), theta, atol=1e-6)
    assert_allclose([coordinate.value(float(t)) for t in theta], values, rtol=1e-13)


@pytest.mark.parametrize(("parameter", "prior"), ALL)
def test_extreme_values_stay_inside_the_bounds(parameter, prior):
    coordinate = bind("x", parameter, prior)
    theta = np.linspace(-100, 100, 401)
    values, steps = coordinate.value(theta), np.vectorize(coordinate.max_step)(theta)
    assert ((parameter.lower < values) & (values < parameter.upper)).all()
    assert (np.diff(values) >= 0).all()
    assert np.isfinite(coordinate.log_density(theta)).all()
    assert (np.isfinite(steps) & (steps > 0)).all()


@pytest.mark.parametrize(("parameter", "prior"), ALL)
def test_small_differences_agree_with_larger_ones(parameter, prior):
    coordinate = bind("x", parameter, prior)
    theta = np.linspace(-2.45, 2.45, 50)
    small, large = ((coordinate.value(theta + h) - coordinate.value(theta - h)) / h for h in (1e-5, 2e-4))
    assert_allclose(small, large, rtol=1e-5)


def test_strong_conflict_with_the_prior():
    theta = np.array([10.0, 40.0, 100.0])
    assert_allclose(bind("x", SD, pc(1, np.exp(-1))).value(theta), -stats.norm.logsf(theta), rtol=1e-13)
    half_normal = bind("x", SD, Normal(0, 1))
    assert_allclose(stats.norm.logsf(half_normal.value(theta)) + np.log(2), stats.norm.logsf(theta), rtol=1e-11)
    low = np.linspace(-15, -2, 50)
    assert_allclose(half_normal.value(low), np.sqrt(2) * special.erfinv(special.ndtr(low)), rtol=1e-10)
    for coordinate, side in [(bind("x", SD, None), 1), (half_normal, 1), (bind("x", RANGE, None), -1)]:
        assert_allclose(coordinate.locate(coordinate.value(side * theta)), side * theta, rtol=1e-10)


def test_pc_correlation_is_exponential_in_its_distance():
    coordinate = bind("x", RHO, pc(0.8, 0.1))
    assert_allclose([probability_below(coordinate, rho) for rho in (-0.8, 0.0, 0.8)], [0.05, 0.5, 0.95])
    assert_allclose(2 * probability_below(coordinate, -0.6), 0.1 ** np.sqrt(np.log(0.64) / np.log(0.36)))


@pytest.mark.parametrize(("u", "a"), [(0.5, 2 / 3), (0.5, 0.05), (0.01, 0.99), (0.99, 0.01)])
def test_pc_proportion_is_exponential_in_its_distance(u, a):
    coordinate = bind("x", PHI, pc(u, a))
    assert_allclose(probability_below(coordinate, u), a, rtol=1e-6)
    theta = np.array([-2.0, -1.0, 0.3, 2.0])
    below, at, above = (mixing_distance(coordinate.value(theta + h)) for h in (-1e-4, 0, 1e-4))
    rates = np.diff(coordinate.log_density(theta) - np.log(above - below)) / np.diff(at)
    assert_allclose(rates, rates[0], rtol=1e-3)


def test_pc_proportion_with_rate_zero_is_uniform():
    coordinate = bind("x", Parameter(pc(0.3, 0.3), 0, 1, pc=pc_proportion(lambda x: x)), None)
    theta = np.linspace(-7, 5, 30)
    assert_allclose(coordinate.value(theta), special.ndtr(theta), rtol=1e-7)


@pytest.mark.parametrize(
    ("parameter", "prior", "scale"),
    [(SD, None, np.log), (SD, Gamma(1, 1), np.log), (SIZE, None, np.log), (PHI, None, special.logit)]
    + [(RHO, prior, lambda rho: 2 * np.arctanh(rho)) for prior in (None, Beta(2, 2), Normal(0, 1))],
)
def test_max_step_moves_the_log_or_logit_by_one(parameter, prior, scale):
    coordinate = bind("x", parameter, prior)
    theta = np.array([-2.0, 0.5, 2.0])
    nudged = coordinate.value(theta + 1e-3 * np.vectorize(coordinate.max_step)(theta))
    assert_allclose(scale(nudged) - scale(coordinate.value(theta)), 1e-3, rtol=0.01)


@pytest.mark.parametrize("prior", [Gamma(0.001, 0.001), Gamma(1, 5e-5), Uniform(0, 1000), Normal(0, 1e4)])
@pytest.mark.parametrize(("initial", "expected"), [(None, 1), (0.2, 0.2)])
def test_vague_priors_start_sensibly(prior, initial, expected):
    parameter = Parameter(1.0, initial=initial)
    for coordinate in (bind_sd("x", parameter, prior, None), bind_sd("x", parameter, None, prior)):
        assert_allclose(coordinate.value(coordinate.initial), expected, rtol=1e-6)


@pytest.mark.parametrize("prior", [Gamma(400, 4), Uniform(90, 110), Normal(100, 5), LogNormal(4.6, 0.05)])
def test_sharp_priors_overrule_the_initial_value(prior):
    coordinate = bind("x", Parameter(prior, initial=1.0), None)
    assert 80 < coordinate.value(coordinate.initial) < 120


def test_a_precision_yields_an_sd():
    coordinate = bind_sd("x", SD, None, Gamma(2, 3))
    assert_allclose(probability_below(coordinate, 1.5), stats.gamma.sf(1.5**-2, 2, scale=1 / 3))
    assert_allclose(coordinate.value(coordinate.locate(1.5)), 1.5)
    assert_allclose(probability_below(bind_sd("x", SD, None, pc(3, 0.2)), 3.0), 0.8)
    assert bind_sd("x", SD, None, 4) == bind_sd("x", SD, np.float32(0.5), None) == 0.5
    with pytest.raises(ValueError, match="Both sd= and precision="):
        bind_sd("x", SD, 1, 1)


@pytest.mark.parametrize(
    ("parameter", "given", "message"),
    [
        (SD, 0, "strictly inside"),
        (RHO, np.nan, "strictly inside"),
        (SD, "pc(1, 0.01)", "a number that fixes it"),
        (SD, Uniform(-1, 1), r"covers \(-1, 1\)"),
        (PHI, Gamma(1, 1), r"lies in \(0, 1\)"),
        (RHO, LogNormal(0, 1), "within those bounds"),
        (SD, Beta(1, 1), "finite bounds"),
        (SD, Wishart(3, 1), "precision matrix"),
        (REAL, pc(1, 0.01), "no penalised-complexity"),
        (RHO, pc(1, 0.01), "between 0 and 1"),
        (PHI, pc(2, 0.5), "between 0 and 1"),
    ],
)
def test_unsuitable_priors_name_the_parameter(parameter, given, message):
    with pytest.raises(ValueError, match=f"my_term.*{message}"):
        bind("my_term", parameter, given)

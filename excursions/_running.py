"""The probabilities that the first i nodes all lie within their limits, in one component."""

import numpy as np

from excursions._effort import NEGLIGIBLE, Effort, Tally
from excursions._integrators import Sampler, choose
from excursions._interface import Correlation
from excursions._mixture import Estimate, inside, outside
from gmrf._types import Array

# With more nodes than this, a few plain draws first show how many of them need a place in the factor.
_SCOUTED_NODES, _SCOUT_BLOCKS, _SCOUT_DRAWS = 150, 4, 64


def running(
    correlation: Correlation, nodes: Array, lower: Array, upper: Array, stop: float, effort: Effort
) -> Estimate:
    """Integrate in the order of `nodes`, until the probability is negligible or clearly below `stop`.

    Beyond that place the value is zero, with the last probability as its bias.
    """
    stop = max(stop, NEGLIGIBLE * effort.tolerance)
    length = len(nodes)
    if length > _SCOUTED_NODES:
        draws = Sampler(correlation, nodes).blocks(lower, upper, effort.branch(0).rng(0), _SCOUT_BLOCKS, _SCOUT_DRAWS)
        margin = 4 * np.sqrt(stop * (1 - stop) / (_SCOUT_BLOCKS * _SCOUT_DRAWS))
        length = min(int(1.25 * np.count_nonzero(draws.mean(0) > max(stop - margin, 0))) + 32, length)
    samples = effort.samples(stop * (1 - stop) if stop > 0.5 else 0.25)
    while True:
        integrator = choose(correlation, nodes[:length], samples)
        tally = Tally(integrator, lower[:length], upper[:length], effort.branch(1))
        ended = tally.mean + 4 * np.sqrt(tally.variance) < stop
        if ended.any() or length == len(nodes):
            break
        length = min(3 * length // 2, len(nodes))
    if ended.any():
        length = int(ended.argmax()) + 1
        tally.truncate(length)
    tally.refine(slice(None))
    value, variance, bias = np.zeros((3, len(nodes)))
    value[:length], variance[:length] = tally.mean, tally.variance
    bias[:length], bias[length:] = integrator.bias, tally.mean[-1]
    return Estimate(value, variance, bias, tally.samples, integrator.method)


def joint(correlation: Correlation, nodes: Array, lower: Array, upper: Array, effort: Effort) -> Estimate:
    """Integrate over all `nodes` in any order, for the last probability alone."""
    risks = outside(lower, upper)
    bound = min(risks.sum(), inside(lower, upper).min(), 0.5)
    integrator = choose(correlation, nodes, effort.samples(bound * (1 - bound)), risks)
    tally = Tally(integrator, lower, upper, effort)
    tally.refine(slice(-1, None))
    return Estimate(tally.mean[-1:], tally.variance[-1:], np.array([integrator.bias]), tally.samples, integrator.method)

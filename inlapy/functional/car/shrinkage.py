"""The prior of the fixed effects, estimated for each effect and each level of the basis.

The slab's variance is inverse gamma with shape 1/2, so the slab is a Cauchy distribution and leaves spikes unshrunken.
As in Morris and Carroll (2006), its scale and its probability maximise the likelihood of the unshrunken estimates.
The uncertainty of their variances is integrated over, or the heavy tails that it causes would pass for signal.

Each coefficient then gets the normal slab, and the probability, with which its own estimate has the same posterior mean
and the same odds as under the Cauchy one.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit, log_expit, softmax

from gmrf._types import Array
from inlapy.inference.mixture import normal_rule

_SCORES, _WEIGHTS = normal_rule(5)
# The least log of the squared scale over the noise's variance. A narrower slab could not be told from a spike.
_NARROWEST = {True: 0.0, False: -10.0}


class Shrinkage(NamedTuple):
    """The probability of the slab and its sd, each of shape (coefficients, fixed effects)."""

    probability: Array
    sd: Array


def estimate_shrinkage(estimates: Array, levels: Array, usable: Array, spike: bool) -> Shrinkage:
    """Return the prior. Coefficients that are not `usable` get a unit slab and no spike.

    `estimates` holds for each coefficient and effect its mean, and the mean and the sd of the log of its variance.
    """
    probability, sd = np.ones((2, *estimates.shape[:2]))
    for level in np.unique(levels[usable]):
        members = np.flatnonzero(usable & (levels == level))
        for effect in range(estimates.shape[1]):
            mean, log_variance, scatter = estimates[members, effect].T
            # The slab is either as wide for all, or in proportion to the noise: whichever is the more likely.
            units = log_variance, np.full(len(members), np.median(log_variance))
            best = min((_Level(mean, log_variance, scatter, unit, spike) for unit in units), key=lambda fit: fit.cost)
            probability[members, effect], sd[members, effect] = best.normal_slabs()
    return Shrinkage(probability, sd)


class _Level:
    """The best prior of one effect at one level. Variances are in units whose logs are `log_unit`."""

    def __init__(self, mean: Array, log_variance: Array, scatter: Array, log_unit: Array, spike: bool) -> None:
        self._log_unit, self._spike = log_unit, spike
        self._squares, self._variance = mean**2 * np.exp(-log_unit), np.exp(log_variance - log_unit)
        self._noise = self._variance * np.exp(scatter * _SCORES[:, None])
        bounds = _NARROWEST[spike], np.log(2 * max(self._squares.max(), 1.0))
        self._grid = np.arange(bounds[0] - 3, bounds[1] + 6, 1.0)  # of the log of the slab's variance
        logs = np.array([self._log_density(variance) for variance in (0.0, *np.exp(self._grid))])
        self._top = logs.max(axis=0)
        self._at_zero, self._on_grid = np.exp(logs[0] - self._top), np.exp(logs[1:] - self._top)

        clear = self._squares > 9 * self._variance
        typical = np.median(self._squares[clear] if spike and clear.any() else self._squares)
        start = [np.log((clear.sum() + 1) / ((~clear).sum() + 1)), np.clip(np.log1p(typical), *bounds)]
        best = optimize.minimize(self._cost, start, jac=True, method="L-BFGS-B", bounds=[(-20, 20), bounds])
        self.cost, (self._log_odds, self._log_scale) = best.fun - self._top.sum() + log_unit.sum() / 2, best.x

    def normal_slabs(self) -> tuple[Array, Array]:
        """Return the probability and the sd of each coefficient's slab."""
        joint, slabs = self._weights(self._log_scale)[0][:, None] * self._on_grid + 1e-300, np.exp(self._grid)[:, None]
        pull = joint / (slabs + self._variance)
        variance = (pull * slabs).sum(axis=0) / pull.sum(axis=0)
        log_odds = self._log_odds + np.log(joint.sum(axis=0)) + self._top - self._log_density(variance)
        return expit(log_odds) if self._spike else np.ones(len(variance)), np.sqrt(variance * np.exp(self._log_unit))

    def _log_density(self, slab: Array | float) -> Array:
        """Of each estimate, if its effect is normal with the variance `slab`."""
        precision = 1 / (self._noise + slab)
        exponent = self._squares * precision / 2
        return np.log(_WEIGHTS @ (np.sqrt(precision) * np.exp(exponent[-1] - exponent))) - exponent[-1]

    def _weights(self, log_scale: float) -> tuple[Array, Array]:
        """The inverse gamma distribution on the grid, and its derivative."""
        ratio = np.exp(log_scale - self._grid)
        weights = softmax(-(self._grid + ratio) / 2)
        return weights, weights * (weights @ ratio - ratio) / 2

    def _cost(self, point: Array) -> tuple[float, Array]:
        log_odds, log_scale = point
        in_slab, slope = np.array(self._weights(log_scale)) @ self._on_grid
        probability = expit(log_odds) if self._spike else 1.0
        either = probability * in_slab + (1 - probability) * self._at_zero + 1e-300
        gradient = probability * np.array([(1 - probability) * (in_slab - self._at_zero), slope]) @ (1 / either)
        # Both priors keep the estimates off the bounds, where intervals would collapse.
        if self._spike:
            prior, pull = log_expit(log_odds) + log_expit(-log_odds), [1 - 2 * probability, 0.0]
        else:
            prior, pull = log_scale / 4, [0.0, 1 / 4]
        return -np.log(either).sum() - prior, -gradient - pull

"""Posteriors of variance components in spectral form: cheap, exact, and as awkward as real ones.

Each datum is N(0, sum of sd_k^2 a_k). Overlapping columns of `a` give curved ridges, and small sds give long tails.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats

from inlapy.inference.approximation import Conditional
from inlapy.inference.explorer import Explorer
from inlapy.inference.progress import Progress
from inlapy.model.parameters import Hyperparameters
from inlapy.priors import Gamma, Parameter, pc
from inlapy.priors.binding import bind
from inlapy.priors.complexity import pc_sd


class VarianceComponents:
    def __init__(self, size, seed):
        rng = np.random.default_rng(seed)
        # Each row stands for `counts` data. Every component has a spectrum of its own and leaks into one other's.
        self.counts = np.repeat(np.exp(rng.uniform(np.log(1.5), np.log(30), size)), 6)
        self.spectra = np.zeros((6 * size, size))
        for k in range(size):
            self.spectra[6 * k : 6 * k + 6, k] = 10.0 ** -(rng.uniform(0, 0.6) * np.arange(6))
            self.spectra[6 * k : 6 * k + 6, rng.integers(max(k, 1))] += rng.choice([0.02, 0.2, 1])
        variances = self.spectra @ np.exp(2 * rng.normal(-0.7, 0.6, size))
        self.squares = variances * rng.chisquare(self.counts)
        hyperparameters = Hyperparameters()
        for k in range(size):
            prior = Gamma(2, 2) if rng.random() < 0.2 else pc(2, 0.01)
            coordinate = bind("sd", Parameter(prior, initial=0.4, pc=pc_sd), None)
            hyperparameters.register({"sd": (f"sd{k}", coordinate, "")})
        self.model = SimpleNamespace(hyperparameters=hyperparameters, size=0, factor_cost=0, step_cost=0)

    def sds(self, theta):
        return np.stack([h.coordinate.value(theta[..., k]) for k, h in enumerate(self.model.hyperparameters)], -1)

    def log_density(self, theta):
        variances = self.sds(theta) ** 2 @ self.spectra.T
        prior = sum(h.coordinate.log_density(theta[..., k]) for k, h in enumerate(self.model.hyperparameters))
        return prior - (self.counts * np.log(variances) + self.squares / variances).sum(axis=-1) / 2

    def evaluate(self, theta, start):
        moves = 1e-5 * np.eye(len(theta))
        gradient = (self.log_density(theta + moves) - self.log_density(theta - moves)) / 2e-5
        return Conditional(theta, self.log_density(theta), gradient, start, moves[:, :0], start, start)

    def explorer(self):
        return Explorer(self, 1, Progress(False, "", ""))

    def truth(self, count=100_000):
        """The quantiles and the sd of each sd, and the log integral, by adaptive importance sampling."""
        rng = np.random.default_rng(0)
        theta = np.tile(self.model.hyperparameters.initial(), (400, 1))
        values = self.log_density(theta)
        for step in range(150 * theta.shape[1]):  # Metropolis chains find the first proposal
            proposed = theta.copy()
            proposed[:, step % theta.shape[1]] += rng.normal(size=400) * rng.choice([0.03, 0.2, 1])
            found = self.log_density(proposed)
            accept = np.log(rng.random(400)) < found - values
            theta[accept], values[accept] = proposed[accept], found[accept]
        weights = np.full(400, 1 / 400)
        for size in (count // 5, count):
            shape = np.atleast_2d(np.cov(theta.T, aweights=weights))
            proposal = stats.multivariate_t(weights @ theta, shape, df=4, seed=rng)
            theta = proposal.rvs(size).reshape(size, -1)
            logs = self.log_density(theta) - proposal.logpdf(theta)
            weights = special.softmax(logs)
        sds = self.sds(theta)
        quantiles = np.quantile(sds, [0.025, 0.5, 0.975], axis=0, weights=weights, method="inverted_cdf").T
        spread = np.sqrt(weights @ (sds - weights @ sds) ** 2)
        return SimpleNamespace(
            quantiles=quantiles, mean=weights @ sds, sd=spread, log_integral=special.logsumexp(logs) - np.log(count)
        )

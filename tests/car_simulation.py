"""CAR noise, and a plain Gibbs sampler of one basis coefficient under the spike and slab."""

import numpy as np
from scipy import special

import inlapy

GRID = inlapy.Graph.lattice(6, 6)


def car_precision(graph, rho):
    neighbors = graph.adjacency.toarray()
    return np.diag(neighbors.sum(axis=1)) - rho * neighbors


def car_noise(rng, graph, rho, count):
    root = np.linalg.cholesky(car_precision(graph, rho)).T
    return np.linalg.solve(root, rng.normal(size=(len(graph), count)))


def gibbs(rng, y, design, graph, probability, slab_sd, sd_rate, chains=400, sweeps=160):
    """Return draws of the effects and of rho, with a uniform prior on rho and an exponential one on the sd."""
    neighbors = graph.adjacency.toarray()
    degrees = neighbors.sum(axis=1)
    eigenvalues = np.linalg.eigvalsh(neighbors / np.sqrt(np.outer(degrees, degrees)))
    effects = np.tile(np.linalg.lstsq(design, y)[0], (chains, 1))
    residuals = y - effects @ design.T
    rho, sd, kept = np.full(chains, 0.5), np.full(chains, y.std()), []

    def log_density(rho, sd):  # of logit rho and log sd
        squares = (residuals**2) @ degrees - rho * ((residuals @ neighbors) * residuals).sum(axis=1)
        determinant = np.log1p(-np.outer(rho, eigenvalues)).sum(axis=1) / 2 - len(y) * np.log(sd)
        return determinant - squares / (2 * sd**2) - sd_rate * sd + np.log(sd * rho * (1 - rho))

    for sweep in range(sweeps):
        for a, column in enumerate(design.T):
            residuals += np.outer(effects[:, a], column)
            pulled = (degrees * column - np.outer(rho, neighbors @ column)) / sd[:, None] ** 2
            precision, score = pulled @ column + slab_sd[a] ** -2, (pulled * residuals).sum(axis=1)
            log_odds = special.logit(probability[a]) + (score**2 / precision - np.log(precision * slab_sd[a] ** 2)) / 2
            included = rng.random(chains) < special.expit(log_odds)
            effects[:, a] = included * rng.normal(score / precision, precision**-0.5)
            residuals -= np.outer(effects[:, a], column)
        for _ in range(3):
            trial = special.expit(rng.normal(special.logit(rho), 1.5)), sd * np.exp(rng.normal(0, 0.15, chains))
            accept = np.log(rng.random(chains)) < log_density(*trial) - log_density(rho, sd)
            rho, sd = np.where(accept, trial[0], rho), np.where(accept, trial[1], sd)
        if sweep >= sweeps // 4:
            kept.append(np.c_[effects, rho])
    return np.concatenate(kept)

"""The public functions, on a mean and a sparse precision."""

from dataclasses import replace

from numpy.typing import ArrayLike

from excursions import general
from excursions._effort import Seed
from excursions._gaussian_mixture import GaussianMixture
from excursions._results import Band, Excursion, Probability
from gmrf._types import Sparse


def probability(
    mean: ArrayLike,
    precision: Sparse,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    nodes: ArrayLike | None = None,
    constraints: Sparse | None = None,
    seed: Seed = 0,
    tolerance: float | None = None,
    workers: int | None = None,
) -> Probability:
    """Return the probability that lower <= x <= upper at every node of a Gaussian field.

    Parameters
    ----------
    mean : array, (n,)
        The mean of each node.
    precision : sparse or dense matrix, (n, n)
        The whole symmetric inverse of the covariance.
    lower, upper : float or array, (n,)
        The limits, which may be infinite.
    weights : array, optional
        The weights of a mixture, on any scale. `mean` and `precision` are then sequences of the same length.
    nodes : array of int or bool, optional
        The nodes to consider, as indices or a mask. The others are integrated out.
    constraints : sparse or dense matrix, (k, n), optional
        C, to condition on C x = C mean. The precision need only be definite where C x = 0.
    seed : int, Generator or None
        The same seed gives the same result.
    tolerance : float, optional
        The standard error at which to stop sampling; 0.001 by default.
    workers : int, optional
        The number of threads; all cores by default. It does not change the result.

    Returns
    -------
    Probability
        The estimate and its error.
    """
    field = GaussianMixture(mean, precision, weights, nodes, constraints)
    limits = field.restrict(lower, "lower"), field.restrict(upper, "upper")
    return general.probability(field, *limits, seed=seed, tolerance=tolerance, workers=workers)


def band(
    mean: ArrayLike,
    precision: Sparse,
    level: float = 0.95,
    *,
    weights: ArrayLike | None = None,
    nodes: ArrayLike | None = None,
    constraints: Sparse | None = None,
    seed: Seed = 0,
    tolerance: float | None = None,
    workers: int | None = None,
) -> Band:
    """Return the pair of marginal quantiles that holds every node at once with probability `level`.

    Parameters
    ----------
    mean, precision, weights, nodes, constraints, seed, workers
        As for `probability`.
    level : float
        The joint probability.
    tolerance : float, optional
        The standard error of the joint probability. The default is 0.0015 at the level 0.95, and shrinks with
        sqrt(level (1 - level)).

    Returns
    -------
    Band
        Its limits are NaN outside `nodes`, and equal at a node that the constraints fix.
    """
    field = GaussianMixture(mean, precision, weights, nodes, constraints)
    result = general.band(field, level, seed=seed, tolerance=tolerance, workers=workers)
    return replace(result, lower=field.extend(result.lower), upper=field.extend(result.upper))


def excursion(
    mean: ArrayLike,
    precision: Sparse,
    threshold: ArrayLike = 0.0,
    side: str = ">",
    level: float = 0.95,
    *,
    only_set: bool = False,
    weights: ArrayLike | None = None,
    nodes: ArrayLike | None = None,
    constraints: Sparse | None = None,
    seed: Seed = 0,
    tolerance: float | None = None,
    workers: int | None = None,
) -> Excursion:
    """Find the nodes that are all beyond a threshold at once with probability `level`.

    Nodes join the set in the order of their marginal probabilities. The excursion function of a node is the joint
    probability of the set once it has joined.

    Parameters
    ----------
    mean, precision, weights, nodes, constraints, seed, tolerance, workers
        As for `probability`.
    threshold : float or array, (n,)
        The value to exceed, or to stay below.
    side : {">", "<", "!="}
        With "!=", each node is to be on its more probable side, which gives the contour-avoiding set.
    level : float
        The joint probability of the set.
    only_set : bool
        Stop once the probability is below `level`, and leave the rest of the function NaN.

    Returns
    -------
    Excursion
        Its arrays are NaN or False outside `nodes`.
    """
    field = GaussianMixture(mean, precision, weights, nodes, constraints)
    threshold = field.restrict(threshold, "threshold")
    result = general.excursion(
        field, threshold, side, level, only_set=only_set, seed=seed, tolerance=tolerance, workers=workers
    )
    function, marginal, members = map(field.extend, (result.function, result.marginal, result.set))
    return replace(result, function=function, marginal=marginal, set=members)

"""The hyperparameters of a component with several variables: their sds and correlations, and the priors on those.

Theta holds each sd, and for each pair i < j the partial correlation given the variables before i. Any such values make
a valid matrix. The plain correlations are derived from them for reporting.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.components import Component
from inlapy.model.parameters import Bound, Hyperparameters, Parameters
from inlapy.priors import LKJ, Beta, Gamma, Parameter, Wishart
from inlapy.priors.binding import bind_keyword
from inlapy.priors.complexity import pc_correlation
from inlapy.priors.distributions import is_number

_CORRELATION = Parameter(Beta(1, 1), lower=-1.0, upper=1.0, initial=0.0, pc=pc_correlation)


@dataclass(frozen=True)
class Covariance:
    """Turns the keywords ``sd:0, sd:1, ..., cor:0,1, ...`` into one, ``precision``, that holds the matrix."""

    size: int
    correlated: bool

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.size), 2)) if self.correlated else []

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        own = tuple(item for item in values.items() if ":" in item[0])
        return {key: value for key, value in values.items() if ":" not in key} | {"precision": _precision(self, own)}

    def cholesky(self, values: Mapping[str, Any]) -> Array:
        """Return the Cholesky factor of the correlations. Arrays of partial correlations give a last axis."""
        shape = np.shape(values.get("cor:0,1", 0.0))
        factor = np.zeros((self.size, self.size, *shape))
        for j in range(self.size):
            rest = 1.0
            for i in range(j):
                partial_correlation = values[f"cor:{i},{j}"]
                factor[j, i] = partial_correlation * rest
                rest = rest * ((1 - partial_correlation) * (1 + partial_correlation)) ** 0.5
            factor[j, j] = rest
        return factor

    def correlation(self, parameters: Parameters, i: int, j: int, theta: Array) -> Array:
        """Return the plain correlation of two variables for each row of `theta`."""
        factor = self.cholesky({key: axis.value(theta[:, k]) for key, (k, axis) in parameters.free.items()})
        return (factor[i] * factor[j]).sum(axis=0)


@lru_cache(maxsize=256)  # the weights, the determinant and a joint prior all ask for the same matrices
def _precision(covariance: Covariance, items: tuple[tuple[str, float], ...]) -> Array:
    values = dict(items)
    sds = np.array([values[f"sd:{k}"] for k in range(covariance.size)])
    root = linalg.lapack.dtrtri(covariance.cholesky(values), lower=1)[0] if covariance.correlated else np.eye(len(sds))
    root /= sds
    precision = root.T @ root
    precision.flags.writeable = False
    return precision


def register_covariance(
    hyperparameters: Hyperparameters,
    name: str,
    component: Component,
    declared: Sequence[Parameter],
    settings: Mapping[str, Any],
    others: Bound,
) -> Parameters:
    """Place the `declared` sds, the correlations and a component's `others` in theta, with priors from `settings`."""
    labels = component.variables
    covariance = Covariance(len(labels), component.correlated)
    wishart = settings.get("precision") if isinstance(settings.get("precision"), Wishart) else None
    if wishart is None:
        sds = [
            {key: _entry(name, key, settings.get(key), labels, k) for key in ("sd", "precision")}
            for k in range(len(labels))
        ]
        partials = _partial_priors(name, covariance, settings.get("cor"))
    else:
        density = _WishartDensity.of(name, wishart, covariance, settings)
        sds = [{"precision": Gamma(density.shape, rate / 2)} for rate in np.diag(density.rate)]
        partials = [Beta(density.shape, density.shape)] * len(covariance.pairs)

    bound = {f"sd:{k}": bind_keyword(f"{name}.sd[{labels[k]}]", sd, "sd", sds[k]) for k, sd in enumerate(declared)}
    for (i, j), prior in zip(covariance.pairs, partials, strict=True):
        label, axis, _ = bind_keyword(f"{name}.cor[{labels[i]}, {labels[j]}]", _CORRELATION, "cor", {"cor": prior})
        bound[f"cor:{i},{j}"] = label, axis, str(settings.get("cor", LKJ(1)))
    if wishart is not None:
        words = (
            f"Wishart({wishart.df:g}, {f'{wishart.rate:g}' if np.ndim(wishart.rate) == 0 else 'rate'}) on the precision"
        )
        bound = {key: (label, axis, words) for key, (label, axis, _) in bound.items()}
    parameters = hyperparameters.register({**bound, **others})

    if wishart is not None:
        hyperparameters.joint_priors.append((parameters, density))
    for i, j in covariance.pairs:
        if f"cor:{i},{j}" not in parameters.free:
            hyperparameters.held[bound[f"cor:{i},{j}"][0]] = float(settings["cor"])
        elif i > 0 or (wishart is not None and not density.diagonal):  # the coordinate's prior is not the pair's
            k = parameters.free[f"cor:{i},{j}"][0]
            hyperparameters[k] = replace(hyperparameters[k], derived=partial(covariance.correlation, parameters, i, j))
    if component.reported is not None:
        _report_combinations(hyperparameters, _Combinations(covariance, parameters, component.reported))
    return replace(parameters, pack=covariance)


@dataclass(frozen=True)
class _Combinations:
    """The sds and correlations of ``matrix @ fields``, for each row of theta."""

    covariance: Covariance
    parameters: Parameters
    matrix: Array

    def sd(self, i: int, theta: Array) -> Array:
        return np.linalg.norm(self._root(theta)[i], axis=0)

    def correlation(self, i: int, j: int, theta: Array) -> Array:
        root = self._root(theta)
        return (root[i] * root[j]).sum(axis=0) / np.linalg.norm(root[[i, j]], axis=1).prod(axis=0)

    def _root(self, theta: Array) -> Array:
        values = {key: np.full(len(theta), value) for key, value in self.parameters.fixed.items()}
        values |= {key: axis.value(theta[:, k]) for key, (k, axis) in self.parameters.free.items()}
        sds = np.array([values[f"sd:{k}"] for k in range(self.covariance.size)])
        return np.einsum("ij,jn,jkn->ikn", self.matrix, sds, self.covariance.cholesky(values))


def _report_combinations(hyperparameters: Hyperparameters, combinations: _Combinations) -> None:
    """Have the entries of theta report the variables that are not simply their fields."""
    size, free = combinations.covariance.size, combinations.parameters.free
    mixed = (combinations.matrix != np.eye(size)).any(axis=1)
    derived = {f"sd:{i}": partial(combinations.sd, i) for i in range(size) if mixed[i]}
    for i, j in combinations.covariance.pairs:
        if mixed[i] or mixed[j]:
            derived[f"cor:{i},{j}"] = partial(combinations.correlation, i, j)
    for key in derived.keys() & free.keys():
        entry = hyperparameters[k := free[key][0]]
        hyperparameters[k] = replace(entry, derived=derived[key], prior=f"{entry.prior} when centred")


def _entry(name: str, keyword: str, given: Any, labels: pd.Index, k: int) -> Any:
    """Return what the user gave for one variable: one prior for all, a list in order, or a dict by label."""
    if isinstance(given, Mapping | pd.Series):
        for label in set(given.keys()) - set(labels):
            raise ValueError(f"{keyword}= of {name} names {label!r}, which it lacks.{suggest(label, labels)}")
        return given.get(labels[k])
    if not isinstance(given, list | tuple | np.ndarray):
        return given
    if np.array(given, dtype=object).shape != (len(labels),):
        raise ValueError(f"{keyword}= of {name} needs one prior or number, or one for each of {labels.tolist()}.")
    return given[k]


def _partial_priors(name: str, covariance: Covariance, given: Any) -> Sequence[Any]:
    size = covariance.size
    if given is None or isinstance(given, LKJ):
        shapes = [(1.0 if given is None else given.eta) + (size - 2 - i) / 2 for i, _ in covariance.pairs]
        return [Beta(shape, shape) for shape in shapes]
    if is_number(given):
        if not -1 / max(size - 1, 1) < given < 1:
            raise ValueError(f"{size} variables of {name} cannot all have the correlation {given:g}.")
        return [given / (1 + i * given) for i, _ in covariance.pairs]
    if size > 2:
        raise ValueError(f"With more than two variables, cor= of {name} takes LKJ(eta) or a number, not {given}.")
    return [given] * len(covariance.pairs)


@dataclass(frozen=True)
class _WishartDensity:
    """The log of the Wishart prior over the independent priors of the same parameters that carry theta.

    Those are its own marginals: each 1 / sd^2 is Gamma(shape, rate_ii / 2), and with a diagonal rate each correlation
    is Beta(shape, shape) on (-1, 1), where shape = (df - p + 1) / 2.
    """

    df: float
    rate: Array
    covariance: Covariance
    constant: float

    @classmethod
    def of(cls, name: str, prior: Wishart, covariance: Covariance, settings: Mapping[str, Any]) -> "_WishartDensity":
        size = covariance.size
        rate = np.eye(size) * prior.rate if np.ndim(prior.rate) == 0 else np.array(prior.rate)
        if not covariance.correlated:
            raise ValueError(f"The fields of {name} are independent. Give each a Gamma precision, not a Wishart.")
        if "sd" in settings or "cor" in settings:
            raise ValueError(f"The Wishart prior of {name} covers its sds and correlations. Drop sd= and cor=.")
        if len(rate) != size or prior.df <= size - 1:
            raise ValueError(f"The Wishart prior of {name} needs a {size} by {size} rate and df above {size - 1}.")
        shape = (prior.df - size + 1) / 2
        wishart = prior.df / 2 * np.linalg.slogdet(rate / 2)[1] - special.multigammaln(prior.df / 2, size)
        gammas = shape * np.log(np.diag(rate) / 2).sum() - size * math.lgamma(shape)
        betas = -len(covariance.pairs) * (special.betaln(shape, shape) + (2 * shape - 1) * math.log(2))
        return cls(prior.df, rate, covariance, float(wishart - gammas - betas))

    @property
    def diagonal(self) -> bool:
        return not np.triu(self.rate, 1).any()

    @property
    def shape(self) -> float:
        return (self.df - len(self.rate) + 1) / 2

    def __call__(self, **values: float) -> float:
        # The inverse Wishart density |Sigma|^-(df + p + 1)/2 exp(-tr(rate Omega) / 2) has the Jacobian
        # 2^p prod sd^p prod (1 - z_ij^2)^((p - 2 - i) / 2), and |Sigma| = prod sd^2 prod (1 - z_ij^2).
        size = len(self.rate)
        total = self.constant - (self.rate * self.covariance(values)["precision"]).sum() / 2
        for k in range(size):
            sd = values[f"sd:{k}"]
            total += self.rate[k, k] / (2 * sd * sd) - (size - 1) * math.log(sd)
        for i, j in self.covariance.pairs:
            z = values[f"cor:{i},{j}"]
            total -= ((self.df + 1 + i) / 2 + self.shape) * math.log((1 - z) * (1 + z))
        return total

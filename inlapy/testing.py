"""Checks for the authors of components and likelihoods, against dense algebra, differences and integration."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gmrf._types import Array
from inlapy.components.base import Component, adopt, find_fault
from inlapy.formula.factors import null_space_of
from inlapy.likelihoods import Likelihood, family
from inlapy.likelihoods.categories import with_categories
from inlapy.likelihoods.density import Line
from inlapy.likelihoods.numerical import Numerical
from inlapy.priors import Parameter
from inlapy.priors.binding import bind_keyword

__all__ = ["check_component", "check_likelihood"]

_TRIALS = 4
_MAX_NODES = 3000
_ROWS, _DRAWS = 8, 2000


def check_component(kind: type[Component], /, *columns: Any, new: Any = None, **settings: Any) -> None:
    """Check that a component keeps its contract, at several seeded values of its parameters.

    Parameters
    ----------
    kind
        A subclass of `Component`.
    *columns : array_like
        Its arguments in a formula. Keep them small, since the checks are dense.
    new : array_like, or a tuple with one for each column, optional
        Rows to predict at, such as future times. With them `extend` is checked too.
    **settings
        Its keywords in a formula. A prior or a number for a parameter says where to try that parameter.

    Raises
    ------
    AssertionError
        Naming the method, the values of the parameters and the size of the discrepancy.
    """
    if not (isinstance(kind, type) and issubclass(kind, Component)):
        raise ValueError(f"check_component needs a subclass of Component, not {kind!r}.")
    data = [pd.Series(column, name=getattr(column, "name", None) or f"x{k}") for k, column in enumerate(columns)]
    named = inspect.signature(kind).parameters
    component = kind(
        *data, **{key: value for key, value in settings.items() if key in named or key not in kind.parameters}
    )
    if fault := adopt(component, data):
        raise AssertionError(f"{kind.__name__}.{fault}.")
    if len(component.nodes) > _MAX_NODES:
        raise ValueError(f"The checks are dense: use an example with at most {_MAX_NODES:,} nodes.")
    rng = np.random.default_rng(0)
    trials = _trials(kind.__name__, component.parameters, settings, rng)
    for trial in trials if len(component.variables) else ():
        root = rng.normal(size=(len(component.variables), 2 * len(component.variables) + 2))
        trial.values["precision"] = root @ root.T if component.correlated else np.diag((root**2).sum(axis=1))
    for trial in trials:
        if fault := find_fault(component, data, trial.values):
            raise AssertionError(f"{kind.__name__}.{fault}{trial.where}.")
    _check_smoothness(component, trials)
    for trial in trials:
        _check_precision(component, trial)
    _check_design(component, data, trials[0], rng)
    if new is not None:
        given = new if isinstance(new, tuple) else (new,)
        rows = [pd.Series(values, name=column.name) for values, column in zip(given, data, strict=True)]
        for trial in trials:
            _check_extension(component, data, rows, trial)


def check_likelihood(likelihood: str | type[Likelihood] | Likelihood, /, y: Any = None, **given: Any) -> None:
    """Check that a likelihood keeps its contract, at several seeded values of its parameters.

    Parameters
    ----------
    likelihood
        As for `inlapy.family`. Without a link in it, or as ``link=``, the first of its `links` is checked.
    y : array_like, optional
        Typical responses, which set the scale of the predictors and of the parameters. By default that scale is 1.
    **given
        Any of its `inputs`, as a number or with one value for each of `y`. A prior or a number for a parameter says
        where to try that parameter.

    Raises
    ------
    AssertionError
        Naming the method, the values of the parameters and the size of the discrepancy.
    """
    chosen = family(likelihood)
    chosen = family(chosen, **{key: value for key, value in given.items() if key not in chosen.inputs})
    wanted = {key: given.get(key, default) for key, default in chosen.inputs.items()}
    columns = {key: np.array(value, dtype=float, ndmin=1) for key, value in wanted.items() if value is not None}
    parameters, center, unit = dict(chosen.parameters), 0.0, 1.0
    if chosen.ordered:
        y = np.arange(4.0) if y is None else y
        chosen = with_categories(chosen, np.array(y, dtype=float), "y")
    if y is not None:
        y = np.array(y, dtype=float, ndmin=1)
        columns = {key: np.broadcast_to(values, y.shape) for key, values in columns.items()}
        chosen.check(y, "y", **columns)
        parameters = chosen.parameters_for(y, **columns)
        center, unit = chosen.location_scale(y, np.zeros(len(y)), **columns)
    inputs = {key: np.resize(values, _ROWS) for key, values in columns.items()}
    rng = np.random.default_rng(0)
    for trial in _trials(type(chosen).__name__, parameters, chosen.priors, rng):
        eta, arguments = center + unit * rng.uniform(-0.7, 0.7, _ROWS), {**inputs, **trial.values}
        reference = Numerical(chosen, eta, arguments)
        trial.close("log_density", "does not add up to 1 over the support", reference.mass(), 1.0, 1e-5)
        responses = reference.sample(rng)
        _check_broadcasting(chosen, responses, eta + unit * np.array([[0.0], [0.1], [-0.2]]), arguments, trial)
        _check_derivatives(chosen, responses, eta, arguments, trial, _moved(parameters, trial.values))
        _check_distribution(chosen, responses, eta, arguments, trial, rng)


@dataclass(frozen=True)
class _Trial:
    """One set of values of the parameters, at which checks are made and reported."""

    owner: str
    values: dict[str, Any]

    @property
    def where(self) -> str:
        listed = ", ".join(f"{key}={value:.6g}" for key, value in self.values.items() if np.ndim(value) == 0)
        return f", at {listed}" if listed else ""

    def require(self, holds: Any, method: str, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{self.owner}.{method} {fault}{self.where}.")

    def shaped(self, method: str, found: Any, shape: tuple[int, ...]) -> None:
        self.require(np.shape(found) == shape, method, f"has shape {np.shape(found)} instead of {shape}")

    def close(self, method: str, fault: str, found: Any, expected: Any, limit: Any) -> None:
        with np.errstate(invalid="ignore"):
            equal = (found == expected) | np.isnan(found) & np.isnan(expected)
            gap = np.where(equal, 0.0, np.abs(found - expected))
        wrong = ~(equal | np.isfinite(gap) & (gap <= limit))
        self.require(not wrong.any(), method, f"{fault}: it is off by {np.max(gap[wrong], initial=0):.3g}")


def _trials(
    owner: str, parameters: Mapping[str, Parameter], given: Mapping[str, Any], rng: np.random.Generator
) -> list[_Trial]:
    """Return the values at which a fit starts, and others that are spread over the priors around them."""
    trials = [_Trial(owner, {}) for _ in range(_TRIALS if parameters else 1)]
    for key, parameter in parameters.items():
        bound = bind_keyword(f"{owner}.{key}", parameter, key.partition("[")[0], given)[1]
        for trial, shift in zip(trials, [0.0, *rng.permutation([-1.0, 0.4, 1.0])], strict=True):
            if isinstance(bound, float):
                trial.values[key] = bound
            else:
                trial.values[key] = float(bound.value(bound.initial + shift * min(1.0, bound.max_step(bound.initial))))
    return trials


def _moved(parameters: Mapping[str, Parameter], values: Mapping[str, float]) -> dict[str, float]:
    """Return values of the parameters near `values`."""
    lines = {key: Line(parameter.lower, parameter.upper) for key, parameter in parameters.items()}
    return {key: float(line.value(line.locate(np.asarray(values[key])) + 0.1)) for key, line in lines.items()}


def _dense(matrix: Any) -> Array:
    return sparse.coo_array(matrix).toarray().astype(float)


def _precision(component: Component, trial: _Trial) -> Array:
    terms = zip(component.weights(**trial.values), component.matrices(), strict=True)
    return np.sum([weight * _dense(matrix) for weight, matrix in terms], axis=0)


def _check_smoothness(component: Component, trials: list[_Trial]) -> None:
    """Scan each parameter for a jump or a kink in the weights, which stands out in their fourth differences."""
    for key, parameter in component.parameters.items():
        line = Line(parameter.lower, parameter.upper)
        tried = line.locate(np.array([trial.values[key] for trial in trials]))
        path = line.value(np.linspace(tried.min() - np.ptp(tried) / 2, tried.max() + np.ptp(tried) / 2, 401))
        settings = [trials[0].values | {key: value} for value in path.tolist()]
        weights = np.array([component.weights(**values) for values in settings], dtype=float)
        scale = np.abs(weights[2:-2]) + np.median(np.abs(weights), axis=0) + 1e-300
        roughness = np.nan_to_num(np.abs(np.diff(weights, 4, axis=0)) / scale, nan=np.inf).max(axis=1)
        worst = _Trial(trials[0].owner, settings[roughness.argmax() + 2])
        worst.close("weights", f"is not smooth in {key}", roughness.max(), 0.0, 1e-4)


def _check_precision(component: Component, trial: _Trial, determinant: bool = True) -> None:
    precision, flat = _precision(component, trial), null_space_of(component).toarray()
    diagonal = np.abs(np.diag(precision))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    eigenvalues = linalg.eigvalsh(precision / np.outer(scale, scale))
    trial.close("matrices", "and weights give a negative eigenvalue", min(eigenvalues[0], 0.0), 0.0, 1e-10)
    limit = 1e-9 * (np.abs(precision) @ np.abs(flat)).max(axis=0)
    trial.close("null_space", "is not mapped to zero by the precision", precision @ flat, 0.0, limit)
    count, zeros = flat.shape[1], np.count_nonzero(eigenvalues < 1e-13)
    rank = np.linalg.matrix_rank(flat / (np.abs(flat).max(axis=0) + 1e-300)) if count else 0
    trial.require(rank == count, "null_space", f"has {count} columns but rank {rank}")
    trial.require(zeros <= count, "null_space", f"has {count} column(s) for {zeros} zero eigenvalue(s)")
    if determinant and (claimed := component.log_determinant(**trial.values)) is not None:
        rest = linalg.qr(flat)[0][:, count:] if count else np.eye(len(precision))
        expected = np.linalg.slogdet(rest.T @ precision @ rest)[1]
        trial.close("log_determinant", "differs from the dense value", claimed, expected, 1e-6 * len(precision))


def _check_design(component: Component, data: list[pd.Series], trial: _Trial, rng: np.random.Generator) -> None:
    design, size = _dense(component.design(*data)), len(component.nodes)
    trial.shaped("design", design, (len(data[0]), size))
    trial.require(np.isfinite(design).all(), "design", f"has {np.sum(~np.isfinite(design))} non-finite entries")
    for count in (len(design), 1):
        rows = rng.permutation(len(design))[:count]
        part = _dense(component.design(*(column.iloc[rows] for column in data)))
        trial.shaped("design", part, (count, size))
        trial.close("design", "of a row depends on the other rows", part, design[rows], 1e-10 * np.abs(design).max())
    labels, table = component.table()
    trial.require(labels.is_unique, "table", f"repeats {labels.duplicated().sum()} label(s)")
    trial.require(np.isfinite(_dense(table)).all(), "table", "has non-finite entries")


def _check_extension(component: Component, data: list[pd.Series], new: list[pd.Series], trial: _Trial) -> None:
    size, precision, design = len(component.nodes), _precision(component, trial), _dense(component.design(*data))
    extended = component.extend(*new)
    trial.require(isinstance(extended, Component), "extend", f"returns {extended!r}, not a component")
    trial.require(len(component.nodes) == size, "extend", f"adds {len(component.nodes) - size} node(s) in place")
    added = len(extended.nodes) - size
    trial.require(added >= 0, "extend", f"loses {-added} node(s)")
    fault = find_fault(extended, new, trial.values, table=False)
    trial.require(not fault, "extend", f"returns a component whose {fault}")
    weights, later = (np.asarray(each.weights(**trial.values), dtype=float) for each in (component, extended))
    trial.require(len(later) == len(weights), "extend", f"turns {len(weights)} weight(s) into {len(later)}")
    trial.close("extend", "changes the weights", later, weights, 1e-12 * np.abs(weights))
    padded = np.pad(design, [(0, 0), (0, added)])
    trial.close("extend", "changes the old rows' design", _dense(extended.design(*data)), padded, 1e-9)
    trial.shaped("extend, then design,", _dense(extended.design(*new)), (len(new[0]), size + added))
    _check_precision(extended, _Trial(f"{trial.owner}.extend(...)", trial.values), determinant=False)
    before, after = (null_space_of(each).shape[1] for each in (component, extended))
    trial.require(after == before, "extend", f"turns {before} flat direction(s) into {after}")
    joint = _precision(extended, trial)
    marginal = joint[:size, :size] - joint[:size, size:] @ np.linalg.pinv(joint[size:, size:]) @ joint[size:, :size]
    trial.close("extend", "changes the old nodes' joint prior", marginal, precision, 1e-7 * np.abs(precision).max())


def _check_broadcasting(likelihood: Likelihood, y: Array, etas: Array, given: dict[str, Any], trial: _Trial) -> None:
    methods = {
        "log_density": lambda eta: likelihood.log_density(y, eta, **given),
        "cdf": lambda eta: likelihood.cdf(y, eta, **given),
        "moments (mean)": lambda eta: likelihood.moments(eta, **given)[0],
        "moments (variance)": lambda eta: likelihood.moments(eta, **given)[1],
    }
    for name, method in methods.items():
        apart = np.array([method(eta) for eta in etas])
        trial.shaped(name, apart[0], y.shape)
        try:
            together = method(etas)
        except (ValueError, IndexError, TypeError) as error:
            raise AssertionError(f"{trial.owner}.{name} fails for eta of shape {etas.shape}{trial.where}.") from error
        trial.shaped(name, together, etas.shape)
        trial.close(name, "does not broadcast over eta", together, apart, 1e-6 * np.abs(apart).max())


def _check_derivatives(
    likelihood: Likelihood, y: Array, eta: Array, given: dict[str, Any], trial: _Trial, moved: dict[str, float]
) -> None:
    found, expected = likelihood.derivatives(y, eta, **given), Likelihood.derivatives(likelihood, y, eta, **given)
    trial.require(len(found) == 4, "derivatives", f"returns {len(found)} arrays instead of 4")
    unit = max(np.abs(expected[1]).max(), np.abs(expected[2]).max() ** 0.5)
    for order in range(4):
        trial.shaped("derivatives", found[order], y.shape)
        if order:
            limit = 1e-4 * (np.abs(expected[order]) + unit**order)
            trial.close(
                "derivatives", f"of order {order} is not the finite difference", found[order], expected[order], limit
            )
    # The value may omit a term, which must then be the same at another predictor and other parameters.
    eta, given = eta + 0.1 / max(unit, 1e-100), given | moved
    density = likelihood.log_density(y, eta, **given)
    change, limit = likelihood.derivatives(y, eta, **given)[0] - found[0], 1e-7 * (1 + np.abs(density))
    trial.close("derivatives", "omits a term that depends on eta or a parameter", change, density - expected[0], limit)


def _check_distribution(
    likelihood: Likelihood, y: Array, eta: Array, given: dict[str, Any], trial: _Trial, rng: np.random.Generator
) -> None:
    reference, fault = Numerical(likelihood, eta, given), "disagrees with log_density"
    for points in (y, y - 0.5) if likelihood.discrete else (y,):
        trial.close("cdf", fault, likelihood.cdf(points, eta, **given), reference.cdf(points), 1e-5)
    (mean, variance), expected = likelihood.moments(eta, **given), reference.moments()
    trial.close(
        "moments (mean)", fault, mean, expected[0], 1e-4 * np.fmin(expected[1] ** 0.5, np.abs(y) + np.abs(mean))
    )
    trial.close("moments (variance)", fault, variance, expected[1], 1e-4 * expected[1])
    etas = np.tile(eta, (_DRAWS, 1))
    draws = likelihood.sample(rng, etas, **given)
    trial.shaped("sample", draws, etas.shape)
    # Where the draws fall in the distribution is uniform, once the steps of a discrete one are filled at random.
    levels = likelihood.cdf(draws, etas, **given)
    if likelihood.discrete:
        trial.close("sample", "is not whole", draws, np.rint(draws), 0.0)
        levels -= rng.random(etas.shape) * (levels - likelihood.cdf(draws - 1, etas, **given))
    else:
        levels -= rng.random(etas.shape) * levels * likelihood.has_mass(draws)
    for ranked in (np.sort(levels, axis=0), np.sort(levels.reshape(-1, 1), axis=0)):
        uniform = (np.arange(len(ranked))[:, None] + 0.5) / len(ranked)
        trial.close("sample", fault, ranked, uniform, 3 / len(ranked) ** 0.5)  # fails by chance once in 30 million

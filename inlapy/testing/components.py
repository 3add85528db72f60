"""Checking a component against dense algebra."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gmrf._types import Array
from inlapy.components.base import Component, adopt, find_fault
from inlapy.formula.factors import null_space_of
from inlapy.likelihoods.density import Line
from inlapy.testing.trials import Trial, seeded_trials

_MAX_NODES = 3000


def check_component(kind: type[Component], /, *columns: Any, new: Any = None, **settings: Any) -> None:
    """Check that a component keeps its contract, at several seeded values of its parameters.

    Parameters
    ----------
    kind : type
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
    if not columns:
        raise ValueError("check_component needs the columns that the term takes, as in check_component(kind, areas).")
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
    trials = seeded_trials(kind.__name__, component.parameters, settings, rng)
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


def _dense(matrix: Any) -> Array:
    return sparse.coo_array(matrix).toarray().astype(float)


def _precision(component: Component, trial: Trial) -> Array:
    terms = zip(component.weights(**trial.values), component.matrices(), strict=True)
    return np.sum([weight * _dense(matrix) for weight, matrix in terms], axis=0)


def _check_smoothness(component: Component, trials: list[Trial]) -> None:
    """Scan each parameter for a jump or a kink in the weights, which stands out in their fourth differences."""
    for key, parameter in component.parameters.items():
        line = Line(parameter.lower, parameter.upper)
        tried = line.locate(np.array([trial.values[key] for trial in trials]))
        path = line.value(np.linspace(tried.min() - np.ptp(tried) / 2, tried.max() + np.ptp(tried) / 2, 401))
        settings = [trials[0].values | {key: value} for value in path.tolist()]
        weights = np.array([component.weights(**values) for values in settings], dtype=float)
        scale = np.abs(weights[2:-2]) + np.median(np.abs(weights), axis=0) + 1e-300
        roughness = np.nan_to_num(np.abs(np.diff(weights, 4, axis=0)) / scale, nan=np.inf).max(axis=1)
        worst = Trial(trials[0].owner, settings[roughness.argmax() + 2])
        worst.close("weights", f"is not smooth in {key}", roughness.max(), 0.0, 1e-4)


def _check_precision(component: Component, trial: Trial, determinant: bool = True) -> None:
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


def _check_design(component: Component, data: list[pd.Series], trial: Trial, rng: np.random.Generator) -> None:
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


def _check_extension(component: Component, data: list[pd.Series], new: list[pd.Series], trial: Trial) -> None:
    size, precision, design = len(component.nodes), _precision(component, trial), _dense(component.design(*data))
    extended = component.extend(*new)
    trial.require(isinstance(extended, Component), "extend", f"returns {extended!r}, not a component")
    trial.require(isinstance(extended.nodes, pd.Index), "extend", "must set nodes to a pandas Index")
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
    _check_precision(extended, Trial(f"{trial.owner}.extend(...)", trial.values), determinant=False)
    before, after = (null_space_of(each).shape[1] for each in (component, extended))
    trial.require(after == before, "extend", f"turns {before} flat direction(s) into {after}")
    joint = _precision(extended, trial)
    marginal = joint[:size, :size] - joint[:size, size:] @ np.linalg.pinv(joint[size:, size:]) @ joint[size:, :size]
    trial.close("extend", "changes the old nodes' joint prior", marginal, precision, 1e-7 * np.abs(precision).max())

"""The entry point: several outcomes in, one posterior out."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gmrf._threads import one_blas_thread
from inlapy import likelihoods
from inlapy._messages import reject_keywords
from inlapy.formula.request import read_request
from inlapy.formula.scope import outer_names
from inlapy.formula.table import column_names
from inlapy.inference.posterior import Posterior, Settings
from inlapy.inference.workers import check_executor
from inlapy.joint_models.copies import SCOPE, blaming
from inlapy.joint_models.result import JointFit
from inlapy.joint_models.specification import JointSpecification
from inlapy.likelihoods import Likelihood
from inlapy.priors import Normal


class Outcome:
    """One response of `inlapy.joint`, with its own formula, data and family.

    Parameters
    ----------
    formula : str
        As for `inlapy.fit`. It may also hold ``copy('term', columns..., scale=, name=)``, which is a latent term of
        another outcome times a scale.
    data, family, exposure, trials, fixed_prior, weights, se, **inputs
        As for `inlapy.fit`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        family: str | Likelihood | type[Likelihood] = "gaussian",
        exposure: Any = None,
        trials: Any = None,
        fixed_prior: Normal | Mapping[str, Normal] | None = None,
        *,
        weights: Any = None,
        se: Any = None,
        **inputs: Any,
    ) -> None:
        self._likelihood = likelihoods.family(family)
        reject_keywords(Outcome, [name for name in inputs if name not in self._likelihood.inputs])
        self._formula, self._data, self._fixed_prior = formula, data, fixed_prior
        self._extras = {"exposure": exposure, "trials": trials, "weights": weights, "se": se, **inputs}

    def __repr__(self) -> str:
        return f"Outcome({self._formula!r}, family={self._likelihood.name!r})"


def joint(
    outcomes: Mapping[str, Outcome],
    *,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    strategy: str = "auto",
    integration: str = "auto",
    solver: str = "supernodal",
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> JointFit:
    """Fit several responses that share latent terms.

    One outcome writes a term as usual, such as ``bym2(ward, graph=g, name='smoking')``. Another adds it, times a
    scale, with ``copy('smoking', ward)``. The scale is estimated, unless ``scale=`` is a number; it also takes a prior.

    Parameters
    ----------
    outcomes : dict of str to Outcome
        The responses, each under the name that its results will have.
    context : dict, optional
        Objects that the formulas name. Other names are looked up among the variables of the caller of `joint`.
    workers, executor, strategy, integration, solver, missing, max_memory, progress
        As for `inlapy.fit`. Quadrature is not available with an estimated scale.

    Returns
    -------
    JointFit

    Raises
    ------
    ValueError
        For bad input, before the fit starts.
    """
    reject_keywords(joint, unknown)
    settings = Settings(strategy, integration, solver, workers, max_memory, progress)
    check_executor(executor)
    _check(outcomes)
    context, caller = outer_names(context)
    context = {name: value for name, value in context.items() if name not in SCOPE}
    caller = ChainMap[str, Any](dict(SCOPE), dict(caller))
    with one_blas_thread():
        requests = {}
        for name, outcome in outcomes.items():
            given = outcome._formula, outcome._data, outcome._likelihood, outcome._extras, outcome._fixed_prior
            with blaming(name), _pointing_to_others(outcome, outcomes):
                requests[name] = read_request(*given, context, caller, missing)[0]
        specification = JointSpecification(requests, solver, max_memory)
        if strategy == "quadrature" and specification.model.scales:
            raise ValueError("strategy='quadrature' cannot estimate a scale. Fix it, as in copy(..., scale=1).")
        return JointFit(specification, Posterior.of(specification.model, settings, executor))


@contextmanager
def _pointing_to_others(outcome: Outcome, outcomes: Mapping[str, Outcome]) -> Iterator[None]:
    """If an error quotes a column that only another outcome has, say so."""
    own = column_names(outcome._data)
    try:
        yield
    except ValueError as error:
        for name, other in outcomes.items():
            for column in (x for x in column_names(other._data) if x not in own and f"'{x}'" in str(error)):
                raise ValueError(
                    f"{error} {column!r} is a column of the outcome {name!r}, but each formula reads its own data, "
                    "also in copy(...)."
                ) from error
        raise


def _check(outcomes: Any) -> None:
    example = "as in {'lung': inlapy.Outcome(formula, data), 'oral': ...}"
    if not isinstance(outcomes, Mapping) or not outcomes:
        raise ValueError(f"joint takes a dict from names to outcomes, {example}.")
    for name, outcome in outcomes.items():
        if not (isinstance(name, str) and name):
            raise ValueError(f"The name of an outcome must be text, not {name!r}.")
        if not isinstance(outcome, Outcome):
            raise ValueError(f"The outcome {name!r} is a {type(outcome).__name__}, but must be an Outcome, {example}.")
        with blaming(name):
            column_names(outcome._data)  # which raises unless it is a table

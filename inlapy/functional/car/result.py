"""The result of `fcar`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from numbers import Integral
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.formula.selection import signed_terms
from inlapy.formula.specification import Specification
from inlapy.functional.car import hyperparameters
from inlapy.functional.car.curves import position_index
from inlapy.functional.car.effect import CurveEffect, summarize
from inlapy.functional.car.events import CurveEvent, DrawnFunctions
from inlapy.functional.car.model import residual_piece
from inlapy.functional.car.streaming import Functions
from inlapy.functional.car.summary import report_of
from inlapy.inference.posterior import Posterior, Settings
from inlapy.likelihoods import family
from inlapy.model.memory import require_memory
from inlapy.priors import Normal
from inlapy.results.base import Result
from inlapy.results.combination import read_points
from inlapy.results.fit import Fit
from inlapy.results.report import Report
from inlapy.results.tables import COLUMNS, as_table

_NOISE = 1e-3  # the sd of the noise of a refit, relative to the smallest residual sd


@dataclass(frozen=True)
class Description:
    """What was asked for, in words, and the labels of the positions along each axis."""

    formula: str
    basis: str
    errors: str
    prior: str
    axes: list[pd.Index]
    empty_curves: int


class FCARFit(Result):
    """The posterior of a functional CAR regression. Tables are computed when they are first read.

    Attributes
    ----------
    formula : str
    positions : pandas.Index
        The labels of the positions; a MultiIndex for images.
    warnings : tuple of str
        Doubts about the fit.
    """

    def __init__(self, description: Description, functions: Functions, warnings: Sequence[str]) -> None:
        self._description, self._functions, self._posterior = description, functions, functions.posterior
        self._model, self._shape = functions.posterior.model, tuple(map(len, description.axes))
        self.formula, self.positions = description.formula, position_index(description.axes)
        self.warnings = tuple(warnings)

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The mean, sd and quantiles of each fixed-effect function, indexed by its name and the position."""
        names = self._model.coding.names
        if not names:
            return as_table(np.zeros((0, len(COLUMNS))), self.positions[:0])
        moments = list(zip(*self._functions.moments(self._weights(names)), strict=True))
        tables = summarize([self.effect(name) for name in names], moments)
        return pd.concat([as_table(values, self.positions) for values in tables], keys=names, names=["effect"])

    @cached_property
    def rho(self) -> pd.Series:
        """The spatial correlation that the errors have at each position, given all others; the mean over subjects."""
        return self._induced["rho"].mean(axis=1).rename("rho")

    @cached_property
    def induced(self) -> pd.DataFrame:
        """The rho and the sd of the CAR model that the errors follow at each position, given all the others.

        It is indexed by position, and first by subject if each has its own sd.
        """
        if not len(subjects := self._model.subjects):
            return pd.DataFrame({name: table[0] for name, table in self._induced.items()})
        parts = [pd.DataFrame({name: table[k] for name, table in self._induced.items()}) for k in range(len(subjects))]
        return pd.concat(parts, keys=subjects, names=[subjects.name])

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The fixed effects in the basis, with numeric covariates centred, indexed by name and basis coefficient.

        The columns are mean, sd, inclusion (the posterior probability of the slab), the level of the coefficient,
        and its prior: prior_inclusion and prior_sd.
        """
        posterior, names = self._posterior, self._model.coding.names
        mean, variance = posterior.moments(np.eye(self._model.design.shape[1])[self._model.random_size :])
        columns = {
            "mean": mean,
            "sd": np.sqrt(variance),
            "inclusion": posterior.joined(hyperparameters.inclusion).T,
            "level": np.broadcast_to(self._functions.transform.levels, mean.shape),
            "prior_inclusion": posterior.prior.probability.T,
            "prior_sd": posterior.prior.sd.T,
        }
        return pd.DataFrame({key: values.ravel() for key, values in columns.items()}, self._by_coefficient(names))

    @cached_property
    def hyper(self) -> pd.DataFrame:
        """The mean and sd of each hyperparameter that is not fixed, indexed by its name and the basis coefficient."""
        free = self._model.batch.at(self._posterior.rho).axes.free
        values = self._posterior.joined(hyperparameters.hyper_moments)[:, free].transpose(1, 0, 2)
        index = self._by_coefficient([self._model.slots[k].name for k in free], "parameter")
        return pd.DataFrame(values.reshape(-1, 2), index, ["mean", "sd"])

    def effect(self, term: str, at: Any = None) -> CurveEffect:
        """Return a coefficient function, or a sum or contrast of them.

        Parameters
        ----------
        term : str
            Such as ``"grade[high]"``, ``"grade[high] - grade[low]"``, or a random effect: ``"iid(batch)[b1]"``.
        at : optional
            Some of the positions, as `CurveEffect.at` takes them.
        """
        if not isinstance(term, str) or not (
            pieces := [(1.0, term)] if term in self._model.effects else signed_terms(term)
        ):
            raise ValueError(f"Name an effect as text, not {term!r}.{suggest('', self._model.effects)}")
        parts = (sign * self._effect(name, self._weights([name])[0]) for sign, name in pieces)
        effect = replace(reduce(add, parts), name=term)
        return effect if at is None else effect.at(at)

    def mean_at(self, values: Mapping[str, Any]) -> CurveEffect:
        """Return the mean curve for given values of the covariates, as in ``{"grade": "high", "age": 60}``.

        A random effect is added if `values` name its group.
        """
        if not isinstance(values, Mapping | pd.Series) or not all(map(pd.api.types.is_scalar, dict(values).values())):
            raise ValueError("mean_at takes a dict with one value for each covariate.")
        known = [*self._model.coding.columns, *(name for term in self._model.terms for name in term.columns)]
        for name in values.keys() - set(known) if isinstance(values, Mapping) else ():
            raise ValueError(f"No effect of the model reads {name!r}.{suggest(name, known)}")
        row = {name: [value] for name, value in values.items()}
        wanted = [*self._model.coding.columns, *(x for term in self._model.terms for x in term.columns if x in row)]
        table = read_points(row, wanted)[0] if wanted else pd.DataFrame(index=range(1))
        name = ", ".join(f"{column}={values[column]}" for column in table)
        return self._effect(f"mean at {name}" if name else "mean", self._model.weights_at(table))

    def sample(self, n: int, seed: Any = None) -> dict[str, Array]:
        """Return `n` joint draws of the fixed-effect functions by name, each of shape (draws, *positions)."""
        names, n = self._model.coding.names, self._functions.draw_count(n)
        require_memory(16.0 * n * len(names) * len(self.positions), f"{n:,} draws of every function", None)
        batches = self._functions.stream(self._weights(names), n, seed, lambda batch: dict(self._drawn(batch)))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in names}

    def event(
        self,
        holds: Callable[[Mapping[str, Array]], Array],
        *,
        n: int | None = None,
        seed: Any = 0,
        name: str | None = None,
    ) -> CurveEvent:
        """Return the posterior probability of an event at each position.

        Parameters
        ----------
        holds : callable
            It receives a batch of joint draws: a mapping from the names of the fixed effects to arrays of shape
            (draws, *positions). It returns booleans of that shape, as ``lambda b: b["x"] > 0.2`` does. It is called
            many times, from several threads. Give it a margin: an effect is hardly ever exactly zero in the posterior,
            so ``b["x"] > 0`` is flagged on the shoulders of a real effect too.
        n : int, optional
            The number of draws; by default from 10,000 for short curves to 2,000 for long ones.
        seed : int
        name : str, optional
            For the summary and the plot; by default that of the function.
        """
        if not callable(holds):
            raise ValueError(f"An event is a function of the effects, such as lambda b: b['x'] > 0, not {holds!r}.")
        n = self._functions.draw_count(n)

        def count(batch: Array) -> Array:
            found, shape = np.asarray(holds(self._drawn(batch))), (batch.shape[1], *self._shape)
            if found.dtype != bool or found.shape != shape:
                raise ValueError(
                    f"The event must give a boolean for each draw and position, in shape {shape}, but gave "
                    f"{found.dtype} in shape {found.shape}. Compare the effects, and join conditions with & and |."
                )
            return found.sum(axis=0).ravel()

        counts = self._functions.count(self._weights(self._model.coding.names), n, seed, count)
        name = name or getattr(holds, "__name__", "<lambda>").replace("<lambda>", "the event")
        return CurveEvent(name, pd.Series(counts / n, self.positions, name="probability"), n, self._shape)

    def fit_coefficient(self, number: int) -> Fit:
        """Fit one basis coefficient as an ordinary formula, as `inlapy.fit` does, to examine it in full.

        The noise is fixed near zero, numeric covariates are centred as in `coefficients`, and each fixed effect has
        its slab as its prior. Under the ridge prior that is the same model.
        """
        model, posterior = self._model, self._posterior
        if not isinstance(number, Integral) or not 0 <= number < posterior.size:
            raise ValueError(f"The basis coefficients are numbered from 0 to {posterior.size - 1}, not {number!r}.")
        request, parsed = model.request, model.request.parse()
        sds = posterior.joined(hyperparameters.hyper_moments)[number, : max(len(model.subjects), 1), 0]
        if not sds.all():
            raise ValueError(f"The fixed effects give coefficient {number} exactly, so there is nothing to fit.")
        choices = {text: dict(keywords) for text, keywords in request.choices.items()}
        if (piece := residual_piece(parsed)) and posterior.rho is not None:
            choices[piece.factor.expr] = {"rho": posterior.rho}
        request = replace(
            request,
            table=model.centered_table.assign(**{parsed.response.label: posterior.responses[:, number]}),
            likelihood=family("gaussian", sd=float(f"{_NOISE * sds.min():.1g}")) if piece else family("gaussian"),
            fixed_prior=dict(
                zip(model.coding.names, (Normal(0, sd) for sd in posterior.prior.sd[number]), strict=True)
            ),
            choices=choices,
        )
        with one_blas_thread():
            specification = Specification(request, parsed, "supernodal", None)
            return Fit(specification, Posterior.of(specification.model, Settings(workers=posterior.threads)))

    def plot(self, names: str | Sequence[str] | None = None) -> Any:
        """Draw effects, by default the fixed ones, and the induced rho. Returns the matplotlib figure."""
        from inlapy.plots.functions import plot_functions

        if names is None:
            tables = {name: self.fixed.loc[name] for name in self._model.coding.names}
        else:
            tables = {name: self.effect(name).table for name in ([names] if isinstance(names, str) else names)}
        spatial = names is None and self._description.errors != "independent"
        return plot_functions(tables, self.rho if spatial else None)

    def _report(self) -> Report:
        return report_of(self)

    @cached_property
    def _induced(self) -> dict[str, pd.DataFrame]:
        """rho and sd, each with a column for each residual sd."""
        count = max(len(self._model.subjects), 1)
        moments = self._posterior.joined(lambda block: hyperparameters.precision_moments(block, count), axis=2)
        precision, rho = hyperparameters.induced_car(self._functions.transform, *moments)
        exact, transform = self._posterior.joined(lambda block: block.unit == 0), self._functions.transform
        constant = transform.precisions(np.where(exact, 1.0, 0.0)[None]) > transform.precisions(1.0 - exact[None])
        sd, rho = np.where(constant | (precision <= 0), np.inf, precision) ** -0.5, np.where(constant, np.nan, rho)
        return {"rho": pd.DataFrame(rho.T, self.positions), "sd": pd.DataFrame(sd.T, self.positions)}

    def _weights(self, names: Sequence[str]) -> Array:
        effects = self._model.effects
        spelt = {name.replace(" ", ""): name for name in effects} | {name: name for name in effects}
        rows = np.zeros((len(names), self._model.design.shape[1]))
        for row, name in zip(rows, names, strict=True):
            if (found := spelt.get(name, spelt.get(name.replace(" ", "")))) is None:
                hint = " To scale one, multiply the effect itself." if "*" in name else suggest(name, reversed(effects))
                raise ValueError(f"The fit has no effect {name!r}.{hint}")
            row[:] = effects[found].toarray()[0]
        return rows

    def _effect(self, name: str, weights: Array) -> CurveEffect:
        return CurveEffect(name, self.positions, self._functions, weights)

    def _drawn(self, batch: Array) -> DrawnFunctions:
        synthesize = self._functions.transform.synthesize
        return DrawnFunctions(self._model.coding.names, batch, lambda x: synthesize(x).reshape(len(x), *self._shape))

    def _by_coefficient(self, names: Sequence[str], kind: str = "effect") -> pd.MultiIndex:
        count = self._posterior.size
        codes = [np.repeat(np.arange(len(names)), count), np.tile(np.arange(count), len(names))]
        return pd.MultiIndex([list(names), np.arange(count)], codes, names=[kind, "coefficient"])

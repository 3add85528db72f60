"""The result of `fcar`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.formula.selection import signed_terms
from inlapy.functional.car import tables
from inlapy.functional.car.combination import Combination
from inlapy.functional.car.curves import position_index
from inlapy.functional.car.effect import CurveEffect
from inlapy.functional.car.events import CurveEvent, DrawnFunctions
from inlapy.functional.car.picking import covariate_row
from inlapy.functional.car.refit import refit_coefficient
from inlapy.functional.car.streaming import Functions
from inlapy.functional.car.summary import Description, report_of
from inlapy.model.memory import require_memory
from inlapy.results.base import Result
from inlapy.results.fit import Fit
from inlapy.results.report import Report


class FCARFit(Result):
    """The posterior of a functional CAR regression. `fcar` returns it.

    Tables are computed when they are first read. `fixed`, `hyper` and `coefficients` have the columns mean, sd, q0.025,
    q0.5 and q0.975.

    Attributes
    ----------
    formula : str
        The formula as it was given.
    positions : pandas.Index
        The labels of the positions; a MultiIndex for images.
    warnings : tuple of str
        Doubts about the fit.
    """

    def __init__(self, description: Description, functions: Functions, warnings: Sequence[str]) -> None:
        self._description, self._functions = description, functions
        self._model, self._shape = functions.posterior.model, tuple(map(len, description.axes))
        self.formula, self.positions = description.formula, position_index(description.axes)
        self.warnings = tuple(warnings)

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """Each fixed-effect function, indexed by its name and the position."""
        return tables.fixed_table(self._functions, self.positions)

    @cached_property
    def hyper(self) -> pd.DataFrame:
        """Each hyperparameter that is not fixed, indexed by its name and the basis coefficient."""
        return tables.hyper_table(self._functions.posterior)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The fixed effects in the basis, with numeric covariates centred, indexed by name and basis coefficient.

        Further columns are inclusion (the posterior probability of the slab), the level of the coefficient, and its
        prior: prior_inclusion and prior_sd.
        """
        return tables.coefficient_table(self._functions)

    @cached_property
    def rho(self) -> pd.Series:
        """The spatial correlation that the errors have at each position, given all others; the mean over subjects."""
        return pd.Series(np.mean([table["rho"] for table in self._induced], axis=0), self.positions, name="rho")

    @cached_property
    def induced(self) -> pd.DataFrame:
        """The rho and the sd of the CAR model that the errors follow at each position, given all the others.

        It is indexed by position, and first by subject if each has its own sd.
        """
        subjects = self._model.subjects
        return pd.concat(self._induced, keys=subjects, names=[subjects.name]) if len(subjects) else self._induced[0]

    def effect(self, term: str | Sequence[str] | None = None, at: Any = None) -> CurveEffect:
        """Return a coefficient function, a sum or contrast of them, or the mean curve for given covariates.

        Parameters
        ----------
        term : str or sequence of str, optional
            Such as ``"grade[high]"``, ``"grade[high] - grade[low]"``, or a random effect: ``"iid(batch)[b1]"``. By
            default the whole predictor, which is the mean curve.
        at : optional
            With a term, some of the positions, as `CurveEffect.select` takes them. Without, one row of covariates,
            as in ``{"grade": "high", "age": 60}``; a random effect is added if the row names its group.

        Returns
        -------
        CurveEffect
        """
        if term is None:
            row = covariate_row(self._model, {} if at is None else at)
            name = ", ".join(f"{column}={values.iloc[0]}" for column, values in row.items())
            return self._effect(f"mean at {name}" if name else "mean", self._model.weights_at(row))
        texts: Sequence[Any] = term if isinstance(term, list | tuple) else [term]
        known = self._model.effects
        if not texts or not all(isinstance(text, str) and signed_terms(text) for text in texts):
            raise ValueError(f"Name an effect as text, not {term!r}.{suggest('', known)}")
        pieces = (piece for text in texts for piece in ([(1.0, text)] if text in known else signed_terms(text)))
        parts = (sign * self._effect(name, self._model.weights_of([name])[0]) for sign, name in pieces)
        effect = replace(reduce(add, parts), name=" + ".join(texts))
        return effect if at is None else effect.select(at)

    def sample(self, n: int, seed: Any = None) -> dict[str, Array]:
        """Draw the fixed-effect functions from their joint posterior.

        Parameters
        ----------
        n : int
            The number of independent draws.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        dict of str to ndarray
            By name, each of shape (draws, *positions).
        """
        names, n = self._model.coding.names, self._functions.draw_count(n)
        require_memory(16.0 * n * len(names) * len(self.positions), f"{n:,} draws of every function", None)
        batches = self._functions.stream(self._model.weights_of(names), n, seed, lambda batch: dict(self._drawn(batch)))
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
        seed : int or numpy.random.Generator
        name : str, optional
            For the summary and the plot; by default that of the function.

        Returns
        -------
        CurveEvent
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

        counts = self._functions.count(self._model.weights_of(self._model.coding.names), n, seed, count)
        name = name or getattr(holds, "__name__", "<lambda>").replace("<lambda>", "the event")
        return CurveEvent(name, pd.Series(counts / n, self.positions, name="probability"), n, self._shape)

    def fit_coefficient(self, number: int) -> Fit:
        """Fit one basis coefficient as an ordinary formula, as `inlapy.fit` does, to examine it in full.

        The noise is fixed near zero, numeric covariates are centred as in `coefficients`, and each fixed effect has
        its slab as its prior. Under the ridge prior that is the same model.

        Parameters
        ----------
        number : int
            As `coefficients` and `hyper` number them.

        Returns
        -------
        Fit
        """
        return refit_coefficient(self._functions.posterior, number)

    def plot(self, names: str | Sequence[str] | None = None) -> Any:
        """Draw effects, each in a panel of its own.

        Parameters
        ----------
        names : str or sequence of str, optional
            As `effect` takes them. By default the fixed effects, and the induced rho if the errors have a map.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from inlapy.plots.functions import plot_functions

        if names is None:
            panels = {name: self.fixed.loc[name] for name in self._model.coding.names}
        else:
            panels = {name: self.effect(name).table for name in ([names] if isinstance(names, str) else names)}
        spatial = names is None and self._description.errors != "independent"
        return plot_functions(panels, self.rho if spatial else None)

    def _report(self) -> Report:
        return report_of(self, self._description, self._functions)

    @cached_property
    def _induced(self) -> list[pd.DataFrame]:
        return tables.induced_tables(self._functions, self.positions)

    def _effect(self, name: str, weights: Array) -> CurveEffect:
        return CurveEffect(name, self.positions, Combination(self._functions, weights))

    def _drawn(self, batch: Array) -> DrawnFunctions:
        synthesize = self._functions.transform.synthesize
        return DrawnFunctions(self._model.coding.names, batch, lambda x: synthesize(x).reshape(len(x), *self._shape))

"""The response with its exposure and trials, and the block of observations that they make."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.labels import distinct, locate
from inlapy.formula.table import as_numbers
from inlapy.likelihoods import Likelihood
from inlapy.model.observations import Block
from inlapy.model.parameters import Hyperparameters
from inlapy.priors.binding import bind_keyword


@dataclass(frozen=True)
class Response:
    """What is known of each row's outcome.

    Attributes
    ----------
    values : ndarray
        NaN where missing.
    inputs : dict of ndarray
        The likelihood's further columns, such as the trials.
    exposure : ndarray or None
    labels : pandas.Index or None
        Those of failure and success, where the response came as labels.
    """

    likelihood: Likelihood
    name: str
    values: Array
    inputs: Mapping[str, Array]
    exposure: Array | None
    labels: pd.Index | None = None

    @classmethod
    def of(cls, likelihood: Likelihood, column: pd.Series, extras: Mapping[str, pd.Series]) -> "Response":
        """Read and check the response `column`, with the columns of the exposure and the likelihood's inputs."""
        inputs, exposure = read_extras(likelihood, extras, len(column))
        labels = _outcome_labels(column) if "trials" in likelihood.inputs else None
        response = cls(likelihood, str(column.name), np.zeros(0), inputs, exposure, labels).with_values(column)
        if not response.observed.any():
            raise ValueError(f"No row has a usable response in {column.name!r}.")
        return response

    def with_values(self, column: pd.Series) -> "Response":
        """Return the same rows with another outcome."""
        if self.labels is None or column.dtype.kind in "iuf":
            values = as_numbers(column, "response")
        else:
            values = np.full(len(column), np.nan)
            values[column.notna().to_numpy()] = locate(column.dropna(), self.labels, "the fitted response")
        known = ~np.isnan(values)
        self.likelihood.check(values[known], self.name, **{name: given[known] for name, given in self.inputs.items()})
        if self.exposure is not None and (count := np.sum((self.exposure == 0) & known & (values != 0))):
            raise ValueError(
                f"The response {self.name!r} is not zero in {count} row(s) whose exposure is zero. "
                "Correct the exposure, or drop those rows."
            )
        return replace(self, values=values)

    @property
    def observed(self) -> Array:
        """Marks the rows that carry information."""
        mask = ~np.isnan(self.values) & self.likelihood.informative(self.values, **self.inputs)
        return mask if self.exposure is None else mask & (self.exposure > 0)

    def block(self, hyperparameters: Hyperparameters) -> Block:
        """Return the observed rows, and register the likelihood's parameters with default priors from them."""
        likelihood, observed = self.likelihood, self.observed
        values, inputs = self.values[observed], {name: given[observed] for name, given in self.inputs.items()}
        bound = {
            key: bind_keyword(f"{likelihood.name}.{key}", parameter, key, likelihood.priors)
            for key, parameter in likelihood.parameters_for(values, **inputs).items()
        }
        return Block(likelihood, values, hyperparameters.register(bound), inputs)


def read_extras(
    likelihood: Likelihood, extras: Mapping[str, pd.Series], count: int
) -> tuple[dict[str, Array], Array | None]:
    """Return the likelihood's inputs, with their defaults, and the exposure."""
    numbers = {role: as_numbers(column, role) for role, column in extras.items()}
    exposure = numbers.pop("exposure", None)
    if exposure is not None and likelihood.link.name != "log":
        raise ValueError(
            f"exposure= multiplies the mean, so it needs the log link, but the {likelihood.name} family has the "
            f"{likelihood.link.name} link. Use trials= for a binomial response, or offset(...) in the formula."
        )
    if exposure is not None and (negative := np.sum(exposure < 0)):
        raise ValueError(f"The exposure {extras['exposure'].name!r} is negative in {negative} row(s).")
    for role in numbers.keys() - likelihood.inputs.keys():
        raise ValueError(f"The {likelihood.name} family takes no {role}=. Check family=.")
    return {
        role: numbers.get(role, np.full(count, float(value))) for role, value in likelihood.inputs.items()
    }, exposure


def _outcome_labels(column: pd.Series) -> pd.Index | None:
    if column.dtype.kind in "iuf":
        return None
    if column.dtype == bool:
        return pd.Index([False, True])
    labels = distinct(column.dropna())
    if len(labels) < 2 and isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
    if len(labels) != 2:
        if labels.dtype.kind in "iuf":
            return None
        raise ValueError(
            f"A binomial response needs counts or exactly two labels, but {column.name!r} has {len(labels)}: "
            f"{labels[:6].tolist()}. Recode it as 0 and 1."
        )
    return None if labels.dtype.kind in "iuf" and 0 in labels else labels

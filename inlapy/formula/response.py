"""The response with its exposure, trials and weights, and the block of observations that they make."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.labels import distinct, locate
from inlapy.formula.table import as_numbers
from inlapy.likelihoods import Likelihood
from inlapy.likelihoods.categories import with_categories
from inlapy.likelihoods.responses import reject
from inlapy.model.observations import Block
from inlapy.model.parameters import Hyperparameters
from inlapy.priors.binding import bind_keyword

_MAX_REPEATS = 1_000_000


@dataclass(frozen=True)
class Response:
    """What is known of each row's outcome.

    Attributes
    ----------
    likelihood : Likelihood
        That of the request. An ordered one has been given its categories.
    values : ndarray
        NaN where missing.
    inputs : dict of ndarray
        The likelihood's further columns, such as the trials.
    exposure : ndarray or None
    labels : pandas.Index or None
        Those of the values 0, 1, ..., where the response came as labels: failure and success, or ordered categories.
    weights : ndarray or None
    """

    likelihood: Likelihood
    name: str
    values: Array
    inputs: Mapping[str, Array]
    exposure: Array | None
    labels: pd.Index | None = None
    weights: Array | None = None

    @classmethod
    def of(cls, likelihood: Likelihood, column: pd.Series, extras: Mapping[str, pd.Series]) -> "Response":
        """Read and check the response `column`, with the columns of the exposure, weights and inputs."""
        inputs, exposure = read_extras(likelihood, extras, len(column))
        labels = _outcome_labels(column) if "trials" in likelihood.inputs else None
        weights = _read_weights(extras["weights"]) if "weights" in extras else None
        if likelihood.ordered:
            likelihood, labels = _categories(likelihood, column if weights is None else column[weights > 0])
        response = cls(likelihood, str(column.name), np.zeros(0), inputs, exposure, labels, weights).with_values(column)
        if not response.observed.any():
            raise ValueError(f"No row has a usable response in {column.name!r}.")
        return response

    def with_values(self, column: pd.Series) -> "Response":
        """Return the same rows with another outcome. It counts as missing where the weight is zero."""
        known = column.notna().to_numpy() & (True if self.weights is None else self.weights > 0)
        if self.labels is None or column.dtype.kind in "iuf":
            values = np.where(known, as_numbers(column, "response"), np.nan)
        else:
            values = np.full(len(column), np.nan)
            values[known] = locate(column[known], self.labels, "the fitted response")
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
        rows = self.repeated_rows()
        typical = {name: given[rows] for name, given in inputs.items()}
        bound = {
            key: bind_keyword(self._name_of(key), parameter, key.partition("[")[0], likelihood.priors)
            for key, parameter in likelihood.parameters_for(values[rows], **typical).items()
        }
        weights = None if self.weights is None else self.weights[observed]
        return Block(likelihood, values, hyperparameters.register(bound), inputs, weights)

    def repeated_rows(self, limit: int = _MAX_REPEATS) -> Array | slice:
        """Index the observed rows, each as often as its weight says, rounded up. Beyond `limit` rows, in proportion."""
        if self.weights is None:
            return slice(None)
        weights = self.weights[self.observed]
        return np.repeat(np.arange(len(weights)), np.ceil(weights / max(weights.sum() / limit, 1)).astype(np.int64))

    def _name_of(self, key: str) -> str:
        """Name a parameter. One that belongs to a value of the response, as ``width[2]``, gets that value's label."""
        keyword, _, value = key.removesuffix("]").partition("[")
        if value and self.labels is not None:
            key = f"{keyword}[{self.labels[int(value)]}]"
        return f"{self.likelihood.name}.{key}"


def read_extras(
    likelihood: Likelihood, extras: Mapping[str, pd.Series], count: int
) -> tuple[dict[str, Array], Array | None]:
    """Return the likelihood's inputs, with their defaults, and the exposure."""
    numbers = {role: as_numbers(column, role) for role, column in extras.items() if role != "weights"}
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
    defaults = {role: np.full(count, float(value)) for role, value in likelihood.inputs.items() if value is not None}
    return defaults | numbers, exposure


def _read_weights(column: pd.Series) -> Array:
    weights = as_numbers(column, "weight")
    reject(weights < 0, weights, str(column.name), "negative", "A weight counts its row, so it must be zero or more.")
    if not (weights > 0).any():
        raise ValueError(f"The weights {column.name!r} are all zero, which leaves no row to fit.")
    return weights


def _categories(family: Likelihood, column: pd.Series) -> tuple[Likelihood, pd.Index | None]:
    """Return the family with the categories that occur, and their labels unless they are numbers."""
    name = str(column.name)
    if column.dtype.kind in "iuf":
        return with_categories(family, as_numbers(column, "response"), name), None
    labels = distinct(column.dropna())
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if labels.dtype.kind in "iu" and (labels.is_monotonic_increasing or not is_ordered):
        return with_categories(family, as_numbers(column, "response"), name), None
    if not is_ordered and column.dtype != bool:
        raise ValueError(
            f"The labels of {name!r}, such as {labels[:3].tolist()}, have no order. "
            "Give them one with pandas.Categorical(values, categories, ordered=True)."
        )
    return with_categories(family, np.arange(len(labels), dtype=float), name), labels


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

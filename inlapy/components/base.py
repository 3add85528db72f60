"""The contract between a latent component and the rest of the package."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import identity
from inlapy.components.labels import as_index, incidence, locate
from inlapy.priors import Parameter

SHARED_KEYWORDS = ("sd", "precision", "center", "name")


class Component(ABC):
    """A Gaussian prior on a set of nodes, with precision ``sum(w * M for w, M in zip(weights, matrices)) / sd**2``.

    A subclass is a term in formulas. In ``name(a, b, key=value)`` its constructor receives the columns `a` and `b`
    as pandas Series, holding the rows that have a response, and then the keywords. The keywords ``sd``,
    ``precision``, ``center`` and ``name``, and those in `parameters`, are taken out first; the constructor
    sees one of the latter only if it names it. The sd, the priors, centring, products with other terms and all
    derivatives are supplied for it. `inlapy.testing.check_component` tests a subclass.

    Attributes
    ----------
    nodes : pandas.Index
        The label of each node. The constructor sets it, to an index or any sequence of distinct labels.
    parameters : mapping of str to Parameter
        The hyperparameters other than the sd. `weights` and `log_determinant` receive them by keyword. The
        constructor may replace them with ones whose defaults suit the data.
    spread : float
        The typical sd of a node when ``sd = 1``. The default prior of the sd is divided by it.
    variables : pandas.Index
        Set it for several fields, laid one after another as `fields` says, that each have their own sd. The term
        then has no common sd, and `weights` and `log_determinant` receive the fields' `precision` matrix.
    correlated : bool
        Whether those fields have correlations. The term then takes ``cor=``, or a Wishart prior as ``precision=``.
    reported : ndarray, optional
        For correlated fields, the matrix that turns them into the `variables` whose sds and correlations are reported.
        The priors stay on the fields. By default the two are the same.
    centered : bool
        Whether the term is centred, field by field, even when its margin is not in the model.
    """

    nodes: pd.Index
    parameters: Mapping[str, Parameter] = {}
    spread: float = 1.0
    variables: pd.Index = pd.Index([])
    correlated: bool = False
    reported: Array | None = None
    centered: bool = False

    @abstractmethod
    def matrices(self) -> Sequence[Sparse]:
        """Return the constant, sparse, symmetric matrices of which the precision is a weighted sum."""

    def weights(self, **parameters: float) -> Sequence[float]:
        """Return the weight of each of the `matrices`, as a smooth function of the parameters."""
        return [1.0]

    def null_space(self) -> Sparse | None:
        """Return a basis of the precision's null space, as columns, or None if the prior is proper.

        It must not depend on the parameters. A column whose nonzero entries are equal is a level, which centring
        removes. Any other is a trend.
        """
        return None

    def log_determinant(self, **parameters: float) -> float | None:
        """Return the log of the product of the nonzero eigenvalues at ``sd = 1``, or None to have it computed."""
        return None

    def design(self, *columns: pd.Series) -> Sparse:
        """Return the weight of each node in each row. By default a row is the node whose label it holds."""
        if len(columns) != 1:
            raise ValueError(f"{type(self).__name__} takes {len(columns)} columns, so it must define design().")
        return incidence(locate(columns[0], self.nodes), len(self.nodes))

    def extend(self, *columns: pd.Series) -> Component:
        """Return a component that also has the nodes which these new rows need, such as future times.

        The present nodes must come first and keep their joint prior, and the `matrices` must keep their weights.
        The null space may only be continued over the new nodes. By default there are no new nodes.
        """
        return self

    def table(self) -> tuple[pd.Index, Sparse]:
        """Return the labels of the rows of ``fit.random``, and their design. By default they are the nodes."""
        return self.nodes, identity(len(self.nodes))

    def fields(self) -> Array:
        """Return the position among `variables` of each node's field. By default the fields are equally long."""
        return np.arange(len(self.nodes)) * max(len(self.variables), 1) // len(self.nodes)

    def spreads(self) -> Array:
        """Return the typical weight in `design` of each of several fields. Its default prior is divided by it."""
        return np.ones(len(self.variables))

    def parts(self) -> dict[Any, tuple[pd.Index, Sparse]]:
        """Return further tables by label. Each is an effect, ``term[label]``, with its own degrees of freedom."""
        return {}

    def describe(self) -> str:
        """Return a few words for the summary."""
        return f"{len(self.nodes):,} nodes"

    def doubts(self, posterior: Mapping[str, float], prior: Mapping[str, float]) -> list[str]:
        """Return warnings about a finished fit, given the posterior and the prior median of each parameter."""
        return []

    def choices(self) -> dict[str, Any]:
        """Return keywords that repeat what the constructor chose, such as a mesh. A saved fit keeps them."""
        return {}


def adopt(component: Component, columns: Sequence[pd.Series]) -> str | None:
    """Turn a new component's nodes into an index, and say what is wrong with its attributes, if anything."""
    nodes = getattr(component, "nodes", None)
    if nodes is None or not pd.api.types.is_list_like(nodes) or not len(nodes):
        return "nodes must be set by the constructor, to one label or more"
    if not isinstance(nodes, pd.Index):
        component.nodes = as_index(nodes, columns[0].name if len(columns) == 1 else None)
    if not component.nodes.is_unique:
        return f"nodes repeats {component.nodes.duplicated().sum()} label(s)"
    for key, parameter in component.parameters.items():
        if key in SHARED_KEYWORDS:
            return f"parameters must not have {key!r}, which every term is given"
        if not isinstance(parameter, Parameter):
            return f"parameters must hold an inlapy.priors.Parameter for {key!r}, not {parameter!r}"
    if not 0 < component.spread < np.inf:
        return f"spread must be positive and finite, not {component.spread}"
    return None


def find_fault(
    component: Component, columns: Sequence[pd.Series], values: Mapping[str, float], table: bool = True
) -> str | None:
    """Say how a component's methods break the contract at these parameter values, if that is cheap to see."""
    size, matrices = len(component.nodes), component.matrices()
    if not isinstance(matrices, Sequence) or not matrices:
        return "matrices must return a list of one matrix or more"
    for k, given in enumerate(matrices):
        if np.shape(given) != (size, size):
            return f"matrices gives shape {np.shape(given)} in place {k}, for {size} nodes"
        matrix = sparse.csr_array(given, dtype=float)
        if not np.isfinite(matrix.data).all():
            return f"matrices gives entries that are not finite in place {k}"
        if (gap := abs(matrix - matrix.T).max()) > 1e-9 * abs(matrix).max():
            return f"matrices gives one that is not symmetric in place {k}: it is off by {gap:.3g}"
    try:
        weights = component.weights(**values)
    except TypeError as error:
        return f"weights must take the parameters {list(values)} by keyword ({error})"
    if np.shape(weights) != (len(matrices),) or not np.isfinite(weights).all():
        return f"weights must give one finite number for each of the {len(matrices)} matrices, not {weights}"
    if (flat := component.null_space()) is not None and np.shape(flat)[:1] != (size,):
        return f"null_space has shape {np.shape(flat)}, but needs one row for each of the {size} nodes"
    if table:
        labels, design = component.table()
        if not isinstance(labels, pd.Index) or np.shape(design) != (len(labels), size):
            return f"table must give a pandas Index and a matrix of shape {(len(labels), size)}, not {np.shape(design)}"
    with suppress(ValueError):  # a fault in the data is reported when all the rows are read
        few = [column.iloc[:3] for column in columns]
        if few and (shape := np.shape(component.design(*few))) != (len(few[0]), size):
            return f"design has shape {shape} for {len(few[0])} rows and {size} nodes"
    return None

"""The contract between a latent component and the rest of the package."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import pandas as pd
from scipy import sparse

from gmrf._types import Sparse
from inlapy.components.labels import incidence, locate
from inlapy.priors import Parameter


class Component(ABC):
    """A Gaussian prior on a set of nodes, with precision ``sum(w * M for w, M in zip(weights, matrices)) / sd**2``.

    A subclass is a term in formulas. In ``name(a, b, key=value)`` its constructor receives the columns `a` and `b`
    as pandas Series, holding the rows that have a response, and then the keywords. The keywords ``sd``,
    ``precision``, ``center`` and ``name``, and those in `parameters`, are taken out first. The sd, the priors,
    centring, products with other terms and all derivatives are supplied for it.

    Attributes
    ----------
    nodes : pandas.Index
        The label of each node. The constructor sets it.
    parameters : mapping of str to Parameter
        The hyperparameters other than the sd. `weights` and `log_determinant` receive them by keyword. The
        constructor may replace them with ones whose defaults suit the data.
    spread : float
        The typical sd of a node when ``sd = 1``. The default prior of the sd is divided by it.
    """

    nodes: pd.Index
    parameters: Mapping[str, Parameter] = {}
    spread: float = 1.0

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
        [labels] = columns
        return incidence(locate(labels, self.nodes), len(self.nodes))

    def extend(self, *columns: pd.Series) -> Component:
        """Return a component that also has the nodes which these new rows need, such as future times.

        The present nodes must come first and keep their joint prior, and the `matrices` must keep their weights.
        The null space may only be continued over the new nodes. By default there are no new nodes.
        """
        return self

    def table(self) -> tuple[pd.Index, Sparse]:
        """Return the labels of the rows of ``fit.random``, and their design. By default they are the nodes."""
        return self.nodes, sparse.eye_array(len(self.nodes), format="csr")

    def describe(self) -> str:
        """Return a few words for the summary."""
        return f"{len(self.nodes):,} nodes"

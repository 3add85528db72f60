"""The automatic groups of Liu and Rue (2022): the rows whose predictors are most correlated with each row's."""

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.inference.posterior import Posterior
from inlapy.model.pattern import PlacedDesign
from inlapy.results.cross_validation.covariances import Covariances
from inlapy.results.cross_validation.groups import Groups, require_room

_TIED = 1e-7  # correlations that are closer than this are one level


def most_correlated(posterior: Posterior, rows: PlacedDesign, levels: int) -> Groups:
    """Give each of some `rows` those of them at its highest `levels` of absolute posterior correlation.

    The first level is the row itself, and all that share its predictor. A further level is left in if the group would
    hold over half of the rows with it, as when all other subjects of a balanced study are tied.
    """
    model, center, settings = posterior.model, posterior.points[0], posterior.settings
    placed = rows.at(model.scale_factors(center.theta))
    sd = np.sqrt(np.maximum(placed.covariances(center.covariance)[0], 0))
    standard = sparse.diags_array(1 / np.where(sd > 0, sd, np.inf)) @ placed.design.matrix
    first, place = _equal_rows(standard)
    standard, counts, sizes = standard[first], np.bincount(place), []

    def links_of(correlations: Array, span: slice) -> Sparse:
        rest = np.abs(correlations, order="C")
        rest[np.arange(len(rest)), np.arange(span.start, span.stop)] = 1
        linked = np.zeros(rest.shape, bool)
        for level in range(min(levels, len(first))):
            wider = rest >= rest.max(axis=1, keepdims=True) - _TIED
            if level:
                wider &= ((wider | linked) @ counts <= len(place) / 2)[:, None]
            linked |= wider
            rest[wider] = -1
        sizes.append(int(linked.sum()))
        require_room(sum(sizes), settings.max_memory)
        return sparse.csr_array(linked, dtype=float)

    covariances = Covariances(posterior.approximation.factor(center), model.size, settings.threads(model))
    links = sparse.vstack(covariances.map(standard, standard, links_of), format="csr")
    words = f"the most correlated rows, to {levels} level{'s' * (levels != 1)}"
    groups = Groups.joining(links, place, words, settings.max_memory)
    first, same = _equal_rows(groups.members)
    return Groups(groups.members[first], same[place], words)


def _equal_rows(matrix: Sparse) -> tuple[Array, Array]:
    """Return the first of each set of equal rows, and each row's set. Only equal rows agree at a random vector."""
    keys = matrix.sorted_indices() @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return first, place

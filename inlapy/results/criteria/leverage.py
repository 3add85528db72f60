"""Finding the rows that cannot be predicted once they, or their group, are gone."""

import numpy as np

from gmrf._types import Array, Sparse
from inlapy.model.design import Design
from inlapy.model.model import Model

_ENTRIES = 2_000_000  # of the model matrix that are held dense at once
_SPANNED = 1e-10  # the least eigenvalue of the columns' correlations that counts
_SHARE = 1e-5  # of the information on a combination of coefficients, below which the other rows have none


def informed_by_itself_alone(design: Design, first_fixed: int) -> Array:
    """Mark the rows without which some combination of the fixed effects would be known from its prior only."""
    return _leverages(design.matrix[:, first_fixed:])[0] > 1 - _SHARE


def informed_by_group_alone(model: Model, left_out: Sparse, targets: Sparse) -> Array:
    """Mark the model's rows that need a combination of the fixed effects which no row outside their group informs.

    For each group, `left_out` lists its rows, and `targets` those of them that are predicted without it.
    """
    design, count = model.rows.design, model.prior.blocks[-1].matrices[0].shape[0]
    fixed, found = design.matrix[:, design.size - count :], np.zeros(len(design), bool)
    leverages, whitening = _leverages(fixed)
    for group in np.flatnonzero(left_out @ leverages > 1 - _SHARE):
        _, roots, directions = np.linalg.svd(fixed[left_out[[group]].indices] @ whitening, full_matrices=False)
        rows, lost = targets[[group]].indices, whitening @ directions[roots**2 > 1 - _SHARE].T
        found[rows] = ((fixed[rows] @ lost) ** 2).sum(axis=1) > _SHARE * leverages[rows]
    return found


def _leverages(fixed: Sparse) -> tuple[Array, Array]:
    """Return the leverage of each row, and the matrix that makes the columns orthonormal."""
    gram = (fixed.T @ fixed).toarray()
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    whitening = vectors[:, values > _SPANNED] / np.sqrt(values[values > _SPANNED]) / norms[:, None]
    firsts = range(0, fixed.shape[0], batch := max(_ENTRIES // max(len(gram), 1), 1))
    return np.concatenate([((fixed[at : at + batch] @ whitening) ** 2).sum(axis=1) for at in firsts]), whitening

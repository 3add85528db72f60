"""Fixed effects: their columns, a well-conditioned basis for them, and their prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import compressed_columns
from inlapy._messages import suggest, warn
from inlapy.formula.coding import Coding
from inlapy.model.memory import require_memory
from inlapy.model.prior import ConstantPrecision
from inlapy.priors import Normal

WIDTH = 10.0
"""The default prior sd of the fixed part of the predictor, in units of the response."""

_DENSE_SHARE = 0.1  # of nonzeros, above which a column is stored as dense
_COLLINEAR = 1e-12  # a relative singular value


class FixedEffects:
    """The coefficients are ``mean + basis @ nodes``, and the nodes have a zero-mean Gaussian prior.

    The sparse columns come first and are only scaled. The dense ones are made orthogonal, so that years from 0 or
    coordinates in the millions cost no digits.

    By default the precision is X' diag(h) X / (WIDTH unit)^2, with h the leverages. It does not depend on units,
    origins or coding: in a one-way layout, each cell mean is independent with sd WIDTH units, however rare the cell.

    Parameters
    ----------
    coding
        The columns.
    prior
        None, one `Normal` for every coefficient, or a mapping from names to `Normal`.
    location, unit
        A typical value of the predictor, and its natural unit.
    max_memory
        In GB; by default the machine's.
    weights
        How often each row counts; by default once.

    Attributes
    ----------
    has_constant : bool
        Whether the columns can express an intercept.
    """

    def __init__(
        self,
        coding: Coding,
        prior: Any,
        location: float,
        unit: float,
        max_memory: float | None = None,
        weights: Array | None = None,
    ) -> None:
        self.coding, self.names = coding, coding.names
        columns, count = coding.fitted, len(coding.names)
        _require_room(coding, max_memory)
        is_dense = np.diff(columns.indptr) > _DENSE_SHARE * columns.shape[0]
        self._sparse, self._dense = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
        self.sparse_count = len(self._sparse)
        sizes = np.array([np.abs(columns.data[a:b]).max(initial=0) or 1.0 for a, b in _spans(columns)])
        self._scales = 1 / sizes[self._sparse]
        scaled, dense = self._split(columns)
        self._rotation, seen = _orthogonalizer(dense, sizes[self._dense])
        self.basis = np.zeros((count, count))
        self.basis[self._sparse, np.arange(self.sparse_count)] = self._scales
        self.basis[self._dense, self.sparse_count :] = self._rotation

        self.fitted = scaled, dense @ (self._rotation * seen)  # what remains of a collinear direction is rounding
        precision, constant = self._default_precision(sizes, np.ones(len(dense)) if weights is None else weights)
        self.has_constant = constant is not None
        self.location = location if self.has_constant else 0.0
        self.unit = float(np.hypot(unit, location - self.location))
        if not 1e-100 < self.unit < 1e100:
            raise ValueError(f"The response, less any offset, has a size of {self.unit:.3g}. Change its unit.")
        self.mean = np.zeros(count) if constant is None else self.basis @ constant * location
        self.given = self._given(prior)
        precision = self._with_given(precision / (WIDTH * self.unit) ** 2)
        self.precision = ConstantPrecision([sparse.coo_array(precision)], count, self._log_determinant(precision))

    def design(self, columns: Sparse) -> tuple[Sparse, Array, Array]:
        """Return the sparse and dense design on the nodes, and the offset, for rows of the model matrix."""
        if columns is self.coding.fitted:
            return *self.fitted, columns @ self.mean
        scaled, dense = self._split(columns)
        return scaled, dense @ self._rotation, columns @ self.mean

    def coefficients(self) -> tuple[Sparse, Array, Array]:
        """Return the design of the coefficients themselves."""
        split = self.sparse_count
        return compressed_columns(self.basis[:, :split]).tocsr(), self.basis[:, split:], self.mean

    def _split(self, columns: Sparse) -> tuple[Sparse, Array]:
        """Return the sparse columns, scaled, and the dense ones as they are."""
        if not self.sparse_count:
            return sparse.csr_array((columns.shape[0], 0)), columns.toarray()
        return columns[:, self._sparse].multiply(self._scales).tocsr(), columns[:, self._dense].toarray()

    def _default_precision(self, sizes: Array, weights: Array) -> tuple[Array, Array | None]:
        """Return the precision for a unit width, and the nodes that give a constant predictor of one, if any do."""
        scaled, dense = self.fitted
        gram = _gram(scaled, dense, weights)
        norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        eigenvalues, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        seen = eigenvalues > 1e-13 * len(gram)
        root = vectors[:, seen] / np.sqrt(eigenvalues[seen]) / norms[:, None]
        split, batch = self.sparse_count, max(1, 4_000_000 // max(len(gram), 1))
        leverage = np.zeros(len(dense))
        for first in range(0, len(dense), batch):
            rows = slice(first, first + batch)
            whitened = dense[rows] @ root[split:] + (scaled[rows] @ root[:split] if split else 0)
            leverage[rows] = np.einsum("ij,ij->i", whitened, whitened)
        precision = _gram(scaled, dense, weights * leverage)
        if not seen.all():
            unseen = np.linalg.qr(vectors[:, ~seen] / norms[:, None])[0]
            unseen[np.abs(unseen) < 1e-12] = 0
            self._warn_collinear(sizes[:, None] * (self.basis @ unseen))
            precision += unseen @ unseen.T
        projection = root.T @ np.concatenate([weights @ scaled if split else [], weights @ dense])
        return precision, root @ projection if projection @ projection > (1 - 1e-10) * weights.sum() else None

    def _warn_collinear(self, directions: Array) -> None:
        involved = (np.abs(directions) > 1e-6 * np.abs(directions).max(axis=0)).any(axis=1)
        names = [name for name, is_involved in zip(self.names, involved, strict=True) if is_involved]
        warn(
            f"The fixed effects {', '.join(names[:12])}{', ...' if len(names) > 12 else ''} are collinear or empty, "
            "so only their prior tells them apart. Predictions are unaffected; drop one to read the coefficients."
        )

    def _given(self, prior: Any) -> dict[str, Normal]:
        given = dict(prior) if isinstance(prior, Mapping) else {} if prior is None else dict.fromkeys(self.names, prior)
        for name, normal in given.items():
            if name not in self.names:
                raise ValueError(f"fixed_prior names {name!r}, which is no coefficient.{suggest(name, self.names)}")
            if not isinstance(normal, Normal):
                raise ValueError(f"fixed_prior must be a Normal(mean, sd) or a dict of them, not {normal!r}.")
        return given

    def _with_given(self, precision: Array) -> Array:
        """Integrate the named coefficients out of the default prior, and give them their own."""
        if not self.given:
            return precision
        chosen = [self.names.index(name) for name in self.given]
        self.mean[chosen] = [normal.mean for normal in self.given.values()]
        rows = self.basis[chosen] / np.array([normal.sd for normal in self.given.values()])[:, None]
        if len(chosen) == len(self.names):
            return rows.T @ rows
        directions = np.linalg.qr(np.linalg.inv(self.basis)[:, chosen])[0]
        pulled = precision @ directions
        return precision - pulled @ np.linalg.solve(directions.T @ pulled, pulled.T) + rows.T @ rows

    def _log_determinant(self, precision: Array) -> float:
        if len(self.given) < len(self.names):
            return float(np.linalg.slogdet(precision)[1])
        # In closed form, because independent priors on nearly collinear columns make the matrix ill-conditioned.
        return float(2 * np.linalg.slogdet(self.basis)[1] - 2 * sum(np.log(prior.sd) for prior in self.given.values()))


def _require_room(coding: Coding, max_memory: float | None) -> None:
    """Refuse, typically, an identifier that was entered as a factor: the prior is a dense matrix."""
    what = f"A model with {len(coding.names):,} fixed effects"
    if coding.levels:
        name, levels = max(coding.levels.items(), key=lambda item: len(item[1]))
        what += f" ({name} has {len(levels):,} levels, which iid() would handle)"
    require_memory(100 * len(coding.names) ** 2, what, max_memory)


def _spans(columns: Sparse) -> zip:
    return zip(columns.indptr[:-1], columns.indptr[1:], strict=True)


def _gram(scaled: Sparse, dense: Array, weights: Array) -> Array:
    weighted = dense * weights[:, None]
    if not scaled.shape[1]:
        return dense.T @ weighted
    cross = scaled.T @ weighted
    return np.block([[(scaled.T @ scaled.multiply(weights[:, None])).toarray(), cross], [cross.T, dense.T @ weighted]])


def _orthogonalizer(dense: Array, sizes: Array) -> tuple[Array, Array]:
    """Return T such that ``dense @ T`` has orthogonal columns of mean square one or zero, and which have one."""
    count, width = dense.shape
    if not width:
        return np.zeros((0, 0)), np.zeros(0, dtype=bool)
    _, found, directions = np.linalg.svd(np.linalg.qr(dense / sizes, mode="r"))
    singular = np.r_[found, np.zeros(width - len(found))] / np.sqrt(count)
    seen = singular > _COLLINEAR * singular[0]
    return directions.T / np.where(seen, singular, 1.0) / sizes[:, None], seen

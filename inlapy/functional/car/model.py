"""The right side of a functional regression, as the arrays that all its coefficients share."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gmrf._types import Array, Sparse
from inlapy._messages import suggest
from inlapy.components.car import CAR
from inlapy.formula.evaluation import evaluate
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.parser import Parsed, Piece
from inlapy.formula.request import Request
from inlapy.formula.term_builder import TermBuilder
from inlapy.formula.terms import Term
from inlapy.functional.car.axes import Slot, tabulate
from inlapy.functional.car.batch import Batch
from inlapy.functional.car.centering import centered, coding_of
from inlapy.functional.car.grams import Residual
from inlapy.model.memory import require_memory
from inlapy.model.parameters import Hyperparameters, Parameters
from inlapy.priors.complexity import pc_sd
from inlapy.priors.coordinates import Coordinate


class CurveModel:
    """The model of one basis coefficient. Its unknowns are the whitened random effects, then the fixed ones.

    Attributes
    ----------
    coding : Coding
        The fixed effects as written.
    centered_table, fixed : DataFrame and ndarray
        The data with numeric covariates centred, and the columns that those give. The prior is on their coefficients.
    residual : Residual
    residual_term : Term or None
    terms : list of Term
        The random effects.
    slots : list of Slot
    subjects : pandas.Index
        The labels of the residual sds; empty if there is one for all.
    design : sparse array
        The columns of the unknowns.
    batch : Batch
        What the kernels need.
    effects : dict
        By name, the weights on the unknowns that give a coefficient as written, or a random effect.
    """

    def __init__(self, request: Request, max_memory: float | None) -> None:
        self.request, parsed, table = request, request.parse(), request.table
        if parsed.offsets:
            raise ValueError("fcar takes no offset. Subtract it from the curves.")
        self.coding = coding_of(parsed, request, table)
        fixed = FixedEffects(self.coding, None, 0.0, 1.0, max_memory)
        self._hyperparameters = Hyperparameters()
        builder = TermBuilder(
            parsed, table, request.objects, fixed, 1.0, self._hyperparameters, dict(request.choices), max_memory
        )
        terms = builder.build()[0]
        self._settings = _sd_settings(parsed, request)
        self.centered_table, self.fixed, as_written = centered(parsed, request, self.coding)
        if (rank := np.linalg.matrix_rank(self.fixed) if self.fixed.size else 0) >= len(table):
            raise ValueError(
                f"There are {len(table)} curves for {rank} fixed effects, which leaves none to estimate the noise. "
                "Drop terms, or make a factor a random effect with iid()."
            )

        found = [term for term in terms if any(isinstance(factor.component, CAR) for factor in term.factors)]
        if len(found) > 1:
            raise ValueError(f"car is the residual, so there can be only one, not {found[0].name} and {found[1].name}.")
        self.residual_term = found[0] if found else None
        self.terms = [term for term in terms if term is not self.residual_term]
        self.subjects = pd.Index([])
        if self.residual_term is None:
            self.residual, rho = Residual.independent(len(table)), Slot("rho", 0.0)
            self.slots = [Slot("gaussian.sd", pc_sd(3, 0.01), "pc(3, 0.01)", len(table), 0.8, True)]
        else:
            self.residual, self.slots, rho = self._read_residual(self.residual_term, max_memory)

        size = sum(term.size for term in self.terms) + self.fixed.shape[1]
        require_memory(100.0 * size**2, f"A functional regression with {size:,} effects", max_memory)
        self._roots = [_root(term) for term in self.terms]
        self._random_slots = len(self.slots) + np.repeat(np.arange(len(self.terms)), [t.size for t in self.terms])
        residual_sds = len(self.slots)
        self.slots += [*(self._sd(term, term.scale, "sd", "sd", term.size, 0.5) for term in self.terms), rho]
        columns = [term.design(table) @ root for term, root in zip(self.terms, self._roots, strict=True)]
        self.design = sparse.hstack([*columns, sparse.csr_array(self.fixed)], format="csr")
        self.design.eliminate_zeros()
        grams = self.residual.grams(self.design, self._random_slots)
        self.batch = Batch.of(grams, tabulate(self.slots, residual_sds, self.residual.log_determinant))
        self._readout = sparse.block_diag([*self._roots, sparse.coo_array(as_written)], format="csr")
        self.effects = self._named_effects()

    @property
    def random_size(self) -> int:
        """The number of random effects, which come first among the unknowns."""
        return len(self._random_slots)

    def weights_of(self, names: Sequence[str]) -> Array:
        """Return a row of weights on the unknowns for each of the `effects` named. Spaces do not matter."""
        spelt = {name.replace(" ", ""): name for name in self.effects} | {name: name for name in self.effects}
        rows = np.zeros((len(names), self.design.shape[1]))
        for row, name in zip(rows, names, strict=True):
            if (found := spelt.get(name, spelt.get(name.replace(" ", "")))) is None:
                scaled = " To scale one, multiply the effect itself." * ("*" in name)
                raise ValueError(f"The fit has no effect {name!r}.{scaled or suggest(name, reversed(self.effects))}")
            row[:] = self.effects[found].toarray()[0]
        return rows

    def columns_read(self, given: Collection[str]) -> list[str]:
        """Return the columns of the fixed effects, and of the random effects whose columns are all `given`."""
        random = (name for term in self.terms if set(term.columns) <= set(given) for name in term.columns)
        return list(dict.fromkeys([*self.coding.columns, *random]))

    def weights_at(self, row: pd.DataFrame) -> Array:
        """Return the weights that give the mean of a new row, with the random effects whose columns it has."""
        parts = [
            term.design(row) if set(term.columns) <= set(row) else sparse.csr_array((1, term.size))
            for term in self.terms
        ]
        return (sparse.hstack([*parts, self.coding.matrix(row)]) @ self._readout).toarray()[0]

    def _read_residual(self, term: Term, max_memory: float | None) -> tuple[Residual, list[Slot], Slot]:
        [factor, *others] = sorted(term.factors, key=lambda factor: not isinstance(factor.component, CAR))
        car, design = factor.component, sparse.csr_array(term.design(self.request.table))
        assert isinstance(car, CAR)
        design.eliminate_zeros()
        plain = all(
            len(other.component.matrices()) == 1 and _is_identity(other.component.matrices()[0]) for other in others
        )
        if not plain or term.constraints.shape[0] or (np.diff(design.indptr) != 1).any() or (design.data != 1).any():
            raise ValueError(
                f"{term.name} cannot be the residual. Write car(area, graph=) for one map, car(area, subject, graph=) "
                "for an sd a subject, or C(subject):car(area, graph=) for one sd; without center=."
            )
        if repeated := len(design.indices) - len(np.unique(design.indices)):
            row = self.request.table[term.columns].iloc[[pd.Series(design.indices).duplicated().argmax()]]
            raise ValueError(
                f"{term.name} is the residual, so each area has at most one curve, but {repeated:,} repeat, such as "
                f"{row.to_dict('records')[0]}. Name the subject or visit, as in car(area, subject, graph=)."
            )

        def over_copies(matrix: Sparse) -> Sparse:
            parts = [matrix if entry is factor else sparse.eye_array(entry.size) for entry in term.factors]
            return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), parts))

        degrees, fields = (over_copies(sparse.diags_array(1.0 * x)).diagonal() for x in (car.degrees, car.fields()))
        residual = Residual(degrees, over_copies(car.neighbors), fields.astype(np.int64), design.indices, max_memory)
        counts, self.subjects = np.bincount(residual.slots[residual.observed]), car.variables
        sds = [
            self._sd(term, factor.parameters, f"sd:{k}", f"sd[{label}]", counts[k], 0.8)
            for k, label in enumerate(car.variables)
        ]
        rho = Slot(f"{term.name}.rho", *self._prior(factor.parameters, "rho"))
        return residual, sds or [self._sd(term, term.scale, "sd", "sd", counts[0], 0.8)], rho

    def _prior(self, parameters: Parameters, key: str) -> tuple[Coordinate | float, str]:
        """Return a parameter's axis or its fixed value, and that in words."""
        if key not in parameters.free:
            return parameters.fixed[key], "fixed"
        number, axis = parameters.free[key]
        return axis, self._hyperparameters[number].prior

    def _sd(self, term: Term, parameters: Parameters, key: str, suffix: str, count: int, share: float) -> Slot:
        spread = np.prod([factor.component.spread for factor in term.factors])
        given = self._settings[tuple(factor.name for factor in term.factors)]
        if isinstance(given, Mapping | pd.Series) and len(given) < len(self.subjects):
            raise ValueError(f"The sd of {term.name} needs a prior for every subject, or for none.")
        return Slot(
            f"{term.name}.{suffix}", *self._prior(parameters, key), int(count), float(share / spread), given is None
        )

    def _named_effects(self) -> dict[str, Sparse]:
        tables = [term.table() for term in self.terms]
        names = [
            f"{term.name}[{', '.join(map(str, label)) if labels.nlevels > 1 else label}]"
            for term, (labels, _) in zip(self.terms, tables, strict=True)
            for label in labels
        ]
        count = self.fixed.shape[1]
        rows = sparse.block_diag([*(design for _, design in tables), sparse.eye_array(count)], "csr") @ self._readout
        return {name: rows[[k]] for k, name in enumerate([*names, *self.coding.names])}


def residual_piece(parsed: Parsed) -> Piece | None:
    """Return the call of ``car`` in a formula."""
    return next((piece for term in parsed.latent for piece in term if piece.kind and issubclass(piece.kind, CAR)), None)


def _sd_settings(parsed: Parsed, request: Request) -> dict[tuple[str, ...], object]:
    """Return, by the names of its factors, what each term was given as ``sd=`` or ``precision=``."""
    found = {}
    for term in parsed.latent:
        given = (piece.keywords[key] for piece in term for key in ("sd", "precision") if key in piece.keywords)
        found[tuple(piece.name for piece in term)] = next((evaluate(x, request.objects) for x in given), None)
    return found


def _is_identity(matrix: Sparse) -> bool:
    return not (sparse.csr_array(matrix) != sparse.eye_array(matrix.shape[0])).nnz


def _root(term: Term) -> Sparse:
    """Return a square root of a random effect's covariance at unit sd."""
    if len(term.null_space) or term.constraints.shape[0] or any(factor.parameters.free for factor in term.factors):
        raise ValueError(
            f"{term.name} cannot be a random effect of fcar. Those are proper, uncentred and have no free parameter "
            "but their sd, such as iid(batch), x:iid(batch) or ar1(visit, rho=0.8)."
        )
    roots = []
    for factor in term.factors:
        weights = factor.component.weights(**factor.parameters.at(np.zeros(0)))
        precision = sum(weight * matrix for weight, matrix in zip(weights, factor.component.matrices(), strict=True))
        root = (
            precision if _is_identity(precision) else linalg.inv(linalg.cholesky(sparse.csr_array(precision).toarray()))
        )
        roots.append(sparse.csr_array(root))
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), roots)

"""The warnings of a functional CAR regression."""

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases import PrincipalComponents
from inlapy.functional.bases.base import Basis
from inlapy.functional.bases.transform import Transform
from inlapy.functional.car.curves import Curves, position_index
from inlapy.functional.car.posterior import CurvePosterior

_MAX_INFLATION = 50  # cubic B-splines have about 5
_FEW_POINTS = 8  # effective ones, below which an integration is doubtful


def gaps_in_words(values: Array, label: str, curves: Curves) -> str:
    """Return the warning for curves whose gaps were filled."""
    gaps = np.isnan(values)
    text = (
        f"{label} lacks {gaps.sum():,} of its {gaps.size:,} values. They were interpolated and then treated as data, "
        "so intervals at those positions are too narrow."
    )
    if len(unseen := position_index(curves.axes)[gaps.all(axis=0)]):
        text += f" No curve has a value at {len(unseen):,} position(s), such as {unseen[:3].tolist()}: ignore them."
    return text


def doubts_of_basis(basis: Basis, transform: Transform, curves: int) -> list[str]:
    """Return a warning if the coefficients of this basis, built on so many `curves`, do not suit the model."""
    if isinstance(basis, PrincipalComponents) and curves < transform.length:
        return [
            f"The principal components of {curves:,} curves cannot span {transform.length:,} positions, and their own "
            "noise is taken for signal, so intervals are too narrow. Use a fixed basis, such as Spline()."
        ]
    if transform.inflation > _MAX_INFLATION:
        return [
            f"The basis functions are nearly collinear (a variance inflation of {transform.inflation:.3g}), but their "
            "coefficients are modelled as independent, so the results are unreliable. Make them orthonormal, as with "
            "numpy.linalg.qr(functions.T)[0].T."
        ]
    return []


def doubts_of_integration(posterior: CurvePosterior) -> list[str]:
    """Return a warning if a few points carry the weight of some coefficient."""
    effective = posterior.joined(lambda block: np.where(block.unit > 0, block.mixtures.effective, np.inf))
    if not len(poor := np.flatnonzero(~(effective >= _FEW_POINTS))) or len(posterior.blocks[0].mixtures.values[0]) == 1:
        return []
    return [
        f"The hyperparameters of {len(poor):,} of {posterior.size:,} basis coefficients, such as number {poor[0]}, "
        "were integrated roughly. Compare with fit_coefficient. Fewer sds help, as in C(subject):car(area, graph=)."
    ]

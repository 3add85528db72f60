"""Models and tools for data that are curves or surfaces."""

from inlapy.functional.bases import Fourier, Matrix, PrincipalComponents, Spline, Tensor, Wavelet
from inlapy.functional.car.effect import CurveEffect
from inlapy.functional.car.events import Event
from inlapy.functional.car.fitting import fcar
from inlapy.functional.car.result import CurveFit
from inlapy.functional.reshaping import long_form

__all__ = [
    "CurveEffect",
    "CurveFit",
    "Event",
    "Fourier",
    "Matrix",
    "PrincipalComponents",
    "Spline",
    "Tensor",
    "Wavelet",
    "fcar",
    "long_form",
]

"""Models and tools for data that are curves or surfaces."""

from inlapy.functional.bases import Fourier, Matrix, PrincipalComponents, Spline, Tensor, Wavelet
from inlapy.functional.car.effect import CurveEffect
from inlapy.functional.car.events import CurveEvent
from inlapy.functional.car.fitting import fcar
from inlapy.functional.car.result import FCARFit
from inlapy.functional.multilevel.bootstrap import MeanIntervals
from inlapy.functional.multilevel.fitting import multilevel_fpca
from inlapy.functional.multilevel.replicates import Replicates
from inlapy.functional.multilevel.result import MultilevelFPCAFit
from inlapy.functional.points.fitting import point_fpca
from inlapy.functional.points.result import PointFPCAFit
from inlapy.functional.points.simulation import simulate_events
from inlapy.functional.points.trend import TrendEffect
from inlapy.functional.reshaping import long_form

__all__ = [
    "CurveEffect",
    "CurveEvent",
    "FCARFit",
    "Fourier",
    "Matrix",
    "MeanIntervals",
    "MultilevelFPCAFit",
    "PointFPCAFit",
    "PrincipalComponents",
    "Replicates",
    "Spline",
    "Tensor",
    "TrendEffect",
    "Wavelet",
    "fcar",
    "long_form",
    "multilevel_fpca",
    "point_fpca",
    "simulate_events",
]

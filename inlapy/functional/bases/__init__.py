"""Bases in which curves and images are modelled coefficient by coefficient."""

from inlapy.functional.bases.fourier import Fourier
from inlapy.functional.bases.matrix import Matrix
from inlapy.functional.bases.principal import PrincipalComponents
from inlapy.functional.bases.spline import Spline
from inlapy.functional.bases.tensor import Tensor
from inlapy.functional.bases.wavelet import Wavelet

__all__ = ["Fourier", "Matrix", "PrincipalComponents", "Spline", "Tensor", "Wavelet"]

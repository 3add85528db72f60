"""Bases in which curves and images are modelled coefficient by coefficient."""

from inlapy.functional.bases.fourier import Fourier as Fourier
from inlapy.functional.bases.matrix import Matrix as Matrix
from inlapy.functional.bases.principal import PrincipalComponents as PrincipalComponents
from inlapy.functional.bases.spline import Spline as Spline
from inlapy.functional.bases.tensor import Tensor as Tensor
from inlapy.functional.bases.wavelet import Wavelet as Wavelet

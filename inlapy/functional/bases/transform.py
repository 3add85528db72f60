"""A built basis: the maps between positions and coefficients."""

from abc import ABC, abstractmethod

import numpy as np

from gmrf._types import Array


class Transform(ABC):
    """The functions Phi, a (size, length) matrix of full row rank, and W = pinv(Phi), which need not be formed.

    The positions of an image are flat, in C order. Methods take a row a curve, return a new array, and are safe to
    call from several threads.

    Attributes
    ----------
    size, length
        The numbers of coefficients and of positions.
    levels
        For each coefficient, the group that shares shrinkage parameters: 0, 1, 2... without gaps, coarse to fine.
    energy
        The share of the curves' sum of squares that is kept.
    orthonormal
        Whether W is the transpose of Phi.
    inflation
        The largest factor by which the overlap of the functions inflates the variance of a coefficient.
    """

    energy = 1.0
    orthonormal = True
    inflation = 1.0

    def __init__(self, length: int, levels: Array) -> None:
        self.length = length
        self.size = len(levels)
        self.levels = np.unique(levels, return_inverse=True)[1]

    @abstractmethod
    def analyze(self, curves: Array) -> Array:
        """Return ``curves @ W``."""

    @abstractmethod
    def synthesize(self, coefficients: Array) -> Array:
        """Return ``coefficients @ Phi``."""

    def loadings(self, weights: Array) -> Array:
        """Return ``weights @ Phi.T``: the weights on the coefficients that give a weighted sum of positions."""
        return self.analyze(weights)

    @abstractmethod
    def variances(self, values: Array) -> Array:
        """Return ``values @ Phi**2``: the variance at each position, from those of independent coefficients."""

    def precisions(self, values: Array) -> Array:
        """Return ``values @ W.T**2``: the diagonal of the precision, from those of independent coefficients."""
        return self.variances(values)


def octaves(ranks: Array) -> Array:
    """Return the dyadic group of each rank: 0 | 1 | 2 3 | 4 5 6 7 | ..."""
    return np.frexp(ranks)[1]

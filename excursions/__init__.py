"""Joint probabilities, excursion sets and simultaneous bands of Gaussian fields and their mixtures."""

from excursions._gaussian import band, excursion, probability
from excursions._results import Band, Excursion, Probability

__all__ = ["Band", "Excursion", "Probability", "band", "excursion", "probability"]

"""What the results of all the fitting functions share."""

import os
from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from inlapy.results.html import as_html
from inlapy.results.report import Report, as_text


class Summarized(ABC):
    """Prints as a summary, which is HTML in a notebook."""

    @abstractmethod
    def _report(self) -> Report:
        """Return what the summary says."""

    def __repr__(self) -> str:
        return as_text(self._report())

    def _repr_html_(self) -> str:
        return as_html(self._report())


class Result(Summarized):
    """What a fitting function returns: it prints as a summary, draws an overview, and saves to one file.

    Attributes
    ----------
    formula : str
        As it was given. A subclass may make it a property.
    fixed, hyper : DataFrame
        The coefficients and the hyperparameters, with the columns mean, sd, q0.025, q0.5 and q0.975. An uncertainty
        that is not known is NaN.
    warnings : tuple of str
        Doubts about the fit, which its summary prints.
    """

    fixed: pd.DataFrame
    hyper: pd.DataFrame
    warnings: tuple[str, ...]

    @abstractmethod
    def plot(self) -> Any:
        """Draw an overview of the fit, and return the matplotlib Figure."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, which `inlapy.load` opens. A failed save leaves an earlier file whole."""
        from inlapy.storage import save

        save(self, path)

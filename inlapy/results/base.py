"""What the results of all the fitting functions share."""

import os
from abc import ABC, abstractmethod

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
    """Prints as a summary, and saves to one file."""

    warnings: tuple[str, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, which `inlapy.load` opens. A failed save leaves an earlier file whole."""
        from inlapy.storage import save

        save(self, path)

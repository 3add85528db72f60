"""From the user's long table to a study, with the labels that lead back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.labels import distinct, find
from inlapy.formula.columns import Column
from inlapy.formula.predictor import total_offset
from inlapy.formula.request import Request
from inlapy.formula.table import as_numbers
from inlapy.functional.multilevel.means import Means
from inlapy.functional.multilevel.study import Study
from inlapy.likelihoods.responses import require_finite

_MAX_GRID = 1001  # distinct values of the argument that are all reported, unless one curve has more


@dataclass(frozen=True)
class Roles:
    """The names of the columns."""

    subject: str
    unit: str
    argument: str
    location: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return [self.subject, self.unit, self.argument, *self.location]


class Sample:
    """A request, read as curves on units within subjects.

    Attributes
    ----------
    units : pandas.MultiIndex
        The subject and the unit of every curve, also of those without a value.
    unit_of_row, locations : ndarray
        Each row's place among `units`, and the coordinates of each of those.
    subjects : pandas.Index
        The labels of the subjects of `study`, which are those with values.
    rows : ndarray
        The rows of the request's table that `study` holds, in its order.
    means : Means
    study : Study
    """

    def __init__(self, request: Request, roles: Roles) -> None:
        self.request, self.roles, table, parsed = request, roles, request.table, request.parse()
        response = Column(parsed.response, request.objects, table).values(table, complete=False)
        y, t = as_numbers(response, "response"), as_numbers(table[roles.argument], "argument")
        require_finite(y, str(response.name))
        labels = [distinct(table[name]) for name in (roles.subject, roles.unit)]
        subject, unit = (find(table[index.name], index) for index in labels)
        keys, first, self.unit_of_row = np.unique(
            subject * len(labels[1]) + unit, return_index=True, return_inverse=True
        )
        self.units = pd.MultiIndex(labels, np.divmod(keys, len(labels[1])), names=[roles.subject, roles.unit])
        self.locations = self._locations(first)

        observed = np.flatnonzero(~np.isnan(y))
        self.rows = rows = observed[np.lexsort([t[observed], self.unit_of_row[observed]])]
        if len(np.unique(t[rows])) < 4:
            raise ValueError(
                f"{response.name} has values at {len(np.unique(t[rows]))} distinct {roles.argument}, but a covariance "
                "function needs four or more. For a few positions use inlapy.fit with iid terms."
            )
        used, unit = np.unique(self.unit_of_row[rows], return_inverse=True)
        present, subject = np.unique(self.units.codes[0][used], return_inverse=True)
        self.subjects, table = labels[0][present], table.iloc[rows].reset_index(drop=True)
        grid = _grid(request.table[roles.argument], np.bincount(self.unit_of_row).max())
        self.means = means = Means(request, parsed, table, roles.argument, grid)
        y = y[rows] - total_offset([Column(offset, request.objects, table) for offset in parsed.offsets], table)
        self.study = Study(y, t[rows], unit, subject, self.locations[used], means.design, means.covariates, grid)

    def _locations(self, first: Array) -> Array:
        table, names = self.request.table, self.roles.location
        places = np.array([as_numbers(table[name], "location") for name in names]).reshape(len(names), len(table)).T
        moved = (np.abs(places - places[first][self.unit_of_row]) > 1e-9 * np.ptp(places, axis=0)).any(axis=1)
        if moved.any():
            subject, unit = self.units[self.unit_of_row[moved.argmax()]]
            raise ValueError(
                f"A unit has one location, but {', '.join(names)} varies within {self.roles.unit} {unit} of "
                f"{self.roles.subject} {subject}. Check unit= and location=."
            )
        return places[first]


def _grid(argument: pd.Series, longest: int) -> pd.Index:
    values = np.unique(argument.to_numpy(argument.dtype if argument.dtype.kind in "iuf" else float))
    if len(values) > max(_MAX_GRID, longest):
        values = np.linspace(values[0], values[-1], max(_MAX_GRID // 2 + 1, longest))
    return pd.Index(values, name=argument.name)

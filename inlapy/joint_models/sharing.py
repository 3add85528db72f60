"""Building the terms of an outcome, of which others may copy some."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmrf._types import Sparse
from inlapy._messages import warn
from inlapy.components.axis import ROUNDING, Axis, common_step
from inlapy.components.labels import distinct, find, lookalike
from inlapy.components.random_walk import RandomWalk
from inlapy.components.stepped import MAX_NODES, Stepped
from inlapy.formula.parser import Piece
from inlapy.formula.sides import Side
from inlapy.formula.table import as_column
from inlapy.formula.term_builder import TermBuilder
from inlapy.joint_models.copies import Link


@dataclass(frozen=True)
class SharingBuilder(TermBuilder):
    """Builds a copied term on the rows of every outcome that uses it, and centres it only if all hold its margin.

    `builders` has the plain builder of each outcome.
    """

    links: Sequence[Link]
    builders: Mapping[str, TermBuilder]

    def side(self, piece: Piece, product: Sequence[Piece]) -> Side:
        if not (links := self._links_of(piece)):
            return super().side(piece, product)
        pooled = {name: self._pooled(name, links) for name in links[0].original.columns}
        table = pd.DataFrame(pooled).reindex(columns=self.table.columns)  # margins go by the names of all columns
        side = replace(self, table=table, links=(), weights=None).side(piece, product)
        if keyword := _keyword_left_to_step(side):
            _require_on_own_steps(side, len(self.table), keyword)
        return side

    def centering(self, side: Side, flat: Sparse, rest: Sequence[Side]) -> Sparse:
        found = [super().centering(side, flat, rest)]
        for link in self._links_of(side.piece):
            theirs = [replace(other, piece=link.translated(other.piece)) for other in rest]
            found.append(self.builders[link.outcome].centering(side, flat, theirs))
        return min(found, key=lambda directions: directions.shape[1])

    def _links_of(self, piece: Piece) -> list[Link]:
        return [link for link in self.links if any(piece is other for other in link.original.pieces)]

    def _pooled(self, name: str, links: Sequence[Link]) -> pd.Series:
        """Return a column followed by those that stand for it in the copies. Its categories stay the first."""
        own, others = self.table[name], [self.builders[link.outcome].table[link.columns[name]] for link in links]
        for link, other in zip(links, others, strict=True):
            _require_alike(own, other, link)
        pooled = pd.concat([own, *others], ignore_index=True)
        if not isinstance(own.dtype, pd.CategoricalDtype):
            return as_column(pooled, name)
        known, labels = own.cat.categories, distinct(pooled)
        return pd.Series(pd.Categorical(pooled, known.append(labels[~labels.isin(known)])), name=name)


def _require_alike(own: pd.Series, other: pd.Series, link: Link) -> None:
    """Raise for columns of different kinds, and warn of labels that differ only in how they are written."""
    known, labels = distinct(own), distinct(other)
    where = f"Column {other.name!r} of {link.outcome!r} stands for {own.name!r} in {link.original.joint_name}"
    if _kind(known) != _kind(labels):
        raise ValueError(f"{where}, but holds {_kind(labels)} and not {_kind(known)}. Give both one type.")
    if _kind(known) == "labels" and (hint := lookalike(labels[find(pd.Series(labels), known) < 0].tolist(), known)):
        warn(f"{where}, but has labels that count as other groups. {hint}")


def _keyword_left_to_step(side: Side) -> str | None:
    """Return the keyword that is not given, if the model then depends on the step between the term's times."""
    given = {key for key, value in side.settings.items() if value is not None and value is not False}
    if isinstance(side.component, Stepped) and "step" not in given:
        return "step"
    is_cyclic = isinstance(side.component, RandomWalk) and "cyclic" in given
    return "period" if is_cyclic and not given & {"period", "knots"} else None


def _require_on_own_steps(side: Side, count: int, keyword: str) -> None:
    """Raise if the copies would shorten the step of the first `count` rows, and so change what a lag means."""
    times = side.columns[0]
    axis = Axis.of(times.iloc[:count])
    positions = axis.positions(times)
    own = np.unique(positions[:count])
    if len(own) < 2 or (step := common_step(own, MAX_NODES)) is None:
        return
    steps = (positions - own[0]) / step
    if len(between := times[np.abs(steps - np.rint(steps)) > ROUNDING]):
        raise ValueError(
            f"The times of {side.piece.name} are on steps of {axis.words(step)}, but a copy reads it between them, as "
            f"at {between.iloc[0]}. A shorter step would change its lags and its period, so give it a {keyword}=."
        )


def _kind(labels: pd.Index) -> str:
    if labels.dtype.kind in "iufb":
        return "numbers"
    return "times" if labels.inferred_type.startswith(("date", "timedelta", "period")) else "labels"

"""Some of the terms of a predictor, picked by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from inlapy._messages import suggest
from inlapy.formula.bars import separate_terms
from inlapy.formula.coding import Coding
from inlapy.formula.columns import Column
from inlapy.formula.parser import with_random_intercepts_spelt_out
from inlapy.formula.predictor import Predictor, total_offset
from inlapy.formula.terms import Term
from inlapy.model.design import Design


@dataclass(frozen=True)
class Selection:
    """The names of fixed terms, latent terms and offsets of one predictor."""

    names: frozenset[str]

    @classmethod
    def of(cls, predictor: Predictor, texts: Iterable[str]) -> Selection:
        """Find terms as the user writes them.

        Spaces and the order within a product do not matter, and a column may stand for its ``C(column, ...)``.
        """
        known, names = all_names(predictor), []
        parts = (separate_terms(text) if isinstance(text, str) else [text] for text in texts)
        for text in chain.from_iterable(parts):
            found = matches(text, known) if isinstance(text, str) else []
            if not found:
                raise ValueError(f"The model has no term {text!r}.{suggest(text, known)}")
            if len(found) > 1:
                raise ValueError(f"{text!r} could be {' or '.join(found)}. Write the one you mean in full.")
            names += found
        return cls(frozenset(names))

    def terms(self, predictor: Predictor) -> list[Term]:
        """Return the latent terms among them."""
        return [term for term in predictor.terms if term.name in self.names]

    def columns(self, predictor: Predictor) -> list[str]:
        """Return the columns of the data that they read."""
        fixed = [predictor.fixed.coding.columns_read(name) for name in self._fixed(predictor)]
        others = [*(term.columns for term in self.terms(predictor)), *(x.columns for x in self._offsets(predictor))]
        return list(dict.fromkeys(name for columns in (*fixed, *others) for name in columns))

    def design(self, predictor: Predictor, table: pd.DataFrame) -> Design:
        """Return their sum at the rows of `table`, which needs only their `columns`."""
        columns = predictor.fixed.coding.partial_matrix(table, self._fixed(predictor))
        scaled, dense, mean = predictor.fixed.design(columns)
        latent = {term.name: term.design(table) for term in self.terms(predictor)}
        return predictor.assemble(latent, (scaled, dense, mean + total_offset(self._offsets(predictor), table)))

    def _fixed(self, predictor: Predictor) -> list[str]:
        return [name for name in predictor.fixed.coding.term_columns if name in self.names]

    def _offsets(self, predictor: Predictor) -> list[Column]:
        return [offset for offset in predictor.offsets if _offset_name(offset) in self.names]


def all_names(predictor: Predictor) -> list[str]:
    """Return the name of every term."""
    latent = (term.name for term in predictor.terms)
    return [*predictor.fixed.coding.term_columns, *latent, *map(_offset_name, predictor.offsets)]


def fixed_margin(predictor: Predictor, term: Term) -> str | None:
    """Return the fixed term that holds the levels of the curves in a product such as ``A:B:rw2(t)``, if any."""
    codings = [(factor.name, factor.source) for factor in term.factors if isinstance(factor.source, Coding)]
    if not codings or not all(coding.levels for _, coding in codings):
        return None
    text, fixed = ":".join(name for name, _ in codings), list(predictor.fixed.coding.term_columns)
    return next(iter(matches(text, fixed) or matches(":".join(_uncoded(text)), fixed)), None)


def signed_terms(text: str) -> list[tuple[float, str]]:
    """Split ``"a + b - c"`` into its terms with their signs."""
    found, sign = [], 1.0
    for piece in _split(text, "+-"):
        if piece in "+-":
            sign = -sign if piece == "-" else sign
        else:
            found.append((sign, piece))
            sign = 1.0
    return found


def _offset_name(offset: Column) -> str:
    return f"offset({offset.expression.label})"


def _key(name: str) -> frozenset[str]:
    pieces = _split(with_random_intercepts_spelt_out(name), ":")
    return frozenset(re.sub(r"[\s`]", "", piece).replace('"', "'") for piece in pieces if piece != ":")


def _uncoded(name: str) -> frozenset[str]:
    """Return the key with each ``C(column, ...)`` replaced by its column."""
    return frozenset(_split(piece[2:-1], ",")[0] if re.fullmatch(r"C\(.+\)", piece) else piece for piece in _key(name))


def matches(text: str, names: Sequence[str]) -> list[str]:
    """Return the `names` of terms that `text` may stand for."""
    if text in names:
        return [text]
    key = _key(text)
    return [name for name in names if _key(name) == key] or [name for name in names if _uncoded(name) == key]


def _split(text: str, separators: str) -> list[str]:
    """Split outside brackets and backticks, keeping the separators and dropping blank pieces."""
    pieces, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([{") - (character in ")]}")
        if character in separators and not depth and not quoted:
            pieces += [character, ""]
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces if piece.strip()]

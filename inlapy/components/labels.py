"""Matching the user's labels to nodes: by label, never by position."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse


def distinct(column: pd.Series) -> pd.Index:
    """Return the labels that occur in `column`, in the order of its categories or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return as_index(column.cat.remove_unused_categories().cat.categories, column.name)
    try:
        labels = as_index(column.unique(), column.name)
    except TypeError as error:
        raise ValueError(f"Column {column.name!r} must hold one label a row, not lists or sets ({error}).") from None
    try:
        return labels.sort_values()
    except TypeError:
        _reject_twins(labels)
        return labels[np.argsort([repr(label) for label in labels])]


def _reject_twins(labels: pd.Index) -> None:
    """Raise if a label occurs both as a number and as text, as happens when sheets are joined."""
    texts = {_plain(label): label for label in labels if isinstance(label, str)}
    for label in labels:
        if not isinstance(label, str) and _plain(label) in texts:
            raise ValueError(
                f"Column {labels.name!r} has both {label} and the text {texts[_plain(label)]!r}. "
                "Give all its labels one type."
            )


def as_index(labels: Any, name: Any) -> pd.Index:
    """Return `labels` as an index, with whole floats as the integers that they were before a sheet held them."""
    index = pd.Index(labels, name=name, tupleize_cols=False)
    if index.dtype.kind == "f":
        values = index.to_numpy()
        if np.all((np.floor(values) == values) & (np.abs(values) < 2**53)):
            return pd.Index(values.astype(np.int64), name=index.name)
    return index


def find(column: pd.Series, nodes: pd.Index) -> Array:
    """Return the position of each row's label among `nodes`, or -1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(_positions(column.cat.categories, nodes), -1)[column.cat.codes.to_numpy()]
    return _positions(pd.Index(column, tupleize_cols=False), nodes)


def _positions(labels: pd.Index, nodes: pd.Index) -> Array:
    """False and True match 0 and 1, as in Python but not in pandas."""
    labels, nodes = (index.astype(np.int64) if index.dtype == bool else index for index in (labels, nodes))
    return nodes.get_indexer(labels)


def locate(column: pd.Series, nodes: pd.Index, owner: str = "the term") -> Array:
    """Return the position of each row's label among `nodes`, which belong to `owner`."""
    positions = find(column, nodes)
    if (positions < 0).any():
        unknown = distinct(column[positions < 0]).tolist()
        listed = ", ".join(map(repr, unknown[:5])) + (", ..." if len(unknown) > 5 else "")
        advice = lookalike(unknown, nodes) or f"Its labels look like {nodes[:3].tolist()}. Add them, or drop the rows."
        raise ValueError(f"Column {column.name!r} has {len(unknown)} label(s) that {owner} lacks: {listed}. {advice}")
    return positions


def lookalike(unknown: list[Any], nodes: pd.Index) -> str:
    """Return a hint if one of `unknown` differs from a node only in case, spaces, leading zeros or type."""
    known = {_plain(label): label for label in nodes.tolist()}
    for label in unknown:
        if _plain(label) in known:
            return (
                f"Did you mean {known[_plain(label)]!r} for {label!r}? They differ only in case, spaces, "
                "leading zeros or type: write both the same way."
            )
    return ""


def _plain(label: Any) -> str:
    if isinstance(label, float) and label % 1 and float(np.float32(label)) == label:
        label = np.float32(label)  # prints as it was written before it was widened
    elif isinstance(label, pd.Timestamp):
        label = label.tz_localize(None).isoformat(" ").removesuffix(" 00:00:00")
    return "".join(str(label).casefold().split()).removesuffix(".0").lstrip("0")


def incidence(positions: Array, size: int) -> Sparse:
    """Return the design whose rows each pick the node at one of `positions`."""
    count = len(positions)
    return sparse.csr_array((np.ones(count), positions, np.arange(count + 1)), shape=(count, size))

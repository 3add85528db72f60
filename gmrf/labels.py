"""The labels of a graph's nodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gmrf._types import Array


def as_labels(values: Iterable[Any], name: str) -> list[Any]:
    """Return plain Python labels, with whole floats as the integers that they were before a sheet read them."""
    if isinstance(values, str):
        raise ValueError(f"{name} must hold the labels themselves, such as a column, not the text {values!r}.")
    convert = getattr(values, "tolist", None) or getattr(values, "to_pylist", None)
    labels = convert() if convert else list(values)
    if set(map(type, labels)) <= {int, str}:
        return labels
    labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
    missing = sum(label is None or (label == label) is not True for label in labels)
    if missing:
        raise ValueError(f"{name} has {missing} missing labels. Drop or fill them.")
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]


def sorted_labels(labels: set[Any]) -> list[Any]:
    """Sort labels of any types, but refuse a number that is also there as text."""
    try:
        return sorted(labels)
    except TypeError:
        numbers = {str(label).lstrip("0"): label for label in labels if isinstance(label, int)}
        for text in sorted(label for label in labels if isinstance(label, str)):
            if (number := numbers.get(text.strip().lstrip("0"))) is not None:
                raise ValueError(f"The edges have both {number} and the text {text!r}. Use one type.") from None
        return sorted(labels, key=repr)


def label_array(labels: list[Any]) -> Array:
    """Return an array of integers if all labels are such, and otherwise of objects."""
    if set(map(type, labels)) == {int} and max(map(abs, labels)) < 2**63:
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))


def positions(labels: list[Any]) -> dict[Any, int]:
    """Return the position of each label, which must occur once."""
    position = {label: index for index, label in enumerate(labels)}
    if len(position) < len(labels):
        repeated = next(label for index, label in enumerate(labels) if position[label] != index)
        raise ValueError(f"The label {repeated!r} names more than one node. Labels must be distinct.")
    return position

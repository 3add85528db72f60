"""The versions of the file format, and the steps that lead from each to the next."""

from collections.abc import Callable
from typing import Any

from gmrf._types import Array

FORMAT = "inlapy fit"

MIGRATIONS: list[Callable[[dict[str, Any], list[Array]], None]] = []
"""Entry k rewrites the JSON and the arrays of version k + 1, in place, as those of version k + 2.

Append one whenever the layout changes, or a stored formula would otherwise mean another model. Never remove one.
docs/file-format.md has the steps.
"""


def current_version() -> int:
    """Return the version that this release writes."""
    return len(MIGRATIONS) + 1


def migrate(document: dict[str, Any], arrays: list[Array]) -> None:
    """Bring a file's contents to the current version."""
    for step in MIGRATIONS[document["version"] - 1 :]:
        step(document, arrays)

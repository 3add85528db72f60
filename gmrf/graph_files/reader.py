"""Telling the format of a graph file from its content."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gmrf.graph import Graph
from gmrf.graph_files import edge_list, neighbor_list, winbugs
from gmrf.graph_files.text import Line, LineError, read_lines
from gmrf.labels import as_labels

_READERS = {"inla": neighbor_list.read, "gal": neighbor_list.read, "winbugs": winbugs.read, "edges": edge_list.read}


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    nodes: Iterable[Any] | None = None,
    encoding: str | None = None,
) -> Graph:
    """Read a graph from an INLA, GAL, WinBUGS or edge-list file.

    Parameters
    ----------
    path : str or path
        The file. Its extension plays no part.
    format : {"inla", "gal", "winbugs", "edges"}, optional
        By default, detected from the content.
    nodes : iterable, optional
        For an INLA, GAL or WinBUGS file whose nodes are numbered from 0 or 1, their labels in that order.
        For any other file, all labels, which is how islands enter an edge list.
    encoding : str, optional
        Such as ``"cp1252"``. UTF-8, UTF-16 and files with a byte-order mark need none.

    Returns
    -------
    Graph
        Its labels are the file's own: integers if all are plain whole numbers, else text, with any leading zeros.

    Raises
    ------
    ValueError
        If the file is truncated, asymmetric, ambiguous or otherwise damaged. The message names the line.
    """
    if format is not None and format not in _READERS:
        raise ValueError(f"format must be one of {', '.join(map(repr, _READERS))}, not {format!r}.")
    labels = None if nodes is None else as_labels(nodes, "nodes")
    try:
        lines = read_lines(Path(path).expanduser().read_bytes(), encoding)
        return _READERS[format or _detect(lines)](lines).to_graph(labels)
    except LineError as error:
        raise ValueError(f"{os.fspath(path)}, line {error.line}: {error}") from None


def _detect(lines: list[Line]) -> str:
    if winbugs.is_marked(lines):
        return "winbugs"
    if edge_list.is_marked(lines):
        return "edges"
    if neighbor_list.is_marked(lines):
        return "gal"
    # Wrapped lines and GAL's short header "0 n" make a neighbour list start like an edge list.
    if not _fits("gal", lines):
        return "edges"
    if _fits("edges", lines):
        raise LineError(lines[0].number, "this reads as edges and as a neighbour list. Pass format='edges' or 'gal'.")
    return "gal"


def _fits(format: str, lines: list[Line]) -> bool:
    try:
        _READERS[format](lines).to_graph(None)
    except LineError:
        return False
    return True

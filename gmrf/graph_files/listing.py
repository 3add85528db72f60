"""What a file of any format lists, and the checks that make it a graph."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

from gmrf.graph import Graph
from gmrf.graph_files.text import Line, LineError, whole_number


class Link(NamedTuple):
    """One direction of an edge, with its ends as the file spells them."""

    line: int
    source: str
    target: str
    weight: float = 1.0


@dataclass(frozen=True)
class Listing:
    """The links of a file, and its nodes if it declares them, which an edge list does not."""

    links: list[Link]
    declared: list[Line] | None = None

    def to_graph(self, nodes: list[Any] | None) -> Graph:
        ends = (Line(link.line, name) for link in self.links for name in (link.source, link.target))
        first_lines: dict[str, int] = {}
        for line, name in [*(self.declared or []), *ends]:
            first_lines.setdefault(name, line)
        label = _own_labels(first_lines)
        if self.declared is not None:
            self._check_declarations(self.declared, label)
        self._check_symmetry(label)
        if nodes is None:
            nodes = sorted(set(label.values()))
        else:
            label = self._given_labels(label, nodes, first_lines)
        sources, targets = [label[link.source] for link in self.links], [label[link.target] for link in self.links]
        return Graph.from_edges(sources, targets, nodes, [link.weight for link in self.links])

    def _check_declarations(self, declared: list[Line], label: dict[str, Any]) -> None:
        seen: dict[Any, int] = {}
        for line, name in declared:
            if label[name] in seen:
                raise LineError(line, f"node {name} already has an entry, on line {seen[label[name]]}. Keep one.")
            seen[label[name]] = line
        for link in self.links:
            if label[link.target] not in seen:
                raise LineError(link.line, f"node {link.source} has the neighbour {link.target}, which is not a node.")

    def _check_symmetry(self, label: dict[str, Any]) -> None:
        links: dict[tuple[Any, Any], Link] = {}
        for link in self.links:
            source, target = label[link.source], label[link.target]
            if source == target:
                continue
            earlier = links.get((target, source)) or links.get((source, target), link)
            if not math.isclose(link.weight, earlier.weight, rel_tol=5e-10):
                raise LineError(
                    link.line,
                    f"the edge between {link.source} and {link.target} has the weight {link.weight:.10g} here and "
                    f"{earlier.weight:.10g} on line {earlier.line}. Use symmetric weights, not row-standardised ones.",
                )
            links.setdefault((source, target), link)
        one_way = [link for (source, target), link in links.items() if (target, source) not in links]
        # An edge list that gives most of its edges both ways was meant to give all of them so.
        two_way = (len(links) - len(one_way)) // 2
        if one_way and (self.declared is not None or two_way > len(one_way)):
            line, source, target, _ = one_way[0]
            raise LineError(
                line,
                f"the graph is asymmetric: {source} has {target} as a neighbour, but {target} does not have {source}. "
                "List each pair both ways, and check that the file is not truncated.",
            )

    def _given_labels(self, label: dict[str, Any], nodes: list[Any], first_lines: dict[str, int]) -> dict[str, Any]:
        own = set(label.values())
        first = 0 if 0 in own else 1
        if self.declared is not None and own == set(range(first, first + len(own))):
            if len(nodes) != len(own):
                raise ValueError(f"The file numbers {len(own)} nodes but nodes= has {len(nodes)} labels.")
            return {name: nodes[number - first] for name, number in label.items()}
        given = {str(node): node for node in nodes}
        for name, value in label.items():
            if str(value) not in given:
                raise LineError(
                    first_lines[name],
                    f"{name!r} is not in nodes= (such as {nodes[:3]}). "
                    "Add it, with the same case and leading zeros as in the file.",
                )
        return {name: given[str(value)] for name, value in label.items()}


def _own_labels(first_lines: dict[str, int]) -> dict[str, Any]:
    """Map each name to its label: an integer if all names are plain whole numbers, else the name itself."""
    for name, line in first_lines.items():
        if re.search(r"[\x00-\x1f]", name):
            raise LineError(line, f"the label {name[:40]!r} holds a control character. Remove it.")
        if "\ufffd" in name:
            raise LineError(line, f"cannot decode {name[:40]!r}. Pass the file's encoding, such as encoding='cp1252'.")
    numbers = {name: whole_number(name) for name in first_lines}
    if None not in numbers.values():
        return numbers
    spellings: dict[str, str] = {}  # an accent may be part of its letter, or follow it
    return {name: spellings.setdefault(unicodedata.normalize("NFC", name), name) for name in first_lines}

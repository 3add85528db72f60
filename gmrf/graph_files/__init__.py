"""Reading graphs from the files that other programs write."""

from gmrf.graph_files.reader import read_graph

__all__ = ["read_graph"]

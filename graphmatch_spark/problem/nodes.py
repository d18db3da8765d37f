"""Joining what the caller says about nodes (values, pairs) to the graphs, by name or by position."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Ints
from ..errors import InputError, listing
from ..graphs.convert import is_path
from ..graphs.graph import Graph


def numbered(values: Iterable[Hashable]) -> Ints:
    """0, 1, 2, ... in order of first appearance, with equal values getting equal numbers."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)


def node_values(given: Any, graphs: Sequence[Graph], what: str, notes: list[str]) -> list[Sequence[Any]]:
    """One value for each node of each graph, from an attribute's name or from one list, dict or file a graph."""
    if isinstance(given, str):
        return [_attribute(graph, given, what) for graph in graphs]
    if not hasattr(given, "__len__") or isinstance(given, Mapping) or len(given) != len(graphs):
        raise InputError(f"{what} must be a node attribute's name, or one array, dict or file for each of the graphs")
    titles: list[str] = []
    return [_values_for(graph, values, what, notes, titles) for graph, values in zip(graphs, given, strict=True)]


def _attribute(graph: Graph, name: str, what: str) -> Sequence[Any]:
    if name not in graph.attributes:
        found = listing(sorted(map(str, graph.attributes))) or "none"
        raise InputError(f"{graph.source}: no node attribute {name!r} to take {what} from (found: {found})")
    values = graph.attributes[name]
    _require_all(graph, [value is not None for value in values], f"no {name!r}")
    return values


def _require_all(graph: Graph, present: list[bool], lack: str) -> None:
    if missing := [name for name, has in zip(graph.names, present, strict=True) if not has]:
        raise InputError(f"{graph.source}: {lack} for {len(missing)} of its nodes: {listing(missing)}")


def _values_for(graph: Graph, values: Any, what: str, notes: list[str], titles: list[str]) -> Sequence[Any]:
    names, origin = graph.names, ""
    if is_path(values):
        from ..graphs.readers.side_files import read_node_table

        names, origin = [str(name) for name in names], f" in {values}"
        values = read_node_table(values, graph, what == "features", notes, titles)
    if isinstance(values, Mapping):
        _require_all(graph, [name in values for name in names], f"no {what}{origin}")
        known = set(names)
        if unknown := [name for name in values if name not in known]:
            notes.append(f"{len(unknown)} names with {what}{origin} are not in {graph.source}: {listing(unknown)}")
        return [values[name] for name in names]
    if sp.issparse(values):
        values = values.toarray()
    elif hasattr(values, "__array__"):
        values = np.atleast_1d(np.asarray(values))
    if not hasattr(values, "__len__") or len(values) != len(graph):
        count = len(values) if hasattr(values, "__len__") else 1
        raise InputError(f"{graph.source} has {len(graph)} nodes, but {what} were given for {count}")
    return values


def node_pairs(given: Any, a: Graph, b: Graph, what: str, notes: list[str]) -> tuple[Ints, Ints]:
    """The positions of pairs that are given by name: in a file, a dict or a list."""
    index_a: dict[Any, int] = {name: k for k, name in enumerate(a.names)}
    index_b: dict[Any, int] = {name: k for k, name in enumerate(b.names)}
    if is_path(given):
        from ..graphs.readers.side_files import read_pairs

        index_a, index_b = ({str(name): k for name, k in index.items()} for index in (index_a, index_b))
        what, given = str(given), read_pairs(given, a, b, notes)
    try:
        pairs = [(u, v) for u, v in (given.items() if isinstance(given, Mapping) else given)]
        unknown = [u for u, _ in pairs if u not in index_a], [v for _, v in pairs if v not in index_b]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be pairs of node names: a dict, a list of pairs or a file") from None
    for graph, names in zip((a, b), unknown, strict=True):
        if names:
            raise InputError(f"{what}: {len(names)} names are not nodes of {graph.source}: {listing(names)}")
    return np.array([index_a[u] for u, _ in pairs], np.int64), np.array([index_b[v] for _, v in pairs], np.int64)

"""Graphs in JSON: node-link and its relatives, lists of edges, and a graph on each line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ...graph.labels import label_text
from ...graph.names import as_text
from ...runtime.errors import listing
from ..parsed import GraphCollector, ParsedGraph, ReadRequest, numbered_names
from ..source import MAX_DEPTH, InputSource, require_unpackable
from ..tables.cells import is_count, is_number
from ..tables.table import CellTable
from .layouts import read_graph_table

_SPACE = re.compile(r"\s*")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_ENDS = (("source", "target"), ("from", "to"))
# Any other list with an entry for each node is an attribute of the nodes.
_OF_THE_GRAPH = ("nodes", "edges", "links", "adjacency", "labels", "edge_labels", "graph", "id", "key", "name")
_LABELS = {"nodes": "labels", "edges": "edge_labels"}
_NODE_BYTES = 12


def json_values(source: InputSource, text: str) -> Iterator[tuple[int, Any]]:
    """Yield each JSON value in a text with its line number, whether there is one or one on each line."""
    decoder = json.JSONDecoder()
    position, line = 0, 1
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        line += space[0].count("\n")
        try:
            value, position = decoder.raw_decode(text, space.end())
            if _SURROGATE.search(text, space.end(), position):
                json.dumps(value, ensure_ascii=False).encode()
        except json.JSONDecodeError as error:
            raise source.error(f"not valid JSON: {error.msg}", error.lineno) from None
        except ValueError:
            raise source.error("JSON with half a character, or a number of thousands of digits", line) from None
        except RecursionError:
            raise source.error(f"JSON is nested deeper than the limit of {MAX_DEPTH}", line) from None
        yield line, value
        line += text.count("\n", space.end(), position)


class _JsonGraphReader:
    """A reader of the graphs in one JSON file of `size` characters. `line` is that of the current graph."""

    def __init__(self, source: InputSource, size: int) -> None:
        self.source = source
        self.line = 1
        self._size = size
        self._nodes = 0

    def list_of(self, value: Any, kind: Any, what: str) -> list[Any]:
        """Return `value` if it is a list of items of this `kind`. Otherwise refuse it, saying `what` was expected."""
        if not isinstance(value, list) or not all(isinstance(item, kind) for item in value):
            raise self.source.error(f"in this JSON, {what}", self.line)
        return value

    def frozen(self, value: Any, depth: int = 0) -> Any:
        """Turn nested lists into tuples."""
        if depth > MAX_DEPTH:
            raise self.source.error(f"JSON is nested deeper than the limit of {MAX_DEPTH}", self.line)
        return tuple(self.frozen(item, depth + 1) for item in value) if isinstance(value, list) else value

    def name(self, value: Any) -> str | None:
        """Return a node's name as text. A list was a tuple before it was written, and d3 puts the whole node for its
        id.
        """
        value = value.get("id") if isinstance(value, dict) else value
        return None if value is None else as_text(self.frozen(value))

    def read(self, document: dict[str, Any]) -> ParsedGraph:
        """Parse one graph: node-link or adjacency data, Cytoscape's elements, or the JSON Graph Format."""
        for wrapper in ("graph", "elements"):  # JSON Graph Format and Cytoscape
            if "nodes" not in document and isinstance(inner := document.get(wrapper), dict) and "nodes" in inner:
                document = document | inner
        collector = GraphCollector(self.source)
        named_by_position = self.add_nodes(document, collector)
        for tail, head, values in self.edges(document, list(collector.nodes)):
            if named_by_position is not None:
                tail, head = (named_by_position.get(str(end), end) for end in (tail, head))
            for end in (tail, head) if "nodes" not in document and "n" not in document else ():
                collector.nodes.setdefault(end, {}) if end is not None else None
            collector.edge(tail, head, None, self.line, {key: _written(value) for key, value in values.items()})
        directed = document.get("directed")
        is_listed_once = document.get("multigraph") is True and "adjacency" not in document
        parsed = collector.parsed_graph(directed if isinstance(directed, bool) else None, is_listed_once=is_listed_once)
        parsed.are_parallel = document.get("multigraph") is not False
        parsed.labelled = tuple(part for part, key in _LABELS.items() if document.get(key) is not None)
        parsed.title = as_text(document.get("id", document.get("name")))
        return parsed

    def add_nodes(self, document: dict[str, Any], collector: GraphCollector) -> dict[str, str] | None:
        """Declare a graph's nodes. If edges may give a node's index in place of its name, return the name at each
        index.
        """
        nodes = document.get("nodes", document.get("n", []))
        if isinstance(nodes, int | float | str) and is_count(as_text(nodes)):
            nodes = self.source.declared_nodes(int(nodes), self.line)
            self._nodes += nodes
            require_unpackable(self.source.name, _NODE_BYTES * self._nodes, self._size)
            nodes = numbered_names(nodes, 0)
        elif isinstance(nodes, dict):
            nodes = [{**(record if isinstance(record, dict) else {}), "id": key} for key, record in nodes.items()]
        records = [
            _flat(node) if isinstance(node, dict) else {"id": node}
            for node in self.list_of(nodes, object, "the nodes must be a list or a count")
        ]
        if (labels := document.get("labels")) is not None:
            self.source.require_count(
                "labels", len(records), len(self.list_of(labels, object, "labels must be a list"))
            )
            records = [record | {"label": label} for record, label in zip(records, labels, strict=True)]
        for attribute, values in document.items():
            if attribute not in _OF_THE_GRAPH and isinstance(values, list) and len(values) == len(records):
                records = [
                    {attribute: self.frozen(value)} | record for record, value in zip(records, values, strict=True)
                ]
        key = next((key for key in ("id", "key", "name") if records and key in records[0]), None)
        for k, record in enumerate(records):
            collector.node(str(k) if key is None else self.name(record.pop(key, None)), self.line, record)
        by_name = key in ("id", "name") and not any(map(is_count, collector.nodes))
        return {str(k): name for k, name in enumerate(collector.nodes)} if by_name else None

    def edges(self, document: dict[str, Any], nodes: list[str]) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
        """Yield each edge's source, target and values."""
        if "adjacency" in document:
            rows = self.list_of(document["adjacency"], list, "the adjacency must be a list of lists")
            self.source.require_count("rows of neighbours", len(nodes), len(rows))
            for tail, row in zip(nodes, rows, strict=True):
                for record in self.list_of(row, dict, "each neighbour must be an object"):
                    yield tail, self.name(record), {k: v for k, v in record.items() if k not in ("id", "key")}
            return
        edges = self.list_of(document.get("links", document.get("edges")), dict | list, "the edges must be a list")
        labels = document.get("edge_labels")
        if labels is not None:
            self.source.require_count(
                "edge labels", len(edges), len(self.list_of(labels, object, "labels must be a list"))
            )
        for k, edge in enumerate(edges):
            if isinstance(edge, list):
                is_word = len(edge) > 2 and isinstance(edge[2], str) and not is_number(edge[2])
                edge = dict(zip(("source", "target", "label" if is_word else "weight"), edge, strict=False))
                edge |= edge.pop("weight") if isinstance(edge.get("weight"), dict) else {}
            record = _flat(edge) | ({} if labels is None else {"label": labels[k]})
            tail, head = next((ends for ends in _ENDS if ends[0] in record), _ENDS[0])
            values = {key: value for key, value in record.items() if key not in (tail, head, "id", "key")}
            yield self.name(record.get(tail)), self.name(record.get(head)), values


def _written(value: Any) -> str:
    """Return an edge's value as text."""
    return label_text(value) if isinstance(value, dict | list) else as_text(value)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Lift the attributes that Cytoscape, graphology and the JSON Graph Format keep one level down."""
    inner = [key for key in ("data", "attributes", "metadata") if isinstance(record.get(key), dict)]
    return {k: v for key in inner for k, v in record[key].items()} | {k: v for k, v in record.items() if k not in inner}


def _is_graph(value: Any) -> bool:
    """Return whether a JSON value is an object with a list of links, edges or neighbours."""
    if not isinstance(value, dict):
        return False
    inner = (value, value.get("graph"), value.get("elements"))
    return any(
        isinstance(level, dict) and isinstance(level.get(key), list)
        for level in inner
        for key in ("links", "edges", "adjacency")
    )


def _rows(values: list[Any]) -> list[list[Any]] | None:
    """Return records, under a header of their keys, or lists as the rows of a table. None for anything else."""
    if all(isinstance(value, dict) for value in values):
        column_names = list(dict.fromkeys(key for value in values[:1000] for key in value))[:1000]
        return [column_names, *([value.get(name) for name in column_names] for value in values)]
    return values if all(isinstance(value, list) for value in values) else None


def _documents(source: InputSource, text: str) -> list[tuple[int, Any]]:
    """Return the file's values with their lines. Those of a single list, or of its key "graphs", count one by one."""
    documents = list(json_values(source, text))
    if len(documents) == 1:
        whole = documents[0][1]
        whole = whole["graphs"] if isinstance(whole, dict) and "graphs" in whole else whole
        documents = [(1, item) for item in whole] if isinstance(whole, list) else documents
    return documents


def _table_of(values: list[Any], graphs: _JsonGraphReader) -> CellTable | None:
    """Return flat records, or lists, as a table. None for anything else."""
    is_flat = all(
        not isinstance(cell, dict | list) for value in values if isinstance(value, dict) for cell in value.values()
    )
    if not (values and is_flat and (rows := _rows(values))):
        return None
    cells = ([graphs.name(cell) or "" for cell in row] for row in rows)
    return CellTable.of_rows(graphs.source, enumerate(cells, int(isinstance(values[0], list))))


def table_of_records(source: InputSource, text: str) -> CellTable | None:
    """Parse JSON that holds a table, as records or as lists. Return None if it holds something else."""
    return _table_of([value for _, value in _documents(source, text)], _JsonGraphReader(source, len(text)))


def read_json(source: InputSource, text: str, request: ReadRequest) -> list[ParsedGraph]:
    """Parse JSON that holds one graph, several graphs, or a table as records or as lists."""
    documents = _documents(source, text)
    values = [value for _, value in documents]
    graphs = _JsonGraphReader(source, len(text))
    if values and _is_graph(values[0]):
        parsed = []
        for graphs.line, value in documents:
            if not _is_graph(value):
                raise source.error("expected a graph in JSON, with its edges or links", graphs.line)
            parsed.append(graphs.read(value))
        return parsed
    if (table := _table_of(values, graphs)) is not None:
        return read_graph_table(table, request.for_table(header=isinstance(values[0], dict)))[0]
    keys = f", with the keys {listing(values[0])}" if values and isinstance(values[0], dict) else ""
    raise source.error(f"JSON in no shape that is known here{keys}: write node-link data, or a list of edges")

"""Files about a graph's nodes: features, labels, pairs and costs. The graph's own names tell a header from data."""

from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import Floats
from ...errors import InputError, listing
from ..graph import Graph
from .binary import NUMPY_MARKS, load_array
from .cells import is_count, is_number, numbers, restore
from .edge_list import MAX_TITLE_LINES
from .matrices import Grid, read_grid
from .source import Source
from .table import DELIMITERS, Lines, Table, guess_delimiter, looks_like_tuples, split_line


@contextmanager
def _opened(path: Any, graph: Graph, notes: list[str]) -> Iterator[Source]:
    source = Source.open(path, graph._encoding)
    yield source
    notes += [f"{source.name}: {note}" for note in dict.fromkeys(source.notes)]


def _table(source: Source, known: Container[str]) -> Table:
    """Split by the delimiter that brings out the most known names."""
    lines = Lines(source, source.text())
    if looks_like_tuples(lines.sample):
        return lines.tuples()

    def hits(delimiter: str) -> int:
        rows = (split_line(line, delimiter) or [] for line in lines.sample)
        return sum(len(row) > 1 and restore(row[0]) in known for row in rows)

    table = lines.table(lines.declared_delimiter or max((guess_delimiter(lines.sample), *DELIMITERS), key=hits))
    if not len(table):
        raise source.error("the file has no rows")
    return table


def _split_header(table: Table, columns: Sequence[tuple[int, Container[str]]]) -> tuple[list[str], Table]:
    """Rows at the top that name no node, and do not look as if they meant to, are a title and a header."""
    skipped, last = 0, table.row(-1)
    for row in table.head(min(MAX_TITLE_LINES, len(table) - 1)):
        cells = [(row[k], known) for k, known in columns if k < len(row)]
        fits = len(row) == len(last)
        if (fits or len(row) > len(last) == 1) and any(restore(cell) in known for cell, known in cells):
            break
        if (len(cells) == len(columns) and all(restore(cell) in known for cell, known in cells) and len(row) > 1) or (
            fits and all(is_number(cell) for cell, _ in cells)
        ):
            break
        if skipped and fits and len(table.row(skipped - 1)) == len(last):
            break  # one header at most: a second such row has names that are unknown
        skipped += 1
    if table.row(max(skipped - 1, 0))[:2] != ["node_a", "node_b"]:
        table.note_skipped(skipped)
    header = table.row(skipped - 1) if skipped else []
    return header if len(header) > 1 else [], table.rows(slice(skipped, None))


def _names(table: Table, column: int) -> list[str]:
    return [restore(name) for name in table.column(column).tolist()]


def _index_columns(table: Table) -> int:
    """pandas and R write the row numbers first, under an empty title."""
    first = table.row(0)
    return int(len(first) > 2 and not first[0])


def read_node_table(path: Any, graph: Graph, numeric: bool, notes: list[str], titles: list[str]) -> dict[str, Any]:
    """Each name's label, or its features. `titles` holds the column order that an earlier file set, if any."""
    known = set(map(str, graph.names))
    with _opened(path, graph, notes) as source:
        if source.data.startswith(NUMPY_MARKS):
            raise source.error("a NumPy file has no node names to join by: write a table of name, value, ...")
        table = _table(source, known)
        width = int(table.widths.max())
        coverage = [len(known.intersection(_names(table, k))) for k in range(min(width, 8))]
        key = int(np.argmax(coverage))
        if _index_columns(table) and table.row(0)[1].lower() in ("node", "name", "id", "node_id") and coverage[1]:
            key = 1
        header, table = _split_header(table, [(key, known)])
        width = int(table.widths.max())
        columns = [k for k in range(width) if k != key and header[k : k + 1] != [""]]
        if not columns:
            raise source.error("expected a node's name and then its value on each line")
        if header:
            table.refuse(table.widths > len(header), f"more fields than the header's {len(header)}")
        else:
            table.refuse(
                table.widths != np.bincount(table.widths).argmax(), "this row has not as many fields as the others"
            )
        title = {k: header[k] if header else f"column {k + 1}" for k in columns}
        used = [k for k in columns if numeric and table.column(k).numeric().any()]
        if ignored := [title[k] for k in columns if k not in (used or columns[:1])]:
            source.notes.append(f"ignored {listing(ignored)}")
        values: list[Any]
        if used:
            if header and sorted(titles) == sorted(title[k] for k in used):
                used.sort(key=lambda k: titles.index(title[k]))
            elif header and titles:
                source.notes.append("its columns are titled unlike the other file's, and were paired in order")
            titles[:] = [title[k] for k in used] if header else []
            matrix = np.column_stack([numbers(table.column(k), table.lines, source, "the feature") for k in used])
            table.refuse(np.isnan(matrix).any(axis=1), "a feature is missing")
            values = matrix.tolist()
        else:
            table.refuse(table.column(columns[0]).empty(), "a value is missing")
            values = table.column(columns[0]).tolist()
        by_name: dict[str, Any] = {}
        clashes = [
            by_name.setdefault(name, value) != value for name, value in zip(_names(table, key), values, strict=True)
        ]
        table.refuse(np.array(clashes), "this node was given another value above")
        return by_name


def read_pairs(path: Any, a: Graph, b: Graph, notes: list[str]) -> list[tuple[str, str]]:
    names_a, names_b = set(map(str, a.names)), set(map(str, b.names))
    with _opened(path, a, notes) as source:
        if source.data.startswith(NUMPY_MARKS):
            array = load_array(source)
            if sp.issparse(array) or array.shape[1] != 2 or array.dtype.kind not in "iu":
                raise source.error(f"expected two columns of node numbers, found {array.dtype} of shape {array.shape}")
            return [(str(u), str(v)) for u, v in array.tolist()]
        table = _table(source, names_a)
        first = _index_columns(table)
        header, table = _split_header(table, [(first, names_a), (first + 1, names_b)])
        columns = [first, first + 1]
        if {"node_a", "node_b"} <= set(header):
            columns = [header.index("node_a"), header.index("node_b")]
        table.refuse(table.widths <= max(columns), "a pair needs two node names")
        if table.widths.max() > first + 2:
            source.notes.append("columns other than the two names were ignored")
        return list(zip(_names(table, columns[0]), _names(table, columns[1]), strict=True))


def _positions(graph: Graph, given: list[str] | None, source: Source) -> list[int]:
    """Where each of the graph's nodes is along one edge of a matrix."""
    names = [str(name) for name in graph.names]
    if given is None:
        if all(map(is_count, names)) and names != (given := sorted(names, key=int)):
            source.notes.append(f"it has no names, so the nodes of {graph.source} were taken in numerical order")
        elif given is None:
            source.notes.append(f"it has no names, so the nodes of {graph.source} were taken in order of appearance")
    position = {name: k for k, name in enumerate(given or names)}
    if missing := [name for name in names if name not in position]:
        raise source.error(f"no costs for {len(missing)} nodes of {graph.source}: {listing(missing)}")
    if unknown := sorted(position.keys() - set(names)):
        source.notes.append(f"{len(unknown)} names are not in {graph.source}: {listing(unknown)}")
    return [position[name] for name in names]


def read_cost_matrix(path: Any, a: Graph, b: Graph, notes: list[str]) -> Floats:
    with _opened(path, a, notes) as source:
        if source.data.startswith(NUMPY_MARKS):
            array = load_array(source)
            grid = Grid(array.toarray() if sp.issparse(array) else array, None, None)
        else:
            grid = read_grid(Lines(source, source.text()).table(), shape=(len(a), len(b)))
        for names, graph, found in zip(grid[1:], (a, b), grid.values.shape, strict=True):
            if names is None and found != len(graph):
                raise InputError(
                    f"{path}: the dissimilarity matrix must be {len(a)} × {len(b)}, not of shape {grid.values.shape}"
                )
        return grid.values[np.ix_(_positions(a, grid.row_names, source), _positions(b, grid.column_names, source))]

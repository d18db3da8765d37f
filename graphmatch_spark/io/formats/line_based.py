"""Formats with one record on each line: Pajek, LEDA, DIMACS, the t/v/e files of graph mining, graph6 and sparse6."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ...numerics import Ints, offsets
from ...runtime.notes import Note
from ..parsed import FlatGraphs, GraphCollector, ParsedGraph, numbered_names
from ..source import InputSource, library_reading, require_unpackable
from ..tables.cells import Cells, is_count, is_number, numbers
from ..tables.delimiters import SPACE, split_line
from ..tables.lines import TextLines
from ..tables.table import CellTable

_PAJEK_EDGES = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_PAJEK_EXTRAS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_LEDA_VALUE = re.compile(r"\|\{(.*)\}\|")


def _content(text: str, comment: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is not blank and does not begin with a `comment` character."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and line[0] not in comment:
            yield number, line


def _node_number(word: str, count: int, source: InputSource, line: int) -> str:
    """Return a node's id, which must be a number from 1 to `count`."""
    if not is_count(word) or not 1 <= int(word) <= count:
        raise source.error(f"expected a node number from 1 to {count}, found {word[:40]!r}", line)
    return str(int(word))


def read_pajek(source: InputSource, text: str) -> list[ParsedGraph]:
    """Read each network of a project, or the only one."""
    networks: list[list[tuple[int, str]]] = [[]]
    has_edges = False
    for number, line in _content(text, "%#"):
        if has_edges and line.lower().startswith("*network"):
            networks.append([])
        has_edges = (has_edges and bool(networks[-1])) or line.lower().startswith(_PAJEK_EDGES)
        networks[-1].append((number, line))
    return [_pajek_network(source, lines) for lines in networks]


def _pajek_network(source: InputSource, lines: list[tuple[int, str]]) -> ParsedGraph:
    """Parse one Pajek network: *Vertices, and then sections of arcs, edges, lists or a matrix."""
    title = ""
    collector = GraphCollector(source)
    section = ""
    count = None
    first_mode = 0
    matrix_rows: list[int] = []
    has_arcs = has_edges = is_extra = False
    for number, line in lines:
        if line.startswith("*"):
            words = line.split()
            section = words[0].lower()
            title = " ".join(words[1:]) if section == "*network" else title
            is_extra = section in _PAJEK_EXTRAS or (is_extra and section == "*vertices")
            if section in _PAJEK_EXTRAS:
                source.notes.append(Note("lines_ignored", f"the {words[0]} at line {number} was ignored"))
            if is_extra:
                continue
            has_edges |= section in _PAJEK_EDGES
            if section == "*vertices":
                if count is not None or len(words) < 2 or not all(map(is_count, words[1:3])):
                    raise source.error("expected one *Vertices line, with the number of nodes", number)
                count = source.declared_nodes(int(words[1]), number)
                first_mode = int(words[2]) if words[2:] else 0
                collector.nodes = {name: {} for name in numbered_names(count, 1)}
            elif section not in ("*network", *_PAJEK_EDGES):
                raise source.error(f"unknown section {words[0][:40]!r}", number)
            if section == "*matrix":
                matrix_rows.append(0)
            continue
        if is_extra:
            continue
        if count is None and section in ("", "*network"):
            source.notes.append(Note("header", f"line {number} was taken as a title: {line[:60]!r}"))
            continue
        if count is None or section == "*network":
            raise source.error("expected *Vertices", number)
        if (cells := split_line(line, SPACE)) is None:
            raise source.error("a quote is not closed", number)
        if section == "*matrix":
            matrix_rows[-1] += 1
            if len(cells) != count - first_mode or not all(map(is_number, cells)):
                raise source.error(f"expected a row of {count - first_mode} numbers", number)
            for column, cell in enumerate(cells, first_mode + 1):
                if not re.fullmatch(r"[+-]?[0.,]+", cell):
                    collector.edge(str(matrix_rows[-1]), str(column), not first_mode, number, {"weight": cell})
            continue
        node = _node_number(cells[0], count, source, number)
        directed = section.startswith("*arcs")
        has_arcs |= directed
        if section == "*vertices":
            collector.nodes[node] = {"label": cells[1]} if cells[1:] else {}
        elif section.endswith("list"):
            for cell in cells[1:]:
                collector.edge(node, _node_number(cell, count, source, number), directed, number, {})
        else:
            values = {"weight": cells[2]} if cells[2:] and not cells[2].isalpha() else {}
            collector.edge(node, _node_number("".join(cells[1:2]), count, source, number), directed, number, values)
    if count is None or (count and not has_edges):
        raise source.error("there is no *Edges or *Arcs section: is it cut short?")
    for rows in matrix_rows:
        source.require_count("matrix rows", first_mode or count or 0, rows)
    parsed = collector.parsed_graph(False, name_by="label", is_listed_once=False)
    parsed.title = title
    parsed.is_matrix = bool(matrix_rows) and not has_arcs
    return parsed


def read_leda(source: InputSource, text: str) -> ParsedGraph:
    """Parse LEDA's format: a header, the number of nodes and their labels, and the number of edges and their ends."""
    collector, lines = GraphCollector(source), list(_content(text, "#"))[3:]
    directed = not lines or lines[0][1] != "-2"
    if lines and lines[0][1] in ("-1", "-2"):
        del lines[0]

    def section(start: int, what: str) -> list[tuple[int, str]]:
        if start >= len(lines):
            raise source.error(f"the file ends before the number of {what}: is it cut short?")
        if not is_count(lines[start][1]):
            raise source.error(f"expected the number of {what}, found {lines[start][1][:40]!r}", lines[start][0])
        declared = int(lines[start][1])
        source.require_count(what, declared, len(lines) - start - 1, exact=what == "edges")
        return lines[start + 1 : start + 1 + declared]

    nodes = section(0, "nodes")
    for identity, (number, line) in enumerate(nodes, 1):
        if not (label := _LEDA_VALUE.fullmatch(line)):
            raise source.error(f"expected a node such as |{{name}}|, found {line[:40]!r}", number)
        collector.node(str(identity), number, {"label": label[1]})
    for number, line in section(len(nodes) + 1, "edges"):
        words = line.split(maxsplit=3)
        if len(words) < 4 or not (value := _LEDA_VALUE.fullmatch(words[3])):
            raise source.error(f"expected an edge such as 1 2 0 |{{}}|, found {line[:40]!r}", number)
        tail, head = (_node_number(word, len(nodes), source, number) for word in words[:2])
        collector.edge(tail, head, None, number, {"weight": value[1]} if value[1] else {})
    written = {values["weight"] for *_, values in collector.edges if values}
    are_words = not all(map(is_number, written))
    for *_, values in collector.edges:
        if written == {"0"}:  # the usual placeholder for "no value"
            values.clear()
        elif values and are_words:
            values["label"] = values.pop("weight")
    return collector.parsed_graph(directed, name_by="label", is_listed_once=False)


def read_dimacs(source: InputSource, text: str) -> ParsedGraph:
    """Parse DIMACS: a problem line, and edges (e), arcs (a) or, as in the PACE challenges, pairs with no letter."""
    table = TextLines(source, text.replace('"', "'")).table(SPACE)
    table = table.rows(~table.column(0).matching("^c"))
    problem = table.row(0) if len(table) else []
    if problem[:1] != ["p"] or len(problem) < 4 or not all(map(is_count, problem[2:4])):
        raise source.error("expected DIMACS's problem line, such as: p edge 5 7")
    n = source.declared_nodes(int(problem[2]), int(table.lines[0]))
    body = table.rows(slice(1, None))
    is_node = body.column(0).equal_to("n")
    nodes, body = body.rows(is_node), body.rows(~is_node)
    tags = body.column(0)
    first = int(not len(body) or not is_count(tags[0]))
    body.refuse(~tags.matching("^[ea]$") & bool(first), "expected a line that starts with e, a, n or c")
    # Many files count each edge twice.
    if 2 * len(body) != int(problem[3]) or problem[1] not in ("edge", "edges", "col"):
        source.require_count("edges", int(problem[3]), len(body), exact=False)
    tails, heads = (body.whole_numbers(first + k, 1, n, "two node numbers") for k in (0, 1))
    are_arcs = tags.equal_to("a")
    parsed = ParsedGraph(numbered_names(n, 1), tails, heads, are_arcs if are_arcs.any() else False)
    if len(nodes):
        indices = nodes.whole_numbers(1, 1, n, "a node's number").tolist()
        values = dict(zip(indices, nodes.column(2).tolist(), strict=True))
        parsed.attributes["value"] = list(map(values.get, range(n)))
    if body.width > first + 2:
        parsed.values["weight"] = lambda: numbers(body.column(body.width - 1), body.lines, source, "the weight")
    return parsed


def _words(source: InputSource, text: str) -> CellTable:
    """Split a text into rows of words, without comments."""
    lines = pc.split_pattern(Cells.of([text.rstrip()]).array, "\n").values
    rows = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines))
    starts = rows.offsets.to_numpy().astype(np.int64)
    table = CellTable.of_cells(source, Cells(rows.values), starts, np.arange(1, len(lines) + 1), " ")
    return (
        table.rows(~table.column(0).matching("^[#%]")) if "%" in text or text.count("#") > text.count("t #") else table
    )


def _labels(table: CellTable, column: int) -> Any:
    """Return a column as an array of objects, with None for an empty cell."""
    encoded = table.column(column).array.dictionary_encode()
    return np.array([label or None for label in encoded.dictionary.to_pylist()], object)[encoded.indices.to_numpy()]


def _ends(nodes: CellTable, edges: CellTable, of_node: Ints, of_edge: Ints) -> tuple[Any, list[Ints]]:
    """Return the distinct names with each node's position among them, and the node indices of each edge's two ends.

    Ids count within a graph. `of_node` and `of_edge` give the graph of each row.
    """
    ids = nodes.column(1).array.dictionary_encode()
    codes, count = ids.indices.to_numpy(), len(ids.dictionary) + 1
    keys = of_node * count + codes
    order = keys.argsort(kind="stable")
    keys = keys[order]
    if len(again := order[1:][keys[1:] == keys[:-1]]):
        row = again.min()
        raise nodes.source.error(f"node {nodes.row(row)[1][:60]!r} is declared twice", int(nodes.lines[row]))
    ends = []
    for column in (1, 2):
        wanted = (
            of_edge * count + pc.index_in(edges.column(column).array, ids.dictionary).fill_null(count - 1).to_numpy()
        )
        positions = keys.searchsorted(wanted)
        if (is_unknown := np.append(keys, -1)[positions] != wanted).any():
            row = int(is_unknown.argmax())
            raise edges.source.error(f"node {edges.row(row)[column][:60]!r} is not declared", int(edges.lines[row]))
        ends.append(order[positions])
    return (np.array(ids.dictionary.to_pylist(), object), codes), ends


def read_vertex_edge(source: InputSource, text: str) -> FlatGraphs:
    """Parse the format of graph mining: `t # name` starts a graph, and `v id label` and `e id id label` follow.

    What follows gSpan's last line, `t # -1`, is ignored.
    """
    table = _words(source, text)
    tags = table.column(0)
    is_title, is_node, is_edge = map(tags.equal_to, "tve")
    headings = table.rows(is_title).head(len(table))
    last = next((k for k, words in enumerate(headings) if len(words) == 3 and words[2] == "-1"), len(headings))
    is_read = is_title.cumsum() <= last
    is_node &= is_read & (table.widths > 1)
    is_edge &= is_read & (table.widths > 2)
    table.refuse(is_read & ~(is_title | is_node | is_edge), "expected t, v with a node, or e with two nodes")
    headings = [[]] * (len(table) > 0 and not is_title[0]) + headings[:last]
    graph_of = is_title.cumsum() - is_title[:1].sum()
    nodes, edges = table.rows(is_node), table.rows(is_edge)
    (names, codes), ends = _ends(nodes, edges, graph_of[is_node], graph_of[is_edge])
    # "t nodes edges" declares the counts, and "t # name" or "t name nodes" does not.
    counts = headings[0][1:] if len(headings) == 1 else []
    if len(counts) == 2 and all(map(is_count, counts)) and 0 < int(counts[0]) == len(nodes):
        source.require_count("edges", int(counts[1]), len(edges), exact=False)
    titles = ["".join(words[2:3]) if words[1:2] == ["#"] else "" for words in headings]
    node_starts, edge_starts = (
        offsets(np.bincount(graph_of[is_kind], minlength=len(titles))) for is_kind in (is_node, is_edge)
    )
    of_edges = ends[0], ends[1], _labels(edges, 3), edges.lines
    return FlatGraphs(source, titles, node_starts, edge_starts, names, codes, _labels(nodes, 2), *of_edges)


_GRAPH6_LINE = re.compile(r"(?:>>(?:graph|sparse)6<<)?(:?)([?-~]+)")
# What a node, and a character of a line, count towards the limit on unpacked size, in bytes.
_NODE_BYTES, _CHARACTER_BYTES = 12, 6


def _size(code: str) -> tuple[int, int]:
    """Return the number of nodes that a line begins with, and how many characters that number takes."""
    first, length = (2, 8) if code.startswith("~~") else (1, 4) if code.startswith("~") else (0, 1)
    return sum((ord(digit) - 63) << (6 * k) for k, digit in enumerate(reversed(code[first:length]))), length


def _is_whole(code: str) -> bool:
    """Return whether a graph6 line has the length that its number of nodes calls for."""
    n, length = _size(code)
    return len(code) == length + (n * (n - 1) // 2 + 5) // 6


def looks_like_graph6(head: str, suffix: str) -> bool:
    """Return whether a file is graph6 or sparse6, by its suffix, its header or its first line."""
    if suffix in (".g6", ".s6", ".graph6", ".sparse6") or head.startswith((">>graph6<<", ">>sparse6<<")):
        return True
    match = _GRAPH6_LINE.fullmatch(head.partition("\n")[0].strip())
    return (
        match is not None
        and (bool(match[1]) or _is_whole(match[2]) or len(match[2]) == len(head) > 1000)
        and not re.search("[ ,;\t]", head.strip())
    )


def read_graph6(source: InputSource, text: str) -> list[ParsedGraph]:
    """Parse graph6 or sparse6, with a graph on each line. networkx decodes them, once their sizes are checked."""
    import networkx as nx

    graphs = []
    total = 0
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip()):
            continue
        if not (match := _GRAPH6_LINE.fullmatch(line)) or not (match[1] or _is_whole(match[2])):
            raise source.error(f"not a whole graph6 or sparse6 line: {line[:40]!r}", number)
        n = source.declared_nodes(_size(match[2])[0], number)
        require_unpackable(source.name, total := total + _NODE_BYTES * n + _CHARACTER_BYTES * len(line), len(text))
        with library_reading(f"{source.name}, line {number}", "graph6"):
            graph = (nx.from_sparse6_bytes if match[1] else nx.from_graph6_bytes)((match[1] + match[2]).encode())
        ends = np.array(list(graph.edges()), np.int32).reshape(-1, 2)
        graphs.append(ParsedGraph(numbered_names(n, 0), ends[:, 0], ends[:, 1], False))
    return graphs

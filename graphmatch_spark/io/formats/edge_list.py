"""Tables with one edge in each row, with what their comments declare and without words for a missing name."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ...graph.graph import relation_among
from ...graph.layers import find_key, is_any_relation, relation_key
from ...graph.names import MISSING_MARKS, MISSING_WORDS, ambiguous_name
from ...numerics import Floats, Ints
from ...runtime.errors import InputError
from ...runtime.notes import Note, counted, typed
from ..parsed import ParsedGraph, ReadRequest, numbered_names
from ..source import InputSource
from ..tables.ambiguity import AmbiguousInput, Interpretation, ambiguity_of
from ..tables.cells import Cells, is_count, is_number, numbers
from ..tables.column_roles import (
    BACKWARD,
    NEITHER,
    Ends,
    direction_column,
    directions_in,
    fault_of_ends,
    has_arrows_between_the_ends,
    named_columns,
    rank_end_columns,
    remarks_on_ends,
    weight_choices,
)
from ..tables.delimiters import SPACE
from ..tables.headers import SNIFFED_COLUMNS, HeadedTable
from ..tables.names import are_ends_of_arcs, id_spaces, is_graph_id_name
from ..tables.table import CellTable, SampledColumns

# SNAP's "Directed graph", or the word by itself or with "true"; but not "not directed" or "directed: false".
_DIRECTED = re.compile(
    r"(?i)(?<!\bnot )(?<!\bnot a )(?<!\bnon.)(?<!\bun.)(?<!\bbi.)(?<!\bforce.)"
    r"\bdirected\b(?! (by|to|at|towards)\b)(?!\W+(false|no|0)\b)"
)
# KONECT's words for a third column of weights or of multiplicities.
_KONECT_WEIGHTS = re.compile(r"%\s*\w+\s+(multi)?(pos)?(weighted|signed|positive)\b")

_ENTRY = re.compile(r"""['"]+([^'"]+)['"]+: (?:np\.\w+\()?([^,)}]*)""")
_CYTOSCAPE_NAME = r"^(?P<source>.+?) \([^()]+\) (?P<target>.+)$"


def apply_comments(parsed: ParsedGraph, table: CellTable, request: ReadRequest) -> ParsedGraph:
    """Apply what KONECT's and SNAP's comments declare: direction, weights, two sides, and counts of nodes and edges.

    A first row that may itself be those counts is refused as ambiguous.
    """
    source = table.source
    comments = list(table.comments.values())
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments[0]) if comments else None
    counts: list[int] = []
    if konect:
        parsed.directed = konect[1] == "asym"
        parsed.are_parallel = re.search(r"\b(multi|positive)", comments[0]) is not None
        if len(comments) > 1 and re.fullmatch(r"%\s*[0-9]{1,18}(\s+[0-9]{1,18}){2}", comments[1]):
            counts = [int(word) for word in comments[1][1:].split()]
    elif said := re.search(
        r"nodes\s*[:=]\s*([0-9]{1,18})\b[,;]?\s+edges\s*[:=]\s*([0-9]{1,18})\b", "\n".join(comments), re.I
    ):
        counts = [int(said[2]), int(said[1])]
    if source.suffix == ".ncol" or (konect and _KONECT_WEIGHTS.match(comments[0])):
        parsed.declared_weight = "column 3"
    is_said = any(map(_DIRECTED.search, comments)) and not any("undirected" in line.lower() for line in comments)
    if is_said and parsed.directed is None and request.takes_declared:
        parsed.directed = True
    if counts:
        source.require_count("edges", counts[0], len(parsed.sources), exact=False)
    if konect and konect[1] == "bip":
        return _two_sides(parsed, counts[1:] or [0, 0], source)
    if counts:
        parsed.names = _with_isolated(parsed.names, counts[1], source)
    elif request.header is None and _could_count(table, parsed):
        wording = f"line {table.lines[0]} as {{}}: {table.shown(0)}"
        raise AmbiguousInput(
            Interpretation(False, wording.format("an edge"), typed("--no-header")),
            Interpretation(True, wording.format("the numbers of nodes and edges"), typed("--header")),
        )
    return parsed


def _could_count(table: CellTable, parsed: ParsedGraph) -> bool:
    """Return whether the first row could be the number of nodes and the number of edges below it."""
    nodes, *edges = table.row(0)
    if len(table) <= 3 or edges != [str(len(parsed.sources) - 1)] or not is_count(nodes):
        return False
    others = set(parsed.sources[1:].tolist()) | set(parsed.targets[1:].tolist())
    is_above_all = all(is_count(parsed.names[k]) and int(parsed.names[k]) <= int(nodes) for k in others)
    return 0 <= int(nodes) - len(others) <= 2 and is_above_all


def _with_isolated(names: list[str], declared: int, source: InputSource) -> list[str]:
    """Add isolated nodes up to the `declared` number. They get the missing numbers if that fits, or made-up names."""
    if source.declared_nodes(declared, None) <= len(names):
        return names
    present = set(names)
    missing = [name for name in numbered_names(declared, int("0" not in present)) if name not in present]
    if len(names) + len(missing) == declared:
        return names + missing
    text = f"the header declares {declared:,} nodes, and the {declared - len(names):,} without edges got names like"
    source.notes.append(Note("isolated_nodes", f"{text} 'isolated 1'"))
    return names + [f"isolated {number}" for number in range(1, declared - len(names) + 1)]


def _two_sides(parsed: ParsedGraph, declared: list[int], source: InputSource) -> ParsedGraph:
    """Keep apart the sides of a bipartite KONECT file, in which each column numbers its own nodes from 1."""
    source.notes.append(
        Note("bipartite", "bipartite: the first column's nodes are named L1, L2, ... and the second's R1, R2, ...")
    )
    return _with_sides_apart(parsed, "LR", lambda side, names: _with_isolated(names, declared[side], source))


def _with_sides_apart(
    parsed: ParsedGraph, prefixes: Sequence[str], all_of: Any = lambda side, names: names
) -> ParsedGraph:
    """Make sources and targets different nodes, by a prefix for each side.

    `all_of(side, names)` returns all of a side's names, given those that have edges.
    """
    names: list[str] = []
    ends: list[Ints] = []
    for side, column in enumerate((parsed.sources, parsed.targets)):
        used, positions = np.unique(column, return_inverse=True)
        ends.append(positions + len(names))
        names += [f"{prefixes[side]}{name}" for name in all_of(side, [parsed.names[k] for k in used])]
    return replace(parsed, names=names, sources=ends[0], targets=ends[1])


def _at(rows: Ints, read: Any) -> Any:
    """Return the values that `read` gives, in these rows."""
    values = read()
    return values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows.tolist()]


def _without_node(parsed: ParsedGraph, node: int) -> ParsedGraph:
    """Remove a node and its edges."""
    rows = np.flatnonzero((parsed.sources != node) & (parsed.targets != node))
    sources, targets = (ends[rows] - (ends[rows] > node) for ends in (parsed.sources, parsed.targets))
    return replace(
        parsed,
        names=parsed.names[:node] + parsed.names[node + 1 :],
        sources=sources,
        targets=targets,
        directed=parsed.directed[rows] if isinstance(parsed.directed, np.ndarray) else parsed.directed,
        values={key: partial(_at, rows, read) for key, read in parsed.values.items()},
        labels={key: partial(_at, rows, read) for key, read in parsed.labels.items()},
    )


def _without_missing_names(parsed: ParsedGraph, source: InputSource) -> ParsedGraph:
    """Remove the nodes that are words for a missing name, such as N/A. The other end of such a row stays a node.

    A word that could be a real name is kept if it is at both ends of edges, among other words. At one end only, it is
    refused as ambiguous.
    """
    words = MISSING_MARKS | MISSING_WORDS
    for word in sorted(words.intersection(parsed.names)):
        node = parsed.names.index(word)
        is_among_numbers = all(is_number(str(name)) or name in words for name in parsed.names)
        is_in_both = node in parsed.sources and node in parsed.targets
        if is_in_both and not is_among_numbers and (word in MISSING_WORDS or len(word) == 1):
            continue
        if word in MISSING_WORDS and not is_among_numbers:
            raise source.error(ambiguous_name(word))
        listed, parsed = len(parsed.sources), _without_node(parsed, node)
        text = f"{word!r} stands for a missing name, so {counted(listed - len(parsed.sources), 'row', 'is')} no edge"
        source.notes.append(Note("placeholder_name", f"{text} ({typed('--columns')} takes the cells as they are)"))
    return parsed


def _kind_column(columns: SampledColumns, request: ReadRequest) -> int | None:
    """Return the column with each edge's layer, relation or label, which the user gave by name or number from 1."""
    asked = request.kind_column
    if asked and (column_name := find_key(asked, columns.column_names)) is not None:
        return columns.column_names.index(column_name)
    if is_any_relation(request.relations) and not columns.column_names and columns.width >= 3:
        return relation_among([len(columns[k].names) for k in range(3)])
    if request.relations is True:
        with suppress(InputError):
            return columns.column_names.index(relation_key(True, columns.column_names))
        return relation_among([len(columns[k].names) for k in range(3)]) if columns.width == 3 else None
    is_number = isinstance(asked, str) and is_count(asked)
    return int(str(asked)) - 1 if is_number and 0 < int(str(asked)) <= columns.width > 2 else None


@dataclass
class EdgeColumns:
    """The columns of a table that hold the `ends` of its edges, and the `score` of that choice.

    `asked` is the weight's column, if the user named it with the ends.
    """

    columns: SampledColumns
    ends: Ends
    asked: int | None
    score: float
    notes: list[str]
    # The error for an ambiguous choice, which is raised only if the table is read as edges.
    doubt: AmbiguousInput | None = None

    @classmethod
    def of(cls, columns: SampledColumns, request: ReadRequest, source: InputSource) -> "EdgeColumns":
        """Take the columns that the user named, or else sniff them."""
        if request.columns is not None:
            first, second, *weight = named_columns(columns, request.columns, source)
            return cls(columns, (first, second), weight[0] if weight else None, np.inf, [])
        if has_arrows_between_the_ends(columns):
            return cls(columns, (0, 2), None, np.inf, [])
        best, *others = rank_end_columns(columns, bool(request.weight), _kind_column(columns, request))
        return cls(
            columns, best.value, None, best.score, remarks_on_ends(columns, best.value), ambiguity_of([best, *others])
        )

    def parsed_graph(
        self,
        names: list[Any],
        positions: Ints,
        read: Callable[[int], Floats],
        request: ReadRequest,
        source: InputSource,
        texts: Callable[[int], list[str]] | None = None,
    ) -> ParsedGraph:
        """Make the graph, with the other columns as the edges' values and labels.

        `positions` has the node index of each edge's source and target in turn. `read` returns a column's numbers.
        `texts` returns its cells, and is needed if `columns` has only the first rows.
        """
        if self.doubt is not None:
            raise self.doubt
        columns, ends = self.columns, self.ends
        texts = texts or columns.whole
        layer = _kind_column(self.columns, request)
        others = [k for k in range(min(columns.width, 1000)) if k not in ends and not columns.is_unnamed(k)]
        parsed = ParsedGraph(names, positions[::2], positions[1::2], is_table=True, has_no_default_weight=True)
        if spaces := id_spaces(columns.column_names, ends):
            parsed = _with_sides_apart(parsed, [f"{space}:" * bool(space) for space in spaces])
            text = f"the two ends have ids of their own, so nodes are named as {parsed.names[0]!r} is"
            source.notes.append(Note("id_spaces", text))
        parsed.labels = {columns.display_name(k): partial(texts, k) for k in others}
        if layer is not None and layer not in ends and isinstance(request.kind_column, str):
            parsed.labels[request.kind_column] = partial(texts, layer)
        if request.relations and layer is not None and layer not in ends:
            parsed.relation = columns.display_name(layer)
        others = [k for k in others if k != layer]
        if request.takes_declared:
            others = self._take_declarations(parsed, others, texts, request, source)
        others = others if self.asked is None else [self.asked]
        parsed.values = {columns.display_name(k): partial(read, k) for k in others}
        parsed.columns = {"source": columns.display_name(ends[0]), "target": columns.display_name(ends[1])}
        parsed.weight_choices = [
            columns.display_name(k) for k in (weight_choices(columns, ends, others) if self.asked is None else others)
        ]
        if isinstance(request.weight, str) and is_count(request.weight) and 0 < int(request.weight) <= columns.width:
            parsed.values.setdefault(request.weight, partial(read, int(request.weight) - 1))
        source.notes += self.notes
        return parsed

    def _take_declarations(
        self,
        parsed: ParsedGraph,
        others: list[int],
        texts: Callable[[int], list[str]],
        request: ReadRequest,
        source: InputSource,
    ) -> list[int]:
        """Apply the columns that declare a direction, a multigraph or several graphs. Return the remaining `others`."""
        columns = self.columns
        for k in (k for k in others if is_graph_id_name(columns.column_name(k)) and request.columns is None):
            parsed.needs_all_rows = True
            if (count := len(set(texts(k)))) > 1:
                raise source.error(
                    f"{columns.display_name(k)!r} says that it holds {count:,} graphs: give "
                    f"{typed(f'--by {columns.display_name(k)}')} to a task on collections, or merge them "
                    f"with {typed(f'--columns {self.ends[0] + 1},{self.ends[1] + 1}')}"
                )
        if "key" in columns.column_names:  # as networkx writes a multigraph
            parsed.are_parallel = parsed.is_listed_once = parsed.needs_all_rows = True
        parsed.directed = are_ends_of_arcs(columns.column_names, self.ends) or None
        if (said := direction_column(columns)) not in others:
            return others
        directions = directions_in(texts(said), columns.display_name(said), source)
        parsed.sources, parsed.targets = np.where(
            directions == BACKWARD, (parsed.targets, parsed.sources), (parsed.sources, parsed.targets)
        )
        parsed.directed, parsed.needs_all_rows = (directions != NEITHER if request.directed is None else None), True
        return [k for k in others if k != said]


def with_names_checked(parsed: ParsedGraph, request: ReadRequest, source: InputSource) -> ParsedGraph:
    """Remove words for a missing name, unless the user named the columns and so vouched for their cells."""
    return _without_missing_names(parsed, source) if request.columns is None and request.takes_declared else parsed


def _check_widths(table: CellTable, column_names: list[str], request: ReadRequest) -> None:
    """Refuse rows whose lengths show that the cells were split wrongly."""
    widths = table.widths
    advice = f"quote names that hold the delimiter, or give {typed('--columns 1,2')} to read only the first two fields"
    if column_names and table.delimiter != SPACE:
        table.refuse(
            widths > len(column_names),
            f"more fields than the header's {len(column_names)} (quote a field with {table.delimiter!r} in it)",
        )
    elif request.columns is None and table.records is not None:
        table.refuse(widths != 2, f"expected two names before the edge's attributes ({advice})")
    elif request.columns is None and widths.min() < widths.max():
        usual = int(np.bincount(widths).argmax())
        kinds = len(np.unique(widths))
        ragged = kinds > 2 or not (table.column(2).numeric() | (widths < 3)).all()
        ragged &= table.delimiter == SPACE or bool((widths < 3).any()) or kinds > 2
        table.refuse((widths != usual) & ragged, f"most rows have {usual} fields and this one has not ({advice})")


def fault_of_edge_list(headed: HeadedTable, chosen: EdgeColumns, request: ReadRequest) -> InputError | None:
    """Return the error that says why the table is no list of edges, or None if it may be one."""
    table = headed.body
    try:
        table.refuse(table.widths <= max(chosen.ends), "an edge needs two node names")
        _check_widths(table, headed.column_names, request)
    except InputError as error:
        return error
    is_guessed = request.columns is None and request.delimiter is None and request.format is None
    is_spaced = table.delimiter == SPACE
    if is_guessed and chosen.score < 9 and (fault := fault_of_ends(headed.columns, chosen.ends, is_spaced)):
        return table.source.error(
            f"not a list of edges: {fault} (try {typed('--delimiter')} or {typed('--format edgelist')})"
        )
    return None


def _add_records(parsed: ParsedGraph, table: CellTable, records: Cells) -> None:
    """Add the edge attributes that networkx ends each line with, as in {'weight': 2}."""
    distinct, positions = records.take(table.lines - 1).distinct()
    entries = [dict(_ENTRY.findall(record)) for record in distinct]

    def cells(key: str) -> Cells:
        return Cells.of([entry.get(key, "") for entry in entries]).take(positions)

    parsed.has_no_default_weight = False
    for key in dict.fromkeys(key for entry in entries for key in entry):
        parsed.values[key] = partial(lambda name: numbers(cells(name), table.lines, table.source, name), key)
        parsed.labels[key] = partial(lambda name: [cell.strip("'\"") for cell in cells(name).tolist()], key)


def end_cells(table: CellTable, chosen: EdgeColumns) -> Cells:
    """Return each edge's source and target in turn.

    pandas writes a column of integers that once had a gap as 1.0, 2.0, ... If the other end is written 1, 2, ..., the
    ".0" is removed.
    """
    for floating, plain in (chosen.ends, chosen.ends[::-1]):
        if chosen.columns[floating].cells[0].endswith(".0") and is_count(chosen.columns[plain].cells[0]):
            sides = {k: table.column(k) for k in chosen.ends}
            if sides[floating].matching(r"^[0-9]+\.0$").all() and sides[plain].matching("^[0-9]+$").all():
                table.source.notes.append(
                    Note("whole_number_names", f"names such as {sides[floating][0]!r} were read as whole numbers")
                )
                sides[floating] = Cells(pc.utf8_slice_codeunits(sides[floating].array, 0, -2))
                return Cells.interleaved(*sides.values())
    return table.cells.take(np.add.outer(table.firsts, chosen.ends).ravel())


def column_reader(table: CellTable) -> Callable[[int], Floats]:
    """Return a function that parses a column of the table as weights."""
    return lambda column: numbers(table.column(column), table.lines, table.source, "the weight")


def read_edge_list(headed: HeadedTable, chosen: EdgeColumns, request: ReadRequest) -> ParsedGraph:
    """Parse a table with one edge in each row."""
    table = headed.body
    headed.accept()
    ends = end_cells(table, chosen)
    table.refuse(ends.empty().reshape(-1, 2).any(axis=1), "a node's name is empty")
    parsed = chosen.parsed_graph(*ends.distinct(), column_reader(table), request, table.source)
    if table.records is not None:
        _add_records(parsed, table, table.records)
    return with_names_checked(apply_comments(parsed, table, request), request, table.source)


def column_of_edge_names(columns: SampledColumns) -> int | None:
    """Return the column that names each edge as in "A (pp) B". Cytoscape's edge table has that, and no ends."""
    for k in range(min(columns.width, 2 * SNIFFED_COLUMNS)):
        if columns[k].examples and all(re.match(_CYTOSCAPE_NAME, name[:300]) for name in columns[k].examples):
            return k
    return None


def read_edge_names(headed: HeadedTable, column: int, request: ReadRequest) -> ParsedGraph:
    """Parse a table whose edges are given by names such as "A (pp) B"."""
    table = headed.body
    cells = headed.body.column(column)
    table.refuse(~cells.matching(_CYTOSCAPE_NAME), "expected an edge's name, such as 'A (pp) B'")
    parts = pc.extract_regex(cells.array, _CYTOSCAPE_NAME)
    ends = Cells.interleaved(Cells(parts.field(0)), Cells(parts.field(1)))
    headed.accept()
    notes: list[str] = [
        Note("ends_from_names", f"the sources and targets were read from the edges' names, such as {cells[0][:60]!r}"),
    ]
    chosen = EdgeColumns(headed.columns, (column, column), None, 0, notes)
    return chosen.parsed_graph(*ends.distinct(), column_reader(table), request, table.source)

"""Reading a collection from one table, in which a column says which graph each row belongs to.

A row is an edge, or a whole molecule. The edges are read as one disjoint union, so that weights, direction and labels
mean the same in every graph, and that is then cut into the graphs. A graph that cannot be read keeps its place, with a
note that names it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ..graph.graph import LABEL, Collection, Graph
from ..graph.names import TypedNames, order_by_name
from ..graph.unions import parts_of_union
from ..numerics import Ints, offsets
from ..runtime.errors import InputError
from ..runtime.garbage import without_collections
from ..runtime.notes import assumed, counted
from ..runtime.options import ReadOptions, TableOptions
from .building import to_graph
from .formats.binary import read_arrow, sampled_columns
from .formats.edge_list import EdgeColumns, with_names_checked
from .formats.molecules import name_column, parse_molecule, smiles_column
from .keyed_tables import KeyedTable, as_cells, column_named, open_table, require_ids
from .objects.molecules import molecule_or_reason
from .parsed import ParsedGraph, empty_parsed_graph
from .source import InputSource
from .tables.ambiguity import naming_ambiguities
from .tables.cells import Cells, is_count, names_of, numbers, to_numpy
from .tables.names import is_key_name, named_end_pairs, restore

# So many unreadable graphs are named. If so many come before any readable one, the fault is the whole table's.
NAMED_SKIPS = 20
# Not 007, nor more digits than a float holds, since those are codes.
_PLAIN_NUMBER = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+([eE][+-]?[0-9]+)?)?$"


class ColumnRoles(NamedTuple):
    """The columns that make a table's graphs, by name: one of `molecules`, or else the `ends` of the edges."""

    molecules: str | None = None
    ends: tuple[str, ...] = ()


def molecule_ids(names: Sequence[str]) -> str | None:
    """Return the column that names the rows of a table of molecules, or None if these columns have no molecules."""
    if (column := smiles_column(names)) is None:
        return None
    return names[column if (named := name_column(names)) is None else named]


def with_named_columns(keyed: KeyedTable) -> KeyedTable:
    """Return the table with names in place of the column numbers among its options, which dropping columns shifts."""
    name_of = partial(column_named, names=keyed.table.column_names, where=keyed.source.name)
    given = {name: getattr(keyed.request, name) for name in ("weight", "layers", "edge_label")}
    named: dict[str, Any] = {name: name_of(value) for name, value in given.items() if is_count(str(value))}
    columns = keyed.request.columns and list(map(name_of, keyed.request.columns))
    return keyed._replace(request=replace(keyed.request, columns=columns, **named))


def roles_in(keyed: KeyedTable, carried: Sequence[str] = ()) -> ColumnRoles:
    """Find the column of molecules or those of the edges' ends, among those that are neither the id nor `carried`."""
    table, by, source, request, _ = keyed
    names = table.column_names
    if (
        request.columns is None
        and (column := names.index("ROMol") if "ROMol" in names else smiles_column(names)) is not None
    ):
        return ColumnRoles(names[column])
    if not len(table):
        raise source.error("the table has no rows, so it holds no graphs")
    others = table.drop_columns(list({by, *carried}))
    if request.columns is None and others.num_columns == 2 and (named := named_end_pairs(others.column_names)):
        return ColumnRoles(ends=tuple(others.column_names[k] for k in min(named)))
    with naming_ambiguities(source.name):
        chosen = EdgeColumns.of(sampled_columns(others, source), request, source)
        if chosen.doubt is not None:
            raise chosen.doubt
    return ColumnRoles(ends=tuple(request.columns or (others.column_names[k] for k in chosen.ends)))


def parse_edges(keyed: KeyedTable, roles: ColumnRoles, source: InputSource) -> tuple[ParsedGraph, ParsedGraph]:
    """Parse all the rows as edges of one graph. Return it whole, and without any words for a missing name."""
    table = keyed.table.drop_columns(keyed.by)
    whole = read_arrow(table, source, replace(keyed.request, columns=list(roles.ends)))
    for name in whole.values.keys() & table.column_names if keyed.is_text else ():
        if pa.types.is_integer(table[name].type):
            continue
        whole.values[name] = partial(lambda column: numbers(as_cells(column), None, source, "the weight"), table[name])
    return whole, with_names_checked(whole, keyed.request, source)


def _node_column(nodes: KeyedTable) -> str:
    """Return the column of the nodes' own ids: the one named id or node, or else the first beside the graph's."""
    if not (names := [name for name in nodes.table.column_names if name != nodes.by]):
        raise nodes.source.error(f"a table of nodes needs a column of their ids beside {nodes.by!r}")
    return str(min(names, key=lambda name: (name.lower() != "id", not is_key_name(name) or name.lower() == "name")))


def _attribute(column: Any, is_text: bool) -> list[Any]:
    """Return a column of the nodes as a list. Text that is all plain numbers becomes numbers."""
    if is_text and pc.all(pc.match_substring_regex(column, _PLAIN_NUMBER)).as_py():
        column = column.cast(pa.float64() if pc.any(pc.match_substring(column, ".")).as_py() else pa.int64())
    if column.type not in (pa.string(), pa.large_string()):
        return list(column.to_pylist())
    coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return list(np.array(coded.dictionary.to_pylist(), object)[to_numpy(coded.indices)].tolist())


class _Rows(NamedTuple):
    """A table whose rows are sorted by graph. Those of graph k start at `starts[k]`."""

    keyed: KeyedTable
    starts: Ints

    @classmethod
    def of(cls, keyed: KeyedTable, ids: Any) -> "_Rows":
        graphs = to_numpy(pc.index_in(keyed.table[keyed.by], ids))
        table = keyed.table.take(graphs.argsort(kind="stable")) if (np.diff(graphs) < 0).any() else keyed.table
        return cls(keyed._replace(table=table), offsets(np.bincount(graphs, minlength=len(ids))))

    def of_graphs(self, graphs: Ints) -> tuple[KeyedTable, Ints]:
        """Return the rows of these graphs, which are in order, and for each row the position of its graph there."""
        counts = self.starts[graphs + 1] - self.starts[graphs]
        owners = np.arange(len(graphs)).repeat(counts)
        if graphs[-1] - graphs[0] + 1 == len(graphs):
            table = self.keyed.table.slice(self.starts[graphs[0]], len(owners))
        else:
            table = self.keyed.table.take((self.starts[graphs] - offsets(counts)[:-1])[owners] + np.arange(len(owners)))
        return self.keyed._replace(table=table), owners


def _listed_nodes(nodes: KeyedTable, is_mixed: bool, source: InputSource) -> tuple[list[str], Ints]:
    """Return the distinct ids in a table of nodes as text, and each row's position among them."""
    texts = names_of(nodes.table[_node_column(nodes)], is_mixed)
    if texts.null_count:
        raise source.error("a row of the table of nodes has no node id")
    return Cells(texts).distinct()


def _read_union(edges: _Rows, nodes: _Rows | None, roles: ColumnRoles, graphs: Ints) -> tuple[Graph, Ints]:
    """Read these graphs as one disjoint union. Return it, and where each graph's nodes start."""
    keyed, owners = edges.of_graphs(graphs)
    source = replace(keyed.source, notes=list(keyed.source.notes))
    whole, parsed = parse_edges(keyed, roles, source) if len(owners) else (empty_parsed_graph(),) * 2
    names, is_integer = list(parsed.names), isinstance(parsed.names, TypedNames)
    if nodes is not None:
        listed, listed_owners = nodes.of_graphs(graphs)
        kind = listed.table[_node_column(listed)].type
        listed_names, codes = _listed_nodes(listed, kind != keyed.table[roles.ends[0]].type, source)
        names = list(dict.fromkeys([*names, *listed_names]))
        is_integer = (is_integer or not len(owners)) and pa.types.is_integer(kind)

    # A node is its graph and the rank of its name, in one number.
    names = [names[k] for k in order_by_name(names).tolist()] if names else []
    rank_of, radix = {name: rank for rank, name in enumerate(names)}, max(len(names), 1)
    ranks = np.array([rank_of.get(name, -1) for name in whole.names], np.int64)[
        np.array((whole.sources, whole.targets))
    ]
    ends = owners * radix + ranks
    if nodes is None:
        keys = np.sort(ends[ranks >= 0])  # several times as fast as the hashing of np.unique
        keys = keys[np.diff(keys, prepend=-1) > 0]
    else:
        keys = listed_owners * radix + np.array([rank_of[name] for name in listed_names], np.int64)[codes]
        keys = keys[order := keys.argsort(kind="stable")]
        if len(twice := keys[1:][np.diff(keys) == 0]):
            raise source.error(f"node {names[twice[0] % radix]!r} is listed twice among the nodes")
        if len(unknown := ends[(ranks >= 0) & ~np.isin(ends, keys)]):
            raise source.error(f"node {names[unknown[0] % radix]!r} is in an edge, but not among the nodes")
        others = listed.table.drop_columns([listed.by, _node_column(listed)]).take(order)
        parsed.attributes = {name: _attribute(others[name], listed.is_text) for name in others.column_names}

    # As in any file, a file's names are text.
    typed_names = np.array(list(map(int, names)) if is_integer and not source.parts else names, object)
    parsed.names = typed_names[keys % radix].tolist()
    parsed.sources, parsed.targets = keys.searchsorted(ends[:, (ranks >= 0).all(axis=0)]).astype(np.int32)
    request = replace(keyed.request, keeps_order=True)
    if LABEL in parsed.labels and request.edge_label is None and LABEL not in (request.weight, request.layers):
        request.edge_label = LABEL
    if request.edge_label in parsed.labels and not keyed.is_text and whole is parsed:
        parsed.labels[request.edge_label] = partial(_attribute, keyed.table[request.edge_label], False)
    union = replace(to_graph(parsed, request, source, "dataframe"), _labelled=("nodes", "edges"))
    return union, keys.searchsorted(np.arange(len(graphs) + 1) * radix)


def _unreadable(read: Callable[[Ints], object], count: int) -> dict[int, str]:
    """Find by bisection the graphs that cannot be read, and return the reason for each."""
    reasons: dict[int, str] = {}
    waiting, has_read_some = [np.arange(count)], False
    while waiting and (has_read_some or len(reasons) <= NAMED_SKIPS):
        try:
            read(graphs := waiting.pop())
            has_read_some = True
        except InputError as error:
            if len(graphs) == 1:
                reasons[int(graphs[0])] = str(error)
            else:
                waiting += np.array_split(graphs, 2)[::-1]
    return reasons if has_read_some else dict.fromkeys(range(count), reasons[0]) | reasons


def _graphs_of_edges(edges: _Rows, nodes: _Rows | None, roles: ColumnRoles, titles: list[str]) -> list[Graph | str]:
    """Return each graph, or the reason why it cannot be read."""
    read, readable = partial(_read_union, edges, nodes, roles), np.arange(len(titles))
    found: dict[int, Graph | str] = {}
    try:
        union = read(readable)
    except InputError:
        found |= _unreadable(read, len(titles))
        if not len(readable := np.delete(readable, list(found))):
            return [found[k] for k in range(len(titles))]
        union = read(readable)
    part = parts_of_union(*union, [titles[k] for k in readable.tolist()])
    with without_collections():
        found |= {k: part(position) for position, k in enumerate(readable.tolist())}
    return [found[k] for k in range(len(titles))]


def _molecules(rows: _Rows, column: str, titles: list[str]) -> list[Graph | str]:
    """Return each molecule, or the reason why it cannot be read."""
    keyed = rows.keyed
    if len(repeated := np.flatnonzero(np.diff(rows.starts) > 1)):
        raise keyed.source.error(f"several molecules have the {keyed.by} {titles[repeated[0]]!r}")

    def read(value: Any, title: str) -> Graph | str:
        molecule = molecule_or_reason(value, source := InputSource(title, [], ""))
        if isinstance(molecule, str) or not molecule.GetNumAtoms():
            return molecule if isinstance(molecule, str) else "it has no atoms"
        return to_graph(parse_molecule(molecule, title), keyed.request, source, "smiles" if keyed.is_text else "rdkit")

    return list(map(read, keyed.table[column].to_pylist(), titles))


def sorted_ids(column: Any, is_text: bool) -> Any:
    """Return the distinct ids in order. Those from a text file are in the order of their numbers, if all are such."""
    ids = pc.unique(column)
    return ids.take(order_by_name(ids.to_pylist()) if is_text and len(ids) else pc.sort_indices(ids))


def _with_common_ids(tables: list[KeyedTable]) -> list[KeyedTable]:
    """Return the tables with their graph ids in one type: that of the first if both are integers, or else text."""
    columns = [keyed.table[keyed.by] for keyed in tables]
    if len({column.type for column in columns}) == 1:
        return tables
    are_integers = all(pa.types.is_integer(column.type) for column in columns)
    columns = [column.cast(pa.int64()) if are_integers else names_of(column, True) for column in columns]
    return [
        keyed._replace(table=keyed.table.drop_columns(keyed.by).append_column(keyed.by, column))
        for keyed, column in zip(tables, columns, strict=True)
    ]


def _carried(rows: _Rows, names: Sequence[str], titles: list[str]) -> dict[str, Any]:
    """Return each graph's value in these columns, with null for a graph without rows. It must have only one."""
    table, counts = rows.keyed.table, np.diff(rows.starts)
    firsts = pa.array(rows.starts[:-1], mask=counts == 0)
    for name in names if counts.max(initial=0) > 1 else ():
        codes = to_numpy(names_of(table[name], False).dictionary_encode(null_encoding="encode").indices)
        if (differs := codes != codes[rows.starts[:-1].repeat(counts)]).any():
            title = titles[rows.starts.searchsorted(differs.argmax(), "right") - 1]
            raise rows.keyed.source.error(f"graph {title!r} has several values of {name!r}, where one is needed")
    return {name: table[name].take(firsts) for name in names}


def read_rows(
    edges: KeyedTable, nodes: KeyedTable | None, roles: ColumnRoles, carried: Sequence[str] = ()
) -> tuple[list[Graph | str], Any]:
    """Read the graphs of a table in the order of their ids.

    Return each graph or the reason why it cannot be read, and an Arrow table of their ids and `carried` columns.
    """
    tables = [edges] if nodes is None else [edges, nodes]
    for keyed in tables:
        require_ids(keyed.table[keyed.by], keyed.by, keyed.source)
    tables = _with_common_ids(tables)
    chunks = [chunk for keyed in tables for chunk in keyed.table[keyed.by].chunks]
    ids = sorted_ids(pa.chunked_array(chunks, tables[0].table[edges.by].type), any(own.is_text for own in tables))
    titles = names_of(pa.chunked_array([ids]), True).to_pylist()
    titles = list(map(restore, titles)) if edges.is_text else titles
    rows, *node_rows = (_Rows.of(keyed, ids) for keyed in tables)
    values = _carried(rows, carried, titles)
    columns = pa.table([pa.array(titles) if edges.is_text else ids, *values.values()], [edges.by, *values])
    if roles.molecules is not None:
        if node_rows:
            raise edges.source.error("a table of molecules takes no table of nodes")
        return _molecules(rows, roles.molecules, titles), columns
    rows = rows._replace(
        keyed=rows.keyed._replace(table=rows.keyed.table.drop_columns(list(set(carried) - {edges.by})))
    )
    return _graphs_of_edges(rows, next(iter(node_rows), None), roles, titles), columns


def notes_on_skipped(reasons: Sequence[tuple[Any, str]], count: int) -> list[str]:
    """Return warnings that name the first of so many graphs that were left out, from their ids and the reasons."""
    named = reasons[:NAMED_SKIPS]
    texts = [f"graph {title!r:.80} was left out: {reason}" for title, reason in named]
    texts += [f"{counted(count - len(named), 'more graph', 'was')} left out"] * (count > len(named))
    return [assumed("records_skipped", text) for text in texts]


def read_graph_table(given: Any, reading: ReadOptions, options: TableOptions) -> Collection:
    """Read the graphs in a file or a data frame, by the column `options.by`."""
    assert options.by is not None
    edges = with_named_columns(open_table(given, options.by, "the table", reading))
    plain = ReadOptions(encoding=edges.request.encoding)
    nodes = None if options.nodes is None else open_table(options.nodes, options.by, "the nodes", plain)
    carried = [column_named(name, edges.table.column_names, edges.source.name) for name in options.carry]
    found, columns = read_rows(edges, nodes, roles_in(edges, carried), carried)
    titles = names_of(columns[0], True).to_pylist()
    skipped = [(title, reason) for title, reason in zip(titles, found, strict=True) if isinstance(reason, str)]
    if len(skipped) == len(found):
        raise InputError(f"{skipped[0][1]} (in graph {skipped[0][0]!r})" if skipped else "the table holds no graphs")
    notes = tuple(notes_on_skipped(skipped, len(skipped)))
    graphs = [
        Graph([], sp.csr_array((0, 0)), False, notes=notes, source=title, _is_unreadable=True)
        if isinstance(graph, str)
        else graph
        for title, graph in zip(titles, found, strict=True)
    ]
    first = next(k for k, graph in enumerate(found) if isinstance(graph, Graph))
    graphs[first] = replace(graphs[first], notes=graphs[first].notes + notes)  # a task may see only the readable ones
    return Collection(graphs, rows=columns)

"""Tables with one edge a row: plain and CSV edge lists, SNAP, KONECT, and SIF."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Floats, Ints, ranges
from ...errors import InputError, listing
from .cells import Cells, is_count, is_number, numbers
from .listing import Listing, Request, numbered_names
from .source import Source
from .table import SAMPLE, SPACE, Table

MAX_TITLE_LINES = 20
_NOUN = "(node|vertex|id|name|gene|protein|user|symbol|interactor|neuron)"
_SOURCE = re.compile(rf"{_NOUN}*(source|src|from|start|origin|pre|tail|sender){_NOUN}*|{_NOUN}+[1a]")
_TARGET = re.compile(rf"{_NOUN}*(target|tgt|trg|dst|dest|destination|to|end|post|head|receiver){_NOUN}*|{_NOUN}+[2b]")
_SIF_TYPES = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "interacts", "interacts with"}


def named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    words = [re.sub(r"[\W_]", "", cell[:40].lower()) for cell in header]
    found = [[k for k, word in enumerate(words) if pattern.fullmatch(word)] for pattern in (_SOURCE, _TARGET)]
    return (found[0][0], found[1][0]) if found[0] and found[1] else None


def pick_columns(header: Sequence[str], width: int, wanted: Sequence[str | int] | None, source: Source) -> list[int]:
    """The positions of the source, the target and, if it was asked for, the weight."""
    if wanted is None:
        index_column = int(len(header) > 2 and not header[0])
        return list(named_ends(header) or (index_column, index_column + 1))
    if len(wanted) not in (2, 3):
        raise InputError(f"columns must be source,target or source,target,weight, not {list(wanted)}")
    positions = []
    for column in map(str, wanted):
        if column not in header and not (is_count(column) and 1 <= int(column) <= width):
            known = f"{listing(header, 12)}, or " if header else ""
            raise source.error(f"no column {column!r}; the columns are {known}numbered 1 to {width}")
        positions.append(header.index(column) if column in header else int(column) - 1)
    return positions


def _rows_above_the_edges(table: Table, request: Request) -> int:
    """How many rows at the top are a title or a header. Whatever is assumed is noted."""
    if request.header is False:
        return 0
    head, advice = table.head(), " (--no-header reads it as an edge)"
    wanted = [str(column) for column in request.columns or () if not is_count(str(column))]
    pair = table.cells.take(ranges(table.firsts, np.minimum(table.widths, 2))) if len(table) <= SAMPLE * 500 else None

    def recurs(row: list[str]) -> bool:
        copies = head.count(row)
        if pair is None:
            return any(cell in other[:2] for cell in row[:2] for other in head if other != row)
        return any(pair.count(cell) > copies * row[:2].count(cell) for cell in row[:2] if cell) and copies == 1

    for k, row in enumerate(head[:MAX_TITLE_LINES]):
        named = set(wanted) <= set(row) if wanted else named_ends(row) and (len(row) > 2 or not recurs(row))
        like_edges_above = any(len(above) == len(row) and recurs(above) for above in head[:k])
        if named and not like_edges_above and not any(map(is_number, row[:3])):
            table.note_skipped(k)
            if not request.header and not re.match("source|from|src|node|id", row[0].lower()):
                table.rows(slice(k, k + 1)).note_skipped(1, advice)
            return k + 1
    body = head[min(MAX_TITLE_LINES, len(head) // 2 or 1) :]
    width = len(body[-1]) if body and len({len(row) for row in body}) == 1 else None
    numeric = [k for k in range(3) if body and all(len(row) > k and is_number(row[k]) for row in body)]
    skipped = 0
    for row in head[: min(MAX_TITLE_LINES, len(head) - 1)]:
        out_of_type = [k for k in numeric if k < len(row) and not is_number(row[k])]
        some_numbers = any(map(is_number, row[:2])) and len(row) == width and row[0]
        lone = len(row) < 2 and not recurs(row)
        odd_width = len(row) != width and width is not None and not all(map(is_number, row[2:] or ["0"]))
        if not (
            lone
            or (not row[0] and len(row) > 2)
            or ((out_of_type or odd_width) and not some_numbers and not recurs(row))
        ):
            break
        skipped += 1
    if request.header:
        return skipped if skipped and len(head[skipped - 1]) == len(head[-1]) else skipped + 1
    table.note_skipped(skipped, advice)
    first = head[skipped]
    if len(head) > skipped + 1 and not any(map(is_number, first[:2])) and not recurs(first):
        table.source.notes.append(
            f"line {table.lines[skipped]} was read as an edge: {table.shown(skipped)} (--header if it is a header)"
        )
    return skipped


def _without_repeated_header(table: Table, header: list[str]) -> Table:
    """Part files, and files joined end to end, each bring their own header."""
    repeated = table.widths == len(header)
    for k, cell in enumerate(header):
        if not repeated.any() or not table.column(k).count(cell):
            return table
        repeated &= np.array(table.column(k).array.to_numpy(zero_copy_only=False) == cell)
    return table.rows(~repeated)


def _check_widths(table: Table, header: list[str], request: Request) -> None:
    """Rows of unequal length mean that the cells are not what they seem."""
    widths = table.widths
    if header and table.delimiter != SPACE:
        table.refuse(
            widths > len(header),
            f"more fields than the header's {len(header)} (quote a field with {table.delimiter!r} in it)",
        )
    if request.columns is not None or widths.min() == widths.max() or (header and table.delimiter != SPACE):
        return
    usual = int(np.bincount(widths).argmax())
    advice = "quote names that hold the delimiter, or give --columns 1,2 to read only the first two fields"
    ragged = len(np.unique(widths)) > 2 or not (table.column(2).numeric() | (widths < 3)).all()
    ragged &= table.delimiter == SPACE or bool((widths < 3).any()) or len(np.unique(widths)) > 2
    table.refuse((widths != usual) & ragged, f"most rows have {usual} fields and this one has not ({advice})")


def _dictionary_values(table: Table) -> dict[str, Callable[[], Floats]]:
    """networkx ends a line with the edge's attributes, as in {'weight': 2}."""
    entry = re.compile(r"'([^']+)': (?:np\.\w+\()?([^,)}]*)")
    records = [dict(entry.findall(" ".join(table.row(k)[2:]))) for k in np.flatnonzero(table.widths > 3).tolist()]

    def read(key: str) -> Floats:
        values = np.full(len(table), np.nan)
        cells = Cells.of([record.get(key, "") for record in records])
        values[table.widths > 3] = numbers(cells, table.lines[table.widths > 3], table.source, key)
        return values

    return {key: partial(read, key) for key in dict.fromkeys(key for record in records for key in record)}


def read_edge_list(table: Table, request: Request) -> Listing:
    source = table.source
    skipped = _rows_above_the_edges(table, request) if len(table) else 0
    header = table.row(skipped - 1) if 0 < skipped <= len(table) else []
    table = table.rows(slice(skipped, None))
    table = _without_repeated_header(table, header) if header else table
    if not len(table):
        raise source.error("the file lists no edges, so the graph has no nodes")
    width = int(table.widths.max(initial=0))
    if named_ends(header) and header[0] and (table.widths == len(header) + 1).all() and _is_row_index(table):
        header = ["", *header]  # R leaves the column of row names out of the header
    if len(header) < 2 or (table.delimiter == SPACE and len(header) != width and not named_ends(header)):
        header = []
    columns = pick_columns(header, max(width, len(header)), request.columns, source)
    table.refuse(table.widths <= max(columns[:2]), "an edge needs two node names")
    ends = table.cells.take(np.add.outer(table.firsts, columns[:2]).ravel())
    table.refuse(ends.empty().reshape(-1, 2).any(axis=1), "a node's name is empty")
    names, positions = ends.distinct()
    found = Listing(names, positions[::2], positions[1::2])
    if fraction := next((name for name in names[:SAMPLE] if is_number(name) and re.search("[.,]0*[1-9]", name)), None):
        source.notes.append(
            f"{fraction!r} was read as a node's name; if it is a value, --columns or --format settles it"
        )
    if table.delimiter == SPACE and width > 2 and table.column(2).matching(r"^\{").all():
        found.values = _dictionary_values(table)
    else:
        _check_widths(table, header, request)

        def read(column: int) -> Floats:
            return numbers(table.column(column), table.lines, source, "the weight")

        others = columns[2:] or [k for k in range(min(width, 1000)) if k not in columns and header[k : k + 1] != [""]]
        titles = {k: header[k] if k < len(header) else f"column {k + 1}" for k in others}
        found.values = {title: partial(read, k) for k, title in titles.items()}
        found.default_weight = next((titles[k] for k in others if k > max(columns[:2]) or k in columns), None)
        if isinstance(request.weight, str) and is_count(request.weight) and 0 < int(request.weight) <= width:
            found.values.setdefault(request.weight, partial(read, int(request.weight) - 1))
    return _apply_comments(found, table, request)


def _is_row_index(table: Table) -> bool:
    return table.column(0).tolist()[:SAMPLE] == numbered_names(min(len(table), SAMPLE), 1) and table.row(-1)[0] == str(
        len(table)
    )


def _apply_comments(found: Listing, table: Table, request: Request) -> Listing:
    """KONECT and SNAP describe the graph in comments."""
    source, comments = table.source, table.comments
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments[0]) if comments else None
    counts: list[int] = []
    if konect:
        found.directed = konect[1] == "asym"
        if len(comments) > 1 and re.fullmatch(r"%\s*[0-9]{1,18}(\s+[0-9]{1,18}){2}", comments[1]):
            counts = [int(word) for word in comments[1][1:].split()]
    elif said := re.search(
        r"nodes\s*[:=]\s*([0-9]{1,18})\b[,;]?\s+edges\s*[:=]\s*([0-9]{1,18})\b", "\n".join(comments), re.I
    ):
        counts = [int(said[2]), int(said[1])]
    if not konect and request.directed is None and any(re.search(r"\bdirected\b", line, re.I) for line in comments):
        source.notes.append("read as undirected, but a comment calls it directed (--directed keeps the directions)")
    if counts:
        source.require_count("edges", counts[0], len(table), exact=False)
    if konect and konect[1] == "bip":
        return _two_sides(found, counts[1:] or [0, 0], source)
    if counts:
        found.names = _with_isolated(found.names, counts[1], source)
    elif len(table) > 3 and table.row(0)[1:] == [str(len(table) - 1)] and _could_count(table.row(0)[0], found):
        source.notes.append(
            f"line {table.lines[0]} was read as an edge, but may count nodes and edges (--header skips it)"
        )
    return found


def _could_count(cell: str, found: Listing) -> bool:
    return is_count(cell) and 0 <= len(found.names) - int(cell) <= 2


def _with_isolated(names: list[str], declared: int, source: Source) -> list[str]:
    if source.declared_nodes(declared, None) <= len(names):
        return names
    present = set(names)
    missing = [name for name in numbered_names(declared, int("0" not in present)) if name not in present]
    if len(names) + len(missing) == declared:
        return names + missing
    source.notes.append(f"the header declares {declared:,} nodes, but only the {len(names):,} with edges have names")
    return names


def _two_sides(found: Listing, declared: list[int], source: Source) -> Listing:
    """In a bipartite KONECT file each column numbers its own nodes from 1."""
    names: list[str] = []
    ends: list[Ints] = []
    for prefix, column, count in zip("LR", (found.sources, found.targets), declared, strict=True):
        used, positions = np.unique(column, return_inverse=True)
        ends.append(positions + len(names))
        names += [prefix + name for name in _with_isolated([found.names[k] for k in used], count, source)]
    source.notes.append("bipartite: the first column's nodes are named L1, L2, ... and the second's R1, R2, ...")
    return replace(found, names=names, sources=ends[0], targets=ends[1])


def looks_like_sif(table: Table) -> bool:
    rows = [row for row in table.head() if len(row) > 1]
    if not rows or any(len(row) < 3 for row in rows) or named_ends(rows[0]):
        return False
    kinds, firsts, others = (
        {row[1] for row in rows},
        {row[0] for row in rows},
        {cell for row in rows for cell in row[2:]},
    )
    if kinds & (firsts | others) or any(map(is_number, kinds)):
        return False
    return kinds <= _SIF_TYPES or (bool(firsts & others) and not all(map(is_number, others)))


def read_sif(table: Table) -> Listing:
    """A row is a node, the kind of interaction, and any number of partners; or a node alone."""
    table.refuse(table.widths == 2, "a SIF line is a node alone, or a node, an interaction and its partners")
    partners = np.maximum(table.widths - 2, 0)
    positions = np.sort(np.concatenate((table.firsts, ranges(table.firsts + 2, partners))))
    cells = table.cells.take(positions)
    if cells.empty().any():
        raise table.source.error(
            "a node's name is empty", int(table.lines.repeat(partners + 1)[cells.empty().argmax()])
        )
    names, nodes = cells.distinct()
    is_first = np.isin(positions, table.firsts)
    return Listing(names, nodes[is_first].repeat(partners), nodes[~is_first])

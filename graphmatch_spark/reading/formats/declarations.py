"""What the comments above an edge list declare, as KONECT and SNAP write them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.notes import Note, assumed, typed
from ...numerics.arrays import Ints
from ..listing import Listing, Request, numbered_names
from ..sources.source import Source
from ..tables.cells import is_count
from ..tables.table import Table


def apply_comments(found: Listing, table: Table, request: Request) -> Listing:
    source = table.source
    comments = list(table.comments.values())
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
        source.notes.append(
            assumed(
                "direction_ignored",
                f"read as undirected, but a comment calls it directed ({typed('--directed')} keeps the directions)",
            )
        )
    if counts:
        source.require_count("edges", counts[0], len(found.sources), exact=False)
    if konect and konect[1] == "bip":
        return _two_sides(found, counts[1:] or [0, 0], source)
    if counts:
        found.names = _with_isolated(found.names, counts[1], source)
    elif len(table) > 3 and table.row(0)[1:] == [str(len(found.sources) - 1)] and _could_count(table.row(0)[0], found):
        source.notes.append(
            assumed(
                "header",
                f"line {table.lines[0]} was read as an edge, but may count nodes and edges "
                f"({typed('--header')} skips it)",
            )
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
    source.notes.append(
        assumed(
            "isolated_nodes",
            f"the header declares {declared:,} nodes, but only the {len(names):,} with edges have names",
        )
    )
    return names


def _two_sides(found: Listing, declared: list[int], source: Source) -> Listing:
    """In a bipartite KONECT file each column numbers its own nodes from 1."""
    source.notes.append(
        Note("bipartite", "bipartite: the first column's nodes are named L1, L2, ... and the second's R1, R2, ...")
    )
    return with_sides_apart(found, "LR", lambda side, names: _with_isolated(names, declared[side], source))


def with_sides_apart(found: Listing, prefixes: Sequence[str], all_of: Any = lambda side, names: names) -> Listing:
    """`all_of` gives a side's names from those that have edges."""
    names: list[str] = []
    ends: list[Ints] = []
    for side, column in enumerate((found.sources, found.targets)):
        used, positions = np.unique(column, return_inverse=True)
        ends.append(positions + len(names))
        names += [f"{prefixes[side]}{name}" for name in all_of(side, [found.names[k] for k in used])]
    return replace(found, names=names, sources=ends[0], targets=ends[1])

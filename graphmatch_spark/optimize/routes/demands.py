"""A table of demands, each with a path or with its two ends."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError, listing
from ...core.notes import assumed
from ...graphs.naming import NodeIndex
from ...numerics.arrays import Floats, Ints
from ...reading.objects.convert import is_file
from .network import Network, amount
from .records import Records, Row, read_records

_BETWEEN_NODES = tuple(map(re.compile, (r"->|=>|→|>", ";", r"\|", ",", r"\s+", "-", "/")))


class Demands(NamedTuple):
    """`arcs[starts[k]:starts[k + 1]]` lie along `paths[k]`. Those that are `chosen` were given by their ends."""

    records: Records
    paths: list[list[int]]
    chosen: set[int]
    arcs: Ints
    starts: Ints

    def amounts(self, role: str, default: float | None = None, infinite_ok: bool = False) -> Floats:
        values = np.array([amount(row.get(role, default)) for row in self.records.rows], float)
        if not (usable := (values >= 0) & (infinite_ok | np.isfinite(values))).all():
            k = int(usable.argmin())
            given = self.records.rows[k].get(role, "")
            raise self.records.error(k, f"the {role} must be a number of at least 0, not {given!r}")
        return values


def _names_in(value: Any, nodes: NodeIndex) -> list[Any]:
    """A node, a list of them, or a text such as "a b c", "a -> b -> c" or "['a', 'b']"."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [value] if isinstance(value, tuple) and value in nodes else list(value)
    if not isinstance(value, str) or value in nodes:
        return [value]
    inner = value[1:-1] if value[:1] + value[-1:] in ("[]", "()") else value
    best = [value]
    most = 0
    for mark in _BETWEEN_NODES:
        parts = [name for part in mark.split(inner) if (name := part.strip(" \t'\""))]
        if (known := sum(part in nodes for part in parts)) > most:
            best, most = parts, known
        if known == len(parts):
            return parts
    return best


def _stops(row: Row, nodes: NodeIndex) -> list[int]:
    """The nodes that a row names, in order."""
    ends = [row[role] for role in ("source", "destination") if role in row]
    cells = [row["path"], *row["rest"]] if "path" in row else row["rest"]
    try:
        names = [name for cell in cells if cell is not None for name in _names_in(cell, nodes) if name != ""]
        found = {name: nodes.get(name) for name in names + ends}
    except TypeError:
        raise InputError(f"expected the names of nodes, not {listing(cells or ends)}") from None
    if not names and len(ends) < 2:
        raise InputError("it needs a path, or a source and a destination")
    if unknown := [name for name, place in found.items() if place is None]:
        raise InputError(f"the network has no node {unknown[0]!r}")
    stops = [found[name] or 0 for name in names or ends]
    for role, end in (("source", 0), ("destination", -1)):
        if role in row and found[row[role]] != stops[end]:
            raise InputError(f"the {role} {row[role]!r} is not that of the path")
    if len(set(stops)) < len(stops) and names:
        raise InputError(f"the path comes to a node twice: {listing(names, 12)}")
    return stops


def read_demands(
    given: Any,
    what: str,
    network: Network,
    notes: list[str],
    leading: Sequence[str] = (),
    optional: Sequence[str] = (),
    backwards: bool = False,
) -> Demands:
    """Without titles, a row has the `leading` values and then its nodes. `backwards` gives the arcs of the way back."""
    records = read_records(given, what, ("path", "source", "destination", *leading, *optional), network.nodes, notes)
    rows = records.rows
    paths = list[list[int]]()
    if not rows:
        raise InputError(f"{given if is_file(given) else what}: there are no rows")
    untitled = not any(set(row) - {"rest", "name"} for row in rows)
    for k, row in enumerate(rows):
        if untitled:
            row.update(zip(leading, row["rest"], strict=False), rest=row["rest"][len(leading) :])
        try:
            if missing := [role for role in leading if row.get(role, "") == ""]:
                raise InputError(f"it has no {missing[0]}")
            paths.append(_stops(row, network.nodes))
        except InputError as error:
            raise records.error(k, str(error)) from None
    chosen = {k for k, row in enumerate(rows) if "path" not in row and not row["rest"]}
    are_pairs = untitled and all(len(row["rest"]) == len(path) == 2 for row, path in zip(rows, paths, strict=True))
    if are_pairs and (leading or is_file(given)):  # in Python, a list of two nodes alone is a path
        notes.append(
            assumed(
                "shortest_paths",
                f"each of the {what} names two nodes, which were taken as the ends of a path with the fewest hops",
            )
        )
        chosen = set(range(len(rows)))
    for k, path in zip(sorted(chosen), network.fewest_hops([paths[k] for k in sorted(chosen)], backwards), strict=True):
        if path is None:
            ends = [repr(network.names[node]) for node in paths[k][:: -1 if backwards else 1]]
            raise records.error(k, f"no path leads from {ends[0]} to {ends[1]}")
        paths[k] = path
    arcs, starts = network.along(paths, backwards)
    if (arcs < 0).any():
        k = int(np.searchsorted(starts, step := int(arcs.argmin()), "right")) - 1
        tail, head = [network.names[node] for node in paths[k][step - starts[k] :][:2]][:: -1 if backwards else 1]
        purpose = ", which the reply needs" if backwards and network.graph.directed else ""
        raise records.error(k, f"the network has no arc {tail!r} -> {head!r}{purpose}")
    return Demands(records, paths, chosen, arcs, starts)

"""From a network, its requests and its caches to the traffic that is left to place for."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from ...core.errors import InputError, listing
from ...core.notes import assumed
from ...core.options.general import Reading
from ...core.storage.uris import is_uri
from ...graphs.naming import NameIndex
from ...numerics.arrays import Floats, Ints
from ...reading.objects.convert import is_file, is_frame
from ..routes.demands import Demands, read_demands
from ..routes.network import Network, amount
from ..routes.records import read_records
from .costs import formula_of
from .options import Placing
from .traffic import Request, Traffic


class Instance(NamedTuple):
    """`held` are the nodes and items that are cached from the start, and `factors` scale the arcs' costs."""

    network: Network
    items: list[Hashable]
    capacities: Ints
    held: set[tuple[int, int]]
    traffic: Traffic
    factors: Floats
    total_rate: float


def _node(network: Network, name: Any, what: str) -> int:
    if (node := network.nodes.get(name)) is None:
        raise InputError(f"{what} names {name!r}, which is not a node of the network")
    return node


def _capacities(given: Any, network: Network, notes: list[str]) -> Ints:
    """A node that a dict, a table or an attribute leaves out has no cache."""
    graph = network.graph
    if isinstance(given, str) and given in graph.attributes:
        given = list(graph.attributes[given])
    elif isinstance(given, str) and not (is_uri(given) or os.path.exists(given)):
        found = listing(sorted(map(str, graph.attributes))) or "none"
        raise InputError(f"the capacity {given!r} is neither a file nor a node attribute (found: {found})")
    elif is_file(given):
        from ...reading.side_files import read_node_table

        given = read_node_table(given, graph, "labels", notes, [])
    elif is_frame(given):
        from ...reading.objects.frames import frame_values

        given = frame_values(given, network.nodes, "capacities", notes, [])
    if isinstance(given, Mapping):
        by_node = {_node(network, name, "the capacity"): value for name, value in given.items()}
        given = [by_node.get(node) for node in range(len(graph))]
    elif given is None:
        raise InputError("give the capacity: how many items each node can cache")
    values = list(given) if isinstance(given, Iterable) else [given] * len(graph)
    if len(values) != len(graph):
        raise InputError(f"the network has {len(graph):,} nodes, but there are {len(values):,} capacities")
    counts = np.array([0 if value is None else amount(value) for value in values], float)
    if not (usable := (counts >= 0) & (counts == np.floor(counts))).all():
        k = int(usable.argmin())
        raise InputError(
            f"the capacity of node {graph.names[k]!r} must be a whole number of at least 0, not {values[k]!r}"
        )
    return np.asarray(counts.clip(0, 2**40).astype(np.int64))


def _note_lookalikes(items: list[Hashable], notes: list[str]) -> None:
    firsts: dict[str, Hashable] = {}
    for item in items:
        if (first := firsts.setdefault(normalize("NFKC", str(item)).casefold().strip(" ."), item)) is not item:
            notes.append(
                assumed("similar_items", f"some items look alike but were kept apart, such as {first!r} and {item!r}")
            )
            return


def _held(initial: Any, network: Network, items: list[Hashable], notes: list[str]) -> set[tuple[int, int]]:
    """Items that nobody asks for are added to `items`."""
    if initial is None:
        return set()
    if isinstance(initial, Mapping):
        lists = {
            node: [own] if isinstance(own, str) or not isinstance(own, Iterable) else own
            for node, own in initial.items()
        }
        initial = [(node, item) for node, own in lists.items() for item in own]
    records = read_records(initial, "the initial placement", ("node", "item"), network.nodes, notes)
    held = set()
    known = NameIndex(items.copy())
    others = dict[Hashable, int]()
    for k, row in enumerate(records.rows):
        if len(pair := row["rest"] or [row[role] for role in ("node", "item") if role in row]) != 2:
            raise records.error(k, "expected a node and an item")
        if (item := known.get(pair[1])) is None:
            item = others.setdefault(pair[1], len(items) + len(others))
        held.add((_node(network, pair[0], "the initial placement"), item))
    items += others
    return held


def _requests(demands: Demands, items: list[int], held: set[tuple[int, int]], network: Network) -> list[Request]:
    """Each as far as the first node that has its item."""
    servers = {(path[-1], item) for path, item in zip(demands.paths, items, strict=True)}
    found = []
    arcs, starts = demands.arcs.tolist(), demands.starts.tolist()
    holding = servers | held
    for k, (path, item, rate) in enumerate(zip(demands.paths, items, demands.amounts("rate").tolist(), strict=True)):
        if k not in demands.chosen and (early := [node for node in path[:-1] if (node, item) in servers]):
            cause = f"the path goes on past {network.names[early[0]]!r}, which serves this item in another row"
            raise demands.records.error(k, cause)
        if rate > 0 and (length := next(n for n, node in enumerate(path) if (node, item) in holding)):
            found.append(Request(item, rate, path[:length], arcs[starts[k] : starts[k] + length]))
    return found


def read_instance(given: Mapping[str, Any], placing: Placing, reading: Reading, notes: list[str]) -> Instance:
    network = Network(given["network"], "rate", reading, notes, positive=True)
    demands = read_demands(given["requests"], "requests", network, notes, ("item", "rate"), backwards=True)
    numbers: dict[Hashable, int] = {}
    try:
        items = [numbers.setdefault(row["item"], len(numbers)) for row in demands.records.rows]
    except TypeError as error:
        raise InputError(f"an item must be text, a number or a tuple ({error})") from None
    names = list(numbers)
    capacities = _capacities(given.get("capacity"), network, notes)
    _note_lookalikes(names, notes)
    held = _held(given.get("initial"), network, names, notes)
    room = capacities - np.bincount([node for node, _ in held], minlength=len(capacities))
    if (overfull := np.flatnonzero(room < 0)).size:
        raise InputError(
            f"the initial placement is over the capacity of {listing(network.names[k] for k in overfull.tolist())}"
        )
    traffic = Traffic(_requests(demands, items, held, network), network.values * placing.servers, room)
    loads = traffic.first_loads
    if (unstable := np.flatnonzero(loads >= 1 - 1e-12)).size:
        worst = sorted(unstable, key=lambda k: -loads[k])[:5]
        arcs = ", ".join(f"{network.arc_name(traffic.arcs[k])} has {loads[k]:.4g}" for k in worst)
        raise InputError(
            f"the network is unstable: every load must be below 1, but {arcs}"
            f"{f', and {len(unstable) - 5:,} more' if len(unstable) > 5 else ''}. "
            "Raise these arcs' rates, or give an initial placement that relieves them"
        )
    factors = (
        1 / network.values
        if isinstance(placing.cost, str) and placing.cost == "delay"
        else np.ones(len(network.values))
    )
    traffic.formula, traffic.factors = formula_of(placing, loads.max(initial=0.0)), factors[traffic.arcs]
    return Instance(network, names, capacities, held, traffic, factors, float(demands.amounts("rate").sum()))

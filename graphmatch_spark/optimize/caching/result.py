"""The result of `place_caches`."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.status import Status
from ...results.result import Block, Listing, Record, Result
from ...results.stored import Stored
from ...results.table import Table, named
from ...results.wording import certified, number, status_line


@dataclass(frozen=True, eq=False)
class CacheResult(Result):
    """`gain` is `initial_cost` less `cost`, and gain ≤ the best gain ≤ upper_bound whatever the status.

    placement: the items of each node, the initial ones among them. Permanent copies are not.
    method: the one whose placement this is.
    loads: for each arc, as a pair of nodes, its load before and after.
    """

    gain: float
    upper_bound: float
    cost: float
    initial_cost: float
    status: Status
    method: str
    seconds: float
    placement: dict[Hashable, list[Hashable]] = field(repr=False)
    loads: dict[tuple[Hashable, Hashable], tuple[float, float]] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    _kind = "cache"
    _files = {"placement.csv": rb"node,item\n", "loads.csv": rb"source,target,load_before,load_after\n"}
    _recorded = ("gain", "upper_bound", "gap", "cost", "initial_cost", "status", "method", "seconds", "notes")
    _drawn_by = "CacheDrawings"

    @property
    def gap(self) -> float:
        """At most this share of the best gain is lost."""
        return (self.upper_bound - self.gain) / (self.upper_bound or 1.0)

    def _summary(self) -> Record:
        return {"cached": sum(map(len, self.placement.values())), **self._about}

    def _answer(self) -> Record:
        return {"placement": {str(node): list(map(str, items)) for node, items in self.placement.items() if items}}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        items = dict.fromkeys(item for own in self.placement.values() for item in own)
        return {"nodes": list(self.placement), "items": list(items)}

    def _bounds(self) -> tuple[float, float]:
        return self.gain, self.upper_bound

    def _placement_table(self) -> Table:
        nodes, items = self._ids().values()
        cached = [(node, item) for node, own in self.placement.items() for item in own]
        return Table.of(
            node=named(nodes, (node for node, _ in cached)), item=named(items, (item for _, item in cached))
        )

    def _loads_table(self) -> Table:
        tails, heads = (named(list(self.placement), (arc[end] for arc in self.loads)) for end in (0, 1))
        before, after = np.array(list(self.loads.values()), float).reshape(-1, 2).T
        return Table.of(source=tails, target=heads, load_before=before, load_after=after)

    def _tables(self) -> dict[str, Callable[[], Table]]:
        return {"placement": self._placement_table, "loads": self._loads_table}

    def _cached(self) -> Listing:
        rows = [(str(node), ", ".join(map(str, items))) for node, items in self.placement.items() if items]
        return Listing(("node", "caches"), rows, len(rows))

    def _blocks(self, record: Record) -> Iterator[Block]:
        yield {
            "gain": f"{number(self.gain)}, by {self.method}",
            "interval": certified(*self._bounds(), self.gap),
            "cost": f"{number(self.initial_cost)} before, {number(self.cost)} after",
            "status": status_line(record),
        }
        yield self._cached()

    @classmethod
    def _load(cls, stored: Stored) -> "CacheResult":
        arcs = (own.tolist() for own in stored.columns("loads", source="nodes", target="nodes").values())
        loads = {(tail, head): (before, after) for tail, head, before, after in zip(*arcs, strict=True)}
        nodes, items = (own.tolist() for own in stored.columns("placement", node="nodes", item="items").values())
        placement: dict[Hashable, list[Hashable]] = {node: [] for node in stored.ids["nodes"]}
        for node, item in zip(nodes, items, strict=True):
            placement[node].append(item)
        return stored.result(cls, placement=placement, loads=loads)

"""The result of `common_subgraph`."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...core.status import Status
from ...editing.operations import Edit
from ...results.pairing import Pairing
from ...results.result import Block, Listing, Record
from ...results.stored import Stored
from ...results.table import Table, named
from ...results.wording import status_line
from ..edit.result import EDITS_FILE, load_edits, table_of_edits

Edge = tuple[Hashable, Hashable]


@dataclass(frozen=True, eq=False)
class CommonSubgraph(Pairing):
    """edges ≤ the edges of the largest common subgraph ≤ upper_bound, whatever the status. Self-loops count.

    pairs: node of a → node of b, for the ends of the common edges.
    common_edges: each as a pair: the edge of a, and that of b.
    """

    edges: int
    upper_bound: int
    proved_optimal: bool
    status: Status
    iterations: int
    seconds: float
    pairs: dict[Hashable, Hashable] = field(repr=False)
    common_edges: list[tuple[Edge, Edge]] = field(repr=False)
    notes: list[str] = field(repr=False)
    # Every node and edge of both graphs, as kept, deleted or inserted.
    _parts: list[Edit] = field(repr=False)
    _nodes: tuple[Sequence[Hashable], Sequence[Hashable]] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    _kind = "common"
    _files = {"pairs.csv": None, "common_edges.csv": rb"source_a,target_a,source_b,target_b\n", "parts.csv": EDITS_FILE}
    _recorded = ("edges", "upper_bound", "proved_optimal", "status", "iterations", "seconds", "notes")
    _drawn_by = "CommonDrawings"

    @staticmethod
    def _fields_from(parts: list[Edit]) -> dict[str, Any]:
        common = [(part.a, part.b) for part in parts if part.kind == "edge_keep"]
        pairs = {part.a: part.b for part in parts if part.kind == "node_keep"}
        return {"edges": len(common), "common_edges": common, "pairs": pairs, "_parts": parts}

    @classmethod
    def of(cls, parts: list[Edit], nodes: Any, **others: Any) -> "CommonSubgraph":
        return cls(**cls._fields_from(parts), _nodes=nodes, **others)

    def _answer(self) -> Record:
        return super()._answer() | {"common_edges": list(self._table("common_edges").texts())}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        return dict(zip("ab", self._nodes, strict=True))

    def _bounds(self) -> tuple[float, float]:
        return self.edges, self.upper_bound

    def _edge_table(self) -> Table:
        columns = {
            f"{title}_{name}": named(self._nodes[side], (edges[side][end] for edges in self.common_edges))
            for side, name in enumerate("ab")
            for end, title in enumerate(("source", "target"))
        }
        return Table.of(**columns)

    def _tables(self) -> dict[str, Callable[[], Table]]:
        of_a, of_b = self._nodes
        return {
            "pairs": lambda: Table.of(node_a=named(of_a, self.pairs), node_b=named(of_b, self.pairs.values())),
            "common_edges": self._edge_table,
            "parts": lambda: table_of_edits(self._parts, self._ids()),
        }

    def _in_words(self) -> Listing:
        rows = ([f"{tail} - {head}" for tail, head in edges] for edges in self.common_edges)
        return Listing(("edge of A", "edge of B"), rows, self.edges)

    def _blocks(self, record: Record) -> Iterator[Block]:
        proof = "proved to be the most" if self.proved_optimal else f"there can be no more than {self.upper_bound:,}"
        yield {"edges": f"{self.edges:,}: {proof}", "nodes": f"{len(self.pairs):,}", "status": status_line(record)}
        if self.edges:
            yield self._in_words()

    @classmethod
    def _load(cls, stored: Stored) -> "CommonSubgraph":
        fields = cls._fields_from(load_edits(stored, "parts"))
        return stored.result(cls, **fields, _nodes=(stored.ids["a"], stored.ids["b"]))

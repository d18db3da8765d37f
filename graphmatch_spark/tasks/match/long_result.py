"""The result of `match` on graphs that only the executors held."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.deferred import deferred
from ...core.options.checks import whole_option
from ...core.storage.folder import Folder
from ...matching.assessment.scores import true_positions
from ...numerics.arrays import Ints
from ...results.long_table import LongTable, write_as_csv
from ...results.result import Record
from ...results.stored import Stored
from ...results.table import Table, history_table, named
from ..distance.long_result import LongDistanceResult, files_of, listed, mass_on, save_tables, true_pairs
from ..distance.soft import CSV_ENTRIES
from .result import SURE, Glance, MatchResult, stored_relations

_TABLES = "matching", "alternatives", "classes", "edges", "soft_matching"


def _by_node(matching: LongTable, title: str) -> dict[Hashable, Any]:
    nodes, values = (matching.columns()[matching.titles.index(own)] for own in ("node_a", title))
    return dict(zip(nodes, values if isinstance(values, list) else values.tolist(), strict=True))


def _alternatives(table: LongTable, nodes: Sequence[Hashable]) -> dict[Hashable, list[tuple[Hashable, float]]]:
    found: dict[Hashable, list[tuple[Hashable, float]]] = {node: [] for node in nodes}
    of_a, of_b, scores = table.columns()
    for row in np.argsort(-scores, kind="stable").tolist():
        found[of_a[row]].append((of_b[row], float(scores[row])))
    return found


def _classes(table: LongTable, side: str) -> list[list[Hashable]]:
    found: dict[int, list[Hashable]] = {}
    for graph, number, node in zip(*table.columns(), strict=True):
        if graph == side:
            found.setdefault(number, []).append(node)
    return list(found.values())


def collecting_fields(relaxation: LongDistanceResult) -> dict[str, Any]:
    """Those that are collected when they are first read."""
    tables = relaxation._long
    return {
        "pairs": deferred(partial(_by_node, tables["matching"], "node_b")),
        "confidence": deferred(partial(_by_node, tables["matching"], "confidence")),
        "alternatives": deferred(partial(_alternatives, tables["alternatives"], relaxation.nodes_a)),
        "classes_a": deferred(partial(_classes, tables["classes"], "a")),
        "classes_b": deferred(partial(_classes, tables["classes"], "b")),
        "relaxation": relaxation,
        "_soft": relaxation._soft,
        "_rounded": None,
        "_partners": np.zeros(0, np.int64),
    }


@dataclass(frozen=True, eq=False)
class LongMatchResult(MatchResult):
    """Its pairs stay with Spark, or in their Parquet files, until they are asked for.

    `ask_next` and `overruled_hints` have at most a hundred.
    """

    relaxation: LongDistanceResult = field(repr=False)
    # Counts and samples of the pairs, by name, as result.json has them.
    _digest: Mapping[str, Any] = field(default_factory=dict, repr=False)
    # The soft matching once it was rounded, which is not saved.
    _rounded_pairs: LongTable | None = field(default=None, repr=False)

    _files = MatchResult._files | files_of(*_TABLES)
    _drawn_by = "LongMatchDrawings"

    @property
    def permutation(self) -> Ints:
        """For each node of a, the position of its partner among the nodes of b, or −1. Both are in the order of ids."""
        return named(self.relaxation.nodes_b, map(self.pairs.get, self.relaxation.nodes_a)).positions

    def ask_next(self, count: int = 10) -> list[Hashable]:
        """The nodes of a whose true partners would help most to know, best first. Give the answers as seeds."""
        return list(self._digest["questions"][: whole_option("count", count, 0)])

    def soft_matching(self) -> sp.csr_array:
        """The matrix that was rounded, in the order of the ids. This collects it."""
        return self.relaxation._as_matrix(*self._table("soft_matching").columns())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json and, by the executors, the tables as Parquet."""
        super().save(folder)
        if self.relaxation._once_saved is not None:
            self.relaxation._once_saved()

    def _names_in_b(self) -> Sequence[Hashable]:
        return self.relaxation.nodes_b

    def _scores_by_name(self, truth: Any, notes: list[str]) -> dict[str, float]:
        graphs: Any = self.relaxation._graphs
        if graphs[0].nodes is None:  # it was loaded
            rows, columns = true_positions(truth, graphs[0], graphs[1], notes)
            found = {
                "accuracy": np.mean(self.permutation[rows] == columns),
                "dpm": self.soft_matching()[rows, columns].mean(),
            }
        else:
            pairs, count = true_pairs(truth, graphs)
            tables = self.relaxation._long
            scored = {"accuracy": tables["matching"], "dpm": tables["soft_matching"], "dpmp": self._rounded_pairs}
            found = {name: mass_on(pairs, table) / count for name, table in scored.items() if table is not None}
        return {name: float(score) for name, score in found.items()} | {"edge_correctness": self.edge_correctness}

    def _about_pairs(self) -> Record:
        return {
            "matched": self._digest["matched"],
            "ask_next": self.ask_next(),
            "overruled_hints": list(map(list, self.overruled_hints)),
            "nodes_in_classes": self._digest["look_alikes"],
            "digest": dict(self._digest),
        }

    def _glance(self) -> Glance:
        digest = self._digest
        is_doubtful = digest["first_question_confidence"] < SURE
        first = (row[:4] for row in digest["first"])
        return Glance(digest["matched"], digest["look_alikes"], digest["classes"], is_doubtful, first)

    def _tables(self) -> dict[str, Callable[[], Table]]:
        history = partial(history_table, self.relaxation.history)
        return listed(self.relaxation._long, *_TABLES) | {"history": history} | self._relation_tables()

    def _write(self, folder: Folder, record: Record) -> None:
        save_tables(self.relaxation._long, self._table("history"), folder, record)
        for name in self._relation_tables():
            self._table(name).write(folder, f"{name}.csv")
        tables = [self.relaxation._long[name] for name in _TABLES]
        if len(tables[-1]) <= CSV_ENTRIES:
            record["soft_matching"] = "soft_matching.csv"
        else:
            tables.pop()
        write_as_csv(sorted(tables, key=len, reverse=True), folder)

    @classmethod
    def _load(cls, stored: Stored) -> "LongMatchResult":
        relaxation = LongDistanceResult._load(stored, lower_bound=stored.summary["relaxation_lower_bound"])
        hints = tuple(map(tuple, stored.summary["overruled_hints"]))
        return stored.result(
            cls,
            **collecting_fields(relaxation),
            overruled_hints=hints,
            _digest=stored.summary["digest"],
            _relations=stored_relations(stored),
        )

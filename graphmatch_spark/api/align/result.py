"""The result of `align`."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...alignment.multiple.joint import JointAlignment
from ...graph.graph import Collection, Graph, matrices_of, summed
from ...graph.names import NameIndex, NodeIndex, as_text
from ...io.loading import load_graph
from ...numerics import Floats, Ints, rows_of_entries
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, DisplayTable, Record, Result
from ...results.tables import IdColumn, ResultTable, TableSchema, files_of
from ...results.wording import status_line
from ...runtime.errors import InputError, listing
from ...runtime.executor import Executor
from ...runtime.machine import require_memory
from ...runtime.notes import counted, warn_of
from ...runtime.options import MatchOptions, ReadOptions, Settings
from ...runtime.run import running
from ...runtime.status import Status
from ...runtime.storage.folder import Folder
from ...search.catalogue import FILES, Catalogue, read_catalogue, write_catalogue
from ..index.result import layer_weights_from_stored, layer_weights_to_store
from .cohort import metric_of, position_of, prepared, with_named_values

_ALIGNMENT = TableSchema("alignment", {"graph": str, "node": "node", "template_node": "template", "confidence": float})
_NODES = TableSchema("nodes", {"template_node": "template", "graphs": int, "confidence": float})
_GRAPHS = TableSchema("graphs", {"graph": str, "nodes": int, "fit": float})
_TEMPLATE = TableSchema("template", {"source": "template", "target": "template", "weight": float}, ({"layer": str},))
_SCHEMAS = _ALIGNMENT, _NODES, _GRAPHS, _TEMPLATE


@dataclass(frozen=True, eq=False)
class Alignment(Result):
    """Many graphs on one template. Each node of each graph has a template node, so pairs agree around every cycle.

    names: the name of each graph.
    fit: for each graph, the cosine between it and the mean of the others, as they are matched. 1 is the most.

    The tables are "alignment", with each node's template node; "nodes", with how many graphs have each template node
    and the mean confidence in those; "graphs", with each fit; and "template", with the edges of the mean graph.
    """

    status: Status
    seconds: float
    engine: str
    names: list[str] = field(repr=False)
    fit: Floats = field(repr=False)
    notes: list[str] = field(repr=False)
    # The graphs, and for each of their nodes in turn its slot and the confidence in that.
    _cohort: Catalogue = field(repr=False)
    _slots: Ints = field(repr=False)
    _confidence: Floats = field(repr=False)
    _slot_names: Sequence[Hashable] = field(repr=False)
    # What is compared, the weight of the node costs and the search's options.
    _options: dict[str, Any] = field(repr=False)

    _kind = "align"
    _files = files_of(*_SCHEMAS, *FILES)
    _recorded = ("status", "seconds", "engine", "names", "notes")
    _drawn_by = "AlignmentDrawings"

    @cached_property
    def _graphs(self) -> list[Graph]:
        return list(map(self._cohort.graph, range(len(self.names))))

    def _slots_of(self, position: int) -> Ints:
        return self._slots[self._cohort.library.spans(position)[0]]

    def pairs(self, first: int | str, second: int | str) -> dict[Hashable, Hashable]:
        """Return which node of the first graph is which of the second. Each is given by its position or its name."""
        a, b = (position_of(graph, self.names) for graph in (first, second))
        in_b = dict(zip(self._slots_of(b).tolist(), self._graphs[b].names, strict=True))
        return {
            u: in_b[slot]
            for u, slot in zip(self._graphs[a].names, self._slots_of(a).tolist(), strict=True)
            if slot in in_b
        }

    @cached_property
    def _rows(self) -> tuple[sp.csr_array, Ints]:
        """A matrix with a row of arc weights for each graph, and for each column its layer, tail and head."""
        cohort, size = self._cohort, len(self._slot_names)
        library, tails = cohort.library, rows_of_entries(cohort.library.arc_starts)
        owners = rows_of_entries(library.node_starts)[tails]
        arcs, layers = np.nonzero(cohort.weights)
        ends = self._slots[tails] * size + self._slots[library.heads + library.node_starts[owners]]
        keys, columns = np.unique(layers * size**2 + ends[arcs], return_inverse=True)
        rows = sp.csr_array((cohort.weights[arcs, layers], (owners[arcs], columns)), (len(self.names), len(keys)))
        return rows, np.array(np.unravel_index(keys, (cohort.weights.shape[1], size, size)))

    @cached_property
    def template(self) -> Graph:
        """The mean graph. A lacking edge counts as 0. The node attribute "graphs" counts the graphs that have it."""
        (rows, (layers, tails, heads)), size = self._rows, len(self._slot_names)
        means, names = rows.sum(axis=0) / len(self.names), self._cohort.layers
        masks = ((layers == k) & (means != 0) for k in range(len(names) or 1))
        matrices = [sp.csr_array((means[mask], (tails[mask], heads[mask])), (size, size)) for mask in masks]
        return Graph(
            list(self._slot_names),
            summed(matrices, size),
            bool(self._cohort.directed.any()),
            {"graphs": np.bincount(self._slots, minlength=size).tolist()},
            source="the template",
            layers=dict(zip(names, matrices, strict=True)) if names else None,
        )

    def stack(self, layer: Hashable | None = None) -> Floats:
        """Return the aligned matrices, graphs × nodes × nodes, in the template's order: of a `layer`, or their sum."""
        (rows, (layers, tails, heads)), size = self._rows, len(self._slot_names)
        require_memory(8 * len(self.names) * size**2, "the aligned stack", "use to_frame() with the graphs themselves")
        chosen = None if layer is None else NameIndex(self._cohort.layers).get(layer)
        if layer is not None and chosen is None:
            raise InputError(f"there is no layer {layer!r} (found: {listing(self._cohort.layers) or 'none'})")
        entries, stacked = rows.tocoo(), np.zeros((len(self.names), size, size))
        weights = entries.data if chosen is None else entries.data * (layers[entries.col] == chosen)
        np.add.at(stacked, (entries.row, tails[entries.col], heads[entries.col]), weights)
        return stacked

    def place(
        self, graph: Any, seeds: Any = None, *, features: Any = None, labels: Any = None
    ) -> dict[Hashable, Hashable]:
        """Return the template node of each node of a new graph, which is read as the cohort's were.

        `seeds` is a dict of known template nodes by node. Give `features` and `labels` if the cohort's were not
        attributes. The template stays as it is, so a node for which it has no room is left out.
        """
        with running(Settings()) as run:
            new = Collection([load_graph(graph, "the graph", ReadOptions.of(self._options))])
            for what, values in (("features", features), ("labels", labels)):
                if values is not None and self._options[what] is not None:
                    (own,), _ = with_named_values(new, {"features": None, "labels": None, what: [values]}, run.notes)
                    own.attributes[self._options[what]] = own.attributes[what]
                    new = Collection([own])
            *cohort, member = prepared([self._graphs, new], self._options, run.notes)
            colours, placements = (
                np.zeros(len(self._slot_names), np.int64),
                dict(enumerate(map(self._slots_of, range(len(cohort))))),
            )
            colours[self._slots] = np.concatenate([own.colours for own in cohort])
            identities = [*placements.values(), self._known_slots(new[0], dict(seeds or {}), member.colours, colours)]
            joint = JointAlignment(
                [*cohort, member],
                identities,
                colours,
                self._options["lam"],
                MatchOptions.of(self._options),
                run,
                Executor(),
            )
            joint.fix(placements)
            slots = joint.place_apart(len(cohort)).tolist() if len(new[0]) else []
            if run.interrupt.requested:
                raise KeyboardInterrupt
        warn_of([*new[0].notes, *run.notes])
        return {
            node: self._slot_names[slot] for node, slot in zip(new[0].names, slots, strict=True) if slot < len(colours)
        }

    def _known_slots(self, graph: Graph, seeds: dict[Any, Any], of_nodes: Ints, of_slots: Ints) -> Ints:
        """Return the slot that the seeds give each node of a new graph, or −1. The arrays are their colours."""
        known, nodes, slots = np.full(len(of_nodes), -1), NodeIndex(graph), NameIndex(self._slot_names)
        for name, slot_name in seeds.items():
            node, slot = nodes.get(name), slots.get(slot_name)
            if node is None or slot is None or slot in known or of_nodes[node] != of_slots[slot]:
                raise InputError(
                    f"the seed {name!r}: {slot_name!r} does not pair a node with a free template node of its label"
                )
            known[node] = slot
        return known

    def _summary(self) -> Record:
        return {"graphs": len(self.names), "template_nodes": len(self._slot_names), "options": self._stored_options}

    @property
    def _stored_options(self) -> dict[str, Any]:
        return self._options | {"layer_weights": layer_weights_to_store(metric_of(self._options).options.layer_weights)}

    def _answer(self) -> Record:
        def placed(k: int) -> dict[str, Any]:
            return {
                str(u): self._slot_names[slot]
                for u, slot in zip(self._graphs[k].names, self._slots_of(k).tolist(), strict=True)
            }

        return {"fit": self.fit.tolist(), "alignment": {name: placed(k) for k, name in enumerate(self.names)}}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        return {"template": self._slot_names}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        sizes, (codes, nodes) = np.diff(self._cohort.library.node_starts), self._cohort.columns[""]
        counts = np.bincount(self._slots)
        graphs = IdColumn(self.names, np.arange(len(sizes)).repeat(sizes))
        return {
            "alignment": lambda: _ALIGNMENT.table(
                graphs, IdColumn(nodes, codes), IdColumn(self._slot_names, self._slots), self._confidence
            ),
            "nodes": lambda: _NODES.table(
                IdColumn.of(self._slot_names), counts, np.bincount(self._slots, self._confidence) / counts
            ),
            "graphs": lambda: _GRAPHS.table(self.names, sizes, self.fit),
            "template": self._template_table,
        }

    def _template_table(self) -> ResultTable:
        template = self.template
        parts = [(own if template.directed else sp.triu(own)).tocoo() for own in matrices_of(template)]
        tails, heads, weights = (
            np.concatenate([getattr(own, name) for own in parts]) for name in ("row", "col", "data")
        )
        layers = (
            {}
            if template.layers is None
            else {
                "layer": [
                    as_text(name) for name, own in zip(template.layers, parts, strict=True) for _ in range(own.nnz)
                ]
            }
        )
        return _TEMPLATE.table(IdColumn(self._slot_names, tails), IdColumn(self._slot_names, heads), weights, **layers)

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        shared = int((np.bincount(self._slots) == len(self.names)).sum())
        size = f"{counted(len(self._slot_names), 'node')}, of which all {len(self.names):,} graphs have {shared:,}"
        yield {
            "template": size,
            "confidence": f"{self._confidence.mean():.2f} on average",
            "status": status_line(record),
        }
        rows = ((self.names[k], f"{self.fit[k]:.3f}") for k in self.fit.argsort(kind="stable").tolist())
        yield DisplayTable(("graph", "fit, worst first"), rows, len(self.names))

    def _write(self, folder: Folder, record: Record) -> None:
        super()._write(folder, record)
        write_catalogue(folder, self._cohort, self._stored_options)

    @classmethod
    def _load(cls, stored: StoredResult) -> "Alignment":
        cohort, options, check = read_catalogue(stored.folder)
        check()
        placed = stored.read(_ALIGNMENT)
        del stored.tables[_ALIGNMENT.name]  # the catalogue has the nodes in their own types
        return stored.result(
            cls,
            fit=stored.read(_GRAPHS)["fit"],
            _cohort=cohort,
            _slots=placed["template_node"].positions,
            _confidence=placed["confidence"],
            _slot_names=stored.ids["template"],
            _options=options | {"layer_weights": layer_weights_from_stored(options["layer_weights"])},
        )

"""Tiles: parts of a large collection, each a catalogue, and the search of one tile's graphs among another's.

This is the work of Spark's tasks on a table of graphs. It runs the same filters and solvers as a local search.
"""

import math
import pickle
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..ged.cost_model import Pricing
from ..graph.graph import Graph, shared_notes
from ..numerics import Floats, Ints, dual_exponent
from ..runtime.errors import InputError
from ..runtime.executor import Executor
from ..runtime.notes import as_note, assumed
from ..runtime.options import ReadOptions
from ..runtime.run import Run
from .catalogue import Catalogue, CatalogueContents
from .metric_space import OUTCOME, ROUNDING, MetricSpace
from .nearest import NearestSearch
from .prepared import ConvexJoiner, LabelledCollection, Metric, contents_for

# Sums of weights and of costs may be off by this share.
_ROUNDING_OF_SUMS = 1e-9
_CODEC = "zstd"


class Tile(NamedTuple):
    """Graphs in a catalogue, with their ids as an Arrow array.

    `low` and `high` have a row for each graph, which encloses its sizes: its nodes, and its arcs or its total weight.
    """

    catalogue: Catalogue
    ids: Any
    low: Floats
    high: Floats

    def packed(self) -> bytes:
        """Return the tile as one cell of a table."""
        plain = pickle.dumps(self, 5)
        return len(plain).to_bytes(8) + bytes(pa.compress(plain, _CODEC, asbytes=True))

    @staticmethod
    def unpacked(cell: bytes) -> "Tile":
        tile: Tile = pickle.loads(pa.decompress(cell[8:], int.from_bytes(cell[:8]), _CODEC, asbytes=True))
        return tile


class TileSummary(NamedTuple):
    """What the driver knows of a tile.

    graphs, work: the number of its graphs, and that of their nodes and arcs together.
    low, high: the least and the greatest sizes, as in `Tile`.
    least_costs: of inserting or deleting a node and an edge, under an edit distance.
    layers: the most layers that a graph has, under the convex distance.
    outline: a graph that declares the same labels, weights and direction.
    has_integer_nodes: whether all the nodes are named by integers.
    """

    graphs: int
    work: float
    low: Floats
    high: Floats
    least_costs: tuple[float, float]
    layers: int
    outline: Graph
    has_integer_nodes: bool
    notes: list[str]


def one_of_each_kind(notes: Sequence[str]) -> list[str]:
    """Return the first note with each code, since tiles repeat theirs with other names and counts."""
    return list({as_note(note).code: note for note in reversed(notes)}.values())[::-1]


def make_tile(
    graphs: Sequence[Graph], ids: Any, metric: Metric, pricing: Pricing, for_patterns: bool
) -> tuple[Tile, TileSummary]:
    """Put readable graphs in a tile. Only one `for_patterns` keeps RDKit's form of its molecules."""
    notes, settled = shared_notes(graphs), metric.settled(graphs)
    catalogue = Catalogue.of(graphs, contents_for(metric, settled), notes)
    catalogue = catalogue if for_patterns else catalogue.without_molecules()
    library = catalogue.library
    sizes = np.column_stack((np.diff(library.node_starts), np.diff(library.arc_starts[library.node_starts]))) * 1.0
    work, low, high, least_costs, layers = float(sizes.sum()), sizes, sizes, (0.0, 0.0), 1
    if metric.is_edit:
        least_costs = pricing.under(settled.editing).least_costs(catalogue.vocabularies[1])
    else:
        members = settled.space(graphs, said := list[str]()).listed()
        notes += [note for note in said if as_note(note).code != "padded"]
        weights, layers = [member.arcs[0].values for member in members], members[0].layers
        totals, errors = np.array([(own.sum(), _ROUNDING_OF_SUMS * np.abs(own).sum()) for own in weights]).T
        low, high = (np.column_stack((sizes[:, 0], totals + sign * errors)) for sign in (-1, 1))
    are_integers = all(type(name) is int for name in catalogue.columns[""].values)
    about = least_costs, layers, catalogue.outline, are_integers, one_of_each_kind(notes)
    return Tile(catalogue, ids, low, high), TileSummary(len(graphs), work, low.min(axis=0), high.max(axis=0), *about)


def bounds_by_sizes(low: Floats, high: Floats, other_low: Floats, other_high: Floats, prices: Floats) -> Floats:
    """Return lower bounds on the distance between graphs whose sizes lie in these ranges, from a gap's `prices`."""
    gaps = np.maximum(other_low - high, low - other_high).clip(0)
    return np.asarray((gaps * np.where(gaps > 0, prices, 0)).sum(axis=-1) * (1 - _ROUNDING_OF_SUMS))


class Unit(NamedTuple):
    """A task: every `parts`-th graph of the tile of `queries`, from `part` on, against the tile of the `library`."""

    queries: int
    library: int
    part: int
    parts: int


@dataclass
class UnitReport:
    """What a unit of work spent, and what it has to say."""

    iterations: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass
class TileSearch:
    """A search for up to `k` neighbours `within` a distance, as each task carries it out.

    metric, pricing, contents: the settled metric, its costs, and what it needs of a catalogue.
    prices: what a gap of one in each size costs at least.
    padding: the number of nodes that the convex metric pads every graph to.
    directed: whether an edit distance takes all the graphs as directed.
    once: whether the tiles are of one collection, each pair of which is wanted in one order only.
    """

    metric: Metric
    pricing: Pricing
    contents: CatalogueContents
    prices: Floats
    padding: int
    directed: bool
    k: int
    within: float
    once: bool = False

    @classmethod
    def of(
        cls,
        metric: Metric,
        pricing: Pricing,
        sides: Sequence[Sequence[TileSummary]],
        k: int,
        within: float,
        notes: list[str],
    ) -> "TileSearch":
        """Settle the metric for the tiles of one collection, or for those of the queries and of the library."""
        tiles = [summary for side in sides for summary in side]
        settled = metric.settled(*([summary.outline for summary in side] for side in sides))
        notes += one_of_each_kind(settled.notes)
        padding, directed = int(max(own.high[0] for own in tiles)), any(own.outline.directed for own in tiles)
        if metric.is_edit:
            prices = np.min([own.least_costs for own in tiles], axis=0) * (1, 1 if directed else 0.5)
        else:
            # The entries of AZ − ZB add up to the difference of the total weights, so Hölder's inequality applies.
            entries = 2 * max(own.layers for own in tiles) * max(padding, 1) ** 2
            prices = np.array([0, entries ** (-1 / dual_exponent(settled.options.p))])
        one_thread = replace(metric.pair_settings, threads=1)
        pricing, contents = pricing.under(settled.editing), contents_for(metric, settled)
        return cls(
            replace(settled, settings=one_thread, notes=()), pricing, contents, prices, padding, directed, k, within
        )

    @property
    def is_symmetric(self) -> bool:
        return not self.metric.is_edit or self.pricing.is_symmetric

    def _spaces(self, catalogue: Catalogue, queries: Ints, notes: list[str]) -> Iterator[MetricSpace[Any]]:
        """Yield the space of the catalogue's graphs with each of these as the query."""
        if self.metric.is_edit:
            catalogue = replace(catalogue, directed=catalogue.directed | self.directed)
            prepared = LabelledCollection(self.metric, ReadOptions(), None, catalogue, self.pricing)
            joiner = prepared.joiner
            return (joiner(query, notes) for query in prepared.prepare_queries(queries.tolist(), notes))
        convex = ConvexJoiner(list(map(catalogue.graph, range(catalogue.library.size))), self.metric)
        padding: dict[str, Any] = {"sizes": np.array([max(self.padding, 1)])}
        return (replace(convex(query, []), **padding) for query in queries.tolist())

    def _outcomes(self, space: MetricSpace[Any], query: int, others: Ints, radius: float) -> tuple[Any, int]:
        """Return the outcomes of the query's neighbours among the `others`, and the iterations that they took."""
        if self.k == sys.maxsize and not self.metric.is_edit:
            cutoff = radius * (1 + ROUNDING)
            solved = space.solve_batch(np.column_stack((np.full(len(others), query), others)), cutoff)
            return solved[solved["lower"] <= cutoff], int(solved["iterations"].sum())
        first, end = int(others[0]), len(space.members) - 1
        left_out = [] if len(others) == end - first else np.setdiff1d(np.arange(first, end), others, True).tolist()
        search = NearestSearch(space, self.k, radius, None, first, left_out)
        search.search(space.solve_batch, search.round_size, Run(), Executor())
        return np.concatenate((search.best, search.contenders())), search.iterations

    def _guarded(
        self, space: MetricSpace[Any], query: int, others: Ints, radius: float, names: Sequence[str], report: UnitReport
    ) -> list[Any]:
        """Return the outcomes of `_outcomes`. A pair that is refused is found by bisection, and costs no other."""
        try:
            found, iterations = self._outcomes(space, query, others, radius)
            report.iterations += iterations
            return [found]
        except (InputError, MemoryError) as error:
            if len(others) > 1:
                halves = np.array_split(others, 2)
                return [own for half in halves for own in self._guarded(space, query, half, radius, names, report)]
            text = f"graphs {names[query]!r:.80} and {names[others[0]]!r:.80} were not compared: {error}"
            report.notes.append(assumed("pair_skipped", text))
            return []

    def run(self, unit: Unit, queries: Tile, library: Tile, radii: Floats | None) -> tuple[Any, UnitReport]:
        """Return the outcomes of a unit, with positions in its two tiles. `radii` may narrow each query's `within`."""
        report, is_one_tile = UnitReport(), unit.queries == unit.library
        catalogue = queries.catalogue.relabelled(self.contents)
        first = 0 if is_one_tile else catalogue.library.size
        catalogue = catalogue if is_one_tile else catalogue.joined(library.catalogue.relabelled(self.contents))
        radii = np.minimum(np.full(len(queries.ids), math.inf) if radii is None else radii, self.within)
        bounds = bounds_by_sizes(
            queries.low, queries.high, library.low.min(axis=0), library.high.max(axis=0), self.prices
        )
        chosen = np.flatnonzero(bounds <= radii)[unit.part :: unit.parts]
        found, candidates, shared = [np.zeros(0, OUTCOME)], np.arange(first, catalogue.library.size), None
        for query, space in zip(chosen.tolist(), self._spaces(catalogue, chosen, report.notes), strict=True):
            if self.k == sys.maxsize and not self.metric.is_edit:
                space = shared = shared or space  # which prepares each graph once for all its pairs
            others = candidates
            if is_one_tile:
                others = candidates[query + 1 :] if self.once else np.delete(candidates, query)
            for outcomes in (
                self._guarded(space, query, others, radii[query], catalogue.names, report) if len(others) else ()
            ):
                outcomes["i"] = query
                found.append(outcomes)
        outcomes = np.concatenate(found)
        outcomes["j"] -= first
        return outcomes, report

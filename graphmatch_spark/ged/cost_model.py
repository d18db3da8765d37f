"""From the options of a labelled metric to the model of the costs between two sets of graphs.

A model is needed only if the costs depend on the labels, or some labels stand for parallel edges. Its tables cover just
the labels that occur.
"""

import math
from collections.abc import Iterable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..graph.labels import LabelNumbers
from ..numerics import Floats, Ints
from ..runtime.errors import InputError
from ..runtime.machine import require_memory
from ..runtime.notes import typed
from ..runtime.options import EditCosts, EditOptions
from .cost_tables import CostTables, EdgeBundles, OperationCosts, ParallelCosts
from .labelled import LabelledGraph, Vocabularies
from .substitutions import Labels, Substitution

# Costs are often whole multiples of this, and then a bound can be rounded up to their common divisor.
_FINEST_UNIT = 2.0**-10
# Below both this cost and this share of the cheapest insertion or deletion, a cost is a function's rounding error.
_NEGLIGIBLE_COST, _NEGLIGIBLE_SHARE = 1e-14, 1e-12

# The order of each type of bond, as RDKit's GetBondTypeAsDouble gives it.
_BOND_ORDERS = {"single": 1.0, "aromatic": 1.5, "double": 2.0, "triple": 3.0, "quadruple": 4.0, "dative": 1.0}
# The costs under which an edit distance counts the edges outside the largest common subgraph.
COMMON_EDGES = EditCosts(math.inf, 0.0, 0.0, math.inf, 1.0, 1.0)
# The labels that occur, by their numbers: of the nodes, and of the edges.
LabelSets = tuple[Ints, Ints]


class CostModel(NamedTuple):
    """Costs that depend on the labels, with the facts about them that a proof needs.

    `smallest` is the least cost that is not negligible, and `largest_cost` the largest finite one. Every finite cost
    is a whole multiple of `unit`, unless that is 0.
    """

    cost_tables: CostTables
    smallest: float
    largest_cost: float
    unit: float
    # Costs that are the same for all labels and nowhere higher, which give a lower bound.
    flat: EditCosts
    # The costs of single edges, if some labels stand for several.
    parallel: ParallelCosts | None = None

    @classmethod
    def of(cls, cost_tables: CostTables, parallel: ParallelCosts | None = None) -> "CostModel":
        """Examine the cost tables, and return their model."""
        costs = np.concatenate((cost_tables.nodes.costs(), cost_tables.edges.costs()))
        costs = costs[(costs > 0) & (costs < math.inf)]
        basic = np.concatenate([by_label for rates in cost_tables.rates for by_label in (rates.deletes, rates.inserts)])
        least = basic.min(initial=math.inf, where=basic > 0)
        smallest = costs.min(initial=math.inf, where=costs >= min(_NEGLIGIBLE_SHARE * least, _NEGLIGIBLE_COST))
        largest_cost, multiples = float(costs.max(initial=0)) or 1.0, costs / _FINEST_UNIT
        is_whole = largest_cost < 2**30 and (multiples == np.rint(multiples)).all()
        unit = _FINEST_UNIT * float(np.gcd.reduce(multiples.astype(np.int64))) if is_whole else 0.0
        flat = EditCosts(*_least_of(cost_tables.nodes), *_least_of(cost_tables.edges))
        return cls(cost_tables, float(min(smallest, largest_cost)), largest_cost, unit, flat, parallel)


def _least_of(rates: OperationCosts) -> tuple[float, float, float]:
    """Return the least cost of a substitution by another label, of an insertion and of a deletion."""
    substitute = rates.substitute
    if rates.table.size:
        differs = np.flatnonzero(rates.rows >= 0)[:, None] != np.flatnonzero(rates.columns >= 0)
        substitute = float(rates.table.min(initial=math.inf, where=differs))
    # Labels count from 1, so where there is a cost for each, the first stands for none.
    insert, delete = (
        float(costs[1:].min() if len(costs) > 1 else costs[0]) for costs in (rates.inserts, rates.deletes)
    )
    return substitute, insert, delete


def labels_in(graphs: Iterable[LabelledGraph]) -> LabelSets:
    """Return the distinct node labels and the distinct edge labels of these graphs."""
    nodes, edges = zip(*((graph.labels, graph.arcs.values) for graph in graphs), strict=True)
    return np.unique(np.concatenate(nodes)), np.unique(np.concatenate(edges))


def _positions_of(labels: Ints, count: int) -> Ints:
    """Return for each label up to `count` its position among these labels, or −1."""
    positions = np.full(count + 1, -1)
    positions[labels] = np.arange(len(labels))
    return positions


def _chosen(firsts: list[tuple[str, Any]], labels: Ints) -> Labels:
    """Return the values of these numbered labels by their texts. `firsts` has the text and value of every label."""
    return dict(firsts[label - 1] for label in labels.tolist())


def _with_table(
    flat: OperationCosts, rule: Substitution, olds: Ints, news: Ints, numbers: LabelNumbers
) -> OperationCosts:
    """Return the flat costs with a table of the rule's substitution costs from the old labels to the new ones."""
    firsts = list(numbers.firsts.items())
    table = rule.table(_chosen(firsts, olds), _chosen(firsts, news))
    return flat._replace(table=table, rows=_positions_of(olds, len(firsts)), columns=_positions_of(news, len(firsts)))


def _orders(numbers: LabelNumbers, are_weights: bool) -> Floats:
    """Return for each edge label its bond order, or its weight if they `are_weights`, or NaN if it is neither.

    Raise InputError for a weight that is not a positive number.
    """
    orders = [math.nan, *(_BOND_ORDERS.get(text.lower(), math.nan) for text in numbers.firsts)]
    for number, text in enumerate(numbers.firsts, 1) if are_weights else ():
        try:
            orders[number] = float(text)
        except ValueError:
            orders[number] = math.nan
        if not 0 < orders[number] < 1e100:
            raise InputError(
                f"the metric mces needs weights above 0, and not {text!r:.40} ({typed('--unweighted')} leaves them out)"
            )
    return np.array(orders)


def _bond_costs(olds: Ints, news: Ints, numbers: LabelNumbers, are_weights: bool) -> OperationCosts:
    """Return the edges' costs under the metric mces.

    Deleting or inserting a bond costs its order, and changing it costs the difference. Other labels cost 1 and cannot
    be changed.
    """
    if not len(numbers):
        return OperationCosts.flat(1, 1, math.inf)
    require_memory(40 * len(olds) * len(news), "a table of the edges' different labels", "round them")
    orders = _orders(numbers, are_weights)
    table = np.nan_to_num(np.abs(orders[olds, None] - orders[news]), nan=math.inf)
    table[olds[:, None] == news] = 0
    weights = np.nan_to_num(orders, nan=1)
    return OperationCosts(
        weights, weights, math.inf, table, _positions_of(olds, len(numbers)), _positions_of(news, len(numbers))
    )


class Pricing:
    """The costs that the options ask for, from which a cost model is made once the graphs' labels are known.

    `costs` are the flat ones. `rules` has the substitution costs that depend on the labels, by the name of the cost.
    """

    def __init__(self, editing: EditOptions, notes: list[str]) -> None:
        self._editing = editing
        self.costs = COMMON_EDGES if editing.metric == "mces" else editing.prices
        self.rules = {name: Substitution(name, rule, notes) for name, rule in editing.rules.items()}

    def under(self, settled: EditOptions) -> "Pricing":
        """Return a copy for the same costs with their labels settled, without reading the costs again."""
        pricing = copy(self)
        pricing._editing = settled
        return pricing

    def without_rules(self) -> "Pricing":
        """Return a copy that needs no table of labels, and is right for edits that substitute nothing."""
        pricing = copy(self)
        pricing.rules = {}
        return pricing

    def _edge_costs(self, olds: Ints, news: Ints, numbers: LabelNumbers) -> OperationCosts:
        """Return the costs of single edges, from the old labels to the new ones."""
        flat = flat_cost_tables(self.costs).edges
        if self._editing.metric == "mces":
            return _bond_costs(olds, news, numbers, self._editing.edge_label == "weight")
        rule = self.rules.get("edge_substitute")
        return flat if rule is None else _with_table(flat, rule, olds, news, numbers)

    def between(self, olds: LabelSets, news: LabelSets, numbers: Vocabularies) -> CostModel | None:
        """Return the cost model for edits from the old labels to the new ones, or None if the costs are flat."""
        if self.is_flat(numbers):
            return None
        bundles, of_nodes = EdgeBundles.of(numbers[1]), flat_cost_tables(self.costs).nodes
        if "node_substitute" in self.rules:
            of_nodes = _with_table(of_nodes, self.rules["node_substitute"], olds[0], news[0], numbers[0])
        if bundles is None:
            return CostModel.of(CostTables(of_nodes, self._edge_costs(olds[1], news[1], numbers[1])))
        single = self._edge_costs(bundles.in_these(olds[1]), bundles.in_these(news[1]), bundles.singles)
        parallel = ParallelCosts(bundles, single)
        positions = (_positions_of(side[1], len(numbers[1])) for side in (olds, news))
        return CostModel.of(CostTables(of_nodes, parallel.rates(olds[1], news[1], *positions)), parallel)

    @property
    def is_symmetric(self) -> bool:
        """Whether a distance under these costs is the same in both directions."""
        return self.costs.are_even and all(rule.is_symmetric for rule in self.rules.values())

    def least_costs(self, numbers: LabelNumbers) -> tuple[float, float]:
        """Return the least cost of inserting or deleting a node, and an edge that has one of these labels."""
        costs = self.costs
        of_edge = min(costs.edge_insert, costs.edge_delete)
        if self._editing.metric == "mces":
            singles = numbers if (bundles := EdgeBundles.of(numbers)) is None else bundles.singles
            of_edge = float(np.nanmin(_orders(singles, self._editing.edge_label == "weight"), initial=of_edge))
        return min(costs.node_insert, costs.node_delete), of_edge

    def is_flat(self, numbers: Vocabularies) -> bool:
        """Return whether the costs are the same for all labels, and no label stands for parallel edges."""
        return not self._editing.depends_on_labels and not numbers[1].has_parallel

    def cost_model(
        self, olds: list[LabelledGraph], news: list[LabelledGraph], numbers: Vocabularies
    ) -> CostModel | None:
        """Return the cost model for edits from the old graphs to the new ones, or None if the costs are flat."""
        return None if self.is_flat(numbers) else self.between(labels_in(olds), labels_in(news), numbers)


def flat_cost_tables(costs: EditCosts) -> CostTables:
    """Return flat costs in the form that kernels read."""
    return CostTables(
        OperationCosts.flat(costs.node_delete, costs.node_insert, costs.node_substitute),
        OperationCosts.flat(costs.edge_delete, costs.edge_insert, costs.edge_substitute),
    )

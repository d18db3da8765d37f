"""The matching problem on nodes: two padded graphs, their support and node costs, and simple bounds.

    minimise  ‖AZ − ZB‖_p + λ⟨D, Z⟩   over doubly stochastic Z that is zero outside the support Q,   1 ≤ p ≤ ∞

This is the problem of "Massively Distributed Graph Distances" (Moharrer, Gao, Wang, Bento and Ioannidis). The norm is
entry-wise. With layers it is taken over the entries of all the A_k·Z − Z·B_k together. With permutations in place of Z
the optimum is the chemical distance, so the matchers share this definition.

Each node has a *colour*, and Q allows only pairs of equal colour. A list of explicit pairs may narrow it further. Every
colour is padded on its smaller side with isolated *dummy* nodes, so that a doubly stochastic Z exists.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graph.arcs import Arcs, layer_totals, taken
from ...graph.features import shortest_paths
from ...graph.graph import Graph, notes_on_weights
from ...numerics import Csr, Floats, Ints, dual_exponent, in_pieces, least_magnitude, p_norm, rows_of_entries
from ...runtime.claims import rounding_error
from ...runtime.errors import InputError
from ...runtime.notes import Note, about, agreeing, assumed
from ...runtime.options import DistanceOptions
from .costs import Costs, FeatureCosts, MatrixCosts, explicit_costs, node_features, with_label_costs
from .labels_and_layers import arcs_by_label, stacked_arcs, weighed_layers, with_label_defaults
from .support import colour_seeds, explicit_pairs, known_pairs, support_colours

# A larger sum of weights is too near to overflow.
_LARGEST_TOTAL = 1e307
# Up to this many nodes, the costs of all pairs may be listed to find the smallest difference.
_LISTED_NODES = 2000
_FIRST_LAYER = np.zeros(1, np.int64)


class PreparedGraph(NamedTuple):
    """One graph, prepared for any pair that it takes part in. An empty graph stands as one dummy.

    Attributes
    ----------
    arcs
        The outgoing and the incoming arcs of the matrix that enters the norm, with a row for each node and layer.
    colours
        Each node's colour, numbered jointly with the other graphs.
    features
        A row for each node and a last row of zeros for the dummies, or None if no features are compared.
    """

    arcs: Arcs
    colours: Ints
    features: Floats | None

    @property
    def layers(self) -> int:
        return (len(self.arcs[0].starts) - 1) // len(self.colours)

    @property
    def directed(self) -> bool:
        return self.arcs[0] is not self.arcs[1]


class PaddedGraph(NamedTuple):
    """One of a problem's two graphs, padded with isolated dummy nodes.

    Attributes
    ----------
    arcs
        The outgoing and the incoming arcs, with a row for each padded node and layer.
    colours
        Each padded node's colour.
    real
        The number of the graph's own nodes. They come first, and the dummies follow.
    layers
        The number of layers.
    """

    arcs: Arcs
    colours: Ints
    real: int
    layers: int

    @property
    def matrix(self) -> sp.csr_array:
        """The outgoing arcs as a SciPy matrix, whose row i·layers + k is node i in layer k."""
        return self.arcs[0].to_scipy(len(self.colours))

    @property
    def merged_dummies(self) -> Ints:
        """Each node's index in a table whose last row stands for all the dummies."""
        return np.minimum(np.arange(len(self.colours)), self.real)


@dataclass
class MatchingProblem:
    """Two padded graphs of equal size, with the norm, the node costs and the support.

    Attributes
    ----------
    a, b
        The graphs. Their nodes are the rows and the columns of Z.
    p, lam
        The exponent of the norm, and the weight λ of the node costs.
    costs
        The node costs D, or None if there are none.
    pairs
        The Boolean matrix of explicit pairs, with a last row and column for the dummies. It is None where the colours
        alone are the support.
    notes
        The notes for the result. The solvers add theirs.
    seeds
        The nodes of a and of b that are known to be partners. The colours or the pairs already enforce them.
    placeholder_bounds
        None, except in the placeholder for a run that was stopped before it had worked out its problem. There it has a
        lower and an upper bound that hold for the true problem.
    """

    a: PaddedGraph
    b: PaddedGraph
    p: float
    lam: float
    costs: Costs | None = None
    pairs: sp.csr_array | None = None
    notes: list[str] = field(default_factory=list)
    seeds: tuple[Ints, Ints] | None = None
    placeholder_bounds: tuple[float, float] | None = None

    @property
    def size(self) -> int:
        """The number of nodes of each graph, dummies included."""
        return len(self.a.colours)

    @property
    def layers(self) -> int:
        return self.a.layers

    @property
    def numbers(self) -> int:
        """How many numbers the problem is made of, which measures the cost of a pass over it."""
        listed = self.costs.matrix.size if isinstance(self.costs, MatrixCosts) else 0
        return self.size + self.arcs + listed

    @property
    def arcs(self) -> int:
        """The number of arcs of both graphs together."""
        return len(self.a.arcs[0].values) + len(self.b.arcs[0].values)

    @property
    def weights(self) -> list[Floats]:
        """The weights of both graphs' arcs, cut into short pieces."""
        return [piece for side in (self.a, self.b) for piece in in_pieces(side.arcs[0].values)]

    @property
    def is_unweighted(self) -> bool:
        """Whether all arcs of both graphs have the same weight."""
        return len({extreme(piece) for piece in self.weights if len(piece) for extreme in (np.min, np.max)}) < 2

    def norm_of_weights(self, p: float) -> float:
        """Return the p-norm of both graphs' weights, taken as one vector."""
        return p_norm(np.array([p_norm(side.arcs[0].values, p) for side in (self.a, self.b)]), p)

    @property
    def lightest(self) -> float:
        """The least magnitude of a weight that is not 0."""
        return min(map(least_magnitude, self.weights))

    @cached_property
    def smallest(self) -> float:
        """The finest scale in the objective, against which a proof of optimality is judged.

        This is the lightest weight, or the least difference between two of a node's costs λD if that is smaller. Costs
        count only where the nodes are few enough to list all pairs.
        """
        lightest = self.lightest
        if self.costs is None or self.size > _LISTED_NODES:
            return lightest
        nodes = np.arange(self.size)
        costs = np.sort(self.lam * self.costs.between(nodes[:, None], nodes), axis=1)
        steps = np.diff(costs, axis=1)
        return min(lightest, least_magnitude(steps[steps > rounding_error(1) * np.abs(costs[:, 1:])]))

    def allowed_pairs(self, rows: Ints, columns: Ints) -> sp.csr_array:
        """Return the Boolean matrix of the explicit pairs between these padded nodes.

        All dummies share one row and one column of `pairs`, but differ in colour, so the colours are checked too.
        """
        assert self.pairs is not None
        between = self.pairs[self.a.merged_dummies[rows]][:, self.b.merged_dummies[columns]]
        if self.a.colours.any():
            between.data &= (
                self.a.colours[rows][rows_of_entries(between.indptr)] == self.b.colours[columns][between.indices]
            )
            between.eliminate_zeros()
        between.sort_indices()
        return between

    @cached_property
    def unit(self) -> float:
        """The mean magnitude of the weights, or without edges the largest cost up to 1.

        The solver divides weights and costs by it, so that step sizes need no tuning and products do not overflow.
        """
        if not self.arcs:
            return 1.0 if self.costs is None else min(1.0, self.lam * self.costs.largest()) or 1.0
        with np.errstate(over="ignore"):
            total = p_norm(self.a.arcs[0].values, 1) + p_norm(self.b.arcs[0].values, 1)
        if total > _LARGEST_TOTAL:
            raise InputError("the edge weights are too large to add up: rescale them")
        return total / self.arcs


def compared_arcs(
    graphs: Sequence[Graph], options: DistanceOptions, notes: list[str], of_paths: bool = False
) -> list[Arcs]:
    """Return each graph's arcs in layers: of its adjacency matrix, or with `of_paths` of its shortest-path lengths."""
    paths = list(map(shortest_paths, graphs)) if of_paths else None
    weights = weighed_layers(graphs, options.layer_weights, notes)
    if options.edge_label:
        return arcs_by_label(graphs, options.edge_label, notes, paths)
    return [stacked_arcs(graph, weights) for graph in paths or graphs]


def prepare_graphs(graphs: Sequence[Graph], options: DistanceOptions, notes: list[str]) -> list[PreparedGraph]:
    """Work out the arcs, colours and features of the graphs, in a numbering that they all share.

    The options must already have their defaults for labels and λ. Colours and features always come from the graph
    itself, also where shortest paths enter the norm.
    """
    features = node_features(graphs, options, notes)
    arcs = compared_arcs(graphs, options, notes)
    colours = support_colours(graphs, arcs, options, notes)
    if options.matrix == "shortest-path":
        arcs = compared_arcs(graphs, options, [], of_paths=True)
    return [PreparedGraph(arcs[k], colours[k], features[k] if features else None) for k in range(len(graphs))]


def padded_colour_sizes(members: Sequence[PreparedGraph], colours: int = 0) -> Ints:
    """Return how many nodes each colour must have for every graph to fit, for at least `colours` colours."""
    sizes = np.zeros(max(colours, *(int(member.colours.max()) + 1 for member in members)), np.int64)
    for member in members:
        counts = np.bincount(member.colours)
        np.maximum(sizes[: len(counts)], counts, out=sizes[: len(counts)])
    return sizes


def _used_layers(a: PreparedGraph, b: PreparedGraph) -> Ints:
    """Return the layers in which either graph has an edge, or the first layer if there is none."""
    if a.layers == 1:
        return _FIRST_LAYER
    arcs = sum(np.diff(member.arcs[0].starts).reshape(-1, a.layers).sum(axis=0) for member in (a, b))
    return np.flatnonzero(arcs) if np.any(arcs) else _FIRST_LAYER


def padded_problem(a: PreparedGraph, b: PreparedGraph, sizes: Ints, p: float, lam: float) -> MatchingProblem:
    """Make the problem of two graphs, padding each colour c to at least `sizes[c]` nodes.

    A colour or a layer that neither graph has is left out.
    """
    present, colours = np.unique(np.concatenate((a.colours, b.colours)), return_inverse=True)
    sizes = np.maximum(sizes[present], padded_colour_sizes((a, b))[present])

    layers = a.layers
    used = _used_layers(a, b)

    def side(member: PreparedGraph, real: Ints) -> PaddedGraph:
        """Pad one graph, whose own nodes have the colours `real`."""
        dummies = np.arange(len(sizes)).repeat(sizes - np.bincount(real, minlength=len(sizes)))

        def padded(arcs: Csr) -> Csr:
            kept = arcs if len(used) == layers else taken(arcs, (layers * np.arange(len(real))[:, None] + used).ravel())
            return kept.padded((len(real) + len(dummies)) * len(used))

        outgoing = padded(member.arcs[0])
        arcs = outgoing, padded(member.arcs[1]) if member.directed else outgoing
        return PaddedGraph(arcs, np.concatenate((real, dummies)), len(real), len(used))

    costs = None if a.features is None or b.features is None else FeatureCosts(a.features, b.features)
    return MatchingProblem(side(a, colours[: len(a.colours)]), side(b, colours[len(a.colours) :]), p, lam, costs)


def notes_on_graphs(a: Any, b: Any) -> list[str]:
    """Return the two graphs' own notes, and a warning if only one of them is directed."""
    notes = [note for graph in (a, b) for note in about(graph.source, graph.notes)]
    if a.directed != b.directed:
        directed = a if a.directed else b
        notes.append(
            assumed("mixed_direction", f"{directed.source} is directed, so each edge of the other graph is two arcs")
        )
    return notes


def notes_on_padding(a: Any, b: Any, size: int) -> list[str]:
    """Return a note for each graph with nodes that must be paired with dummies, at this padded size."""
    return [
        Note(
            "padded",
            f"{size - len(other):,} of the {len(graph):,} nodes of {graph.source} "
            f"{agreeing(size - len(other), 'has')} no real partner; "
            f"{other.source} was padded with isolated nodes",
        )
        for graph, other in ((a, b), (b, a))
        if size > len(other)
    ]


def pair_problem(a: Graph, b: Graph, options: DistanceOptions) -> MatchingProblem:
    """Make the problem of two graphs from the user's options, with its costs, support, seeds and notes."""
    notes = notes_on_graphs(a, b) + notes_on_weights((a, b))
    options = with_label_defaults(options, ([a], [b]), notes)
    costs: Costs | None = explicit_costs(a, b, options, notes)
    if options.node_label and options.lam and options.features is None:
        costs = with_label_costs(a, b, options.node_label, costs, notes)
    members = prepare_graphs((a, b), options if costs is None else replace(options, lam=0, node_label=False), notes)
    seeds = None if options.seeds is None else known_pairs(options.seeds, "seeds", a, b, notes)
    pairs = None
    if options.kind_of_support == "pairs":
        pairs = explicit_pairs(options.support, seeds, a, b, notes)
    elif seeds is not None:
        seeded = colour_seeds([member.colours for member in members], seeds, a)
        members = [member._replace(colours=colours) for member, colours in zip(members, seeded, strict=True)]
    problem = padded_problem(members[0], members[1], padded_colour_sizes(members), options.p, options.lam)
    notes += notes_on_padding(a, b, problem.size)
    problem.a, problem.b = problem.a._replace(real=len(a)), problem.b._replace(real=len(b))
    problem.costs = costs or problem.costs
    problem.pairs, problem.notes = pairs, notes
    problem.seeds = seeds
    return problem


def _bound_by_totals(a: Csr, b: Csr, layers: int, size: int, p: float) -> float:
    """Return a lower bound on ‖AZ − ZB‖_p from the graphs' total weights alone.

    For every doubly stochastic Z, the size² entries of a layer's AZ − ZB add up to ΣA − ΣB. By Hölder's inequality
    their p-norm is then at least |ΣA − ΣB| / size^(2/q), where q is the dual exponent.
    """
    differences = np.abs(layer_totals(a, layers) - layer_totals(b, layers))
    apart = (differences - rounding_error(p_norm(a.values, 1) + p_norm(b.values, 1))).clip(0)
    return float(p_norm(apart, p) / float(size) ** (2 / dual_exponent(p)))


def bound_without_solving(problem: MatchingProblem) -> float:
    """Return a lower bound on the objective of every doubly stochastic Z, from the total weights and any negative
    costs.
    """
    bound = _bound_by_totals(problem.a.arcs[0], problem.b.arcs[0], problem.layers, problem.size, problem.p)
    if isinstance(problem.costs, MatrixCosts):
        least_cost = problem.lam * problem.costs.matrix.min(axis=1).clip(max=0).sum()
        bound += least_cost - rounding_error(bound - least_cost) * (least_cost < 0)
    return float(bound)


def sum_of_norms(problem: MatchingProblem) -> float:
    """Return ‖A‖_p + ‖B‖_p, which ‖AZ − ZB‖_p cannot exceed for a doubly stochastic Z."""
    return sum(p_norm(side.arcs[0].values, problem.p) for side in (problem.a, problem.b))

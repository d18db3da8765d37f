"""Many small graphs, padded and presolved once and for all, in flat arrays.

A graph's classes do not depend on the graph that it is compared with. So the graphs are refined as one large graph.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...graphs.refine import refine
from ...graphs.stacks import Arcs
from ...numerics.arrays import Csr, Floats, Ints, numbered_rows, offsets, owners, p_norm, ranges
from ...problem.nodes import numbered
from ...problem.presolve import ClassArcs, classes_of, ordered_classes
from ...problem.problem import Member, Side
from ..build import whole_lanes


class ShelvedArcs(NamedTuple):
    """A row for each place of the shelf. Columns count from their graph's first place."""

    sums: Csr
    degrees: Floats


class Shelf(NamedTuple):
    """Graph g has the places from `firsts[g]`: one for each of its `classes`, and then padding to whole lanes."""

    firsts: Ints
    classes: Ints
    # Equal for graphs that colour refinement cannot tell apart, whose distance is 0.
    kind: Ints
    directed: Ints
    # Of each graph's weights: how many there are, the sum of their magnitudes, and their p-norm.
    arcs: Ints
    weight: Floats
    norm: Floats
    # By place.
    size: Floats
    colour: Ints
    features: Floats
    outgoing: ShelvedArcs
    incoming: ShelvedArcs
    # How many nodes every graph has of each colour, dummies included.
    colour_sizes: Ints


def _with_dummies(member: Member, sizes: Ints) -> tuple[Ints, Ints]:
    """Each node's colour, and how many nodes it stands for. One node stands for all the dummies of a colour."""
    lack = sizes - np.bincount(member.colours, minlength=len(sizes))
    padded = np.flatnonzero(lack > 0)
    return np.concatenate((member.colours, padded)), np.concatenate((np.ones_like(member.colours), lack[padded]))


def _side_by_side(members: Sequence[Member], firsts: Ints) -> Arcs:
    def joined(direction: int) -> Csr:
        own = [member.arcs[direction] for member in members]
        counts = np.zeros(firsts[-1], np.int64)
        for arcs, first in zip(own, firsts.tolist(), strict=False):
            counts[first : first + len(arcs.starts) - 1] = arcs.starts[1:] - arcs.starts[:-1]
        starts = offsets(counts)
        columns = np.concatenate([arcs.columns for arcs in own]) + firsts[:-1].repeat(np.diff(starts[firsts]))
        return Csr(starts, columns.astype(np.int32), np.concatenate([arcs.values for arcs in own]))

    outgoing = joined(0)
    return outgoing, joined(1) if any(member.directed for member in members) else outgoing


def _features(members: Sequence[Member], firsts: Ints) -> Floats:
    width = 0 if members[0].features is None else members[0].features.shape[1]
    table = np.zeros((firsts[-1], width))
    for member, first in zip(members, firsts.tolist(), strict=False):
        if member.features is not None:
            table[first : first + len(member.colours)] += member.features[:-1]
    return table


def _numbered(*columns: Ints) -> Ints:
    return numbered_rows(np.column_stack([np.ascontiguousarray(column).view(np.int64) for column in columns]))


def _kinds_of_graphs(stable: Ints, size: Floats, starts: Ints) -> Ints:
    order = np.lexsort((stable, owners(starts)))
    counted = np.column_stack((stable[order], size[order]))
    return numbered(own.tobytes() for own in np.split(counted, starts[1:-1]))


def shelve(members: Sequence[Member], sizes: Ints, p: float) -> Shelf:
    """They have one layer, and none has more nodes of a colour than `sizes`."""
    padded = [_with_dummies(member, sizes) for member in members]
    first_nodes = offsets(np.array([len(colours) for colours, _ in padded]))
    graph_of = owners(first_nodes)
    colours, counts = (np.concatenate(own).astype(np.int64) for own in zip(*padded, strict=True))
    arcs, features = _side_by_side(members, first_nodes), _features(members, first_nodes)
    (stable,) = refine([arcs], _numbered(colours, features))

    # Classes are numbered by their first nodes, so that their places do not depend on the other graphs.
    whole = Side(arcs, graph_of * len(sizes) + colours, len(colours), 1)
    classes = classes_of(whole, ordered_classes(whole, _numbered(graph_of, stable)), 1.0)
    size = np.bincount(classes.of_node, counts).astype(float)
    per_graph = np.bincount(graph_of[classes.first])
    firsts = offsets(whole_lanes(per_graph))
    places = ranges(firsts[:-1], per_graph)
    within_graph = (places - firsts[graph_of[classes.first]]).astype(np.int32)

    def placed(values: Any) -> Any:
        table = np.zeros((firsts[-1], *values.shape[1:]), values.dtype)
        table[places] = values
        return table

    def shelved(own: ClassArcs) -> ShelvedArcs:
        starts, columns, values = own.sums
        return ShelvedArcs(Csr(offsets(placed(np.diff(starts))), within_graph[columns], values), placed(own.degrees))

    weights = [member.arcs[0].values for member in members]
    return Shelf(
        firsts=firsts,
        classes=per_graph,
        kind=_kinds_of_graphs(stable[classes.first], size, offsets(per_graph)),
        directed=np.array([member.directed for member in members]),
        arcs=np.array([len(own) for own in weights]),
        weight=np.bincount(graph_of[owners(arcs[0].starts)], np.abs(arcs[0].values), len(members)).astype(float),
        norm=np.array([p_norm(own, p) for own in weights]),
        size=placed(size),
        colour=placed(colours[classes.first]),
        features=placed(features[classes.first]),
        outgoing=shelved(classes.outgoing),
        incoming=shelved(classes.incoming),
        colour_sizes=sizes.astype(np.int64),
    )

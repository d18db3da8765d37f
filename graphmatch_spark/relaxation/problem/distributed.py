"""The problem of two graphs that are distributed on Spark.

It is an ordinary problem, except that only the executors have its large arrays, and the driver has stand-ins with their
shapes. So every step that reads an array runs as a task. Not every option can be served in this way.
"""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ...graph.arcs import Arcs
from ...graph.colour_refinement import hashed_colours, numbered_colours
from ...graph.distributed import DistributedGraph
from ...graph.features import STRUCTURAL
from ...graph.graph import notes_on_weights
from ...io.objects.convert import is_file, is_spark_frame
from ...io.side_tables.distributed import feature_tables, hashed_labels, known_pairs, some_names
from ...numerics import Floats, Ints
from ...runtime.errors import InputError
from ...runtime.options import DistanceOptions
from .costs import ignored_costs_note
from .definition import (
    MatchingProblem,
    PreparedGraph,
    notes_on_graphs,
    notes_on_padding,
    padded_colour_sizes,
    padded_problem,
)
from .support import with_colours_for_seeds


def is_in_tables(values: Any) -> bool:
    """Return whether per-node values are the name of an attribute, or a DataFrame or a file for each graph."""
    if isinstance(values, str):
        return values not in STRUCTURAL
    is_pair = hasattr(values, "__len__") and not isinstance(values, Mapping) and len(values) == 2
    return is_pair and all(is_spark_frame(table) or is_file(table) for table in values)


def option_needing_driver(options: DistanceOptions) -> str | None:
    """Return which of these options needs the graphs on the driver, in words for a note, or None if none does."""
    reasons = {
        "a matrix of node costs": options.dissimilarity is not None,
        "explicit pairs": options.kind_of_support == "pairs",
        "the shortest-path matrix": options.matrix != "adjacency",
        "labels that are a cost or layers": bool(options.node_label or options.edge_label),
        "layers": options.layer_weights is not None,
        "labels that are not in DataFrames or files": options.labels is not None and not is_in_tables(options.labels),
        "features that are not in DataFrames or files": bool(options.lam) and not is_in_tables(options.features),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _joined(first: Ints, second: Ints) -> Ints:
    return np.concatenate((first, second))


class SideTables(NamedTuple):
    """What the options say about the nodes of two distributed graphs, as arrays on the executors, or None.

    features, labels: each graph's table of features, and the hashes of its labels.
    seeds: the nodes of a and of b that are known to be partners.
    notes: what there is to say about those.
    """

    features: Any
    labels: Any
    seeds: Any
    notes: list[str]


def read_side_tables(
    graphs: tuple[DistributedGraph, DistributedGraph], options: DistanceOptions, executor: Any
) -> SideTables:
    """Read the features, labels and seeds that the options name."""
    notes: list[str] = [ignored_costs_note()] if options.features is not None and not options.lam else []
    return SideTables(
        feature_tables(options.features, graphs, executor, notes) if options.lam else None,
        hashed_labels(options.labels, graphs, executor, notes) if options.kind_of_support == "labels" else None,
        None if options.seeds is None else known_pairs(options.seeds, "seeds", graphs, executor),
        notes,
    )


def _colours(
    graphs: tuple[DistributedGraph, DistributedGraph], labels: Any, options: DistanceOptions, executor: Any
) -> list[Ints]:
    """Return the support's colours for each graph's nodes: from labels, from rounds of refinement, or all equal."""
    a, b = graphs
    hashes = executor.once(np.zeros, len(a) + len(b), np.int64) if labels is None else executor.once(_joined, *labels)
    if options.kind_of_support == "wl":
        hashes, _ = hashed_colours(executor, (a.arcs, b.arcs), hashes, options.rounds, 1)
    return list(executor.once(numbered_colours, hashes, len(a)))


def _disallowed(colours: list[Ints], seeds: tuple[Ints, Ints]) -> list[int]:
    """Return up to ten nodes of a whose seed partner has another colour."""
    return list(map(int, seeds[0][colours[0][seeds[0]] != colours[1][seeds[1]]][:10]))


def _padded(
    arcs: list[Arcs], colours: list[Ints], features: list[Floats] | None, seeds: Any, p: float, lam: float
) -> MatchingProblem:
    """Make the padded problem. This runs in a task, which has the arrays."""
    colours = colours if seeds is None else with_colours_for_seeds(colours, seeds)
    members = [PreparedGraph(arcs[k], colours[k], features[k] if features else None) for k in (0, 1)]
    problem = padded_problem(members[0], members[1], padded_colour_sizes(members), p, lam)
    problem.seeds = seeds
    problem.unit  # noqa: B018  (it is cached, so that no later task reads all the weights for it)
    return problem


def distributed_problem(
    graphs: tuple[DistributedGraph, DistributedGraph], tables: SideTables, options: DistanceOptions, executor: Any
) -> MatchingProblem:
    """Make the problem of two distributed graphs from the user's options, with its arrays left on the executors."""
    (a, b), (features, labels, seeds, notes) = graphs, tables
    notes = notes_on_graphs(a, b) + notes_on_weights(graphs, attrgetter("weighted")) + notes
    colours = _colours(graphs, labels, options, executor)
    if seeds is not None and (rows := executor.once(_disallowed, colours, seeds)):
        executor.close()  # finding the names takes a job
        raise InputError(f"the support does not allow the seeds of {some_names(a, rows)}")
    problem: MatchingProblem = executor.once(
        _padded, [a.arcs, b.arcs], colours, features, seeds, options.p, options.lam
    )
    problem.notes = notes + notes_on_padding(a, b, problem.size)
    return problem

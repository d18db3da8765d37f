"""The edit distance of a large pair: at p = 1, with labels as layers and costs, it is the matcher's objective."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, owners
from ..core.claims import rounding_error
from ..graphs.stacks import stack
from ..matching.quality import rounded_up
from ..matching.small.branching import common_step
from ..matching.strategies import find_matching
from ..matching.task import Task
from ..options import EditCosts, Settings
from ..problem.costs import LabelCosts
from ..problem.problem import Member, Problem, pad
from ..status import Status
from .answer import Answer, Question
from .labelled import Gains, Labelled, bound_by_counts, cost_of_replacing
from .operations import images

# Further labels share layers, which keeps the bound valid.
_MOST_LAYERS = 24


def _member(graph: Labelled, shared: Floats, of_all: float, of_label: float) -> Member:
    """A mismatched edge costs half of what keeping it gains, shared out over its entries of the matrix."""
    n, (starts, heads, labels) = len(graph.labels), graph.arcs
    tails = owners(starts)
    share = np.where(graph.directed | (tails == heads), 1 / 2, 1 / 4)
    layer_of = np.where(np.isin(labels, shared), shared.searchsorted(labels) % _MOST_LAYERS, -1)
    weights = [of_all * share, *(of_label * share * (layer_of == k) for k in range(min(len(shared), _MOST_LAYERS)))]
    matrices = [sp.csr_array((own[own > 0], (tails[own > 0], heads[own > 0])), shape=(n, n)) for own in weights]
    outgoing = stack(matrices)
    incoming = stack([matrix.T.tocsr() for matrix in matrices]) if graph.directed else outgoing
    return Member((outgoing, incoming), np.zeros(n, np.int64), None)


def matching_problem(a: Labelled, b: Labelled, costs: EditCosts, size: int) -> tuple[Problem, float]:
    """And what to add to its objective to get the edit distance."""
    gains, shared = Gains.of(costs), np.intersect1d(a.arcs.values, b.arcs.values)
    weights = gains.edge, gains.edge_label
    if len(np.union1d(a.arcs.values, b.arcs.values)) == 1:
        shared, weights = shared[:0], (sum(weights), 0.0)
    problem = pad(_member(a, shared, *weights), _member(b, shared, *weights), np.array([size]), 1.0, 1.0)
    unpaired, sizes = (costs.node_delete + costs.node_insert) / 2, (len(a.labels), len(b.labels))
    if costs.node_substitute > 0 and len(np.union1d(a.labels, b.labels)) > 1:
        problem.costs = LabelCosts.of(a.labels, b.labels, costs.node_substitute, unpaired)
    at_stake = unpaired * (2 * min(sizes) if problem.costs is None else sum(sizes))
    return problem, cost_of_replacing(a, b, costs) - at_stake - float(problem.weights.sum())


def _with_loose_nodes_paired(a: Labelled, b: Labelled, partners: Ints, costs: EditCosts) -> Ints:
    """The sparse strategy pairs the nodes that it cannot place whatever their labels. Pair those anew, if at all."""
    gains, n, partners = Gains.of(costs), len(a.labels), partners[: len(a.labels)].copy()
    image = images(a, b, partners, costs)[0]
    kept = np.flatnonzero(image >= 0)
    worth = gains.edge + gains.edge_label * (a.arcs.values[kept] == b.arcs.values[image[kept]])
    held = np.bincount(owners(a.arcs.starts)[kept], worth, n) + a.directed * np.bincount(a.arcs.columns[kept], worth, n)
    differs = a.labels != b.labels[np.minimum(partners, len(b.labels) - 1)]
    partners[differs & (held <= max(-gains.node, 0))] = len(b.labels)
    free: dict[int, list[int]] = {}
    for node in np.setdiff1d(np.arange(len(b.labels)), partners).tolist():
        free.setdefault(b.labels[node], []).append(node)
    for node in np.flatnonzero(partners >= len(b.labels)).tolist():
        if free.get(a.labels[node]):
            partners[node] = free[a.labels[node]].pop()
    if gains.node >= 0:
        rows, columns = np.flatnonzero(partners >= len(b.labels)), [node for nodes in free.values() for node in nodes]
        partners[rows[: len(columns)]] = columns[: len(rows)]
    return partners


def match_and_bound(question: Question, size: int) -> Answer:
    a, b, costs, search, run, _ = question
    problem, offset = matching_problem(a, b, costs, size)
    quiet = replace(run, settings=replace(run.settings, progress=None, tol=Settings.tol))
    task = Task(None, problem, np.zeros(0, np.int64), search, quiet)
    found = find_matching(task)
    partners = _with_loose_nodes_paired(a, b, found.refinement.best, costs)
    cost, noise, step = images(a, b, partners, costs)[1], rounding_error(cost_of_replacing(a, b, costs)), 0.0
    for price in costs:
        step = common_step(step, price, rounding_error(max(costs)))
    lower = max(found.refinement.lower_bound + offset - noise, bound_by_counts(a, b, costs))
    lower = min(rounded_up(lower, step if step > 1e4 * noise else 0), cost)
    if cost - lower <= 4 * noise:
        return Answer(partners, cost, cost, found.solution.history[-1].iteration, Status.OPTIMAL)
    return Answer(partners, cost, lower, found.solution.history[-1].iteration, task.run.stopped or Status.MATCHED)

"""The edit distance of a small pair: branch and bound, with annealing in between for a good matching to prune by."""

from collections.abc import Callable

import numpy as np

from ..compiled.bits import bit
from ..compiled.jit import allocating_kernel, inlined
from ..core.claims import rounding_error
from ..core.status import Status
from ..matching.exact.bounding import Patterns
from ..matching.exact.proof import Proof, as_overlaps
from ..matching.local.annealing import ROUND, annealed
from ..numerics.arrays import Floats, Ints
from .answer import Found, Question, branch_budget
from .labelled import Gains, Labelled, excess_of_replacing
from .operations import tally_of
from .prices import Tally, total

# The first stage's branches, and its trials for each restart. Annealing grows more slowly than the search.
_FIRST_BRANCHES, _FIRST_TRIALS, _MOST_TRIALS = 4000, 1e5, 1e7


@inlined
def _enter(graph: Labelled, labels: Floats, kinds: int, sets: Ints, loops: Floats) -> None:
    """An arc goes in its label's channel, and, if there is a further one, in that for all."""
    for tail in range(len(graph.labels)):
        for k in range(graph.arcs.starts[tail], graph.arcs.starts[tail + 1]):
            head = graph.arcs.columns[k]
            if head == tail:
                loops[tail] = graph.arcs.values[k]
                continue
            for kind in range(kinds):
                if kind == len(labels) or labels[kind] == graph.arcs.values[k]:
                    sets[kind, tail] |= bit(head)
                    if graph.directed:
                        sets[kinds + kind, head] |= bit(tail)


@allocating_kernel
def _patterns(a: Labelled, b: Labelled, gains: Gains, size: int) -> Patterns:
    labels = np.empty(len(a.arcs.values))
    shared = 0
    are_alike = True
    for label in a.arcs.values:
        is_new, is_in_b = True, False
        for known in labels[:shared]:
            is_new &= known != label
        for other in b.arcs.values[: len(b.arcs.values) * is_new]:
            is_in_b, are_alike = is_in_b or other == label, are_alike and other == label
        labels[shared] = label
        shared += is_in_b
    shared = 0 if are_alike or gains.edge_label == 0 else shared
    kinds, directions = shared + (are_alike or gains.edge > 0), 1 + a.directed
    sets, loops = np.zeros((2, kinds * directions, size), np.int64), np.zeros((2, size))
    _enter(a, labels[:shared], kinds, sets[0], loops[0])
    _enter(b, labels[:shared], kinds, sets[1], loops[1])
    by_channel = np.empty(kinds * directions)
    nodes = np.zeros((size, size))
    for c in range(len(by_channel)):
        by_channel[c] = gains.edge_label if c % kinds < shared else gains.edge + are_alike * gains.edge_label
    for i in range(len(a.labels)):
        for j in range(len(b.labels)):
            nodes[i, j] = gains.node + gains.node_label * (a.labels[i] == b.labels[j])
            if loops[0, i] and loops[1, j]:
                nodes[i, j] += gains.edge + gains.edge_label * (loops[0, i] == loops[1, j])
    return Patterns(nodes, sets[0], sets[1], by_channel, np.full(size, (bit(size - 1) - 1) * 2 + 1))


def search_exactly(question: Question, prices: Tally, size: int, report: Callable[[Found], object] | None) -> Found:
    """The question's cutoff is on the excess at these prices."""
    a, b, _, search, run, cutoff = question
    is_turned = len(a.labels) > len(b.labels)  # the search is quicker from the smaller graph
    proof = Proof(_patterns(*((b, a) if is_turned else (a, b)), Gains.of(prices), size))
    budget = branch_budget(search, run.settings)
    floor = excess_of_replacing(a, b, prices) - cutoff

    def answer() -> Found:
        partners = proof.best.argsort() if is_turned else proof.best.copy()
        excess = total(prices, tally_of(a, b, partners))
        lower = excess - proof.slack - proof.error - rounding_error(excess_of_replacing(a, b, prices))
        return Found(partners, lower, proof.branches, Status.ITERATION_LIMIT if proof.slack else Status.PRECISION_LIMIT)

    def must_stop() -> bool:
        if report is not None:
            report(answer())
        return run.must_stop()

    stage = 0
    while not proof.run(min(_FIRST_BRANCHES * 4**stage, budget), must_stop, floor) and proof.branches < budget:
        if run.must_stop():
            break
        problem = as_overlaps(proof.patterns)
        trials = min(_FIRST_TRIALS * 2**stage, _MOST_TRIALS)
        for number in range(stage * ROUND, (stage + 1) * ROUND):
            proof.offer(annealed(problem, proof.best, number, trials, search.random_seed, run.must_stop))
        stage += 1
    return answer()

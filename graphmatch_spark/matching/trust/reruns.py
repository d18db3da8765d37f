"""Matching again, with the nodes shuffled and some edges dropped. True pairs come again, and chance ones seldom."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.run import Run
from ...numerics.arrays import Csr, Floats, Ints, owners
from ...problem.costs import FeatureCosts, MatrixCosts
from ...problem.permutations import real_partners
from ...problem.problem import Problem, Side
from ..sparse.fit import arcs_between
from ..sparse.views import views_of
from ..task import Found, Task

_RERUNS, _DROPPED_SHARE = 3, 0.1
# Thinner graphs take longer to match, and the reruns together may cost only four times the first.
_EFFORTS = {"dense": 0.35, "sparse": 0.8}
# A rerun has lost its way if the first matching conserves this many times its arcs, on the rerun's own graphs. It
# then counts for the pairs of this confidence.
_LOST, _SURE = 1.15, 0.25
# Past so many nodes the sparse strategy is the quicker, and is tried first. It will do if it comes this near.
_FEW_NODES, _AS_GOOD = 150, 1.03

Orders = tuple[Ints, Ints]


def _thinned(side: Side, order: Ints, random: np.random.Generator) -> Side:
    """Two nodes keep all the arcs between them, or lose all."""
    n, layers, places = len(order), side.layers, order.argsort()
    marks = random.random(n)

    def changed(arcs: Csr) -> Csr:
        tails, layer = np.divmod(owners(arcs.starts), layers)
        kept = (1e6 * (marks[tails] * marks[arcs.columns])) % 1 >= _DROPPED_SHARE
        entries = (places[tails] * layers + layer)[kept], places[arcs.columns][kept]
        return Csr.of(sp.csr_array((arcs.values[kept], entries), (n * layers, n)))

    outgoing = changed(side.arcs[0])
    arcs = outgoing, outgoing if side.arcs[0] is side.arcs[1] else changed(side.arcs[1])
    return side._replace(arcs=arcs, colours=side.colours[order])


def _disturbed(problem: Problem, orders: Orders, random: np.random.Generator) -> Problem:
    """The orders leave the dummies last."""
    real = orders[0][: problem.a.real], orders[1][: problem.b.real]
    of_a, of_b = (np.append(own, len(own)) for own in real)
    costs, seeds = problem.costs, problem.seeds
    if isinstance(costs, FeatureCosts):
        costs = replace(costs, a=costs.a[of_a], b=costs.b[of_b])
    elif costs is not None:
        costs = MatrixCosts(costs.matrix[np.ix_(*real)])
    return replace(
        problem,
        a=_thinned(problem.a, orders[0], random),
        b=_thinned(problem.b, orders[1], random),
        costs=costs,
        pairs=None if problem.pairs is None else problem.pairs[of_a][:, of_b].sorted_indices(),
        seeds=seeds and (orders[0].argsort()[seeds[0]], orders[1].argsort()[seeds[1]]),
        notes=[],
    )


def _quiet(run: Run) -> Run:
    """With the same clock and Ctrl-C, in this process."""
    inner = run.inner()
    inner.settings = replace(inner.settings, engine="local", master=None, layout="auto")
    return inner


def _conserved(task: Task, matchings: list[Ints]) -> list[int]:
    views = views_of(task.problem, task.spread)
    return [arcs_between(views, real_partners(task.problem, own))[2] for own in matchings]


def repeated_shares(task: Task, found: Found, match: Callable[[Task, Orders], Ints]) -> Floats | None:
    """For each padded node, the share of the reruns that give it the same partner. None if none was finished.

    `match` is given a rerun, and the orders of its real nodes.
    """
    problem, repeats = task.problem, []
    for number in range(_RERUNS):
        if task.run.must_stop():
            break
        task.run.begin("matching again, to calibrate", number / _RERUNS)
        random = np.random.default_rng([task.search.random_seed, 1, number])
        real = random.permutation(problem.a.real), random.permutation(problem.b.real)
        of_a, of_b = (np.append(own, np.arange(len(own), problem.size)) for own in real)
        places_b = np.append(of_b.argsort(), -1)
        hinted = places_b[task.hinted[of_a]] if len(task.hinted) else task.hinted
        disturbed, first = _disturbed(problem, (of_a, of_b), random), places_b[found.partners[of_a]]
        for strategy in dict.fromkeys(("sparse", found.strategy) if problem.size > _FEW_NODES else (found.strategy,)):
            effort = task.search.effort * _EFFORTS[strategy]
            search = replace(task.search, strategy=strategy, relaxation="convex", effort=effort)
            partners = match(rerun := Task(None, disturbed, hinted, search, _quiet(task.run)), real)
            ours, theirs = _conserved(rerun, [first, partners])
            if ours <= _AS_GOOD * theirs:
                break
        if not task.run.must_stop():
            is_repeated = found.certainty.confidence[of_a] > _SURE if ours > _LOST * theirs + 10 else partners == first
            repeats.append(is_repeated[of_a.argsort()])
    return np.mean(repeats, axis=0) if repeats else None

"""The edges around a snapshot's notable nodes, and those of them that changed their name and kept their place."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from scipy.special import bdtrc, logit

from ..alignment.multiple.placement import MOST_TABULATED, Placement
from ..numerics import Csr, Floats, Ints, rows_of_entries
from ..relaxation.problem.definition import PreparedGraph
from ..runtime.options import MatchOptions
from ..runtime.run import Run
from .deviations import Edges, Volumes, strength_of

# A renamed node has so many edges that its old name had, and they are this share of what is usual for a node.
_LEAST_KNOWN_EDGES, _LEAST_SHARE = 3, 0.5
# In a snapshot that is not unusual, a node with random neighbours would fit an old name so well at most this often.
_CHANCE = 0.05
# Keeping its name is worth so many edges to a node.
_WORTH_OF_A_NAME = 3.5
# An edge that the past never had counts as seen in this share of one snapshot.
_UNSEEN = 0.1


class Surroundings:
    """The edges of some nodes in a snapshot, in its past, and in the next few snapshots.

    names: those of the nodes and of their neighbours, sorted.
    active: the number of all the nodes that have edges in the snapshot.
    now, before: the strengths of the edges in the snapshot, and their mean in its past.
    """

    def __init__(self, edges: Edges, time: int, past: Ints, volumes: Volumes, active: float, directed: bool) -> None:
        self.names, ends = np.unique(np.concatenate((edges.sources, edges.targets)), return_inverse=True)
        self._edges, self._ends, self._volumes, self.directed = edges, ends.reshape(2, -1), volumes, directed
        self._strengths = np.sign(edges.weights) * strength_of(edges.weights) / volumes.strengths[edges.times]
        self.time, self._past, self.active = time, past, active
        self.now, self.before = self._mean([time], self._strengths), self._mean(past, self._strengths)

    def _rows_in(self, times: Any) -> Any:
        """Mark the edges of these snapshots."""
        is_chosen = np.zeros(len(self._volumes.edges), bool)
        is_chosen[times] = True
        return is_chosen[self._edges.times]

    def _mean(self, times: Any, values: Floats) -> sp.csr_array:
        """Return the mean of these values of the edges over some snapshots, as a matrix."""
        rows = self._rows_in(times)
        (sources, targets), values = self._ends[:, rows], values[rows] / len(times)
        if not self.directed:
            back = sources != targets
            values = np.append(values, values[back])
            sources, targets = np.append(sources, targets[back]), np.append(targets, sources[back])
        return sp.csr_array((values, (sources, targets)), (len(self.names),) * 2)

    def log_odds(self) -> sp.csr_array:
        """Return the log odds of the past's edges over those of an unseen one, scaled so that even odds are 1."""
        odds, count = self._mean(self._past, np.ones(len(self._strengths))), len(self._past)
        unseen = logit(_UNSEEN / (count + 2 * _UNSEEN))
        odds.data = 1 - logit((odds.data * count + _UNSEEN) / (count + 2 * _UNSEEN)) / unseen
        return odds

    def positions(self, names: Any) -> Ints:
        return np.flatnonzero(np.isin(self.names, names))

    def changed_edges(self) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Return the ends of the edges that changed, the change in strength, the weight and the usual weight."""
        weights = [self.now, self.before]
        if (self._strengths != self._edges.weights).any():
            weights = [self._mean(times, self._edges.weights) for times in ([self.time], self._past)]
        changes = sp.coo_array(self.now - self.before if self.directed else sp.triu(self.now - self.before))
        if not changes.nnz:
            return changes.row, changes.col, changes.data, changes.data, changes.data
        return (
            changes.row,
            changes.col,
            changes.data,
            weights[0][changes.row, changes.col],
            weights[1][changes.row, changes.col],
        )

    def persistence(self, nodes: Ints, later: Ints, familiar: float) -> float:
        """Return the median share of these nodes' change that the later snapshots still have.

        `familiar` is the share of a usual snapshot's edges that its past has.
        """
        volumes, size = self._volumes.edges, len(self.names)
        sources, targets = self._ends if self.directed else (self._ends.min(axis=0), self._ends.max(axis=0))
        pairs = sources * size + targets
        is_known = np.isin(pairs, pairs[self._rows_in(self._past)])

        def roots(when: Any, share: float | None = None) -> Floats:
            """Return the roots of each node's mean new and known strength, at the volume of the snapshot."""
            rows = self._rows_in(when)
            ends, strengths = self._ends[:, rows].ravel(), np.abs(self._strengths[rows])
            whole, kept = (np.bincount(ends, np.tile(own, 2), size) for own in (strengths, strengths * is_known[rows]))
            old = kept if share is None else share * whole
            sums = np.append((whole - old)[nodes], old[nodes]).clip(0)
            return np.asarray(np.sqrt(sums * volumes[self.time] / volumes[when].sum()))

        usual = roots(self._past, familiar)
        change = roots([self.time]) - usual
        shares = ((roots([time]) - usual) @ change for time in later.tolist())
        return float(np.median(list(shares)) / max(change @ change, 1e-12))


class Renaming(NamedTuple):
    old: Any
    new: Any
    confidence: float


def _prepared(matrix: sp.csr_array, directed: bool) -> PreparedGraph:
    arcs = Csr.of(matrix.sorted_indices())
    return PreparedGraph(
        (arcs, Csr.of(matrix.T.tocsr()) if directed else arcs), np.zeros(matrix.shape[0], np.int64), None
    )


def renamings(around: Surroundings, free: Ints, familiar: float, is_unusual: bool, run: Run) -> list[Renaming]:
    """Match the `free` nodes among themselves, while all others keep their names.

    A pair counts if the new name has at least as many of the old name's edges as of its own. The confidence is the
    matcher's, times the share of its edges that the old name had, relative to the `familiar` share that is usual.
    """
    if len(free) < 2:
        return []
    nodes, is_mostly_free = np.arange(len(around.names)), 2 * len(free) > len(around.names)

    def at_both_ends(matrix: Any) -> Floats:
        ends = np.append(rows_of_entries(matrix.indptr), matrix.indices)
        return np.bincount(ends, np.tile(matrix.data, 2), len(nodes)) / (2 - around.directed)

    present, known = (sp.csr_array((own != 0) * 1.0) for own in (around.now, around.before))
    pinned = np.where(np.isin(nodes, free), -1, nodes)
    now, before = (_prepared(own, around.directed) for own in (present, around.log_odds()))
    placement = Placement(now, before, pinned, 0.0, MatchOptions(), run)
    placement.prefer(np.where(stays := at_both_ends(present) * at_both_ends(known) > 0, nodes, -1), _WORTH_OF_A_NAME)
    start = nodes.copy()
    if len(nodes) > MOST_TABULATED:
        # Too many for annealing. With their neighbours' names as they are, the best pairs are a linear assignment.
        shared = (present[free] @ known[free].T + present.T[free] @ known.T[free].T).toarray() / 2
        start[free] = free[linear_sum_assignment(shared + _WORTH_OF_A_NAME * np.diag(stays[free]), maximize=True)[1]]
    placement.start_from(start, [])
    # Annealing from the names finds the partners only if most of their neighbours have kept theirs.
    if is_mostly_free:
        placement.match_thoroughly([])
    fit = placement.fit(with_confidence=True)

    degrees, matched, named = map(
        at_both_ends, (present, present.multiply(known[fit.slots][:, fit.slots]), present.multiply(known))
    )
    shares = (matched / degrees.clip(1) / familiar).clip(max=1)
    is_renamed = (fit.slots != nodes) & (shares >= _LEAST_SHARE)
    is_renamed &= (matched >= _LEAST_KNOWN_EDGES) & (matched >= named)
    # In a dense network, or among many candidates, some nodes have the same neighbours by chance.
    chances = (at_both_ends(known)[fit.slots] / ((1 + around.directed) * around.active)).clip(max=1)
    is_renamed &= is_unusual | (bdtrc(matched - 1, degrees.astype(np.int64), chances) <= _CHANCE / len(free))
    assert fit.confidence is not None
    return [
        Renaming(around.names[fit.slots[k]], around.names[k], float(fit.confidence[k] * shares[k]))
        for k in np.flatnonzero(is_renamed)
    ]

"""How far each node's edges in each snapshot are from those of its recent past, in its own standard deviations.

A node has three sums: all its edges, those that the past lacks, and the rest. Each is expected in proportion to the
snapshot's volume, and is compared as a Poisson count, on the scale of its square root. A node needs only its own edges
for this, so the nodes can be cut into shards that are scored apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Floats, Ints
from .node_scores import NOTABLE, Schedule, add_at_both, notable_nodes, novelty

# A shard names at most so many notable nodes for a snapshot.
MOST_NOTABLE = 2000


class Volumes(NamedTuple):
    """For each snapshot, the number of its edges and their mean strength; and the number of all the nodes."""

    edges: Any
    strengths: Any
    nodes: int


def strength_of(weights: Floats) -> Floats:
    """Return what edges count for: the square root of their weight, so that a few heavy ones do not hide the rest."""
    return np.asarray(np.sqrt(np.abs(weights)))


def _divided(numbers: Ints, divisor: int) -> tuple[Ints, Ints]:
    """Return what `np.divmod` does. NumPy vectorises only the quotient, so this is several times as fast."""
    quotients = numbers // divisor
    rests = quotients * -divisor
    rests += numbers
    return quotients, rests


@dataclass(frozen=True)
class Past:
    """The recent past of each snapshot t: those from `starts[t]` up to t that are `usual`."""

    starts: Ints
    usual: Any

    @classmethod
    def of(cls, usual: Any, fresh: Any, window: int) -> "Past":
        """Take up to `window` usual snapshots, and none from before the last one that began a `fresh` state."""
        times, kept = np.arange(len(usual)), np.append(np.flatnonzero(usual), len(usual))
        starts = kept[(kept.searchsorted(times) - window).clip(0)]
        since = np.append(0, np.maximum.accumulate(np.where(fresh, times, 0))[:-1])
        return cls(np.minimum(np.maximum(starts, since), times), usual)

    def members(self, time: int) -> Ints:
        return np.asarray(self.starts[time] + np.flatnonzero(self.usual[self.starts[time] : time]))

    def sums(self, values: Any) -> Floats:
        """Return for each snapshot the sum of these values over its past."""
        running = np.append(0.0, (values * self.usual).cumsum())
        return np.asarray(running[:-1] - running[self.starts])

    def schedule(self, fresh: Any, volumes: Floats) -> Schedule:
        earlier, times = self.sums(volumes), np.arange(len(volumes))
        shares = np.where(earlier > 0, volumes / earlier.clip(1), 0)
        swings = np.abs(np.log((shares * self.sums(1)).clip(1e-9))).clip(max=1)
        echoes_end = np.maximum(self.starts.searchsorted(times, "right"), times + 1)
        return Schedule(self.starts, self.usual, fresh, echoes_end, shares, swings)


class Deviations(NamedTuple):
    """What a shard says of the snapshots.

    excess: for each, the sum of the squares of its nodes' deviations past a threshold.
    novel: for each, the strength of the edges that its past lacks, counted at both ends.
    active: for each, the number of its nodes that have edges.
    times, nodes, gains, losses: a row for each notable node of a snapshot, with how far it is above and below its
        habit.
    """

    excess: Any
    novel: Any
    active: Any
    times: Ints
    nodes: Any
    gains: Floats
    losses: Floats

    @classmethod
    def joined(cls, parts: Sequence["Deviations"]) -> "Deviations":
        columns = list(zip(*parts, strict=True))
        return cls(*(np.sum(own, axis=0) for own in columns[:3]), *map(np.concatenate, columns[3:]))


class Edges(NamedTuple):
    """Rows of a snapshot's number, the names of two nodes, and the weight between them."""

    times: Ints
    sources: Any
    targets: Any
    weights: Floats


class Shard:
    """Some nodes with all their edges in all snapshots.

    The rows are a snapshot's number, two positions among `names` and a weight, or None for no weights. Rows that repeat
    an edge add up. `own` marks the shard's nodes, which the other names are only neighbours of.
    """

    def __init__(
        self,
        count: int,
        times: Ints,
        ends: tuple[Ints, Ints],
        weights: Floats | None,
        names: Any,
        directed: bool,
        own: Any = None,
    ) -> None:
        self.names, self._count, self._directed = names, count, directed
        self._own = np.ones(len(names), bool) if own is None else own
        keys = self._keys_of(times, *ends)
        order = None if weights is None else keys.argsort()
        if order is None:
            keys.sort()
        else:
            keys = keys[order]
        is_first = np.ones(len(keys), bool)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
        # The rows are sorted by edge and then by time, so each edge's history is a run.
        self._keys = keys[is_first]
        self._weights = np.ones(len(self._keys))
        if weights is not None and len(keys):
            sums = np.add.reduceat(weights[order], np.flatnonzero(is_first))
            self._keys, self._weights = self._keys[sums != 0], sums[sums != 0]
        pairs, self._times = _divided(self._keys, count)
        self._sources, self._targets = _divided(pairs, max(len(names), 1))
        self._is_weighted = weights is not None
        # The strength of each node in each snapshot, which is the same in every pass.
        self._whole: Floats | None = None

    def _keys_of(self, times: Ints, sources: Ints, targets: Ints) -> Ints:
        if not self._directed:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        keys: Ints = np.multiply(sources, len(self.names), dtype=np.int64)
        keys += targets
        keys *= self._count
        keys += times
        return keys

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {name: position for position, name in enumerate(self.names.tolist())}

    def volumes(self) -> Volumes:
        """Return the volumes of a shard that has all the nodes."""
        edges = np.bincount(self._times, minlength=self._count) * 1.0
        strengths = (
            np.bincount(self._times, strength_of(self._weights), self._count) / edges.clip(1)
            if self._is_weighted
            else edges * 0 + 1
        )
        return Volumes(edges, strengths, len(self.names))

    @cached_property
    def _cells(self) -> tuple[Ints, list[Ints]]:
        """Number the pairs of node and time that have edges. Return them, and the number at each end of each row."""
        ends = [own * self._count for own in (self._sources, self._targets)]
        for own in ends:
            own += self._times
        if len(self.names) * self._count > 8 * len(self._times):
            cells, numbers = np.unique(np.concatenate(ends), return_inverse=True)
            return cells, np.split(numbers, 2)
        is_filled = np.zeros(len(self.names) * self._count, bool)
        is_filled[ends[0]] = is_filled[ends[1]] = True
        numbers = is_filled.cumsum() - 1
        return np.flatnonzero(is_filled), [numbers[own] for own in ends]

    def _by_cell(self, values: Floats) -> Floats:
        """Return the sums of the rows' absolute values at both their ends."""
        cells, (firsts, seconds) = self._cells
        add_at_both(firsts, seconds, values, sums := np.zeros(len(cells)))
        return sums

    def deviations(
        self, volumes: Volumes, past: Past, fresh: Any, renamed: Mapping[int, Mapping[Any, Any]]
    ) -> Deviations:
        """Score the shard's nodes. `fresh` marks the snapshots that begin a new state, all of whose edges count as new.

        `renamed` has for some snapshots the old name of each new one. Those nodes are left out, and their neighbours
        know them by their old names.
        """
        strengths, schedule, left_out = self._weights, past.schedule(fresh, volumes.edges), []
        if self._is_weighted:
            strengths = np.sign(strengths) * strength_of(strengths) / volumes.strengths[self._times]
        novel = strengths.copy()
        novelty(
            self._keys, strengths, self._keys, np.arange(len(novel)), self._times, schedule, self._is_weighted, novel
        )
        for time, olds in renamed.items():
            rows, known, earlier = np.flatnonzero(self._times == time), self._positions, np.arange(len(self.names))
            for new, old in olds.items():
                if new in known:
                    earlier[known[new]] = known.get(old, -1)
            ends = earlier[self._sources[rows]], earlier[self._targets[rows]]
            # An old name that the shard lacks had no edge to its nodes, so those edges get a key with no past.
            keys = np.where(np.minimum(*ends) < 0, time - self._count, self._keys_of(self._times[rows], *ends))
            own = strengths[rows]
            novelty(
                self._keys,
                strengths,
                keys,
                self._keys.searchsorted(keys),
                self._times[rows],
                schedule,
                self._is_weighted,
                own,
            )
            novel[rows] = own
            left_out += [known[name] * self._count + time for name in (*olds, *olds.values()) if name in known]
        owners, cell_times = _divided(self._cells[0], self._count)
        is_own = self._own[owners]
        if self._whole is None:
            self._whole = self._by_cell(strengths)[is_own]
        cell_times, whole, new = cell_times[is_own], self._whole, self._by_cell(novel)[is_own]
        bounds = owners[is_own].searchsorted(np.arange(len(self.names) + 1))
        found = notable_nodes(bounds, cell_times, whole, new, schedule)
        (nodes, times), (gains, losses) = found[:, :2].T.astype(np.int64), found[:, 2:].T
        largest = np.maximum(gains, losses) * ~np.isin(nodes * self._count + times, left_out)
        threshold = max(NOTABLE, np.sqrt(2 * np.log(volumes.nodes)) - 1)
        excess = np.bincount(times, (largest - threshold).clip(0) ** 2, self._count)
        notable = np.flatnonzero(largest >= NOTABLE)
        notable = notable[np.lexsort((-largest[notable], times[notable]))]
        notable = notable[np.arange(len(notable)) - times[notable].searchsorted(times[notable]) < MOST_NOTABLE]
        return Deviations(
            excess,
            np.bincount(cell_times, new * ~np.isin(self._cells[0][is_own], left_out) if left_out else new, self._count),
            np.bincount(cell_times, minlength=self._count) * 1.0,
            times[notable],
            self.names[nodes[notable]],
            gains[notable],
            losses[notable],
        )

    def edges_at(self, wanted: Sequence[tuple[Ints, Any]]) -> list[Edges]:
        """Return for each of these times and nodes the edges that the nodes have then. Each comes from one shard."""
        chosen = [[self._positions[name] for name in names if name in self._positions] for _, names in wanted]
        is_any = np.zeros(len(self.names), bool)
        is_any[[node for nodes in chosen for node in nodes]] = True
        rows = np.flatnonzero(is_any[self._sources] | is_any[self._targets])
        rows = rows[self._times[rows].argsort(kind="stable")]
        starts, found = self._times[rows].searchsorted(np.arange(self._count + 1)), []
        for (times, _), nodes in zip(wanted, chosen, strict=True):
            own = np.concatenate([rows[starts[time] : starts[time + 1]] for time in times])
            is_wanted = np.zeros(len(self.names), bool)
            is_wanted[nodes] = True
            own = own[self._answers_for(self._sources[own], self._targets[own], is_wanted)]
            found.append(
                Edges(
                    self._times[own], self.names[self._sources[own]], self.names[self._targets[own]], self._weights[own]
                )
            )
        return found

    def _answers_for(self, sources: Ints, targets: Ints, is_wanted: Any) -> Any:
        """Mark the edges that this shard reports: it owns their wanted end, or of two the one with the lesser name."""
        is_source = is_wanted[sources] & ~(is_wanted[targets] & (self.names[targets] < self.names[sources]))
        ends = np.where(is_source, sources, targets)
        return self._own[ends] & is_wanted[ends]

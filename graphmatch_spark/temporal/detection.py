"""Deciding which snapshots are unusual, whether their changes last, and what explains them.

An event spoils the past of the snapshots after it. So the series is scored in passes. Each decides the events that no
earlier undecided one can have caused. A brief one is then left out of every past, and a lasting one begins a new past.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics import Floats, Ints
from ..runtime.run import Run
from .deviations import MOST_NOTABLE, Deviations, Edges, Past, Shard, Volumes
from .renaming import Renaming, Surroundings, renamings

_PASSES = 5
# A change lasts if most of so many later snapshots have this share of it.
_LATER, _LASTING_SHARE = 3, 0.45
# A score is unusual past the median by so many robust standard deviations, and by at least this margin.
_DEVIATIONS, _MARGIN = 5.0, 2.5
# Those are taken over so many snapshots around it, since a network is more restless in some seasons than in others.
_NEIGHBOURS = 31
# Fewer scores than this say little about their spread.
_FEW_SCORES = 5
# The share of new edges counts past so many of its deviations. A pair of nodes past the second may be one renamed.
_NOVEL_DEVIATIONS, _SUSPECT = 3.0, 4.0
_MAD_TO_SIGMA = 1.4826
_MOST_EXPLAINING_EDGES = 200

# Calls a method of `Shard` on every shard, with these arguments, and returns the outcomes.
OnShards = Callable[..., list[Any]]


class Event(NamedTuple):
    """A snapshot that was looked into.

    kind: "brief", "lasting", or "unknown" if no snapshot follows.
    edges: the source, target, weight and usual weight of the edges that changed most.
    """

    kind: str
    renamed: list[Renaming]
    edges: list[tuple[Any, Any, float, float]]


class Findings(NamedTuple):
    """The scores, of which those past 1 are unusual; what remains without the renamings; and what lies behind them."""

    scores: Floats
    remaining: Floats
    deviations: Deviations
    events: dict[int, Event]


def _median_and_spread(values: Floats) -> tuple[float, float]:
    """Return the median and the robust standard deviation. Of few values, half may be events, so take the least."""
    if len(values) < _FEW_SCORES:
        return float(values.min()) if len(values) > 1 else 0.0, 0.0
    median = float(np.median(values))
    return median, _MAD_TO_SIGMA * float(np.median(np.abs(values - median)))


class ChangeDetection:
    """The search for the events of one series, each snapshot against up to `window` earlier ones."""

    def __init__(self, on_shards: OnShards, volumes: Volumes, window: int, directed: bool, run: Run) -> None:
        self._on_shards, self._volumes, self._window, self._directed, self._run = (
            on_shards,
            volumes,
            window,
            directed,
            run,
        )
        self._filled = volumes.edges > 0
        self._usual, self._fresh = self._filled.copy(), np.arange(len(self._filled)) == self._filled.argmax()
        self._events: dict[int, Event] = {}
        # The share of a usual snapshot's edges that its past has.
        self._familiar = 1.0

    @property
    def _past(self) -> Past:
        return Past.of(self._usual.copy(), self._fresh, self._window)

    def _scored(self, renamed: dict[int, dict[Any, Any]]) -> tuple[Floats, Deviations]:
        """Score every snapshot: by its nodes, and by its share of new edges, which shows a thinly spread change."""
        past, edges = self._past, self._volumes.edges.clip(1)
        found = Deviations.joined(self._on_shards(Shard.deviations, self._volumes, past, self._fresh, renamed))
        earlier = past.sums(edges)
        is_full, shares = (past.sums(1) == self._window) & self._filled, found.novel / (2 * edges)
        if is_full.sum() < _FEW_SCORES:
            return np.sqrt(found.excess), found
        median, spread = _median_and_spread(shares[is_full])
        self._familiar = max(1 - median, 0.1)
        # A thinner past has seen fewer of the edges.
        thinner = np.log(np.median(earlier[is_full]) / earlier.clip(1)).clip(0) * max(median, 0.05)
        spreads = np.sqrt(spread**2 + (median + 1 / edges) / edges + thinner**2)
        return np.sqrt(found.excess + (is_full * (shares - median) / spreads - _NOVEL_DEVIATIONS).clip(0) ** 2), found

    def _thresholds(self, scores: Floats) -> Floats:
        """Return the raw score past which each snapshot is unusual, from the scores of those around it."""
        scored = np.flatnonzero(self._filled)[1:]
        if len(scored) < _FEW_SCORES:
            return np.full(len(scores), _median_and_spread(scores[scored])[0] + 1.5 * _MARGIN)
        windows = sliding_window_view(scores[scored], min(len(scored), _NEIGHBOURS))
        medians = np.median(windows, axis=1)
        spreads = _MAD_TO_SIGMA * np.median(np.abs(windows - medians[:, None]), axis=1)
        nearest = (scored.searchsorted(np.arange(len(scores))) - _NEIGHBOURS // 2).clip(0, len(windows) - 1)
        return np.asarray(medians + np.maximum(_DEVIATIONS * spreads, _MARGIN))[nearest]

    def _next_to_decide(self, waiting: Ints, scores: Floats) -> list[int]:
        """Return the waiting snapshots that go before the others near them: the earlier, unless it is far weaker."""
        past = self._past

        def can_be_decided(time: int) -> bool:
            earlier = waiting[(waiting < time) & (waiting >= past.starts[time])]
            later = waiting[(waiting > time) & (past.starts[waiting] <= time)]
            return not ((2 * scores[earlier] >= scores[time]).any() or (scores[later] > 2 * scores[time]).any())

        return list(filter(can_be_decided, waiting.tolist()))

    def _look_into(self, times: Sequence[int], scores: Floats, found: Deviations) -> dict[int, Event]:
        """Fetch the edges of these snapshots' notable nodes, and explain each snapshot by them."""
        past, filled = self._past, np.flatnonzero(self._filled)
        laters = [filled[filled > time][:_LATER] for time in times]
        wanted = [
            (np.r_[past.members(time), time, later], found.nodes[found.times == time].tolist())
            for time, later in zip(times, laters, strict=True)
        ]
        by_shard, events = self._on_shards(Shard.edges_at, wanted), {}
        for k, (time, later) in enumerate(zip(times, laters, strict=True)):
            edges = Edges(*map(np.concatenate, zip(*(own[k] for own in by_shard), strict=True)))
            around = Surroundings(edges, time, past.members(time), self._volumes, found.active[time], self._directed)
            nodes, gains, losses = (own[found.times == time] for own in (found.nodes, found.gains, found.losses))
            events[time] = self._event(around, nodes, np.maximum(gains, losses), later, scores[time] > 1)
        return events

    def _event(self, around: Surroundings, nodes: Any, largest: Floats, later: Ints, is_unusual: bool) -> Event:
        if not len(nodes):
            return Event("unknown", [], [])
        weights = np.zeros(len(around.names))
        weights[around.names.searchsorted(nodes)] = largest
        kind = "unknown"
        if len(later):
            leading = around.positions(nodes[2 * largest >= largest.max()])
            kind = "lasting" if around.persistence(leading, later, self._familiar) >= _LASTING_SHARE else "brief"
        free = around.positions(nodes[np.argsort(-largest, kind="stable")[:MOST_NOTABLE]])
        renamed = (
            [] if self._run.must_stop() else renamings(around, free, self._familiar, is_unusual, self._run.inner())
        )
        sources, targets, changes, now, usual = around.changed_edges()
        order = np.argsort(-np.abs(changes) * (weights[sources] + weights[targets]), kind="stable")[
            :_MOST_EXPLAINING_EDGES
        ]
        order = order[2 * np.abs(changes[order]) >= np.abs(changes[order]).max(initial=0)]
        columns = around.names[sources[order]], around.names[targets[order]], now[order], usual[order]
        return Event(kind, renamed, list(zip(*(own.tolist() for own in columns), strict=True)))

    def find(self, tell: Callable[[int, int], object]) -> Findings:
        """Score the series until no snapshot is left to look into. `tell` gets the passes done, and their limit."""
        seen: set[int] = set()
        # The more nodes there are, the further some of them deviate by chance.
        suspect = max(_SUSPECT, np.sqrt(2 * np.log(self._volumes.nodes)) + 0.5)
        for number in range(1, _PASSES + 1):
            scores, found = self._scored({})
            scores = scores / (thresholds := self._thresholds(scores))
            suspects = np.intersect1d(found.times[found.gains >= suspect], found.times[found.losses >= suspect])
            is_new = [
                time not in self._events and (time not in seen or scores[time] > 1) for time in range(len(scores))
            ]
            waiting = np.intersect1d(np.union1d(np.flatnonzero(scores > 1), suspects), np.flatnonzero(is_new))
            is_last = number == _PASSES or self._run.must_stop()
            times = waiting.tolist() if is_last else self._next_to_decide(waiting, scores)
            events = self._look_into(times, scores, found) if times else {}
            events = {time: event for time, event in events.items() if event.renamed or scores[time] > 1}
            self._events |= events
            seen.update(times)
            if is_last or (not events and len(times) == len(waiting)):
                break
            for time, event in events.items():
                self._usual[time], self._fresh[time] = (event.kind == "lasting",) * 2
            tell(number, _PASSES)
        renamed = {
            time: {new: old for old, new, _ in event.renamed} for time, event in self._events.items() if event.renamed
        }
        remaining = scores.copy()
        if renamed:
            remaining[list(renamed)] = (self._scored(renamed)[0] / thresholds)[list(renamed)]
        tell(_PASSES, _PASSES)
        return Findings(scores, np.minimum(remaining, scores), found, self._events)

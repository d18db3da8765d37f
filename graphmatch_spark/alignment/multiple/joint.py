"""Aligning a cohort: the graphs join a running mean, and are then matched again to the mean of the others.

Each graph is matched at most a fixed number of times, so the time is linear in their number. Graphs go in batches, each
against the mean of those outside it. The batches do not depend on the number of cores, and so neither does the answer.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...numerics import Ints
from ...relaxation.problem.definition import PreparedGraph, padded_colour_sizes
from ...relaxation.problem.permutations import any_permutation
from ...runtime.executor import Executor
from ...runtime.options import MatchOptions
from ...runtime.run import Run
from ...runtime.status import Status
from .placement import MANY_ARCS, Fit, Placement, first_balance
from .symmetry import mirrored_pairs, turned_over
from .template import Placed, Template

# The rounds at an effort of 1, and the batches of a round.
_ROUNDS, _BATCHES = 4, 4
_MOST_EFFORT_ON_ROUNDS = 25
# In the first few rounds, a graph is matched anew if its similarity is below this share of a good one's.
_POOR_FIT, _RETRYING_ROUNDS = 0.9, 3
# The template starts from a pair among so many graphs. Quick matchings do if so many nodes agree around a cycle.
_FOUNDERS, _AGREEING = 4, 0.7
# In a larger cohort one side soon has a clear majority, which the others follow one by one.
_ATTEMPTS, _MOST_THAT_SPLIT = 3, 16
_Matcher = Callable[[Placement, list[int]], None]
_NO_PAIRS = np.zeros((2, 0), np.int64)


class _Piece(NamedTuple):
    """One graph's task. It begins from its `slots` and their `mirrored` images, and also without if `anew` says how."""

    graph: PreparedGraph
    pinned: Ints
    slots: Ints | None
    mirrored: Ints
    anew: _Matcher | None
    seed: list[int]
    # If it is not None the slots are only weighed, and this says whether each node's confidence is wanted.
    with_confidence: bool | None = None


def _place(piece: _Piece, mean: PreparedGraph, lam: float, search: MatchOptions, run: Run) -> Fit:
    """Place one graph on the mean."""
    placement = Placement(piece.graph, mean, piece.pinned, lam, search, run)
    if piece.with_confidence is None and run.must_stop():
        placement.keep(any_permutation(placement.problem) if piece.slots is None else piece.slots)
        return placement.fit()
    if piece.slots is not None and piece.with_confidence is not None:
        placement.keep(piece.slots)
        return placement.fit(piece.with_confidence)
    if piece.slots is not None:
        placement.start_from(piece.slots, piece.seed)
    if piece.anew is not None:
        piece.anew(placement, piece.seed)
    for start in turned_over(piece.graph, placement.slots, mean, piece.mirrored):
        placement.start_from(start, piece.seed)
    return placement.fit()


def _place_on_graph(pair: tuple[_Piece, PreparedGraph], lam: float, search: MatchOptions, run: Run) -> Fit:
    return _place(*pair, lam, search, run)


def slot_colours(graphs: Sequence[PreparedGraph], identities: Sequence[Ints]) -> Ints:
    """Return the colour of each slot. There are enough for every graph, and for the known identities of each colour."""
    sizes = padded_colour_sizes(graphs)
    known, colours = np.concatenate(identities), np.concatenate([graph.colours for graph in graphs])
    firsts = np.unique(known, return_index=True)[1]
    needed = np.bincount(colours[firsts[known[firsts] >= 0]], minlength=len(sizes))
    return np.arange(len(sizes)).repeat(np.maximum(sizes, needed))


class JointAlignment:
    """The placements of a cohort's standardised graphs on one template.

    identities: for each graph, a number for each node that is known in others, or −1. Equal numbers share a slot.
    lam: the weight of the node costs, or None to learn it.
    fits: each placed graph's fit, by its position.
    """

    def __init__(
        self,
        graphs: Sequence[PreparedGraph],
        identities: Sequence[Ints],
        colours: Ints,
        lam: float | None,
        search: MatchOptions,
        run: Run,
        executor: Executor,
    ) -> None:
        self._graphs, self._identities, self._search, self._executor = graphs, identities, search, executor
        self._run = replace(run.inner(), settings=replace(run.inner().settings, engine="local", threads=1, master=None))
        self._learns_lam, self.lam = lam is None, first_balance(graphs[0]) if lam is None else lam
        self._template = Template.empty(colours, graphs)
        # The last entry is for −1, which stands for no identity.
        self._slot_of = np.full(max(int(own.max(initial=-1)) for own in identities) + 2, -1)
        self.fits: dict[int, Fit] = {}

    @property
    def stopped(self) -> Status | None:
        """Why some of the work was left out, if it was."""
        return self._run.stopped

    def _placed(self, members: Sequence[int]) -> list[Placed]:
        return [Placed(self._graphs[k], self.fits[k].slots) for k in members]

    def _claim(self, member: int, slots: Ints) -> Ints:
        """Give the graph's new identities their slots. A node moves if its slot is, or should be, another's."""
        identities, colours, slots = self._identities[member], self._template.colours, slots.copy()
        for node in np.flatnonzero((identities >= 0) & (self._slot_of[identities] != slots)).tolist():
            if (wanted := self._slot_of[identities[node]]) < 0:
                is_free = colours == self._graphs[member].colours[node]
                is_free[self._slot_of[self._slot_of >= 0]] = False
                is_own = slots[node] < len(colours) and is_free[slots[node]]
                wanted = self._slot_of[identities[node]] = slots[node] if is_own else is_free.argmax()
            slots[slots == wanted], slots[node] = slots[node], wanted
        return slots

    def fix(self, placements: dict[int, Ints]) -> None:
        """Put graphs on the template in these slots, by their positions."""
        self.fits |= {k: Fit(self._claim(k, slots), 1.0, self.lam) for k, slots in placements.items()}
        self._template = self._template.plus(self._placed(list(placements)))

    def _fitted(self, members: Sequence[int], others: Template, piece: Callable[[int, Ints], _Piece]) -> list[Fit]:
        pieces = [piece(k, self._slot_of[self._identities[k]]) for k in members]
        return self._executor.map(_place, pieces, others.mean(), self.lam, self._search, self._run)

    def _update(self, members: Sequence[int], others: Template, piece: Callable[[int, Ints], _Piece]) -> None:
        """Match a batch to the mean of the `others`, and put it on the template."""
        fits = self._fitted(members, others, piece)
        self.fits |= {k: fit._replace(slots=self._claim(k, fit.slots)) for k, fit in zip(members, fits, strict=True)}
        self._template = others.plus(self._placed(members))
        if self._learns_lam:
            self.lam = float(np.median([fit.balance for fit in fits]))

    def place_apart(self, member: int) -> Ints:
        """Return the slots for a graph, which leaves the template as it is. Those past its last slot stand for none."""
        (fit,) = self._fitted([member], self._template, self._joining(Placement.match_thoroughly))
        return fit.slots

    def _joining(self, anew: _Matcher) -> Callable[[int, Ints], _Piece]:
        """Return the tasks of graphs that are new. Their side is best chosen now, before the others adapt to them."""
        pairs = mirrored_pairs(self._template.mean(), self._run)
        return lambda k, pinned: _Piece(self._graphs[k], pinned, None, pairs, anew, [k])

    def _round(self, number: int, batches: list[list[int]]) -> Iterator[int]:
        """Match every graph again, from its placement and from that under a near-symmetry. Yield each batch's size."""
        pairs = mirrored_pairs(self._template.mean(), self._run)
        best = float(np.quantile([fit.similarity for fit in self.fits.values()], 0.75))

        def piece(k: int, pinned: Ints) -> _Piece:
            is_poor = self.fits[k].similarity < _POOR_FIT * best and 0 < number < _RETRYING_ROUNDS
            anew = Placement.match_thoroughly if is_poor else Placement.match_quickly if number == 0 else None
            return _Piece(self._graphs[k], pinned, self.fits[k].slots, pairs, anew, [k, number + 1])

        for batch in batches:
            if self._run.must_stop():
                return
            self._update(batch, self._template.plus(self._placed(batch), -1), piece)
            yield len(batch)

    def _pair_fits(self, pairs: list[tuple[int, int]], anew: _Matcher) -> list[Fit]:
        """Match the second graph of each pair to the first."""
        pieces = []
        for first, second in pairs:
            known, slot_of = self._identities[first], np.full(len(self._slot_of), -1)
            slot_of[known[known >= 0]] = np.flatnonzero(known >= 0)
            piece = _Piece(
                self._graphs[second], slot_of[self._identities[second]], None, _NO_PAIRS, anew, [first, second]
            )
            pieces.append((piece, self._graphs[first]))
        return self._executor.map(_place_on_graph, pieces, self.lam, self._search, self._run)

    def _agree_around_a_cycle(self, graphs: list[int]) -> bool:
        """Return whether quick matchings of three graphs agree, which wrong ones would not."""
        ab, ac, bc = (fit.slots for fit in self._pair_fits(list(combinations(graphs, 2)), Placement.match_quickly))
        return bool(np.mean(np.append(ab, -1)[bc.clip(max=len(ab))] == ac) >= _AGREEING)

    def _with_best_pair_first(self, order: list[int]) -> list[int]:
        """Return the order with a pair in front that matches well, since later graphs follow its mistakes."""
        fits = self._pair_fits(pairs := list(combinations(order[:_FOUNDERS], 2)), Placement.match_thoroughly)
        best = pairs[int(np.argmax([fit.similarity for fit in fits]))]
        return [*best, *(k for k in order if k not in best)]

    def _attempt(self, order: list[int], rounds: int, is_hard: bool) -> Iterator[int]:
        """Build the template from nothing, and improve it. Yield how many matchings each step does or spares."""
        colours, own = self._template.colours, self._graphs[order[0]].colours
        self._template, self._slot_of, self.fits = (
            Template.empty(colours, self._graphs),
            np.full_like(self._slot_of, -1),
            {},
        )
        first = np.empty(len(own), np.int64)
        first[own.argsort(kind="stable")] = np.concatenate(
            [np.flatnonzero(colours == c)[:n] for c, n in enumerate(np.bincount(own))]
        )
        self.fix({order[0]: first})
        yield 1
        while (done := len(self.fits)) < len(order):
            batch = order[done : done + max(done // 2, 1)]
            anew = Placement.match_thoroughly if is_hard and done < _FOUNDERS - 1 else Placement.match_quickly
            self._update(batch, self._template, self._joining(anew))
            yield len(batch)
        batches = [order[start::_BATCHES] for start in range(min(_BATCHES, len(order)))]
        for number in range(rounds):
            before = dict(self.fits)
            yield from self._round(number, batches)
            if all(np.array_equal(before[k].slots, fit.slots) for k, fit in self.fits.items()):
                yield len(order) * (rounds - number - 1) * (self.stopped is None)
                return

    def align(self, tell: Callable[[int, int], object]) -> None:
        """Place all the graphs, the largest first. `tell` gets the number of matchings so far, and their total.

        A small cohort that is hard to match can end split between two sides, so it gets several attempts.
        """
        # Ties are broken by chance, since the order of the input may follow the groups that are to be compared.
        search, random = self._search, np.random.default_rng(self._search.random_seed)
        order = sorted(random.permutation(len(self._graphs)).tolist(), key=lambda k: -len(self._graphs[k].colours))
        is_hard = not self._run.must_stop() and (len(order) < 3 or not self._agree_around_a_cycle(order[:3]))
        if is_hard and len(order) > 2:
            order = self._with_best_pair_first(order)
        # Node costs and known nodes say which side is which.
        may_split = is_hard and 3 < len(order) <= _MOST_THAT_SPLIT and not self.lam and len(self._slot_of) == 1
        may_split &= len(self._graphs[order[0]].arcs[0].values) <= MANY_ARCS
        attempts = math.ceil(_ATTEMPTS * min(search.effort, 1)) if may_split and search.effort else 1
        rounds = math.ceil(_ROUNDS * min(math.sqrt(search.effort), _MOST_EFFORT_ON_ROUNDS))
        done, outcomes = 0, list[tuple[Template, dict[int, Fit]]]()
        while not outcomes or (len(outcomes) < attempts and not self._run.must_stop()):
            for count in self._attempt(order, rounds, is_hard):
                tell(done := done + count, attempts * len(order) * (1 + rounds))
            outcomes.append((self._template, self.fits))
            self._search = replace(search, random_seed=int(random.integers(2**31)))
            order = [*order[:2], *random.permutation(order[2 : _FOUNDERS + 1]).tolist(), *order[_FOUNDERS + 1 :]]
        self._template, self.fits = max(outcomes, key=lambda outcome: outcome[0].overlap)

    def weigh(self, with_confidence: bool) -> None:
        """Work out each graph's similarity to the mean of the others, and perhaps its confidence in each node."""

        def piece(k: int, pinned: Ints) -> _Piece:
            return _Piece(self._graphs[k], pinned, self.fits[k].slots, _NO_PAIRS, None, [], with_confidence)

        members = list(self.fits)
        for batch in (members[start :: 2 * _BATCHES] for start in range(min(2 * _BATCHES, len(members)))):
            fits = self._fitted(batch, self._template.plus(self._placed(batch), -1), piece)
            self.fits |= dict(zip(batch, fits, strict=True))

"""Depth-first search for the occurrences of a pattern, which can be paused, and resumed in any process.

A frame gives one node each of its candidates in turn. Its last option may be to deny the node all of them, and write
off its edges to its anchors. A node without anchors is a *root*, whose options are its label's roster.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.draws import scramble
from ..compiled.jit import inlined, kernel
from ..compiled.rows import sort_part
from ..numerics.arrays import Ints
from .candidates import is_far, looks_fit, loop_loss, place, room_to_place, unplace
from .state import (
    ARENA,
    BRANCHES,
    COUNT,
    DENIALS,
    END,
    FAILURES,
    LOST,
    NEXT,
    NO_RANK,
    NODE,
    OPTIONS,
    PAID,
    PLACED,
    SAVED_FAR,
    SAVED_SIZE,
    STEPS,
    TOP,
    Quest,
    State,
    loss_of,
    node_of,
    rank_of,
)
from .survey import is_affordable, next_node, room_to_survey, root_options, shortfall, survey

# What `explore` returns if the arena is too small. The state is then of no use.
CRAMPED = -1
# Places in `Finds.totals`.
LISTED, COUNTED, DEFERRED = range(3)
# A count stays far from overflowing if it grows by at most this much at a step.
_LARGEST_ADDITION = 1 << 26
_RANK_BITS = 47
# What a frame costs beside the lists that it reads, in steps.
_FRAME_STEPS = 30


class Finds(NamedTuple):
    """A row has an occurrence's partners and then its missing edges. Once they are full, the search ends or `counts`.

    Binomial coefficients that are too large for `totals` are left in `binomials`, as pairs of numbers.
    """

    rows: Ints
    counts: bool
    binomials: Ints
    totals: Ints


@inlined
def _open_frame(quest: Quest, state: State, frame: Ints, node: int, spare: int) -> None:
    frame[NODE], frame[NEXT], frame[PAID] = node, 0, state.scalars[LOST]
    top = state.scalars[ARENA]
    if state.far[node] == 0:
        # A root has no list, so it keeps its ranks, which later surveys overwrite.
        frame[OPTIONS], frame[SAVED_FAR], frame[SAVED_SIZE] = -1, state.above[node], state.below[node]
        frame[COUNT] = frame[END] = root_options(quest, state, node)
        state.weights[node] += 1
    else:
        frame[OPTIONS], frame[SAVED_FAR], frame[SAVED_SIZE] = top, state.far[node], state.sizes[node]
        for spot in range(state.live_firsts[node], state.live_firsts[node] + state.live_sizes[node]):
            packed = state.arena[spot]
            if is_affordable(state, node, packed, spare):
                state.arena[top] = (loss_of(packed) << _RANK_BITS) | rank_of(quest, node_of(packed))
                top += 1
        sort_part(state.arena, frame[OPTIONS], top)
        frame[COUNT] = top - frame[OPTIONS]
        frame[END] = frame[COUNT] + (state.far[node] - state.least[node] <= spare)
        state.scalars[STEPS] += 4 * frame[COUNT]
    frame[TOP] = state.scalars[ARENA] = top


@inlined
def _root_option(quest: Quest, state: State, frame: Ints, option: int) -> int:
    """The partner, or −1 if it does not fit. A seed starts the roster somewhere else."""
    node = frame[NODE]
    if quest.seed & 1:
        option = (option + np.int64(scramble(np.uint64(quest.seed)) >> np.uint64(2))) % frame[COUNT]
    partner = quest.roster.nodes[quest.roster.starts[quest.plan.links.labels[node]] + option]
    state.scalars[STEPS] += 4
    if state.is_taken[partner] or not looks_fit(quest, state, node, partner):
        return -1
    if loop_loss(quest, node, partner) + shortfall(quest, state, node, partner) > quest.most - frame[PAID]:
        return -1
    if state.touches[partner] and (quest.plan.induced or not is_far(quest, state, node, partner, -1)):
        return -1
    return int(partner) if frame[SAVED_FAR] < rank_of(quest, partner) < frame[SAVED_SIZE] else -1


@inlined
def _deny(state: State, frame: Ints) -> None:
    node = frame[NODE]
    state.scalars[LOST] += frame[SAVED_FAR]
    state.scalars[DENIALS] += 1
    state.denied[node] += frame[SAVED_FAR]
    state.far[node] = state.sizes[node] = 0


@inlined
def _take_back(quest: Quest, state: State, frame: Ints) -> None:
    node = frame[NODE]
    if state.partners[node] >= 0:
        unplace(quest, state, node)
    else:
        state.scalars[DENIALS] -= 1
        state.denied[node] -= frame[SAVED_FAR]
        state.far[node], state.sizes[node] = frame[SAVED_FAR], frame[SAVED_SIZE]
    state.scalars[LOST], state.scalars[ARENA] = frame[PAID], frame[TOP]


@inlined
def _record(state: State, finds: Finds, node: int, partner: int, lost: int) -> None:
    finds.totals[COUNTED] += 1
    if finds.totals[LISTED] < len(finds.rows):
        row = finds.rows[finds.totals[LISTED]]
        for other in range(len(state.partners)):
            row[other] = state.partners[other]
        row[node], row[-1] = partner, lost
        finds.totals[LISTED] += 1
        state.scalars[STEPS] += len(row)


@inlined
def _counts_the_rest(quest: Quest, state: State, finds: Finds, node: int) -> bool:
    """If only this node and its free twins are left, any choice among its candidates completes an occurrence."""
    left = len(state.partners) - state.scalars[PLACED]
    if finds.totals[LISTED] < len(finds.rows) or left != quest.plan.free_twins[node] or state.far[node] == 0:
        return False
    if state.scalars[LOST] < quest.most or (left > 1 and (state.scalars[DENIALS] or state.below[node] < NO_RANK)):
        return False
    options, ways = state.live_sizes[node], 1
    for taken in range(min(left, options - left)):
        ways = ways * (options - taken) // (taken + 1)
        if ways > _LARGEST_ADDITION:
            finds.binomials[finds.totals[DEFERRED], 0], finds.binomials[finds.totals[DEFERRED], 1] = options, left
            finds.totals[DEFERRED] += 1
            return True
    finds.totals[COUNTED] += ways * (options >= left)
    return True


@inlined
def _is_full(finds: Finds) -> bool:
    if finds.counts:
        return bool(finds.totals[DEFERRED] == len(finds.binomials))
    return bool(finds.totals[LISTED] == len(finds.rows))


@kernel
def explore(quest: Quest, state: State, finds: Finds, path: Ints, steps: int, failures: int) -> int:
    """Go on from a path, for so many steps or dead ends. Returns the length of the new path, or 0 at the end.

    A path is the columns NODE, NEXT and END of the frames. An empty one is the whole search.
    """
    scalars, frames = state.scalars, state.frames
    scalars[ARENA] = scalars[STEPS] = scalars[BRANCHES] = scalars[FAILURES] = 0
    depth = replayed = 0
    has_moved = True
    while True:
        if has_moved:
            if scalars[ARENA] + room_to_survey(state) > len(state.arena):
                return CRAMPED
            has_moved = False
            spare = survey(quest, state)
            scalars[STEPS] += _FRAME_STEPS
            scalars[BRANCHES] += 1
            is_replay = replayed < len(path)
            node = -1 if spare < 0 else path[depth, NODE] if is_replay else next_node(quest, state, spare)
            scalars[FAILURES] += node < 0
            if node >= 0 and (is_replay or not _counts_the_rest(quest, state, finds, node)):
                _open_frame(quest, state, frames[depth], node, spare)
                if is_replay:
                    replayed += 1
                    frames[depth, NEXT] = path[depth, NEXT] - (replayed < len(path))
                    frames[depth, END] = max(path[depth, END], path[depth, NEXT])
                    scalars[STEPS] = scalars[BRANCHES] = 0
                depth += 1
            elif depth:
                _take_back(quest, state, frames[depth - 1])
        while depth and frames[depth - 1, NEXT] >= frames[depth - 1, END]:
            depth -= 1
            if depth:
                _take_back(quest, state, frames[depth - 1])
        is_spent = scalars[STEPS] >= steps or scalars[FAILURES] >= failures or _is_full(finds)
        if depth == 0 or (is_spent and replayed == len(path)):
            break
        frame = frames[depth - 1]
        node, option = frame[NODE], frame[NEXT]
        frame[NEXT] += 1
        if option == frame[COUNT]:
            _deny(state, frame)
            has_moved = True
            continue
        if frame[OPTIONS] >= 0:
            key = state.arena[frame[OPTIONS] + option]
            partner, loss = key & 0xFFFFFFFF, key >> _RANK_BITS
        else:
            partner = _root_option(quest, state, frame, option)
            if partner < 0:
                continue
            loss = loop_loss(quest, node, partner)
        if scalars[PLACED] == len(state.partners) - 1:
            scalars[STEPS] += 1
            if frame[PAID] + loss >= quest.least:
                _record(state, finds, node, partner, frame[PAID] + loss)
            continue
        if scalars[ARENA] + room_to_place(quest, state, node, partner) > len(state.arena):
            return CRAMPED
        scalars[LOST] += loss
        place(quest, state, node, partner)
        has_moved = True
    for level in range(depth - 2, -1, -1):
        _take_back(quest, state, frames[level])
    return depth

"""Depth-first search for the occurrences of a pattern, which can be paused, and resumed in any process.

A frame gives one node each of its candidates in turn. Its last option may be to deny the node all of them, and count
its edges to its anchors as lost. A node without anchors is a *root*, whose options are all the target's nodes of its
label.

A count need not visit every occurrence. If no edge joins two of the nodes that are left, and no two classes of twins
compete for a partner, the number of completions is a product with a binomial coefficient for each class.
"""

from typing import NamedTuple

from ..jit.decorators import inlined, kernel
from ..jit.primitives import bisect, sort_part
from ..jit.simd import at
from ..numerics import Ints
from .candidates import (
    ARENA,
    ASSIGNED,
    BRANCHES,
    COUNT,
    DENIALS,
    END,
    FAILURES,
    LAST,
    LOST,
    NEXT,
    NO_RANK,
    NODE,
    OPTIONS,
    PAID,
    SAVED_FAR,
    SAVED_SIZE,
    STEPS,
    TOP,
    TRIED,
    TWINS,
    SearchState,
    SubgraphProblem,
    assign,
    candidate,
    degree_of,
    is_isolated,
    is_unfiltered,
    loop_loss,
    loss_of,
    node_of,
    rank_of,
    space_to_assign,
    unassign,
)
from .propagation import is_affordable, is_due, next_node, propagate, root_options, root_partner, space_to_propagate

# Positions in `OccurrenceBuffer.totals`.
LISTED, COUNTED, DEFERRED = range(3)
# A count stays far from overflowing if it grows by at most this much at a step.
_LARGEST_ADDITION = 1 << 26

# What `backtrack` returns if the arena is too small. The state is then of no use.
ARENA_FULL = -1
# An option in the arena is its loss, followed by so many bits of its rank.
_RANK_BITS = 47
# What a frame costs beside the lists that it reads, in steps.
_FRAME_STEPS = 30


class OccurrenceBuffer(NamedTuple):
    """The arrays in which the kernel lists and counts occurrences.

    A row of `rows` has an occurrence's partners and then its number of missing edges. Once they are full the search
    ends, or goes on if it `counts`. `totals` is indexed by LISTED, COUNTED and DEFERRED.

    A product that is too large for `totals` is deferred to `binomials`, with a row for each factor: its two numbers,
    and whether it is the product's last. There must be room for a factor for each node of the pattern.
    """

    rows: Ints
    counts: bool
    binomials: Ints
    totals: Ints


@inlined
def is_full(finds: OccurrenceBuffer, nodes: int) -> bool:
    """Return whether the search must pause, since the next find might not fit. The pattern has so many `nodes`."""
    if finds.counts:
        return bool(finds.totals[DEFERRED] + nodes > len(finds.binomials))
    return bool(finds.totals[LISTED] == len(finds.rows))


@inlined
def _list_classes(problem: SubgraphProblem, state: SearchState) -> int:
    """Put the first node of each unassigned class of twins in the queue, and return how many there are.

    Return 0 if the choices of the classes depend on each other, or more edges may still be lost.
    """
    plan, classes = problem.plan, 0
    is_last = state.scalars[ASSIGNED] == len(state.partners) - 1
    if state.scalars[LOST] < problem.max_missing or (state.scalars[DENIALS] and not is_last):
        return 0
    for node in range(len(state.partners)):
        if state.partners[node] >= 0 or not is_due(problem, state, node):
            continue
        if state.open_links[node] or (state.far_loss[node] == 0 and degree_of(plan.links, node)):
            return 0
        if plan.follows[node] >= 0 and state.partners[plan.follows[node]] < 0:
            return 0
        if plan.free_twins[node] > 1 and state.high_rank[node] < NO_RANK:
            return 0
        if state.far_loss[node] == 0 and plan.is_twin[node]:  # its options are known only to its twin's frame
            return 0
        state.queue[classes] = node
        classes += 1
    return classes


@inlined
def _has_candidate(state: SearchState, node: int, partner: int) -> bool:
    """Return whether the partner is in the node's unfiltered list of candidates, which is sorted."""
    end = state.list_starts[node] + state.list_sizes[node]
    position = bisect(state.arena, state.list_starts[node], end, candidate(partner, 0, 0))
    return position < end and node_of(state.arena[position]) == partner


@inlined
def _options_apart(problem: SubgraphProblem, state: SearchState, node: int, longest: int, mark: int) -> int:
    """Return how many options the node has, or −1 if one is another class's too or would rule out another.

    The options get this `mark` in `claimants`, by which later classes notice them, and a mark of 0 clears them again.
    The list of the node `longest`, if there is one, is searched and not marked.
    """
    is_root, count = state.far_loss[node] == 0, 0
    options = root_options(problem, state, node) if is_root else state.live_sizes[node]
    must_be_apart = problem.plan.induced and state.scalars[ASSIGNED] < len(state.partners) - 1
    for option in range(options):
        if is_root:
            partner = root_partner(problem, state, node, option, options)
        else:
            partner = node_of(at(state.arena, state.live_starts[node] + option))
        if partner < 0 or at(state.is_taken, partner):
            continue
        state.scalars[STEPS] += 1
        if must_be_apart and degree_of(problem.target, partner) > at(state.taken_links, partner):
            return -1
        if mark and (at(state.claimants, partner) or (longest >= 0 and _has_candidate(state, longest, partner))):
            return -1
        state.claimants[partner] = mark
        count += 1
    return count


@inlined
def _known_options(problem: SubgraphProblem, state: SearchState, node: int, longest: int) -> int:
    """Return how many options the node has if that needs no look at each, or else −1."""
    plan = problem.plan
    if node == longest:
        count = state.list_sizes[node]
        for partner in state.partners:
            count -= partner >= 0 and _has_candidate(state, node, partner)
        return int(count)
    if is_isolated(problem, node) and not plan.induced:
        count = root_options(problem, state, node) + plan.free_twins[node]
        for label in plan.links.labels:
            count -= label == plan.links.labels[node]
        return int(count)
    return (
        int(state.live_sizes[node])
        if state.far_loss[node]
        and state.scalars[ASSIGNED] == len(state.partners) - 1
        and not is_unfiltered(state, node)
        else -1
    )


@inlined
def _add_product(finds: OccurrenceBuffer, factors: Ints) -> None:
    """Add the product of these binomial coefficients to the count, or defer it if it is too large."""
    product = 1
    for options, chosen, _ in factors:
        if options < chosen:
            return
    for options, chosen, _ in factors:
        for taken in range(min(chosen, options - chosen)):
            product = product * (options - taken) // (taken + 1)
            if product > _LARGEST_ADDITION:
                factors[-1, 2] = 1
                finds.totals[DEFERRED] += len(factors)
                return
    finds.totals[COUNTED] += product


@inlined
def count_completions(problem: SubgraphProblem, state: SearchState, finds: OccurrenceBuffer, chosen: int) -> bool:
    """Count the completions of the partial occurrence at once, if they are a product of binomials. Return whether so.

    `chosen` is the node that would be assigned next. Nothing is counted this way while there are rows left to list.
    """
    if not finds.counts or finds.totals[LISTED] < len(finds.rows) or state.open_links[chosen]:
        return False
    is_last = state.scalars[ASSIGNED] == len(state.partners) - 1 and state.scalars[LOST] >= problem.max_missing
    if is_last and state.far_loss[chosen] and not is_unfiltered(state, chosen):  # by far the commonest case
        finds.totals[COUNTED] += state.live_sizes[chosen]
        return True
    classes, longest = state.queue[: _list_classes(problem, state)], -1
    for node in classes:
        if (
            state.far_loss[node]
            and is_unfiltered(state, node)
            and (longest < 0 or state.list_sizes[node] > state.list_sizes[longest])
        ):
            longest = node
    factors = finds.binomials[finds.totals[DEFERRED] : finds.totals[DEFERRED] + len(classes)]
    is_product, seen = len(classes) > 0, 0
    while is_product and seen < len(classes):
        node = classes[seen]
        options = _known_options(problem, state, node, longest)
        is_marked = options < 0
        options = _options_apart(problem, state, node, longest, 1) if is_marked else options
        factors[seen, 0], factors[seen, 1], factors[seen, 2] = options, problem.plan.free_twins[node], is_marked
        is_product = options >= 0
        seen += 1
    for position in range(seen):
        if factors[position, 2]:
            _options_apart(problem, state, classes[position], -1, 0)
        factors[position, 2] = 0
    if is_product:
        _add_product(finds, factors)
    return is_product


@inlined
def _later_twins(problem: SubgraphProblem, state: SearchState, node: int) -> int:
    """Return how many of the node's later twins can simply choose among its later options, or 0 if they interact."""
    if state.open_links[node] or (state.far_loss[node] == 0 and degree_of(problem.plan.links, node)):
        return 0
    if is_isolated(problem, node):
        return int(problem.plan.free_twins[node] - 1)
    is_exact = state.scalars[LOST] == problem.max_missing and not state.scalars[DENIALS]
    return int(problem.plan.free_twins[node] - 1) if is_exact and state.high_rank[node] == NO_RANK else 0


@inlined
def _partner(problem: SubgraphProblem, state: SearchState, frame: Ints, option: int) -> int:
    """Return the target's node for this option of the frame, or −1 if it does not fit."""
    node = frame[NODE]
    if frame[OPTIONS] >= 0:
        partner = state.arena[frame[OPTIONS] + option] & 0xFFFFFFFF
        is_apart = not problem.plan.induced or state.taken_links[partner] <= degree_of(problem.plan.links, node)
        return int(partner) if is_apart else -1
    partner = root_partner(problem, state, node, option, frame[COUNT])
    return int(partner) if partner >= 0 and frame[SAVED_FAR] < rank_of(problem, partner) < frame[SAVED_SIZE] else -1


@inlined
def _open_frame(problem: SubgraphProblem, state: SearchState, frame: Ints, node: int, spare: int) -> None:
    """Fill in the frame that branches on this node.

    An anchored node's options are its affordable candidates, by their loss and then their rank, and after them the
    denial if that is affordable. `spare` is what `propagate` returned.
    """
    frame[NODE] = node
    frame[NEXT] = 0
    frame[PAID] = state.scalars[LOST]
    frame[TWINS] = _later_twins(problem, state, node)
    top = state.scalars[ARENA]
    if state.far_loss[node] == 0:
        # A root has no list, so it keeps its ranks, which later propagation overwrites.
        frame[OPTIONS], frame[SAVED_FAR], frame[SAVED_SIZE] = -1, state.low_rank[node], state.high_rank[node]
        frame[COUNT] = frame[END] = root_options(problem, state, node)
        state.weights[node] += 1
    else:
        frame[OPTIONS], frame[SAVED_FAR], frame[SAVED_SIZE] = top, state.far_loss[node], state.list_sizes[node]
        is_whole = is_unfiltered(state, node)
        for position in range(state.live_starts[node], state.live_starts[node] + state.live_sizes[node]):
            packed = state.arena[position]
            if (not state.is_taken[node_of(packed)]) if is_whole else is_affordable(state, node, packed, spare):
                state.arena[top] = (loss_of(packed) << _RANK_BITS) | rank_of(problem, node_of(packed))
                top += 1
        sort_part(state.arena, frame[OPTIONS], top)
        frame[COUNT] = top - frame[OPTIONS]
        frame[END] = frame[COUNT] + (state.far_loss[node] - state.least_loss[node] <= spare)
        state.scalars[STEPS] += 4 * frame[COUNT]
    frame[TOP] = state.scalars[ARENA] = top
    needed = frame[TWINS]
    while needed and frame[END]:  # the last options that fit are left for the twins
        frame[END] -= 1
        needed -= _partner(problem, state, frame, frame[END]) >= 0
    frame[LAST], frame[TRIED] = frame[END], 0


@inlined
def _open_for_twin(problem: SubgraphProblem, state: SearchState, frame: Ints, before: Ints) -> None:
    """Fill in the frame of the next twin, with the options after the one that the frame `before` has taken."""
    for column in range(len(frame)):
        frame[column] = before[column]
    frame[NODE], frame[TWINS], frame[END] = problem.plan.next_twin[before[NODE]], before[TWINS] - 1, frame[COUNT]
    for option in range(before[LAST], frame[COUNT] if frame[TWINS] else 0):
        if _partner(problem, state, frame, option) >= 0:
            frame[END] = option + 1
            break
    frame[TOP], frame[LAST], frame[TRIED] = state.scalars[ARENA], frame[END], 0


@inlined
def _changes_nothing(problem: SubgraphProblem, state: SearchState, frame: Ints) -> bool:
    """Return whether propagation can be skipped, since no other node is likely to miss the partner that a twin took."""
    partner = state.partners[frame[NODE]]
    is_private = degree_of(problem.target, partner) == state.taken_links[partner]
    return bool(
        is_private or (not problem.plan.induced and state.scalars[ASSIGNED] + frame[TWINS] == len(state.partners))
    )


@inlined
def _deny(state: SearchState, frame: Ints) -> None:
    """Deny the frame's node all of its candidates, and count the edges to its anchors as lost."""
    node = frame[NODE]
    state.scalars[LOST] += frame[SAVED_FAR]
    state.scalars[DENIALS] += 1
    state.denied_loss[node] += frame[SAVED_FAR]
    state.far_loss[node] = state.list_sizes[node] = 0


@inlined
def _undo(problem: SubgraphProblem, state: SearchState, frame: Ints) -> None:
    """Undo the frame's latest option, which was an assignment or the denial."""
    node = frame[NODE]
    if state.partners[node] >= 0:
        unassign(problem, state, node)
    else:
        state.scalars[DENIALS] -= 1
        state.denied_loss[node] -= frame[SAVED_FAR]
        state.far_loss[node], state.list_sizes[node] = frame[SAVED_FAR], frame[SAVED_SIZE]
    state.scalars[LOST], state.scalars[ARENA] = frame[PAID], frame[TOP]


@inlined
def _record(state: SearchState, finds: OccurrenceBuffer, node: int, partner: int, lost: int) -> None:
    """Count the occurrence that this last pair completes, which lacks `lost` edges, and list it if a row is free."""
    finds.totals[COUNTED] += 1
    if finds.totals[LISTED] < len(finds.rows):
        row = finds.rows[finds.totals[LISTED]]
        for other in range(len(state.partners)):
            row[other] = state.partners[other]
        row[node], row[-1] = partner, lost
        finds.totals[LISTED] += 1
        state.scalars[STEPS] += len(row)


@kernel
def backtrack(
    problem: SubgraphProblem, state: SearchState, finds: OccurrenceBuffer, path: Ints, steps: int, failures: int
) -> int:
    """Search on from a path, until so many steps or dead ends are spent, or `finds` is full.

    A path is the columns NODE, NEXT and END of the frames, and an empty one is the whole search. Its choices are
    replayed first, to rebuild the state.

    Return the length of the path from which to resume, which is left in `state.frames`; or 0 if the search has ended;
    or `ARENA_FULL` if the arena is too small.
    """
    scalars, frames = state.scalars, state.frames
    scalars[ARENA] = scalars[STEPS] = scalars[BRANCHES] = scalars[FAILURES] = 0
    depth = replayed = 0
    has_moved = True
    while True:
        if has_moved:  # to a new node of the tree: propagate, and open its frame unless it is a dead end or counted
            has_moved, is_replay, is_twin = False, replayed < len(path), depth > 0 and frames[depth - 1, TWINS] > 0
            scalars[STEPS] += _FRAME_STEPS
            scalars[BRANCHES] += 1
            # After a twin's first choice has led nowhere, only propagation can keep the others from doing the same.
            is_first = is_twin and frames[depth - 1, TRIED] == 1
            if is_twin and (is_replay or (is_first and _changes_nothing(problem, state, frames[depth - 1]))):
                spare, is_counted = 0, False
                node = problem.plan.next_twin[frames[depth - 1, NODE]]
            else:
                if scalars[ARENA] + space_to_propagate(problem, state) > len(state.arena):
                    return ARENA_FULL
                spare = propagate(problem, state)
                node = -1 if spare < 0 else path[depth, NODE] if is_replay else next_node(problem, state, spare)
                is_counted = node >= 0 and not is_replay and count_completions(problem, state, finds, node)
            if (
                node >= 0
                and is_isolated(problem, node)
                and not problem.plan.induced
                and scalars[LOST] < problem.min_missing
            ):
                node = -1  # only isolated nodes are left, and they lose nothing
            scalars[FAILURES] += node < 0
            if node >= 0 and not is_counted:
                if is_twin:
                    _open_for_twin(problem, state, frames[depth], frames[depth - 1])
                else:
                    _open_frame(problem, state, frames[depth], node, spare)
                if is_replay:
                    replayed += 1
                    frames[depth, NEXT] = path[depth, NEXT] - (replayed < len(path))
                    frames[depth, END] = max(path[depth, END], path[depth, NEXT])
                    scalars[STEPS] = scalars[BRANCHES] = 0
                depth += 1
            elif depth:
                _undo(problem, state, frames[depth - 1])
        # Back up to a frame that has an option left, and take that option.
        while depth and frames[depth - 1, NEXT] >= frames[depth - 1, END]:
            depth -= 1
            if depth:
                _undo(problem, state, frames[depth - 1])
        is_spent = scalars[STEPS] >= steps or scalars[FAILURES] >= failures or is_full(finds, len(state.partners))
        if depth == 0 or (is_spent and replayed == len(path)):
            break
        frame = frames[depth - 1]
        node, option = frame[NODE], frame[NEXT]
        frame[NEXT] += 1
        if option == frame[COUNT]:
            _deny(state, frame)
            has_moved = True
            continue
        partner = _partner(problem, state, frame, option)
        if partner < 0:
            continue
        frame[TRIED] += 1
        loss = (
            state.arena[frame[OPTIONS] + option] >> _RANK_BITS
            if frame[OPTIONS] >= 0
            else loop_loss(problem, node, partner)
        )
        if scalars[ASSIGNED] == len(state.partners) - 1:
            scalars[STEPS] += 1
            if frame[PAID] + loss >= problem.min_missing:
                _record(state, finds, node, partner, frame[PAID] + loss)
            continue
        if scalars[ARENA] + space_to_assign(problem, state, node, partner) > len(state.arena):
            return ARENA_FULL
        scalars[LOST] += loss
        assign(problem, state, node, partner)
        has_moved = True
    for level in range(depth - 2, -1, -1):
        _undo(problem, state, frames[level])
    return depth

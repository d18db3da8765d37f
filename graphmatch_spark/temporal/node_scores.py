"""The kernels that compare each edge and each node with its own past.

The past of snapshot t is those from `starts[t]` up to t that are `usual`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit.decorators import allocating_kernel, inlined, kernel
from ..numerics import Floats, Ints

# A node's variance starts from a Poisson count's, as if seen so many times, and never falls below this share of it.
_PRIOR_SNAPSHOTS, _LEAST_VARIANCE = 4.0, 0.4
# No one snapshot adds more than this to a node's variance.
_LARGEST_SQUARE = 16.0
# The deviation past which a node is worth naming.
NOTABLE = 2.5


class Schedule(NamedTuple):
    """What all nodes share, for each snapshot.

    fresh: whether it begins a new state, so that all its edges count as new for later snapshots.
    echoes_end: the first snapshot after it whose past starts after it.
    shares: its volume over that of its whole past, or 0 if it has no score.
    swings: how far its volume is from its past's mean, as a logarithm.
    """

    starts: Ints
    usual: Any
    fresh: Any
    echoes_end: Ints
    shares: Floats
    swings: Floats


@kernel
def novelty(
    keys: Ints,
    strengths: Floats,
    asked: Ints,
    places: Ints,
    times: Ints,
    past: Schedule,
    is_weighted: bool,
    out: Floats,
) -> None:
    """Replace each signed strength in `out` by how much of it is above the mean that its edge had in the past.

    The sorted `keys` number each edge's snapshots in a row. `places` say where the `asked` keys would go among them.
    """
    for row in range(len(asked)):
        first, k, seen, total = asked[row] - times[row], places[row] - 1, 0, 0.0
        while k >= 0 and keys[k] >= first + past.starts[times[row]] and (is_weighted or not seen):
            if past.usual[keys[k] - first]:
                seen, total = seen + 1, total + strengths[k]
            k -= 1
        level = total / max(seen, 1) * np.sign(out[row])
        out[row] = max(abs(out[row]) - max(level, 0.0), 0.0)


@kernel
def add_at_both(firsts: Ints, seconds: Ints, values: Floats, sums: Floats) -> None:
    for row in range(len(values)):
        sums[firsts[row]] += abs(values[row])
        sums[seconds[row]] += abs(values[row])


@inlined
def _residual(found: float, wanted: float, share: float) -> float:
    """Return the deviation of a Poisson count from an estimate of its mean, by Anscombe's transform."""
    return float(
        2 * (np.sqrt(max(found, 0.0) + 0.375) - np.sqrt(max(wanted * share, 0.0) + 0.375)) / np.sqrt(1 + share)
    )


@inlined
def _spread_over_time(times: Ints, whole: Floats, new: Floats, past: Schedule, scored: Ints, sums: Floats) -> int:
    """List the snapshots in which a node has or lately had edges, and return their number.

    Row t of `sums` gets its strength and its new strength then, and the sums of both over the past.
    """
    count = reached = 0
    for k in range(len(times)):
        time = times[k]
        end = past.echoes_end[time] if past.usual[time] else time + 1
        for later in range(max(time, reached), end):
            sums[later, :] = 0
            if past.shares[later] > 0:
                scored[count], count = later, count + 1
        reached, sums[time, 0], sums[time, 1] = max(reached, end), whole[k], new[k]
        for later in range(time + 1, end):
            sums[later, 2] += whole[k]
            sums[later, 3] += whole[k] if past.fresh[time] else new[k]
    return count


@inlined
def _residuals(scored: Ints, sums: Floats, past: Schedule, residuals: Floats, running: Floats) -> None:
    """Find the residuals of all, the new and the known edges, with running sums of their squares and their number."""
    for k in range(len(scored)):
        own, share, is_usual = sums[scored[k]], past.shares[scored[k]], past.usual[scored[k]]
        residuals[k, 0], residuals[k, 1] = _residual(own[0], own[2], share), _residual(own[1], own[3], share)
        residuals[k, 2] = _residual(own[0] - own[1], own[2] - own[3], share)
        # A short past expects too many new edges, so only the side that is tested says how much those vary.
        squares = residuals[k, 0] ** 2, 2 * max(residuals[k, 1], 0.0) ** 2, 2 * min(residuals[k, 2], 0.0) ** 2
        for kind in range(3):
            running[k + 1, kind] = running[k, kind] + is_usual * min(squares[kind], _LARGEST_SQUARE)
        running[k + 1, 3] = running[k, 3] + is_usual


@allocating_kernel
def notable_nodes(bounds: Ints, times: Ints, whole: Floats, new: Floats, past: Schedule) -> Floats:
    """Return a row of node, time, and the deviations upwards and downwards, wherever one of those is notable.

    Node v has its snapshots, and its strength and new strength in each, from `bounds[v]` to `bounds[v + 1]`.
    """
    size = len(past.starts)
    scored, sums, scores = np.empty(size, np.int64), np.empty((size, 4)), np.empty(3)
    residuals, running, found, filled = np.empty((size, 3)), np.zeros((size + 1, 4)), np.empty((size, 4)), 0
    for node in range(len(bounds) - 1):
        own = slice(bounds[node], bounds[node + 1])
        count, end = _spread_over_time(times[own], whole[own], new[own], past, scored, sums), 0
        _residuals(scored[:count], sums, past, residuals, running)
        if filled + count > len(found):
            found = np.concatenate((found, found))
        for k in range(count):
            time = scored[k]
            # The variance leaves out the snapshot and those that it is in the past of, where a change would echo.
            while end < count and scored[end] < past.echoes_end[time]:
                end += 1
            seen = _PRIOR_SNAPSHOTS + running[count, 3] - running[end, 3] + running[k, 3]
            for kind in range(3):
                variance = (_PRIOR_SNAPSHOTS + running[count, kind] - running[end, kind] + running[k, kind]) / seen
                # A snapshot of another volume than its past is also a sample of another size.
                variance = max(variance, _LEAST_VARIANCE) + past.swings[time] * (1 - _LEAST_VARIANCE)
                scores[kind] = residuals[k, kind] / np.sqrt(variance)
            gain, loss = max(scores[0], scores[1]), -min(scores[0], scores[2])
            if max(gain, loss) >= NOTABLE:
                found[filled, 0], found[filled, 1], found[filled, 2], found[filled, 3] = node, time, gain, loss
                filled += 1
    return found[:filled]

"""The continuous greedy method (the thesis's Algorithm 7), and the two ways to round its answer."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from ...numerics.arrays import Floats, Ints
from .gradients import Estimate
from .traffic import Traffic


def climb(traffic: Traffic, estimate: Estimate, steps: int, stops: Callable[[float], object]) -> list[Ints]:
    """The slots that each step chose. `stops` is told the share that is done."""
    counts = np.zeros(len(traffic))
    chosen = list[Ints]()
    while len(chosen) < steps and not (chosen and stops(len(chosen) / steps)):
        chosen.append(traffic.best_of(estimate.gains(counts / steps)))
        counts[chosen[-1]] += 1
    return chosen


def swap_rounding(
    traffic: Traffic, chosen: list[Ints], random: np.random.Generator, stops: Callable[[], object] = bool
) -> Floats:
    """Every step chose as many slots of each node, so in rising order the slots that differ pair up within nodes."""
    x = np.zeros(len(traffic))
    x[chosen[0]] = 1
    for merged, step in enumerate(chosen[1:], 1):
        if stops():
            break
        ours = np.setdiff1d(np.flatnonzero(x), step)
        theirs = np.sort(step[x[step] == 0])
        swapped = random.random(len(ours)) < 1 / (merged + 1)
        x[ours[swapped]], x[theirs[swapped]] = 0, 1
    return x


def pipage_rounding(traffic: Traffic, chosen: list[Ints], estimate: Estimate, stops: Callable[[], object]) -> Floats:
    """In whole counts of steps, so that no rounding error is left over. Once it `stops`, the largest are taken."""
    counts = np.bincount(np.concatenate(chosen), minlength=len(traffic))
    full = len(chosen)

    def cost_after(taker: int, giver: int) -> tuple[float, int, int, int]:
        moved = min(full - counts[taker], counts[giver])
        y = counts / full
        y[taker], y[giver] = (counts[taker] + moved) / full, (counts[giver] - moved) / full
        return estimate.cost(y), taker, giver, moved

    for _, slots in groupby(np.flatnonzero(counts % full).tolist(), traffic.nodes.__getitem__):
        waiting = sorted(slots, key=counts.__getitem__)
        while len(waiting) > 1 and not stops():
            pair = waiting.pop(), waiting.pop()
            _, taker, giver, moved = min(cost_after(*pair), cost_after(*pair[::-1]))
            counts[taker] += moved
            counts[giver] -= moved
            waiting += [slot for slot in pair if counts[slot] % full]
    x = np.zeros(len(traffic))
    x[traffic.best_of(counts / full)] = 1
    return x

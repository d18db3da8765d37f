"""The greedy placement (the thesis's Algorithm 6). Gains only fall, so an old one is a bound and few are renewed."""

import heapq
from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Floats, owners
from .traffic import Traffic


def greedy(traffic: Traffic, stops: Callable[[], object]) -> Floats:
    x = np.zeros(len(traffic))
    room, loads = traffic.room.copy(), traffic.first_loads.copy()
    starts, arcs, table = traffic.cells
    is_open = np.ones(len(traffic.hop_loads))
    cell_of = owners(table.indptr)
    heap = [(-gain, slot) for slot, gain in enumerate(traffic.single_gains(x[None]).tolist()) if gain > 0]
    heapq.heapify(heap)
    while heap and not stops():
        if not room[traffic.nodes[slot := heapq.heappop(heap)[1]]]:
            continue
        first, last = starts[slot : slot + 2]
        entries = slice(table.indptr[first], table.indptr[last])
        own = arcs[first:last]
        relief = np.bincount(cell_of[entries] - first, table.data[entries] * is_open[table.indices[entries]])
        lowered = np.maximum(loads[own] - relief, 0)
        gain = float((traffic.costs(loads[own], own) - traffic.costs(lowered, own)).sum())
        if gain > 0 and heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, slot))
        elif gain > 0:
            x[slot], loads[own], is_open[table.indices[entries]] = 1, lowered, 0
            room[traffic.nodes[slot]] -= 1
    return x

"""Solving the pairs of a collection on a GPU: small ones in batches, and large ones one by one.

Those in between are too large for a batch and too small to repay the GPU alone. They are left to the cores.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics import Ints
from ..runtime.executor import BatchSizes, Executor
from ..runtime.notes import Note, counted
from .convex_space import ConvexSpace
from .metric_space import MetricSpace

# A batch must be large to fill a GPU, and short since Ctrl-C waits for it.
GPU_ROUND = 8192
_BATCHES = BatchSizes(0.5, first=GPU_ROUND, growth=8)
# In the units of `MetricSpace.work`: about 1,000 nodes of mean degree 10, where a step takes a core milliseconds.
_LARGE_WORK = 3e7


def _routes(space: MetricSpace[Any], pairs: Ints) -> tuple[Any, Any]:
    """Return masks of the pairs for the GPU's batches, and of those that it takes one by one."""
    assert isinstance(space, ConvexSpace)
    return space.are_small_on_gpu(pairs), space.work(pairs) >= _LARGE_WORK


def solve_on_gpu(
    space: MetricSpace[Any], pairs: Ints, left: list[Ints], cutoff: float = math.inf
) -> Generator[Any, None, None]:
    """Yield the outcomes of the pairs that the GPU finishes, in batches, and add the other pairs to `left`."""
    assert isinstance(space, ConvexSpace)
    are_small, are_large = _routes(space, pairs)
    left.append(pairs[~are_small & ~are_large])
    small = pairs[are_small]
    for batch, (outcomes, finished) in Executor().in_batches(
        space.solve_small_on_gpu, len(small), small.__getitem__, _BATCHES, cutoff
    ):
        left.append(small[batch][~finished])
        yield np.asarray(outcomes[finished])
    on_gpu = replace(space, settings=replace(space.settings, engine="gpu"))
    for pair in pairs[are_large, None]:
        yield on_gpu.solve_batch(pair, cutoff, tries_small=False)


def notes_on_gpu(space: MetricSpace[Any], pairs: Ints) -> list[str]:
    """Return a note if some of these pairs are not for the GPU."""
    if not (count := np.count_nonzero(~np.logical_or(*_routes(space, pairs)))):
        return []
    text = f"the cores solved {counted(count, 'pair')} too large for the GPU's batches and too small to repay it alone"
    return [Note("on_cores", text)]

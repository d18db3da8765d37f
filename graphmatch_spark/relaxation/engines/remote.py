"""What the two layouts on Spark share: estimates of the blocks' sizes, and bringing arrays to the driver."""

import math
from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ...numerics import Floats, Ints, offsets
from ...runtime.storage.folder import Folder
from ...spark.jobs import require_running, require_shared, result_bytes
from ..blocks import Block, Blocks
from ..plan import StoragePlan


def read_bytes(plan: StoragePlan, cuts: Ints) -> Floats:
    """Return, for each block of terms, the bytes of the rows of variables that it reads."""
    return np.array([8.0 * plan.row_lengths[plan.source_rows(first, last)].sum() for first, last in pairwise(cuts)])


def block_bytes(plan: StoragePlan, cuts: Ints) -> Floats:
    """Estimate the memory of each block, from its share of the work."""
    return np.asarray(np.add.reduceat(plan.row_work, cuts[:-1]) * (plan.estimated_bytes() / plan.row_work.sum()))


def blocks_for(plan: StoragePlan, cores: int, bytes_in_a_block: float) -> int:
    """Return enough blocks to keep each to about this size: a multiple of the cores, so that none idles in a stage."""
    return cores * math.ceil(plan.estimated_bytes() / bytes_in_a_block / cores)


def _piece(block: Block, name: str, start: int, length: int) -> Floats:
    return block.arrays[name][start : start + length]


class RemoteBlocks(Blocks):
    """The base of the engines whose blocks are on Spark's executors.

    Attributes
    ----------
    count
        The number of blocks of each kind.
    """

    name = "spark"

    def __init__(self, context: Any, plan: StoragePlan, cuts: Ints) -> None:
        self.context = context
        self.count = len(cuts) - 1
        self._plan, self._cuts = plan, cuts

    def description(self, step: str | Callable[..., Any]) -> str:
        """Return the description of a job for Spark's UI, from the name of its step or of its function."""
        return f"{self.activity}: {step if isinstance(step, str) else step.__name__.replace('_', ' ').strip()}"

    def gather(self, name: str) -> Floats:
        """Bring an array of the variables to the driver, in as many jobs as spark.driver.maxResultSize demands."""
        require_running(self.context)
        length = max(1, result_bytes(self.context) // 8 // self.count)
        starts = offsets(self._plan.row_lengths)[self._cuts]
        whole = np.empty(starts[-1])
        for start in range(0, np.diff(starts).max(), length):
            for first, piece in zip(starts, self.ask_variables(_piece, name, start, length), strict=False):
                whole[first + start : first + start + len(piece)] = piece
        return whole

    @abstractmethod
    def frame(self, columns: Callable[[Any], list[Any]], schema: str) -> Any:
        """Return a DataFrame of the `columns` of each block of a distributed problem's variables. It outlives them."""

    def require_shared(self, folder: Folder) -> None:
        require_shared(self.context, folder)

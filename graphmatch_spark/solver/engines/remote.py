"""What the two layouts on Spark share: how many blocks to cut, and bringing arrays to the driver."""

import math
from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...numerics.arrays import Floats, Ints, offsets
from ...spark.failures import require_running
from ...spark.jobs import require_shared, result_bytes
from ..blocks import Block, Blocks
from ..build import Plan

# The blocks' vectors over the columns go straight to the driver while together they are smaller than this.
_BYTES_TO_THE_DRIVER = 1 << 19


def read_bytes(plan: Plan, cuts: Ints) -> Floats:
    """For each term block, the size of the rows of variables that it reads."""
    return np.array([8.0 * plan.row_lengths[plan.source_rows(first, last)].sum() for first, last in pairwise(cuts)])


def own_bytes(plan: Plan, cuts: Ints) -> Floats:
    return np.asarray(np.add.reduceat(plan.row_work, cuts[:-1]) * (plan.estimated_bytes() / plan.row_work.sum()))


def blocks_for(plan: Plan, cores: int, bytes_in_a_block: float) -> int:
    """A multiple of the cores, so that none idles in a stage's last wave."""
    return cores * math.ceil(plan.estimated_bytes() / bytes_in_a_block / cores)


def _piece(block: Block, name: str, start: int, length: int) -> Floats:
    return block.arrays[name][start : start + length]


class RemoteBlocks(Blocks):
    name = "spark"

    def __init__(self, context: Any, plan: Plan, cuts: Ints) -> None:
        self.context = context
        self.count = len(cuts) - 1
        self._plan, self._cuts = plan, cuts
        self.totals_on_executors = self.count > 2 and 8 * plan.on_driver.width * self.count > _BYTES_TO_THE_DRIVER

    def description(self, step: str | Callable[..., Any]) -> str:
        """For Spark's UI."""
        return f"{self.activity}: {step if isinstance(step, str) else step.__name__.replace('_', ' ').strip()}"

    def gather(self, name: str) -> Floats:
        """In as many jobs as it takes to stay under spark.driver.maxResultSize."""
        require_running(self.context)
        length = max(1, result_bytes(self.context) // 8 // self.count)
        starts = offsets(self._plan.row_lengths)[self._cuts]
        whole = np.empty(starts[-1])
        for start in range(0, np.diff(starts).max(), length):
            for first, piece in zip(starts, self.ask_variables(_piece, name, start, length), strict=False):
                whole[first + start : first + start + len(piece)] = piece
        return whole

    @abstractmethod
    def kept(self, work: Callable[[Any], Any]) -> Any:
        """An RDD of `work` on each block of the variables, which outlives them. No change may be waiting."""

    def require_shared(self, folder: Folder) -> None:
        require_shared(self.context, folder)

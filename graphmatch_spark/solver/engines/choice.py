"""Starting an engine, and starting it again after a loss."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import BlocksLost, CannotPlace, ExecutorLost
from ...core.options.general import Settings
from ...core.run import Run
from ...numerics.arrays import Ints
from ..blocks import Blocks
from ..build import Plan
from ..held_plan import HeldPlan
from .local import LocalBlocks

_SECONDS_FOR_A_NEW_EXECUTOR = 20.0


class Engine:
    def __init__(self, settings: Settings, layout: str | None = None) -> None:
        self._settings = settings
        self._executors = 1
        self._layout = layout or settings.layout
        if self._layout == "auto":
            self._layout = "rdd" if settings.method == "nested" else "resident"
        if settings.engine == "spark":
            from ...spark.session import ready_session

            self._context = ready_session(settings.master).sparkContext

    def blocks(self, plan: Plan, overhead: float, work: float | None) -> Blocks:
        """The last two are as for `LocalBlocks`. Only a method for one process has `work` of its own."""
        if self._settings.engine == "local" or work is not None:
            return LocalBlocks(plan, self._settings.threads, overhead, work)
        from .rdd import RddBlocks
        from .resident import ResidentBlocks

        cuts = np.array(plan.block_cuts) if isinstance(plan, HeldPlan) else self.cutter(overhead)(plan)
        if self._layout == "rdd":
            return RddBlocks(self._context, plan, cuts)
        executors = plan.spread.executors if isinstance(plan, HeldPlan) else self._awaited_executors()
        return ResidentBlocks(self._context, executors, plan, cuts)

    def cutter(self, overhead: float = 1.0) -> Callable[[Plan], Ints]:
        """What cuts a plan into blocks on Spark."""
        from .rdd import rdd_cuts
        from .resident import resident_cuts

        cut = partial(rdd_cuts, overhead=overhead) if self._layout == "rdd" else resident_cuts
        return partial(cut, cores=self._context.defaultParallelism, partitions=self._settings.partitions)

    def spread(self, run: Run) -> Any:
        """On Spark."""
        from ...spark.spread_rdd import RddSpread
        from ...spark.spread_resident import ResidentSpread

        if self._layout == "rdd":
            return RddSpread(self._context, run)
        return ResidentSpread(self._context, self._awaited_executors(), run)

    def _awaited_executors(self) -> Any:
        from ...spark.executors import awaited_executors

        executors = awaited_executors(self._context, self._executors, _SECONDS_FOR_A_NEW_EXECUTOR)
        if not executors:
            raise CannotPlace("the session has no executor at present")
        self._executors = len(executors)
        return executors

    def learn_from(self, loss: BlocksLost) -> str:
        """What happened, for a note."""
        if isinstance(loss, CannotPlace):
            self._layout = "rdd"
            return f"{loss}, so the run took the rdd layout, which is slower"
        return "an executor was lost" if isinstance(loss, ExecutorLost) else f"a block was lost ({loss})"

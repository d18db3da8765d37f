"""Starting an engine, and starting it again after Spark has lost blocks or gained executors.

Spark cannot rebuild the solver's state from its lineage. So after a loss the run is set up anew, and goes on from its
last checkpoint. The same route moves a run to more executors, or from the resident layout to the rdd layout.
"""

import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...numerics import Ints
from ...runtime.errors import RECOVERIES, BlocksLost, CannotPlace, EngineError, ExecutorLost, MoreExecutors
from ...runtime.notes import Note
from ...runtime.options import Settings
from ...runtime.run import Run
from ..blocks import Blocks
from ..methods.choice import MethodChoice
from ..plan import StoragePlan
from ..precision import LEAST_SINGLE_GAP
from .local import LocalBlocks

# With this many bytes of blocks, a core's share of a step takes about as long as starting the job does.
_BYTES_FOR_A_CORE = 3e8
# A new set-up costs many steps, so it takes this many times the cores to be worth it.
_WORTH_RESTARTING = 1.25

# An edge of a distributed graph is as much work as this many bytes of the solver's blocks.
BYTES_FOR_AN_EDGE = 300
_log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")


class EngineFactory:
    """The maker of a run's blocks and executors, in this process, on a GPU or on Spark.

    On Spark it opens the session and chooses the layout, unless `layout` is given. It lasts through the run's
    recoveries, and remembers what they showed.
    """

    def __init__(self, run: Run, layout: str | None = None) -> None:
        self._run, self._settings = run, run.settings
        self._cores = 0
        self._layout = layout or self._settings.layout
        if self._layout == "auto":
            self._layout = "rdd" if self._settings.method == "nested" else "resident"
        if self._settings.engine == "gpu":
            from ..gpu.device import find_device

            self._device = (
                find_device()
            )  # PyTorch's current one is a thread's own, and the blocks may be built on another
        if self._settings.engine == "spark":
            from ...spark.session import ready_session
            from ...spark.settings import is_encrypted

            self._context = ready_session(self._settings.master).sparkContext
            if self._layout == "resident" and is_encrypted(self._context):
                self._layout = "rdd"
                text = "Spark encrypts its disks, so the run took the rdd layout, which is slower but writes no files"
                if text not in run.notes:
                    run.notes.append(Note("encrypted", text))

    def blocks(self, plan: StoragePlan, overhead: float, choice: MethodChoice) -> Blocks:
        """Build the plan's blocks. `overhead` multiplies the plan's memory.

        A method that counts its own work runs in one process, and so never on Spark.
        """
        if self._settings.engine == "gpu":
            from ..gpu.blocks import GpuBlocks

            ends_in_single = choice.precision == "single" and not 0 < self._settings.tol < LEAST_SINGLE_GAP
            return GpuBlocks(plan, self._device, overhead, np.float32 if ends_in_single else np.float64)
        if self._settings.engine == "local" or choice.work is not None:
            return LocalBlocks(plan, self._settings.threads, overhead, choice.work)
        from .rdd import RddBlocks
        from .resident import ResidentBlocks

        if plan.is_distributed:
            self._run.after_saving = partial(
                _restart_if_cluster_grew, self._context, plan.executor.cluster_cores, len(plan.block_cuts) - 1
            )
        else:
            self._wait_for_executors(plan.estimated_bytes)
        cuts = np.array(plan.block_cuts) if plan.is_distributed else self.cutter(overhead)(plan)
        if self._layout == "rdd":
            return RddBlocks(self._context, plan, cuts)
        return ResidentBlocks(
            self._context, plan.executor.executors if plan.is_distributed else self._executors(), plan, cuts
        )

    def cutter(self, overhead: float = 1.0) -> Callable[[StoragePlan], Ints]:
        """Return the function that cuts a plan's rows into blocks on Spark. It can be sent to a task."""
        from .rdd import rdd_cuts
        from .resident import resident_cuts

        cut = partial(rdd_cuts, overhead=overhead) if self._layout == "rdd" else resident_cuts
        return partial(cut, cores=self._context.defaultParallelism, partitions=self._settings.partitions)

    def executor(self, size: Callable[[], float] = int) -> Any:
        """Return an executor for steps on large arrays on Spark, for work on about `size()` bytes."""
        from ...spark.arrays_rdd import RddArrayExecutor
        from ...spark.arrays_resident import ResidentArrayExecutor

        self._wait_for_executors(size)
        if self._layout == "rdd":
            return RddArrayExecutor(self._context, self._run)
        return ResidentArrayExecutor(self._context, self._executors(), self._run)

    def _wait_for_executors(self, size: Callable[[], float]) -> None:
        """Wait for the executors that work on `size()` bytes can use, and arrange to notice any that come later."""
        from ...spark.cluster import cores_of, wait_for_executors

        partitions = self._settings.partitions
        wait_for_executors(self._context, lambda: partitions or size() / _BYTES_FOR_A_CORE, self._cores)
        self._cores = cores_of(self._context)
        self._run.after_saving = partial(_restart_if_cluster_grew, self._context, self._cores, partitions or math.inf)

    def _executors(self) -> Any:
        """Return Spark's present executors, or raise CannotPlace if there is none."""
        from ...spark.cluster import executors_of

        if not (executors := executors_of(self._context)):
            raise CannotPlace("the session has no executor at present")
        return executors

    def adapt_to(self, loss: BlocksLost) -> str:
        """Change to the rdd layout if blocks could not be placed, and return what happened, in words for a note."""
        if isinstance(loss, CannotPlace):
            self._layout = "rdd"
            return f"{loss}, so the run took the rdd layout, which is slower"
        if isinstance(loss, MoreExecutors):
            return str(loss)
        return "an executor was lost" if isinstance(loss, ExecutorLost) else f"a block was lost ({loss})"


def _restart_if_cluster_grew(context: Any, cores: int, blocks: float) -> None:
    """Raise MoreExecutors if the cores that so many `blocks` can use are enough more than the `cores` in use."""
    from ...spark.cluster import cores_of

    if min(now := cores_of(context), blocks) >= _WORTH_RESTARTING * max(cores, 1):
        raise MoreExecutors(f"more executors came, so the blocks were spread over {now} cores")


def require_engine(settings: Settings) -> Settings:
    """Return the settings, or raise EngineError if they ask for a GPU that cannot be used."""
    if settings.engine == "gpu":
        from ..gpu.device import find_device

        find_device()
    return settings


def computing_on(settings: Settings) -> AbstractContextManager[None]:
    """Return the context in which the settings' engine does its work."""
    if settings.engine != "gpu":
        return nullcontext()
    from ..gpu.device import computing

    return computing()


class Recovery:
    """The count of a run's losses on Spark, which decides whether it tries again."""

    def __init__(self, engine: EngineFactory, run: Run, notes: list[str]) -> None:
        self._engine, self._run, self._notes = engine, run, notes
        self._losses = self._furthest = 0

    @property
    def saved_iteration(self) -> int:
        """The iteration that the run would go on from."""
        checkpoint = self._run.checkpoint
        return int(checkpoint.latest["iteration"]) if checkpoint and checkpoint.latest else 0

    def recover_from(self, loss: BlocksLost, reached: int) -> None:
        """Note a loss at the iteration `reached`, so that the caller can set the run up again.

        Raise EngineError after too many losses in a row without getting further, and KeyboardInterrupt if the user has
        asked to stop.
        """
        if self._run.interrupt.requested:  # which may have stopped the executors too
            raise KeyboardInterrupt from None
        self._losses = 1 if reached > self._furthest else self._losses + 1
        self._furthest = max(self._furthest, reached)
        if self._losses > RECOVERIES:
            raise EngineError(
                f"Spark lost blocks {self._losses} times without progress; give the executors more memory, or use more "
                f"partitions ({loss})"
            ) from None
        text = f"{self._engine.adapt_to(loss)}; the run went on from iteration {self.saved_iteration:,}"
        self._notes.append(Note("spread_out" if isinstance(loss, MoreExecutors) else "recovered", text))
        _log.warning(text)


def run_with_recovery(attempt: Callable[[Any], Outcome], run: Run, size: Callable[[], float]) -> Outcome:
    """Call `attempt` with an executor on Spark, for work on about `size()` bytes, and return its outcome.

    If its arrays are lost it is called again, and finds the run's checkpoint.
    """
    engine = EngineFactory(run)
    recovery = Recovery(engine, run, run.notes)
    while True:
        try:
            with closing(engine.executor(size)) as executor:
                return attempt(executor)
        except BlocksLost as loss:
            recovery.recover_from(loss, recovery.saved_iteration)

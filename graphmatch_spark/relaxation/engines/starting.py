"""Starting an engine, and starting it again after Spark has lost blocks or gained executors."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...numerics import Ints
from ...runtime.options import Settings
from ...runtime.recovery import Recovery
from ...runtime.run import Run
from ..blocks import Blocks
from ..methods.choice import MethodChoice
from ..plan import StoragePlan
from ..precision import LEAST_SINGLE_GAP
from .local import LocalBlocks

# With this many bytes of blocks, a core's share of a step takes about as long as starting a job does.
_BYTES_FOR_A_CORE = 3e8
# An edge of a distributed graph is as much work as this many bytes of the solver's blocks.
BYTES_FOR_AN_EDGE = 300

Outcome = TypeVar("Outcome")


class EngineFactory:
    """The maker of a run's blocks and executors, in this process, on a GPU or on Spark.

    It lasts through the run's recoveries, which its `recovery` counts. On Spark it opens the session, unless it is
    given the `cluster` that has the problem's arrays.
    """

    def __init__(self, run: Run, cluster: Any = None) -> None:
        self._run, self._settings = run, run.settings
        layout = "rdd" if run.settings.layout == "auto" and run.settings.method == "nested" else run.settings.layout
        self.recovery = Recovery(layout, run.notes)
        self._cluster = cluster
        if self._settings.engine == "gpu":
            from ..gpu.device import find_device

            # PyTorch's current device is a thread's own, and the blocks may be built on another.
            self._device = find_device()
        elif self._settings.engine == "spark" and cluster is None:
            from ...spark.layouts import Cluster

            self._cluster = Cluster(run.settings, self.recovery)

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

        cluster = self._cluster
        if plan.is_distributed:
            cuts = np.array(plan.block_cuts)
            self._run.after_saving = partial(cluster.restart_if_grown, 0 if cluster.is_resident else len(cuts) - 1)
            staged = plan.executor.staged
            return ResidentBlocks(staged.stage, plan, cuts) if staged else RddBlocks(cluster.context, plan, cuts)
        self._wait(plan.estimated_bytes)
        if not cluster.is_resident:
            return RddBlocks(cluster.context, plan, self.cutter(None, overhead)(plan))
        with ExitStack() as unless_built:
            stage = unless_built.enter_context(closing(cluster.stage("solving")))
            blocks = ResidentBlocks(stage, plan, self.cutter(stage)(plan))
            unless_built.pop_all()
            return blocks

    def cutter(self, stage: Any, overhead: float = 1.0) -> Callable[[StoragePlan], Ints]:
        """Return the function that cuts a plan's rows into blocks for a barrier stage, or without one for RDDs.

        It can be sent to a task.
        """
        from .rdd import rdd_cuts
        from .resident import resident_cuts

        partitions = self._settings.partitions
        if stage is not None:
            return partial(resident_cuts, threads=stage.threads, partitions=partitions)
        return partial(
            rdd_cuts, cores=self._cluster.context.defaultParallelism, partitions=partitions, overhead=overhead
        )

    def executor(self, size: Callable[[], float] = int) -> Any:
        """Return an executor for steps on large arrays on Spark, for work on about `size()` bytes."""
        from ...spark.arrays import SparkArrayExecutor

        self._wait(size)
        return SparkArrayExecutor(self._cluster, self._run)

    def _wait(self, size: Callable[[], float]) -> None:
        """Wait for the executors that work on `size()` bytes can use, and arrange to notice any that come later."""
        self._cluster.wait(lambda: size() / _BYTES_FOR_A_CORE)
        self._run.after_saving = self._cluster.restart_if_grown

    def position(self, reached: int | None = None) -> tuple[int, str]:
        """Return the arguments for a recovery: the iteration that was `reached`, and the one to go on from."""
        checkpoint = self._run.checkpoint
        saved = int(checkpoint.latest["iteration"]) if checkpoint and checkpoint.latest else 0
        return saved if reached is None else reached, f"iteration {saved:,}"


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


def run_with_recovery(attempt: Callable[[Any], Outcome], run: Run, size: Callable[[], float]) -> Outcome:
    """Call `attempt` with an executor on Spark, for work on about `size()` bytes, and return its outcome.

    If its arrays are lost it is called again, and finds the run's checkpoint.
    """
    engine = EngineFactory(run)

    def with_executor() -> Outcome:
        with closing(engine.executor(size)) as executor:
            return attempt(executor)

    return engine.recovery.until_done(with_executor, engine.position)

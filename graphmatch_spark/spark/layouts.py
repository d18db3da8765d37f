"""Choosing a run's layout on Spark, and the cores that it gets."""

import math
from collections.abc import Callable
from typing import Any

from ..runtime.errors import MoreExecutors
from ..runtime.options import Settings
from ..runtime.recovery import Recovery
from .cluster import cores_of, known_cores, tasks_for, wait_for_executors
from .readiness import ready_session
from .stage import Stage, why_no_stage

# A new set-up costs many steps, so it takes this many times the cores to be worth it.
_WORTH_RESTARTING = 1.25


class Cluster:
    """A run's share of a Spark session. It lasts through the run's recoveries.

    context: the session's.
    recovery: has the layout, which becomes "rdd" where Spark refuses a barrier stage.
    cores: those that the cluster had when the run was last set up.
    """

    def __init__(self, settings: Settings, recovery: Recovery) -> None:
        self.context, self.recovery = ready_session(settings.master).sparkContext, recovery
        self.partitions, self.cores = settings.partitions, 0
        if self.is_resident and (reason := why_no_stage(self.context)):
            recovery.take_rdd_layout(reason)

    @property
    def is_resident(self) -> bool:
        return self.recovery.layout != "rdd"

    def wait(self, useful: Callable[[], float] = int) -> None:
        """Wait for the executors. Under dynamic allocation, ask for the partitions or else `useful()` cores."""
        self.cores = wait_for_executors(self.context, lambda: self.partitions or useful(), self.cores)

    def stage(self, description: str, inputs: Any = None, pools: bool = True, most_tasks: float = math.inf) -> Stage:
        """Start a barrier stage on all the cores, or on as many as there are partitions."""
        tasks = min(tasks_for(self.context, self.cores), self.partitions or math.inf, most_tasks)
        return Stage(self.context, int(tasks), description, inputs, pools)

    def restart_if_grown(self, most: float = math.inf) -> None:
        """Raise MoreExecutors if enough more cores have come, of which the run could use up to `most`."""
        now = (known_cores(self.context) or 0) if self.is_resident else cores_of(self.context)
        if min(now, self.partitions or math.inf, most) >= _WORTH_RESTARTING * max(self.cores, 1):
            raise MoreExecutors(f"more executors came, so the blocks were spread over {now} cores")

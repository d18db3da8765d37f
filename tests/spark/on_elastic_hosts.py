"""The driver that test_cluster.py submits with dynamic allocation. It prints its outcomes as JSON."""

import gc
import json
import signal
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import psutil
from pyspark import cloudpickle

import graphmatch_spark as gm
from graphmatch_spark.spark.cluster import wait_for_executors
from graphmatch_spark.spark.readiness import ready_session

sys.path.insert(0, str(Path(__file__).parent))
import faults

cloudpickle.register_pickle_by_value(faults)
ATTEMPTS = 3
a, b, folder = sys.argv[1:]
context = ready_session().sparkContext
outcomes = {}


def saving():
    return {"checkpoint": tempfile.mkdtemp(dir=folder), "checkpoint_every": 0}


def after_the_first_checkpoint(event):
    """Patches the end of each checkpoint."""

    def has_saved(_):
        if not done:
            done.append(event())

    done = []
    return patch("graphmatch_spark.runtime.run.Run.has_saved", has_saved)


def bring_a_second():
    wait_for_executors(context, lambda: 2)


def decommission():
    """A platform ends the process after its grace period. Until then it keeps its worker's one core."""
    leaving = faults.executor_processes(context)[:1]
    faults.signal_processes(leaving, signal.SIGPWR)
    faults.await_executors(context, 1)
    faults.signal_processes(leaving)


def shrink():
    """Once results are dropped, the idle executors go, all but the one that minExecutors keeps."""
    gc.collect()
    context._jvm.System.gc()
    faults.await_executors(context, 1)
    for worker in map(psutil.Process, json.loads(Path(folder, "workers.json").read_text())):
        for process in worker.children():
            words = process.cmdline()
            if "--executor-id" in words and words[words.index("--executor-id") + 1] not in faults.active_executors(
                context
            ):
                faults.signal_processes([process.pid])


def record(name, result):
    outcomes[name] = {"last": result.history[-1][2:], "notes": result.notes, "layout": result.layout}
    outcomes[name]["sum"] = result.soft_matching().sum()


def with_a_late_executor(task, *graphs, **options):
    """Run a task that starts on one executor and gets a second, and return its result.

    On a busy machine the second may come before the run begins, or go again before it has a block. So the run is
    repeated unless it notes the newcomer.
    """
    for _ in range(ATTEMPTS):
        result = None
        shrink()
        with after_the_first_checkpoint(bring_a_second):
            result = task(*graphs, **options, **saving())
        if any(note.code == "spread_out" for note in result.notes):
            break
    return result


# Each step leaves the executors that the next one needs, since starting one takes longer than a run.
options = {"tol": 0, "max_iter": 3, "engine": "spark"}
record("late", with_a_late_executor(gm.distance, a, b, **options))
with after_the_first_checkpoint(decommission):
    record("decommissioned", gm.distance(a, b, partitions=2, **options, **saving()))
tables = (f"{folder}/{side}.parquet" for side in "ab")
result = with_a_late_executor(gm.match, *tables, strategy="sparse", effort=0.25, engine="spark")
outcomes["match"] = {"pairs": result.pairs, "codes": [note.code for note in result.notes]}
sys.stdout.write(json.dumps(outcomes) + "\n")

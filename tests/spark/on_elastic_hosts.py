"""The driver that test_cluster.py submits with dynamic allocation. It prints its outcomes as JSON."""

import json
import signal
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from pyspark import cloudpickle

import graphmatch_spark as gm
from graphmatch_spark.spark.executors import executors_of, gather_executors
from graphmatch_spark.spark.session import ready_session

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
    return patch("graphmatch_spark.core.run.Run.has_saved", has_saved)


def bring_a_second():
    gather_executors(context, lambda: 2)


def decommission():
    faults.kill_executors(context, leaving := executors_of(context)[:1], signal.SIGPWR)
    while leaving[0] in executors_of(context):
        time.sleep(0.2)
    faults.end_leaving_executors(context)


def shrink():
    """Once results are dropped, the idle executors go, all but the one that minExecutors keeps."""
    faults.await_clearing()
    context._jvm.System.gc()
    faults.await_executors(context, 1)
    faults.end_leaving_executors(context)


def record(name, result):
    outcomes[name] = {"last": result.history[-1][2:], "notes": result.notes, "layout": result.layout}
    outcomes[name]["sum"] = result.soft_matching().sum()


def with_a_late_executor(task, *graphs, **options):
    """One that Spark had asked for earlier may come before the run begins. Then it is tried again."""
    for _ in range(ATTEMPTS):
        result = None
        shrink()
        with after_the_first_checkpoint(bring_a_second):
            result = task(*graphs, **options, **saving())
        if any(note.startswith("more executors came") for note in result.notes):
            break
    return result


def executors_after_a_pause():
    """A busy machine may take so long over the set-up that the second executor is gone again before it has a block."""
    for _ in range(ATTEMPTS):
        shrink()
        result = gm.distance(a, b, max_iter=1, partitions=2, engine="spark")
        time.sleep(8)
        if (count := len(executors_of(context))) == 2:
            break
        del result
    return count


outcomes["kept while idle"] = executors_after_a_pause()
tables = (f"{folder}/{side}.parquet" for side in "ab")
result = with_a_late_executor(gm.match, *tables, strategy="sparse", engine="spark")
outcomes["match"] = {"pairs": result.pairs, "notes": result.notes}
del result
options = {"tol": 0, "max_iter": 5}
for layout in ("resident", "rdd"):
    record(f"late, {layout}", with_a_late_executor(gm.distance, a, b, layout=layout, **options))
for layout in ("resident", "rdd"):
    with after_the_first_checkpoint(decommission):
        record(f"decommissioned, {layout}", gm.distance(a, b, layout=layout, partitions=2, **options, **saving()))
sys.stdout.write(json.dumps(outcomes) + "\n")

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


def shrink():
    """Once results are dropped, the idle executors go, all but the one that minExecutors keeps."""
    faults.await_clearing()
    context._jvm.System.gc()
    faults.await_executors(context, 1)


def record(name, result):
    outcomes[name] = {"last": result.history[-1][2:], "notes": result.notes, "layout": result.layout}
    outcomes[name]["sum"] = result.soft_matching().sum()


for layout in ("resident", "rdd"):
    options = {"tol": 0, "max_iter": 5, "layout": layout}
    shrink()
    with after_the_first_checkpoint(bring_a_second):
        record(f"late, {layout}", gm.distance(a, b, **options, **saving()))
    shrink()
    with after_the_first_checkpoint(decommission):
        result = gm.distance(a, b, **options, **saving(), partitions=2)
    record(f"decommissioned, {layout}", result)
    del result

shrink()
result = gm.distance(a, b, max_iter=1, partitions=2, engine="spark")
time.sleep(8)
outcomes["kept while idle"] = len(executors_of(context))
del result
shrink()
with after_the_first_checkpoint(bring_a_second):
    result = gm.match(*(f"{folder}/{side}.parquet" for side in "ab"), strategy="sparse", engine="spark", **saving())
outcomes["match"] = {"pairs": result.pairs, "notes": result.notes}
sys.stdout.write(json.dumps(outcomes) + "\n")

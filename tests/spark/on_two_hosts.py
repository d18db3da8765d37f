"""The driver that test_cluster.py submits: one session, a run for each fault, and their outcomes as JSON."""

import io
import json
import runpy
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from pathlib import Path

import networkx as nx
import numpy as np
import psutil
from pyspark import cloudpickle

import graphmatch_spark as gm
from graphmatch_spark import optimize
from graphmatch_spark.io import distributed
from graphmatch_spark.spark.readiness import ready_session

sys.path.insert(0, str(Path(__file__).parent))
import faults

cloudpickle.register_pickle_by_value(faults)
a, b, folder = sys.argv[1:]
context = ready_session().sparkContext
faults.await_executors(context, 2)
outcomes = {}

# The pairwise job shares this driver, since starting one takes longer than the job.
root = Path(__file__).parents[2]
sys.argv[1:] = str(root / "conf/pairwise.toml"), "--out", tempfile.mkdtemp(dir=folder), "--json"
with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
    runpy.run_path(str(root / "jobs/pairwise.py"), run_name="__main__")
outcomes["pairwise"] = json.loads(printed.getvalue())


def saving():
    return {"checkpoint": tempfile.mkdtemp(dir=folder), "checkpoint_every": 0}


def record(name, result):
    outcomes[name] = {"last": result.history[-1][2:], "notes": result.notes, "layout": result.layout}
    outcomes[name]["sum"] = result.soft_matching().sum()


def listening(_=None):
    return [link.laddr.ip for link in psutil.Process().net_connections() if link.status == "LISTEN"]


def look(_):
    outcomes["threads"], outcomes["hosts"] = started[-1].threads, started[-1].call(listening)


with faults.stages() as started:
    record("none", gm.distance(a, b, tol=0, max_iter=4, engine="spark", progress=look))
given = np.random.default_rng(0).random((6, 4)), nx.cycle_graph(6)
found, local = (optimize.consensus(*given, tol=0, max_iter=25, engine=engine) for engine in ("spark", "local"))
outcomes["consensus"] = abs(found.x - local.x).max()

for name, fault in (("worker killed", faults.kill_own_process), ("executor killed", faults.kill_own_executor)):
    with faults.at_iteration(4, fault) as progress:
        record(name, gm.distance(a, b, tol=0, max_iter=4, engine="spark", progress=progress, **saving()))

faults.await_executors(context, 2)
executors, certificates = faults.executor_processes(context), []


def kill_once(progress):
    certificates.append(progress.iteration)
    if certificates == [1, 2]:  # all of them, since in this layout Spark may have put every block on either
        faults.signal_processes(executors)


nested = {"method": "nested", "inner_iter": 2}
record("paper", gm.distance(a, b, tol=0, max_iter=3, engine="spark", progress=kill_once, **nested, **saving()))

distributed.MOST_COLLECTED_EDGES = 10
faults.await_executors(context, 2)
tables = (f"{folder}/{side}.parquet" for side in "ab")
with faults.at_iteration(2, faults.kill_own_executor) as progress:
    result = gm.match(*tables, strategy="sparse", effort=0.25, engine="spark", progress=progress, **saving())
outcomes["held"] = {"pairs": result.pairs, "notes": result.notes, "layout": result.layout}
sys.stdout.write(json.dumps(outcomes) + "\n")

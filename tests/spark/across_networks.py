"""The driver that test_networks.py runs in the master's namespace. It cuts links in mid-run, and prints JSON."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import graphmatch_spark as gm
from graphmatch_spark.runtime.recovery import Recovery
from graphmatch_spark.spark import cluster
from tests.spark import faults

KARATE, FLORENTINE = (Path(__file__).parents[2] / f"data/{name}.csv" for name in ("karate", "florentine"))
folder, namespace, other_worker = sys.argv[1:]
cluster._WAIT_SECONDS = 20
outcomes = {}


def ip(*words):
    subprocess.run(["ip", "-n", namespace, *words], check=True)


def run(name, cut, mend=lambda: None):
    def progress(now):
        if now.iteration == 4 and not cuts:
            cuts.append(name)
            cut()

    def recover_from(recovery, *arguments, recover=Recovery.recover_from):
        mend()
        recover(recovery, *arguments)

    cuts, saving = [], {"checkpoint": tempfile.mkdtemp(dir=folder), "checkpoint_every": 0}
    with faults.stages() as started, patch.object(Recovery, "recover_from", recover_from):
        result = gm.distance(KARATE, FLORENTINE, tol=0, max_iter=4, engine="spark", progress=progress, **saving)
    outcomes[name] = {"last": result.history[-1][2:], "notes": result.notes, "sum": result.soft_matching().sum()}
    outcomes[name] |= {"layout": result.layout, "workers": [len(stage.threads) for stage in started]}


def cut_between_workers():
    """The step that the progress function follows is over, so one more exchange is asked for."""
    ip("route", "add", "blackhole", other_worker)
    stage_now[-1].call(lambda worker: list(worker.exchange(lambda _: [1])))


run("whole", lambda: None)
with faults.stages() as stage_now:
    run("between workers", cut_between_workers, lambda: ip("route", "del", "blackhole", other_worker))
cluster._WAIT_SECONDS = 1
run("a worker's cable", lambda: ip("link", "set", "eth0", "down"))
sys.stdout.write(json.dumps(outcomes) + "\n")

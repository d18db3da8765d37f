"""Graphs that only the executors hold, from Parquet to Parquet. Each measurement has a process of its own.

`python -m benchmarks.held NODES` runs one matching of that size, with a driver of 1 GB.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import graphmatch_spark as gm

from .common import apart, data_folder, report
from .loopback import cluster

SETTINGS = {"spark.driver.maxResultSize": "64m", "spark.executor.memory": "2g"}
_EDGES_A_NODE, _LOST = 5, 0.05


def _write_copies(ends: np.ndarray, nodes: int, folder: str, lost: float = _LOST) -> str:
    random, orders = np.random.default_rng(1), []
    Path(folder).mkdir()
    for side in "ab":
        orders.append(order := random.permutation(nodes))
        tails, heads = order[ends[:, random.random(ends.shape[1]) >= lost]]
        pq.write_table(pa.table({"src": tails, "dst": heads}), f"{folder}/{side}.parquet", row_group_size=500_000)
    np.save(f"{folder}/truth.npy", orders[1][orders[0].argsort()])
    return folder


def _chung_lu(nodes: int, folder: str) -> str:
    chances = (np.arange(nodes) + 100.0) ** -0.5
    ends = np.random.default_rng(0).choice(nodes, (2, _EDGES_A_NODE * nodes), p=chances / chances.sum())
    return _write_copies(np.sort(ends, axis=0), nodes, f"{folder}/{nodes}")


def _accuracy(folder: str, of_a: Any, of_b: Any) -> float:
    """Over the pairs that were made."""
    return float(np.mean(np.load(f"{folder}/truth.npy")[np.asarray(of_a, int)] == np.asarray(of_b, int)))


def _peak(process: Any = "self") -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])


def _cpu(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:4]) for process in processes)


def _solve(task: str, folder: str, **options: Any) -> Any:
    graphs = [f"{folder}/{side}.parquet" for side in "ab"]
    result = gm.match(*graphs, **options) if task == "match" else gm.distance(*graphs, support="wl:2", **options)
    result.save(f"{folder}/out")
    return result


def on_spark(task: str, folder: str, warm: str, master: str, workers: list[int], settings: dict[str, str]) -> Any:
    """After a small run, which loads the kernels."""
    from graphmatch_spark.spark.session import session

    def executors() -> list[psutil.Process]:
        return [child for worker in workers for child in psutil.Process(worker).children(recursive=True)]

    session(master, SETTINGS | settings)
    with patch("graphmatch_spark.io.distributed.MOST_COLLECTED_EDGES", 0):
        _solve(task, warm, engine="spark", **({} if task == "match" else {"max_iter": 2}))
    driver = [psutil.Process(), *psutil.Process().children()]
    before = time.perf_counter(), _cpu(driver), _cpu(executors())
    result = _solve(task, folder, engine="spark")
    seconds, of_driver, of_executors = np.subtract((time.perf_counter(), _cpu(driver), _cpu(executors())), before)
    found = {"seconds": seconds, "share": of_executors / (of_driver + of_executors), "driver": _peak()}
    found |= {"jvm": _peak(driver[1].pid), "iterations": result._record()["iterations"]}
    if task == "match":
        found["accuracy"] = _accuracy(folder, *pq.read_table(f"{folder}/out/matching.parquet").columns[:2])
    return found


def here(folder: str, warm: str) -> dict[str, float]:
    _solve("match", warm, strategy="sparse")
    began = time.perf_counter()
    result = _solve("match", folder)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "accuracy": _accuracy(folder, list(result.pairs), list(result.pairs.values()))}


def _on_the_cluster(folder: str, warm: str) -> None:
    pairs = {nodes: _chung_lu(nodes, folder) for nodes in (100_000, 400_000)}
    with cluster() as (master, workers):
        for task in ("distance", "match"):
            small, large = (apart(on_spark, task, pair, warm, master, workers, {}) for pair in pairs.values())
            detail = f"{large['seconds']:.0f} s, {large['iterations']} iterations; its JVM {large['jvm'] / 1e6:.0f} MB"
            report(
                f"{task}, 400,000 nodes: MB of the driver's Python", large["driver"] / 1e6, at_most=300, detail=detail
            )
            report("  over that at 100,000", large["driver"] / small["driver"], at_most=1.3)
            report("  share of the CPU on executors", large["share"], 0.85 if task == "match" else None)
        _compare_accuracy("400,000 nodes", large, apart(here, pairs[400_000], warm))


def _compare_accuracy(name: str, held: dict[str, float], local: dict[str, float]) -> None:
    detail = f"{held['accuracy']:.4f} against {local['accuracy']:.4f}"
    report(
        f"{name}: accuracy below the local engine's", local["accuracy"] - held["accuracy"], at_most=0.005, detail=detail
    )


def _on_two_cores(name: str, pair: str, warm: str, limit: float | None) -> None:
    held, local = apart(on_spark, "match", pair, warm, "local[2]", [], {}), apart(here, pair, warm)
    detail = f"{held['seconds']:.0f} s against {local['seconds']:.0f} s"
    report(f"{name}: local[2] over the local engine", held["seconds"] / local["seconds"], at_most=limit, detail=detail)
    _compare_accuracy(name, held, local)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        warm = _chung_lu(25_000, folder)
        _on_the_cluster(folder, warm)
        _on_two_cores("a million nodes", _chung_lu(10**6, folder), warm, 1.5)
        if (data := data_folder()) is not None:
            deezer = gm.read_graph(data / "paper/RO_edges.csv")
            ends = np.array(deezer.matrix.nonzero())
            pair = _write_copies(ends[:, ends[0] < ends[1]], len(deezer), f"{folder}/deezer", 0.1)
            _on_two_cores("Deezer RO, 10% lost", pair, warm, None)


def _largest(nodes: int) -> Any:
    with tempfile.TemporaryDirectory() as folder, cluster() as (master, workers):
        pair, warm = _chung_lu(nodes, folder), _chung_lu(25_000, folder)
        return apart(on_spark, "match", pair, warm, master, workers, {"spark.driver.memory": "1g"})


if __name__ == "__main__":
    print(json.dumps(_largest(int(sys.argv[1]))))

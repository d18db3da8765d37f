"""Runs on one real standalone cluster on loopback, with failing tasks and executors that come and go."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import graphmatch_spark as gm
from tests.alignment.test_sparse import copies, heavy_tailed
from tests.helpers import FLORENTINE, KARATE, QUICK_SPARK, ROOT
from tests.spark.faults import causes_in
from tests.spark.submitting import ENVIRONMENT, answer_in, free_port, submit

pytestmark = pytest.mark.spark


@pytest.fixture(scope="module")
def cluster(java, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    settings = ENVIRONMENT | {
        "CLUSTER_DIR": str(folder),
        "CLUSTER_PORT": str(free_port()),
        "CLUSTER_PYTHON": sys.executable,
    }
    try:
        url = subprocess.run(
            [ROOT / "scripts/cluster", "start"], env=settings, check=True, stdout=subprocess.PIPE, text=True
        ).stdout
        daemons = [
            psutil.Process(int((folder / f"{name}.pid").read_text())) for name in ("master", "worker1", "worker2")
        ]
        (folder / "workers.json").write_text(json.dumps([worker.pid for worker in daemons[1:]]))
        yield url.strip(), daemons, folder
    finally:
        subprocess.run([ROOT / "scripts/cluster", "stop"], env=settings, check=True)
    assert not psutil.wait_procs(daemons, timeout=10)[1]


def test_the_cluster_listens_on_loopback_only(cluster):
    connections = (connection for daemon in cluster[1] for connection in daemon.net_connections())
    addresses = {one.laddr.ip.removeprefix("::ffff:") for one in connections if one.status == "LISTEN"}
    assert addresses == {"127.0.0.1", "127.0.0.2", "127.0.0.3"}


def outcomes_of(driver, cluster, *settings):
    """Submit one of the driver programs beside this file, and return the outcomes that it prints."""
    url, _, folder = cluster
    for side, matrix in zip("ab", copies(1000, heavy_tailed(1000)), strict=False):
        pq.write_table(pa.table(dict(zip("uv", matrix.nonzero(), strict=True))), folder / f"{side}.parquet")
    pairs = [*map("=".join, QUICK_SPARK.items()), *(f"spark.{setting}" for setting in settings)]
    script = [*(word for pair in pairs for word in ("--conf", pair)), Path(__file__).with_name(driver)]
    printed, _ = submit(script, KARATE, FLORENTINE, folder, master=url).communicate(timeout=900)
    assert "\n{" in "\n" + printed, printed
    return answer_in(printed)


@pytest.fixture(scope="module")
def faults(cluster):
    return outcomes_of("on_two_hosts.py", cluster, "speculation=true", "cores.max=2")


@pytest.fixture(scope="module")
def elastic(cluster):
    dynamic = "enabled=true", "minExecutors=1", "executorIdleTimeout=4s", "shuffleTracking.timeout=4s"
    others = "executor.cores=1", "decommission.enabled=true", "storage.decommission.enabled=true"
    return outcomes_of("on_elastic_hosts.py", cluster, *(f"dynamicAllocation.{one}" for one in dynamic), *others)


def accuracy_of(pairs):
    truth = copies(1000, heavy_tailed(1000))[2]
    return np.mean([truth[int(u)] == int(v) for u, v in pairs.items()])


@pytest.mark.parametrize("fault", ["none", "worker killed", "executor killed"])
def test_a_run_on_two_hosts_survives(faults, fault):
    local, found = gm.distance(KARATE, FLORENTINE, tol=0, max_iter=4), faults[fault]
    assert found["last"] == pytest.approx(local.history[-1][2:], abs=1e-8)
    assert (found["layout"], found["sum"]) == ("resident", pytest.approx(15))
    assert causes_in(found["notes"][len(local.notes) :]) == ["an executor was lost"] * (fault != "none")


def test_each_worker_listens_on_its_own_host_alone(faults):
    assert (faults["threads"], sorted(faults["hosts"])) == ([1, 1], [["127.0.0.2"], ["127.0.0.3"]])


def test_consensus_between_two_hosts(faults):
    assert faults["consensus"] < 1e-12


def test_the_paper_s_layout_survives_killed_executors(faults):
    local, found = gm.distance(KARATE, FLORENTINE, tol=0, max_iter=3, method="nested", inner_iter=2), faults["paper"]
    assert (found["layout"], found["last"]) == ("rdd", pytest.approx(local.history[-1][2:], abs=1e-9))
    assert found["notes"][len(local.notes) :] == ["an executor was lost; the run went on from iteration 1"]


def test_a_matching_of_held_graphs_goes_on_from_its_checkpoint(faults):
    assert [note for note in faults["held"]["notes"] if "lost" in note] == [
        "an executor was lost; the run went on from iteration 1"
    ]
    assert (faults["held"]["layout"], accuracy_of(faults["held"]["pairs"]) > 0.98) == ("resident", True)


@pytest.mark.parametrize("event", ["late", "decommissioned"])
def test_a_run_follows_dynamic_allocation_in_the_rdd_layout(elastic, event):
    local, found = gm.distance(KARATE, FLORENTINE, tol=0, max_iter=3), elastic[event]
    assert (found["layout"], found["sum"]) == ("rdd", pytest.approx(15))
    assert found["last"] == pytest.approx(local.history[-1][2:], abs=1e-8)
    refusal, *notes = (note.partition(";")[0] for note in found["notes"][len(local.notes) :])
    assert refusal.startswith("Spark refuses a barrier stage under dynamic allocation, so the run took the rdd layout")
    if event == "late":  # a decommissioned executor's blocks are moved by Spark, if there is time
        assert notes == ["more executors came, so the blocks were spread over 2 cores"]


def test_a_matching_spreads_out_too(elastic):
    assert "spread_out" in elastic["match"]["codes"]
    assert accuracy_of(elastic["match"]["pairs"]) > 0.98


def test_the_pairwise_job(faults):
    # After a long run this process has kernels for its own processor, whose last digits differ.
    expected = pytest.approx(gm.pairwise(ROOT / "data/shapes"), rel=1e-12)
    assert (faults["pairwise"]["engine"], faults["pairwise"]["distances"]) == ("spark", expected)


def test_the_sweep_job_starts_a_session_for_each_number_of_cores(cluster, write, tmp_path):
    grid = write("sweep.toml", 'engine = "spark"\nmax_iter = 1\n[generate]\nnodes = 12\n[grid]\ncores = [1, 2]')
    sweep = submit([ROOT / "jobs/sweep.py"], grid, "--out", tmp_path / "s", "--json", master=cluster[0])
    one, two = answer_in(sweep.communicate(timeout=300)[0])["summary"]
    assert (one["speed_up"], one["distance"]) == (1, pytest.approx(two["distance"]))

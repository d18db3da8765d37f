"""A master and two workers in network namespaces of their own, with separate scratch folders and encrypted traffic."""

import os
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pyspark
import pytest

import graphmatch_spark as gm
from tests.helpers import FLORENTINE, KARATE, QUICK_SPARK, ROOT, wait_for
from tests.spark.faults import causes_in
from tests.spark.submitting import ENVIRONMENT, answer_in

pytestmark = [pytest.mark.spark, pytest.mark.slow]
HOSTS = {"master": "10.213.0.1", "worker1": "10.213.0.2", "worker2": "10.213.0.3"}
SPARK = Path(pyspark.__path__[0])
SETTINGS = QUICK_SPARK | {
    "spark.ui.enabled": "false",
    "spark.cores.max": "2",
    "spark.io.encryption.enabled": "true",
    "spark.network.timeout": "8s",
    "spark.network.timeoutInterval": "1s",
    "spark.executor.heartbeatInterval": "1s",
}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


def end(process):
    for member in (*psutil.Process(process.pid).children(recursive=True), process):
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


def join_by_a_bridge(spaces):
    """The bridge is in the master's namespace, so nothing of this machine's own network changes."""
    hub = "-n", spaces["master"]
    ip(*hub, "link", "add", "eth0", "type", "bridge")
    for name, space in spaces.items():
        if name != "master":
            ip(*hub, "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", space)
            ip(*hub, "link", "set", name, "master", "eth0", "up")
        ip("-n", space, "address", "add", f"{HOSTS[name]}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            ip("-n", space, "link", "set", device, "up")


@pytest.fixture(scope="module")
def outcomes(java, tmp_path_factory):
    folder, url = tmp_path_factory.mktemp("networks"), f"spark://{HOSTS['master']}:7077"
    spaces = {name: f"graphmatch-{os.getpid()}-{name}" for name in HOSTS}

    def start(host, log, *command):
        place = {"SPARK_LOCAL_IP": HOSTS[host], "SPARK_LOCAL_HOSTNAME": HOSTS[host], "SPARK_HOME": str(SPARK)}
        place |= {
            "SPARK_LOCAL_DIRS": str(folder / f"{log}-disk"),
            "SPARK_DAEMON_MEMORY": "256m",
            "PYTHONPATH": str(ROOT),
        }
        output = cleanup.enter_context((folder / f"{log}.log").open("w"))
        command = ["ip", "netns", "exec", spaces[host], *map(str, command)]
        process = subprocess.Popen(command, env=ENVIRONMENT | place, stdout=output, stderr=subprocess.STDOUT)
        cleanup.callback(lambda: process.poll() is None and end(process))
        return process, (folder / f"{log}.log").read_text

    with ExitStack() as cleanup:
        try:
            for space in spaces.values():
                ip("netns", "add", space)
                cleanup.callback(ip, "netns", "delete", space)
            join_by_a_bridge(spaces)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces cannot be made here")
        master, log = start("master", "master", SPARK / "bin/spark-class", "org.apache.spark.deploy.master.Master")
        wait_for(lambda: "ALIVE" in log(), master)
        for name in ("worker1", "worker2"):
            worker = "org.apache.spark.deploy.worker.Worker", url, "--cores", 1, "--work-dir", folder / name
            start(name, name, SPARK / "bin/spark-class", *worker)
        settings = [word for pair in SETTINGS.items() for word in ("--conf", "=".join(pair))]
        program = Path(__file__).with_name("across_networks.py"), folder, spaces["worker2"], HOSTS["worker1"]
        driver, log = start("master", "driver", SPARK / "bin/spark-submit", "--master", url, *settings, *program)
        wait_for(lambda: "\n{" in log() or driver.poll() is not None, SimpleNamespace(poll=lambda: None), 600)
        assert "\n{" in log(), log()[-5000:]
        return answer_in(log())


@pytest.mark.parametrize(
    ("cut", "workers", "cause"),
    [
        ("whole", [2], None),
        ("between workers", [2, 2], "a link between two executors was broken"),
        ("a worker's cable", [2, 1], "an executor was lost"),
    ],
)
def test_a_cut_link_ends_in_recovery_from_the_checkpoint(outcomes, cut, workers, cause):
    local, found = gm.distance(KARATE, FLORENTINE, tol=0, max_iter=4), outcomes[cut]
    assert found["last"] == pytest.approx(local.history[-1][2:], abs=1e-8)
    assert (found["layout"], found["workers"], found["sum"]) == ("resident", workers, pytest.approx(15))
    assert causes_in(found["notes"][len(local.notes) :]) == [cause] * bool(cause)

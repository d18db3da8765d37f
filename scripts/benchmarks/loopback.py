"""The cluster of scripts/cluster, for as long as a measurement lasts."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path


@contextmanager
def cluster() -> Iterator[tuple[str, list[int]]]:
    """Its master's URL, and its workers' process ids."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).resolve().parents[1] / "cluster"
        settings = os.environ | {"CLUSTER_DIR": folder, "CLUSTER_PORT": str(port), "CLUSTER_PYTHON": sys.executable}
        try:
            started = subprocess.run([script, "start"], env=settings, check=True, stdout=subprocess.PIPE, text=True)
            yield started.stdout.strip(), [int(file.read_text()) for file in Path(folder).glob("worker*.pid")]
        finally:
            subprocess.run([script, "stop"], env=settings, check=True)


@contextmanager
def connect_server(settings: dict[str, str]) -> Iterator[str]:
    """A Spark Connect server on local[2], from the pyspark wheel, which listens on loopback alone. Yields its URL."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = settings | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(port),
    }
    settings |= {"spark.driver.host": "127.0.0.1", "spark.ui.enabled": "false"}
    home = Path(find_spec("pyspark").origin).parent
    command = [
        home / "bin/spark-submit",
        "--master",
        "local[2]",
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
    ]
    command += [word for pair in settings.items() for word in ("--conf", "=".join(pair))]
    places = {"SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        server = subprocess.Popen(command, cwd=folder, env=os.environ | places, stdout=log, stderr=log)
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.2)
            else:
                raise RuntimeError(f"the Connect server ended: {Path(log.name).read_text()[-3000:]}")
            yield f"sc://127.0.0.1:{port}"
        finally:
            server.terminate()
            server.wait()

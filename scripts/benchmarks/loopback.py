"""The cluster of scripts/cluster, for as long as a measurement lasts."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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

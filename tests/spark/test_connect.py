"""The tests of tables of graphs again, from a client without a JVM, against a real Connect server on loopback."""

import os
import subprocess
import sys

import pytest

from scripts.benchmarks.loopback import connect_server
from tests.helpers import COMMAND, KARATE, QUICK_SPARK, ROOT

pytestmark = [pytest.mark.spark, pytest.mark.slow]


@pytest.fixture(scope="module")
def client(java):
    with connect_server(QUICK_SPARK) as url:
        yield os.environ | {"SPARK_REMOTE": url}


@pytest.mark.parametrize(("serverless", "chosen"), [("", ""), ("yes", "close_pairs")], ids=["plain", "serverless"])
def test_tables_of_graphs_run_on_connect(client, serverless, chosen):
    tests = ["tests/spark/test_graph_tables.py", "tests/spark/test_changes.py"]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "tests.spark.connect_client",
        "-p",
        "no:cacheprovider",
        "-k",
        chosen,
    ]
    environment = client | {"GRAPHMATCH_SERVERLESS": serverless}
    run = subprocess.run([*command, *tests], env=environment, cwd=ROOT, capture_output=True, text=True, timeout=1200)
    assert (run.returncode, "skipped" in run.stdout.splitlines()[-1]) == (0, False), run.stdout[-6000:]


def test_what_needs_a_classic_session_says_so(client):
    run = subprocess.run(
        [*COMMAND, "match", KARATE, KARATE, "--engine", "spark"], env=client, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr.count("error:"), "needs a classic session" in run.stderr) == (2, 1, True)

"""spark-submit with Spark's own settings: containers, signals, a killed driver, and the messages when it cannot run."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from pyarrow.fs import LocalFileSystem

import graphmatch_spark as gm
from tests.helpers import COMMAND, FLORENTINE, KARATE, ROOT, wait_for
from tests.spark.submitting import ENVIRONMENT, answer_in, free_port, submit

pytestmark = pytest.mark.spark


@pytest.mark.slow
def test_what_containers_impose(java):
    settings = ENVIRONMENT | {"CLUSTER_PORT": str(free_port()), "CLUSTER_PYTHON": sys.executable}
    run = subprocess.run(
        [ROOT / "scripts/check-containers"], env=settings, capture_output=True, text=True, timeout=1200
    )
    assert (run.returncode, run.stdout.count("the answer is the local engine's")) == (0, 2), run.stderr


@pytest.mark.smoke
def test_a_killed_driver_is_resumed_from_shipped_files(java, write, tmp_path):
    """The job file and its inputs come by --files, the package by --py-files, and the script by pip."""
    package = subprocess.run(
        [ROOT / "scripts/py-files", tmp_path / "package.zip"], check=True, capture_output=True, text=True
    )
    job = write(
        "elsewhere/job.toml",
        f'a = "karate.csv"\nb = "data/florentine.csv"\ntol = 0\nmax_iter = 400\nout = "{tmp_path}/out"\n'
        'checkpoint_every = 0\n[spark]\n"spark.driver.memory" = "3g"',
    )
    script = ["--py-files", package.stdout.strip(), "--files", f"{job},{KARATE},{FLORENTINE}"]
    script += [
        "--conf",
        f"spark.local.dir={tmp_path}/scratch",
        Path(sys.executable).with_name("graphmatch-job.py"),
        "job.toml",
    ]
    first = submit(script, master="local[2]")
    wait_for((tmp_path / "out/checkpoint/checkpoint.json").exists, first)
    for process in (first, *psutil.Process(first.pid).children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    first.communicate()

    second = submit(script, "--resume", "--json", master="local[2]")
    printed, _ = second.communicate(timeout=400)
    assert second.returncode == 3, printed
    answer, local = answer_in(printed), gm.distance(KARATE, FLORENTINE, tol=0, max_iter=400)
    assert (answer["engine"], answer["iterations"]) == ("spark", local.iterations)
    assert (answer["lower_bound"], answer["distance"]) == pytest.approx((local.lower_bound, local.distance), abs=1e-8)
    assert ("resumed at iteration" in printed, "give them to spark-submit" in printed) == (True, True)
    assert len(list((tmp_path / "out/soft_matching.parquet").glob("part-*"))) == 1


@pytest.mark.parametrize(("send", "sent"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_a_signal_to_spark_submit_ends_with_bounds_and_a_checkpoint(java, write, tmp_path, send, sent):
    job = write("job.toml", f'a = "{KARATE}"\nb = "{FLORENTINE}"\ntol = 0\nout = "out"\ncheckpoint_every = 1\n')
    running = submit(
        [ROOT / "jobs/distance.py"],
        job,
        master="local[2]",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for((tmp_path / "out/checkpoint/checkpoint.json").exists, running)
    send(running.pid, sent)
    printed, _ = running.communicate(timeout=120)
    assert (running.returncode, "Traceback" in printed) == (3, False), printed
    stopped = json.loads((tmp_path / "out/result.json").read_text())
    resumed = gm.distance(KARATE, FLORENTINE, checkpoint=tmp_path / "out/checkpoint", resume=True)
    assert (stopped["status"], stopped["soft_matching"]) == ("interrupted", "soft_matching.parquet")
    assert f"resumed at iteration {stopped['iterations']}" in resumed.notes
    assert stopped["lower_bound"] <= resumed.lower_bound <= resumed.distance <= stopped["distance"]


def refusal(*flags, **environment):
    """Return the command's error message. Spark's workers may write to the same stream after it."""
    command = [*COMMAND, "distance", KARATE, FLORENTINE, "--engine", "spark", *flags]
    run = subprocess.run(command, env=ENVIRONMENT | environment, capture_output=True, text=True, timeout=200)
    assert run.returncode == 2, run.stderr
    (message,) = (line for line in run.stderr.splitlines() if line.startswith("error:"))
    return message


def test_missing_java(tmp_path):
    assert "install Java 17" in refusal(JAVA_HOME=str(tmp_path))


def test_spark_connect():
    assert "has no RDDs" in refusal(SPARK_REMOTE=f"sc://127.0.0.1:{free_port()}")


def test_a_local_run_on_a_uri_needs_no_session_under_spark_connect(monkeypatch):
    import pyspark  # noqa: F401

    monkeypatch.setenv("SPARK_REMOTE", f"sc://127.0.0.1:{free_port()}")
    monkeypatch.setattr("graphmatch_spark.io.locations.file_system", lambda uri: (LocalFileSystem(), uri[7:]))
    assert gm.distance(f"mock://{KARATE}", KARATE).distance == 0


def test_an_unreachable_master(java):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert "no Spark master answers" in refusal("--master", f"spark://127.0.0.1:{silent.getsockname()[1]}")


def test_executors_without_the_package(java, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    assert "--py-files" in refusal("--master", "local[1]", PYSPARK_PYTHON=str(tmp_path / "bare/bin/python"))


def test_a_worker_that_spark_closes_while_it_is_idle_ends_quietly(java):
    """Spark closes the worker of a task whose output it does not read to the end, as it closes all at the end."""
    program = """
import time
from graphmatch_spark.spark.readiness import ready_session
spark = ready_session("local[2]")
frame = spark.createDataFrame([(k,) for k in range(100)], "k long")
print([frame.isEmpty() for _ in range(4)], time.sleep(1))
"""
    run = subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, capture_output=True, text=True, timeout=200)
    assert (run.returncode, "BrokenPipeError" in run.stderr) == (0, False), run.stderr

import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from graphmatch_spark.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# The JVMs here are short-lived, and on two cores their optimising compiler costs more than it saves.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


def require_program(name):
    """Under CI a missing program fails the test; elsewhere it skips it."""
    found = shutil.which(name)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


@pytest.fixture(scope="session")
def java():
    return require_program(f"{os.environ['JAVA_HOME']}/bin/java" if "JAVA_HOME" in os.environ else "java")


@pytest.fixture(scope="session")
def chromium():
    return require_program(os.environ.get("CHROMIUM", "chromium"))


@pytest.fixture(scope="session")
def spark(java):
    from graphmatch_spark.spark.session import session

    shared = session(
        "local[2]",
        {"spark.driver.memory": "2g", "spark.sql.shuffle.partitions": "2", "spark.driver.maxResultSize": "2m"},
    )
    yield shared
    shared.stop()


@pytest.fixture(scope="session")
def public_data():
    if "GRAPHMATCH_DATA" not in os.environ:
        pytest.skip("GRAPHMATCH_DATA is not set")
    return Path(os.environ["GRAPHMATCH_DATA"])


@pytest.fixture
def cli(capsys):
    """Run the command in this process: (exit status, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return file

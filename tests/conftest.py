"""Fixtures for all tests, and the plan by which the two pytest workers share them."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from graphmatch_spark.cli.main import main
from tests.helpers import QUICK_SPARK

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# The JVMs here are short-lived, so their optimising compiler and their check of Spark's classes cost more than they
# save. Without the former the code cache would shrink to less than a long session needs.
os.environ.setdefault(
    "JAVA_TOOL_OPTIONS",
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseSerialGC -XX:-PrintWarnings -Xverify:none",
)
# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    config.option.loadscopereorder = False  # or pytest-xdist would start with the groups that have the most tests


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Group the tests for `--dist loadgroup`, put the longest groups first, and mark the `quick` tests.

    All tests of the shared Spark session form one group, so that only one worker starts it. Any other group is a file.
    The quick tests are the first case of each test function that is not slow and needs neither Java nor Chromium.
    """
    sampled = set()
    for item in items:
        item.add_marker(pytest.mark.xdist_group("session" if "spark" in item.fixturenames else item.path.stem))
        if not _is_heavy(item) and (item.path, item.originalname) not in sampled:
            sampled.add((item.path, item.originalname))
            item.add_marker(pytest.mark.quick)
    with_own_jvms = {item.path for item in items if "java" in item.fixturenames and "spark" not in item.fixturenames}
    slow = {item.path for item in items if item.get_closest_marker("slow")}

    def length(item):
        return "spark" in item.fixturenames, item.path in with_own_jvms, item.path in slow

    items.sort(key=length, reverse=True)


def _is_heavy(item):
    return "chromium" in item.fixturenames or any(map(item.get_closest_marker, ("slow", "spark")))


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
    from graphmatch_spark.spark.session import any_session, session

    settings = QUICK_SPARK | {"spark.driver.memory": "2g", "spark.driver.maxResultSize": "2m"}
    shared = any_session() if "SPARK_REMOTE" in os.environ else session("local[2]", settings)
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

"""Checking, once for each application, that its executors can run the kernels."""

import logging
import re
from typing import Any

from ..runtime.errors import EngineError
from ..version import __version__
from .cluster import wait_for_executors
from .frames import on_every_core_of
from .jobs import is_connect, job_errors
from .session import session
from .settings import setting

_log = logging.getLogger(__name__)
_checked_applications: set[str] = set()


def _warn_of_slow_workers(context: Any) -> None:
    """Log a warning if the settings make Spark start a new Python worker for each task."""
    for key in ("spark.python.worker.reuse", "spark.python.use.daemon"):
        if setting(context, key) == "false":
            _log.warning(f"{key} is false, so each task loads the kernels anew, and a run takes many times as long")


def ready_session(master: str | None = None) -> Any:
    """Return a session whose executors can run the kernels, or raise EngineError.

    The first call for an application checks that the executors have this version of the package, and waits for them to
    start.
    """
    return prepared(session(master))


def prepared(spark: Any) -> Any:
    """Return a session of either kind, after checking once that its executors can run the kernels."""
    if (key := spark.session_id if is_connect(spark) else spark.sparkContext.applicationId) in _checked_applications:
        return spark
    package, version = __name__.partition(".")[0], __version__

    def probe(_: int) -> str:  # a closure is sent by value, so it runs where the package is missing
        import importlib

        try:
            found = importlib.import_module(package).__version__
            for needed in ("numba", "scipy", "pyarrow", "psutil", "filelock", "zmq"):
                importlib.import_module(needed)
        except ImportError as error:
            return str(error)
        return "" if found == version else f"they have version {found} and the driver {version}"

    try:
        complaint = max(on_every_core_of(spark, probe))
    except job_errors() as error:
        causes = re.findall(r"Cannot run program.*|\w+Error: .*|Exception: .*", str(error))
        complaint = (causes or [type(error).__name__])[0][:300]
    if complaint:
        raise EngineError(
            f"the executors cannot load {package} ({complaint}): install it there and point PYSPARK_PYTHON at that "
            "Python, or send it with --py-files (scripts/py-files) to a Python that has its dependencies"
        )
    if not is_connect(spark):
        _warn_of_slow_workers(spark.sparkContext)
        wait_for_executors(spark.sparkContext)
    _checked_applications.add(key)
    return spark

"""Getting a Spark session that works, or saying why there is none."""

import logging
import os
import re
import shutil
import socket
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ..core.errors import BlocksLost, CannotPlace, EngineError, ExecutorLost, InputError, listing
from ..core.interrupts import keeping_handlers, while_interruptible
from ..core.storage.folder import Folder
from ..version import __version__

_CONNECT = (
    "this is a Spark Connect session, which has no RDDs: unset SPARK_REMOTE and use a classic session "
    "(spark-submit, or SparkSession.builder.master(...)), or use the local engine"
)
_DEFAULTS = {
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "ERROR",
    # Messages are floats, which do not compress.
    "spark.shuffle.compress": "false",
    "spark.shuffle.spill.compress": "false",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    # An iteration is a job, and the record of a thousand would fill the driver's heap.
    "spark.ui.retainedJobs": "100",
    "spark.ui.retainedStages": "100",
    "spark.python.unix.domain.socket.enabled": "true",
    # A join in Python spills once its worker holds this much, which cannot help where a record is a whole block.
    "spark.python.worker.memory": "8g",
}
_READ_AT_LAUNCH = r"spark\.driver\.(memory$|extra)"
_DESCRIPTION = "spark.job.description"
_log = logging.getLogger(__name__)
_checked_applications: set[str] = set()
_started_here: set[str] = set()


def is_submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _active_session() -> Any:
    if "pyspark" not in sys.modules and os.environ.get("SPARK_HOME") and not is_submitted():
        import findspark

        try:
            findspark.init()
        except Exception as error:  # findspark raises plain Exception
            raise EngineError(f"SPARK_HOME is set but holds no usable Spark: correct or unset it ({error})") from None
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    connect = sys.modules.get("pyspark.sql.connect.session")
    if os.environ.get("SPARK_REMOTE") or (connect and connect.SparkSession.getActiveSession()):
        raise EngineError(_CONNECT)
    try:
        return SparkSession.active()
    except PySparkException:
        return None


def has_session() -> bool:
    """Whether Spark is running already, which under spark-submit it is."""
    return is_submitted() or ("pyspark" in sys.modules and _active_session() is not None)


def _warn_of_ignored(conf: dict[str, Any], actual: Any, why: str, remedy: str) -> None:
    if ignored := [key for key, value in conf.items() if actual.get(key) != str(value)]:
        _log.warning(f"the Spark settings {listing(ignored)} were ignored, since {why}: {remedy}")


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home, "bin")) if home else None):
        where = f"JAVA_HOME ({home}) has no bin/java" if home else "there is no java on the PATH"
        raise EngineError(f"Spark needs Java and {where}: install Java 17 or 21, or use the local engine")


def _require_reachable(master: str) -> None:
    """Spark itself would retry for a minute and then fail without naming the cause."""
    for address in master.removeprefix("spark://").split(","):
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
            return
        except (OSError, ValueError, OverflowError):
            continue
    raise EngineError(f"no Spark master answers at {master}: check the host and port, and that the master is running")


def _guard_jvm() -> None:
    from pyspark import SparkContext

    from .signals import signals_passed_on

    while_interruptible(lambda: signals_passed_on(SparkContext._jvm))


def session(master: str | None = None, conf: dict[str, Any] | None = None, overriding: bool = False) -> Any:
    """The active session, or else a new one, which is left running for later calls.

    What spark-submit was told comes before `master` and `conf`, unless they are `overriding`, as a sweep's cores are.
    """
    if master and master.startswith("sc://"):
        raise EngineError(_CONNECT)
    if (active := _active_session()) is not None:
        _guard_jvm()
        remedy = "give them to whatever starts that session, or stop it first"
        _warn_of_ignored(conf or {}, active.sparkContext.getConf() if conf else None, "a session exists", remedy)
        return active
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

    defaults: dict[str, Any] = dict(_DEFAULTS)
    if is_submitted():
        SparkContext._ensure_initialized()
        _guard_jvm()
        submitted = SparkConf()
        of_jvm = {key: value for key, value in (conf or {}).items() if re.match(_READ_AT_LAUNCH, key)}
        _warn_of_ignored(of_jvm, submitted, "the driver has started", "give them to spark-submit with --conf")
        given = submitted.get("spark.master", "local[*]")
        if given != "local[*]" and not (overriding and given.startswith("local")):
            if overriding and (cores := re.fullmatch(r"local\[([0-9]+)]", master or "")):
                conf = {**(conf or {}), "spark.cores.max": cores[1]}
            master = None
        if given == "yarn":  # its temporary folders have paths too long for a socket
            del defaults["spark.python.unix.domain.socket.enabled"]
        defaults = {key: value for key, value in defaults.items() if not submitted.contains(key)}
        conf = {key: value for key, value in (conf or {}).items() if overriding or not submitted.contains(key)}
    else:
        _require_java()
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        defaults |= {"spark.app.name": "graphmatch", "spark.driver.maxResultSize": "0"}
        if re.match(r"local|spark://(127\.|localhost)", master or "local"):
            defaults |= {
                "spark.driver.host": "127.0.0.1",
                "spark.driver.bindAddress": "127.0.0.1",
                "spark.ui.enabled": "false",
            }
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        if (master or "local").startswith("local"):  # then the driver is the executor too, and 1 GB is little
            defaults["spark.driver.memory"] = f"{max(1, psutil.virtual_memory().total // 4 >> 30)}g"
            # Blocks live outside the heap, which would otherwise fill with short-lived messages for no gain.
            defaults["spark.driver.defaultJavaOptions"] = "-XX:MaxNewSize=96m"
    if master and master.startswith("spark://"):
        _require_reachable(master)
    builder = SparkSession.builder.config(map=defaults | (conf or {}))
    try:
        with keeping_handlers():
            started = (builder.master(master) if master else builder).getOrCreate()
    except Exception as error:  # py4j and PySpark share no base class
        lines = [line.strip(": \t") for line in str(error).splitlines()]
        cause = next((line for line in lines if "Exception" in line), lines[0] if lines else "")
        raise EngineError(f"Spark did not start; check the master and that Java is 17 or 21 ({cause})") from None
    _started_here.add(started.sparkContext.applicationId)
    _guard_jvm()
    return started


def stop_own_session() -> None:
    """Stop the active session if it was started here. The caller's is never stopped."""
    if _started_here and (active := _active_session()) and active.sparkContext.applicationId in _started_here:
        active.stop()


@contextmanager
def explained(loss: re.Pattern[str] | None = None) -> Iterator[None]:
    """Turn a failed job into the error that its cause would have been in this process."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        yield
    except (Py4JError, PySparkException) as error:
        text = str(error)
        if refusal := re.search(r"errors\.InputError: (.*)", text):
            raise InputError(refusal[1]) from None
        if lost := re.search(r"errors\.(BlocksLost|CannotPlace): (.*)", text):
            raise (BlocksLost if lost[1] == "BlocksLost" else CannotPlace)(lost[2]) from None
        if re.search("SparkContext (was|has been) shut ?down|stopped SparkContext", text):
            raise BlocksLost("the session was stopped") from None
        if loss and (lost := loss.search(text)):
            raise ExecutorLost(f"an executor was lost, and its part of the result with it: {lost[0]}") from None
        if "MemoryError" in text:
            raise EngineError("Spark ran out of memory: give executors more, or use more partitions") from None
        raise


@contextmanager
def described(context: Any, description: str) -> Iterator[None]:
    """Name this thread's jobs in Spark's UI, and then give the caller's description back."""
    before = context.getLocalProperty(_DESCRIPTION)
    context.setLocalProperty(_DESCRIPTION, f"graphmatch, {description}")
    try:
        yield
    finally:
        with suppress(AttributeError):  # the session may have been stopped
            context.setLocalProperty(_DESCRIPTION, before)


def byte_count(size: str) -> int:
    """Of a size as Spark's settings have it, such as 512m or 1GB. Spark has checked it."""
    digits = size.strip().lower().rstrip("b")
    unit = "kmgtp".find(digits[-1]) + 1
    return int(digits[:-1] if unit else digits) << 10 * unit


def result_bytes(context: Any) -> int:
    """How much one job may safely bring to the driver."""
    given = context.getConf().get("spark.driver.maxResultSize", "1g")
    limit = byte_count(given)
    return int(min(limit // 2, 1 << 27) if limit else 1 << 27)


def on_every_core(context: Any, probe: Any) -> list[Any]:
    tasks = max(context.defaultParallelism, 2)
    with described(context, "checking the executors"):
        return list(context.parallelize(range(tasks), tasks).map(probe).collect())


def ready_session(master: str | None = None) -> Any:
    """A session whose executors can run the kernels."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    spark = session(master)
    package = __name__.partition(".")[0]
    version = __version__

    def probe(_: int) -> str:  # a closure is sent by value, so it runs where the package is missing
        import importlib

        try:
            found = importlib.import_module(package).__version__
            for needed in ("numba", "scipy", "pyarrow", "psutil"):
                importlib.import_module(needed)
        except ImportError as error:
            return str(error)
        return "" if found == version else f"they have version {found} and the driver {version}"

    if spark.sparkContext.applicationId not in _checked_applications:
        try:
            complaint = max(on_every_core(spark.sparkContext, probe))
        except (Py4JError, PySparkException) as error:
            causes = re.findall(r"Cannot run program.*|\w+Error: .*|Exception: .*", str(error))
            complaint = (causes or [type(error).__name__])[0][:300]
        if complaint:
            raise EngineError(
                f"the executors cannot load {package} ({complaint}): install it there and point PYSPARK_PYTHON at that "
                "Python, or send it with --py-files (scripts/py-files) to a Python that has its dependencies"
            )
        if spark.sparkContext.getConf().get("spark.dynamicAllocation.enabled", "").lower() == "true":
            _log.warning(
                "dynamic allocation is on: it may take away executors that hold a run's state, and those that it adds "
                "get no blocks. Set spark.dynamicAllocation.enabled=false, and ask for a fixed number of executors"
            )
        _checked_applications.add(spark.sparkContext.applicationId)
    return spark


def require_shared(context: Any, folder: Folder) -> None:
    marker = f".shared-{uuid.uuid4().hex}"
    folder.write(marker, b"")
    try:
        if not all(on_every_core(context, lambda _: marker in folder.names())):
            raise EngineError(
                f"the executors cannot see {folder.location}: use a shared mount, or a URI such as hdfs://"
            )
    finally:
        folder.remove(marker)

"""Finding or starting a Spark session that works, or saying why there is none."""

import logging
import os
import re
import shutil
import socket
import sys
from pathlib import Path
from typing import Any

from ..runtime.errors import EngineError, listing
from ..runtime.interrupts import keeping_handlers, while_interruptible
from .settings import defaults_for, in_environment, site_settings
from .signals import signals_passed_on

_CONNECT = (
    "this task needs a classic session, since Spark Connect has no RDDs: unset SPARK_REMOTE and use spark-submit or "
    "SparkSession.builder.master(...), or use the local engine. The tasks on collections do run on Connect"
)
_READ_AT_LAUNCH = r"spark\.driver\.(memory$|extra)"
_log = logging.getLogger(__name__)
_started_here: set[str] = set()


def is_submitted() -> bool:
    """Return whether spark-submit started this process."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _active_connect_session() -> Any:
    connect = sys.modules.get("pyspark.sql.connect.session")
    if connect is None:
        return None
    from pyspark.errors import PySparkException

    try:
        return connect.SparkSession.active()
    except PySparkException:
        return None


def _active_session() -> Any:
    """Return the running session, or None. The Spark in SPARK_HOME is preferred, and Spark Connect is refused."""
    if "pyspark" not in sys.modules and os.environ.get("SPARK_HOME") and not is_submitted():
        import findspark

        try:
            findspark.init()
        except Exception as error:  # findspark raises plain Exception
            raise EngineError(f"SPARK_HOME is set but holds no usable Spark: correct or unset it ({error})") from None
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    if uses_connect():
        raise EngineError(_CONNECT)
    try:
        return SparkSession.active()
    except PySparkException:
        return None


def uses_connect(master: str | None = None) -> bool:
    """Return whether Spark is reached through Connect: by the master, the environment or the active session, or
    because only its client is installed.
    """
    is_asked = (master or "").startswith("sc://") or bool(os.environ.get("SPARK_REMOTE"))
    return (
        is_asked
        or _active_connect_session() is not None
        or getattr(sys.modules.get("pyspark"), "is_remote_only", bool)()
    )


def any_session(master: str | None = None) -> Any:
    """Return the active session or a new one, of Spark Connect or classic, for work that needs only DataFrames."""
    if not uses_connect(master):
        return session(master)
    from pyspark.sql import SparkSession

    if (active := _active_connect_session()) is not None:
        return active
    if not (url := master if (master or "").startswith("sc://") else os.environ.get("SPARK_REMOTE")):
        raise EngineError("only Spark Connect's client is installed: start a session, or set SPARK_REMOTE to sc://HOST")
    return SparkSession.builder.remote(url).getOrCreate()


def running_session() -> Any:
    """Return the session of either kind that is running already, or None."""
    return _active_connect_session() or (session() if has_session() else None)


def has_session() -> bool:
    """Return whether a classic session is running already. Under spark-submit one counts as running."""
    try:
        return "SPARK_REMOTE" not in os.environ and (
            is_submitted() or ("pyspark" in sys.modules and bool(_active_session()))
        )
    except EngineError:  # Spark Connect's
        return False


def _warn_of_ignored(conf: dict[str, Any], actual: Any, why: str, remedy: str) -> None:
    """Log a warning that names the settings in `conf` whose `actual` values differ."""
    if ignored := [key for key, value in conf.items() if actual.get(key) != str(value)]:
        _log.warning(f"the Spark settings {listing(ignored)} were ignored, since {why}: {remedy}")


def _require_java() -> None:
    """Raise EngineError if Spark would find no Java."""
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home, "bin")) if home else None):
        where = f"JAVA_HOME ({home}) has no bin/java" if home else "there is no java on the PATH"
        raise EngineError(f"Spark needs Java and {where}: install Java 17 or 21, or use the local engine")


def _require_reachable(master: str) -> None:
    """Raise EngineError unless one of a standalone master's addresses accepts a connection.

    Spark itself would retry for a minute and then fail without naming the cause.
    """
    for address in master.removeprefix("spark://").split(","):
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
            return
        except (OSError, ValueError, OverflowError):
            continue
    raise EngineError(f"no Spark master answers at {master}: check the host and port, and that the master is running")


def _guard_jvm() -> None:
    """Have the JVM pass Ctrl-C and SIGTERM on to this process for as long as the current run handles them."""
    from pyspark import SparkContext

    while_interruptible(lambda: signals_passed_on(SparkContext._jvm))


def session(master: str | None = None, conf: dict[str, Any] | None = None, overriding: bool = False) -> Any:
    """Return the active session, or else start one, which is left running for later calls.

    What spark-submit was told comes before `master` and `conf`, unless they are `overriding`, as a sweep's numbers of
    cores are.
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

    if is_submitted():
        SparkContext._ensure_initialized()
        _guard_jvm()
        submitted = SparkConf()
        of_jvm = {key: value for key, value in (conf or {}).items() if re.match(_READ_AT_LAUNCH, key)}
        _warn_of_ignored(of_jvm, submitted, "the driver has started", "give them to spark-submit with --conf")
        submitted_master = submitted.get("spark.master", "local[*]")
        if submitted_master != "local[*]" and not (overriding and submitted_master.startswith("local")):
            if overriding and (cores := re.fullmatch(r"local\[([0-9]+)]", master or "")):
                conf = {**(conf or {}), "spark.cores.max": cores[1]}
            master = None
        site = dict(submitted.getAll())
        conf = {key: value for key, value in (conf or {}).items() if overriding or not submitted.contains(key)}
    else:
        _require_java()
        site = site_settings()
        os.environ.setdefault("PYSPARK_PYTHON", site.get("spark.pyspark.python", sys.executable))
    chosen = site | (conf or {})
    defaults, environment = defaults_for(master or chosen.get("spark.master", "local[*]"), chosen, not is_submitted())
    if master and master.startswith("spark://"):
        _require_reachable(master)
    builder = SparkSession.builder.config(map=defaults | (conf or {}))
    try:
        with keeping_handlers(), in_environment(environment):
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

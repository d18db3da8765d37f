"""A session's settings: reading them, the defaults for a new session, and changing one for a moment."""

import os
import re
import shlex
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import psutil

_DEFAULTS = {
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "ERROR",
    # Messages are floats, which do not compress.
    "spark.shuffle.compress": "false",
    "spark.shuffle.spill.compress": "false",
    # An iteration is a job, and the record of a thousand would fill the driver's heap.
    "spark.ui.retainedJobs": "100",
    "spark.ui.retainedStages": "100",
    # A join in Python spills once its worker holds this much, which cannot help where a record is a whole block.
    "spark.python.worker.memory": "8g",
}
# A socket's path may have 104 characters, and the JVM's temporary folder may be deeper than that.
_SOCKETS = {"spark.python.unix.domain.socket.enabled": "true", "spark.python.unix.domain.socket.dir": "/tmp"}
_ON_LOOPBACK = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
_PROPERTY = re.compile(r"(?m)^[ \t]*(spark\.[^\s=:]+)[ \t]*[=:]?[ \t]*(.*?)\s*?$")

_SECONDS = {"us": 1e-6, "ms": 1e-3, "": 1.0, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_ENCRYPTION = "network.crypto.enabled", "authenticate.enableSaslEncryption", "ssl.rpc.enabled", "io.encryption.enabled"

_read: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()
_changing = threading.Lock()
# By application and key: the value that was found, and how many threads need it changed.
_changed: dict[tuple[str, str], tuple[str | None, int]] = {}


def site_settings() -> dict[str, str]:
    """Return the settings that the JVM will take from spark-defaults.conf and the environment.

    Settings from Python would replace them, so the defaults must leave these keys out.
    """
    from pyspark.find_spark_home import _find_spark_home

    words = [part for word in shlex.split(os.environ.get("PYSPARK_SUBMIT_ARGS", "")) for part in _flag_and_value(word)]
    flags = list(pairwise(words))
    default_file = Path(os.environ.get("SPARK_CONF_DIR") or Path(_find_spark_home(), "conf"), "spark-defaults.conf")
    settings = {"spark.master": os.environ["MASTER"]} if os.environ.get("MASTER") else {}
    with suppress(OSError):
        text = Path(dict(flags).get("--properties-file", default_file)).read_text(errors="replace")
        settings |= dict(_PROPERTY.findall(re.sub(r"\\\n[ \t]*", "", text)))
    settings |= dict(value.partition("=")[::2] for flag, value in flags if flag in ("--conf", "-c"))
    return settings | ({"spark.master": master} if (master := dict(flags).get("--master")) else {})


def _flag_and_value(word: str) -> list[str]:
    """Split --flag=value into its two words."""
    return word.split("=", 1) if word.startswith("--") else [word]


def defaults_for(master: str, given: Mapping[str, Any], launching: bool) -> tuple[dict[str, str], dict[str, str]]:
    """Return the default settings for a new session, without the keys in `given`, and variables for its environment.

    Settings and variables that the JVM reads only at its start are included only if this process is `launching` it.
    """
    defaults, environment = dict(_DEFAULTS), {}
    # Containers, as on YARN and Kubernetes, may have no /tmp to write in.
    if re.match("local|spark:", master) and os.access("/tmp", os.W_OK):
        defaults |= _SOCKETS
    if re.match(r"local($|\[)", master) and "spark.executorEnv.PYTHONPATH" not in given:
        # The workers' messages then reach the terminal. The daemon starts before --py-files are on its path.
        defaults["spark.python.daemon.module"] = f"{__package__}.daemon"
        defaults["spark.executorEnv.PYTHONPATH"] = str(Path(__file__).parents[2])
    if launching:
        defaults["spark.app.name"] = "graphmatch"
    if launching and re.match(r"local|spark://(127\.|localhost)", master):
        defaults["spark.ui.enabled"] = "false"
        if not _ON_LOOPBACK.keys() & given.keys() and os.environ.get("SPARK_LOCAL_IP", "127.0.0.1") == "127.0.0.1":
            defaults |= _ON_LOOPBACK
            environment["SPARK_LOCAL_IP"] = "127.0.0.1"
    if launching and re.match(r"local($|\[)", master):  # then the driver is the executor too, and 1 GB is little
        environment["SPARK_DRIVER_MEMORY"] = f"{max(1, psutil.virtual_memory().total // 4 >> 30)}g"
        defaults["spark.driver.maxResultSize"] = "0"
        # Blocks live outside the heap, which would otherwise fill with short-lived messages for no gain.
        defaults["spark.driver.defaultJavaOptions"] = "-XX:MaxNewSize=96m"
    return {key: value for key, value in defaults.items() if key not in given}, environment


@contextmanager
def in_environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set those of the environment variables that are not set yet, and remove them afterwards."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def setting(context: Any, key: str, default: str = "") -> str:
    """Return the value of one of the session's settings, in lower case. They are read once, since that is slow."""
    if context not in _read:
        _read[context] = dict(context.getConf().getAll())
    return _read[context].get(key, default).strip().lower()


def seconds_of(time: str) -> float:
    """Return the seconds in a time from Spark's settings, such as 120s or 2min. Spark has checked its syntax."""
    unit = time.lstrip("0123456789")
    return int(time.removesuffix(unit)) * _SECONDS[unit]


def encrypts_traffic(context: Any) -> bool:
    """Return whether Spark encrypts what its executors send each other."""
    return any(setting(context, f"spark.{key}") == "true" for key in _ENCRYPTION)


def is_encrypted(context: Any) -> bool:
    """Return whether Spark encrypts its files, in which case nothing else may write data to the executors' disks."""
    return setting(context, "spark.io.encryption.enabled") == "true"


def is_elastic(context: Any) -> bool:
    """Return whether executors come and go by dynamic allocation."""
    return setting(context, "spark.dynamicAllocation.enabled") == "true" and not is_local(context)


def is_local(context: Any) -> bool:
    """Return whether the driver is the only executor."""
    return re.match(r"local($|\[)", context.master) is not None


@contextmanager
def temporarily(context: Any, key: str, value: str) -> Iterator[None]:
    """Change a setting that Spark reads anew each time. The last thread to leave restores what the first one found."""
    settings, entry = context._conf._jconf, (context.applicationId, key)
    with _changing:
        original, users = _changed.get(entry) or (settings.get(key, None), 0)
        settings.set(key, value)
        _changed[entry] = original, users + 1
    try:
        yield
    finally:
        with _changing:
            original, users = _changed.pop(entry)
            if users > 1:
                _changed[entry] = original, users - 1
            elif original is None:
                settings.remove(key)
            else:
                settings.set(key, original)

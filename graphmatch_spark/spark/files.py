"""Inputs that only Spark can reach: its Hadoop file systems, files shipped with a job, and DataFrames."""

import os
import re
from typing import Any

from ..core.errors import InputError
from ..core.storage.uris import base_name, is_uri, local_path
from .failures import explained
from .session import has_session, is_submitted, session

_BYTES_AT_ONCE = 1 << 25


class HadoopFiles:
    def __init__(self, uri: str, path: Any, system: Any, jvm: Any) -> None:
        self._jvm = jvm
        self._uri, self._path, self._system = uri, path, system

    def _explained(self, call: Any, *arguments: Any) -> Any:
        from py4j.protocol import Py4JJavaError

        try:
            return call(*arguments)
        except Py4JJavaError as error:
            raise InputError(f"{self._uri}: {error.java_exception.getMessage()}") from None

    def _inside(self, name: str) -> Any:
        return self._path.suffix(f"/{name}") if name else self._path

    def entries(self, within: str = "") -> list[tuple[str, int]]:
        if (found := self._explained(self._system.getFileStatus, self._inside(within))).isFile():
            return [("", found.getLen())]
        listed = self._explained(self._system.listStatus, found.getPath())
        return [(one.getPath().getName(), one.getLen()) for one in listed]

    def read(self, name: str) -> bytes:
        """Java 8 has no readNBytes, and every Spark has Commons IO."""
        ((_, size),) = self.entries(name)
        stream = self._explained(self._system.open, self._inside(name))
        take = self._jvm.org.apache.commons.io.IOUtils.toByteArray
        try:
            lengths = (min(_BYTES_AT_ONCE, size - start) for start in range(0, size, _BYTES_AT_ONCE))
            return b"".join(bytes(self._explained(take, stream, length)) for length in lengths)
        finally:
            stream.close()


def hadoop_files(uri: str, master: str | None, start: bool) -> HadoopFiles | None:
    """None if Spark has no file system for it, or if there is no session and none is to be started."""
    if not start and not has_session():
        return None
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException

    context = session(master).sparkContext
    for spelling in dict.fromkeys((uri, re.sub("^s3n?:", "s3a:", uri))):
        try:
            path = context._jvm.org.apache.hadoop.fs.Path(spelling)
            return HadoopFiles(uri, path, path.getFileSystem(context._jsc.hadoopConfiguration()), context._jvm)
        except (Py4JJavaError, PySparkException):
            continue
    return None


def shipped(path: str) -> str:
    """A file that is not at its path may have come with spark-submit's --files, which keeps only its name."""
    if not is_submitted() or is_uri(path) or os.path.exists(path):
        return path
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()
    settings = SparkConf()
    name = os.path.basename(path)
    for key in ("spark.files", "spark.yarn.dist.files"):
        for uri, _, alias in (entry.partition("#") for entry in (settings.get(key) or "").split(",")):
            if name and name == (alias or base_name(uri)):
                return (
                    name
                    if os.path.exists(name) and settings.get("spark.submit.deployMode") == "cluster"
                    else local_path(uri) or uri
                )
    return path


def arrow_table(frame: Any) -> Any:
    import pyarrow

    with explained():
        if hasattr(type(frame), "toArrow"):
            return frame.toArrow()
        batches = frame._collect_as_arrow()  # before Spark 4
    return pyarrow.Table.from_batches(batches) if batches else pyarrow.table({name: [] for name in frame.columns})


def frame_of_rows(rows: list[tuple[Any, ...]], titles: list[str], types: list[str]) -> Any:
    """In the active session, or in a new one. Values of other types than long and double are given as text."""
    schema = ", ".join(f"c{k} {name if name in ('long', 'double') else 'string'}" for k, name in enumerate(types))
    typed = (f"cast(c{k} as {name})" for k, name in enumerate(types))
    return session(None).createDataFrame(rows, schema).selectExpr(*typed).toDF(*titles)

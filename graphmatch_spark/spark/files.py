"""The driver's access to data that only Spark can reach: Hadoop file systems, files sent with a job, and DataFrames.

Importing this module does not import pyspark.
"""

import os
import re
from typing import Any

from ..runtime.errors import InputError
from ..runtime.uris import base_name, is_uri, local_path
from .jobs import job_errors, translated_errors
from .session import any_session, has_session, is_submitted, running_session, session

_BYTES_AT_ONCE = 1 << 25


class HadoopFiles:
    """A file or folder on one of the session's Hadoop file systems, read through the driver's JVM."""

    def __init__(self, uri: str, path: Any, system: Any, jvm: Any) -> None:
        self._jvm = jvm
        self._uri, self._path, self._system = uri, path, system

    def _call(self, call: Any, *arguments: Any) -> Any:
        """Call a Java method, and turn its exception into an InputError that names the URI."""
        from py4j.protocol import Py4JJavaError

        try:
            return call(*arguments)
        except Py4JJavaError as error:
            raise InputError(f"{self._uri}: {error.java_exception.getMessage()}") from None

    def _inside(self, name: str) -> Any:
        return self._path.suffix(f"/{name}") if name else self._path

    def entries(self, within: str = "") -> list[tuple[str, int]]:
        """Return the name and size of each entry of the folder, or of its subfolder `within`. A file has one entry,
        with no name.
        """
        if (status := self._call(self._system.getFileStatus, self._inside(within))).isFile():
            return [("", status.getLen())]
        listed = self._call(self._system.listStatus, status.getPath())
        return [(entry.getPath().getName(), entry.getLen()) for entry in listed]

    def read(self, name: str) -> bytes:
        """Return the bytes of the entry with this name.

        It reads with Commons IO, which every Spark has, since Java 8 has no readNBytes.
        """
        ((_, size),) = self.entries(name)
        stream = self._call(self._system.open, self._inside(name))
        take = self._jvm.org.apache.commons.io.IOUtils.toByteArray
        try:
            lengths = (min(_BYTES_AT_ONCE, size - start) for start in range(0, size, _BYTES_AT_ONCE))
            return b"".join(bytes(self._call(take, stream, length)) for length in lengths)
        finally:
            stream.close()


def hadoop_files(uri: str, master: str | None, start: bool) -> HadoopFiles | None:
    """Return the file or folder at a URI, or None if Spark has no file system for its scheme.

    Unless `start` is true, it also returns None if no session is running. An s3 URI is tried as s3a too.
    """
    if not start and not has_session():
        return None
    context = session(master).sparkContext
    for spelling in dict.fromkeys((uri, re.sub("^s3n?:", "s3a:", uri))):
        try:
            path = context._jvm.org.apache.hadoop.fs.Path(spelling)
            return HadoopFiles(uri, path, path.getFileSystem(context._jsc.hadoopConfiguration()), context._jvm)
        except job_errors():
            continue
    return None


def submitted_file(path: str) -> str:
    """Return the path of a file that may have been sent with spark-submit's --files, which keeps only its name.

    A path that exists, or that matches no such file, is returned as it is.
    """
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
    """Collect a DataFrame to the driver as an Arrow table, in one job."""
    import pyarrow

    with translated_errors():
        if hasattr(type(frame), "toArrow"):
            return frame.toArrow()
        batches = frame._collect_as_arrow()  # before Spark 4
    return pyarrow.Table.from_batches(batches) if batches else pyarrow.table({name: [] for name in frame.columns})


def frame_of_rows(rows: list[tuple[Any, ...]], column_names: list[str], types: list[str]) -> Any:
    """Return the rows as a DataFrame of the active session, or of a new one.

    `types` are Spark SQL's names for the columns' types. Values of other types than long and double must be given as
    text.
    """
    schema = ", ".join(f"c{k} {name if name in ('long', 'double') else 'string'}" for k, name in enumerate(types))
    typed = (f"cast(c{k} as {name})" for k, name in enumerate(types))
    return any_session().createDataFrame(rows, schema).selectExpr(*typed).toDF(*column_names)


def frame_of_table(table: Any, spark: Any = None) -> Any:
    """Return an Arrow table as a DataFrame with the same types, in this session or else the active one."""
    import pyarrow as pa
    from pyspark.sql.pandas.types import from_arrow_schema

    def known(kind: Any) -> Any:
        """Return the type in a form that every version of Spark has."""
        plain = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary(), pa.null(): pa.string()}
        return pa.int64() if pa.types.is_unsigned_integer(kind) else plain.get(kind, kind)

    spark, table = (
        spark or any_session(),
        table.cast(pa.schema([own.with_type(known(own.type)) for own in table.schema])),
    )
    if hasattr(type(spark.range(0)), "toArrow") and len(table):
        return spark.createDataFrame(table)
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    return spark.createDataFrame(list(rows), from_arrow_schema(table.schema))


def delta_frame(place: str) -> Any:
    """Return a Delta table as a DataFrame, or None unless a session is running that can read it."""
    if (spark := running_session()) is None:
        return None
    try:
        frame = spark.read.format("delta").load(re.sub("^s3n?:", "s3a:", place) if is_uri(place) else f"file:{place}")
        return frame if frame.columns else None  # Connect looks at the table only now
    except job_errors():
        return None

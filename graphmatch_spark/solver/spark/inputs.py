"""Graphs that only Spark can reach: DataFrames of edges, and files at URIs. The parsing is the usual readers'."""

from typing import Any

from ...errors import InputError
from ...graphs.graph import Graph
from ...graphs.readers.binary import read_arrow
from ...graphs.readers.listing import Request, to_graph
from ...graphs.readers.source import MAX_BYTES, Source, is_part
from .session import session


def frame_graph(frame: Any, role: str, request: Request) -> Graph:
    source = Source(role, [], "")
    return to_graph(read_arrow(frame.toArrow(), source, request), request, source, "dataframe")


def _drain(stream: Any) -> bytes:
    try:
        return b"".join(iter(lambda: bytes(stream.readNBytes(1 << 25)), b""))
    finally:
        stream.close()


def fetch(uri: str, master: str | None, encoding: str | None) -> Source:
    """A file or a folder of part files, through Hadoop's file systems with the session's settings."""
    from py4j.protocol import Py4JJavaError

    context = session(master).sparkContext
    try:
        path = context._jvm.org.apache.hadoop.fs.Path(uri)
        system = path.getFileSystem(context._jsc.hadoopConfiguration())
        entries = [entry for entry in system.listStatus(path) if is_part(entry.getPath().getName())]
        if sum(entry.getLen() for entry in entries) > MAX_BYTES:
            raise InputError(f"{uri}: larger than the limit of {MAX_BYTES >> 30} GiB")
        parts = [(entry.getPath().toString(), _drain(system.open(entry.getPath()))) for entry in entries]
    except Py4JJavaError as error:
        raise InputError(f"{uri}: {error.java_exception.getMessage()}") from None
    return Source.of_parts(uri, sorted(parts), encoding)

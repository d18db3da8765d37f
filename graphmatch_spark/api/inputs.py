"""Graphs from anywhere, including the places that need Spark to reach."""

from typing import Any

from ..graphs.convert import Weight, as_graph, is_path
from ..graphs.graph import Graph
from ..storage import is_uri


def load_graph(
    value: Any,
    role: str,
    weight: Weight = None,
    directed: bool | None = None,
    master: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    **layout: Any,
) -> Graph:
    """`layout` is the columns, header and delimiter of a table."""
    is_frame = type(value).__module__.startswith("pyspark.") and hasattr(value, "toArrow")
    if not is_frame and not is_path(value):
        return as_graph(value, role, weight, directed)
    from ..graphs.readers.files import make_request, read_source
    from ..graphs.readers.source import Source

    request = make_request(directed, weight, **layout)
    if not is_frame and not is_uri(value):
        return read_source(Source.open(value, encoding), request, format)
    from ..solver.spark.inputs import fetch, frame_graph

    return (
        frame_graph(value, role, request) if is_frame else read_source(fetch(value, master, encoding), request, format)
    )

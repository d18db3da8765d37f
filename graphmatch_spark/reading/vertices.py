"""A table of vertices beside one of edges, as a GraphFrame has them and as it is saved."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.errors import InputError
from ..core.storage.uris import inside, is_uri
from .formats.binary import parquet_table
from .listing import Listing
from .objects.convert import with_ids_first
from .sources.places import names_in
from .sources.signs import binary_format
from .sources.source import Source
from .tables.headers import find_header
from .tables.lines import Lines


def saved_halves(place: Any) -> tuple[str, str] | None:
    """The places of the vertices and of the edges, if the folder holds those two folders or files and no more."""
    if hasattr(place, "read") or not (is_uri(place) or os.path.isdir(os.path.expanduser(place))):
        return None
    try:
        listed = names_in(place) or ()
        names = {name.lower().partition(".")[0]: name for name in listed}
    except InputError:
        return None
    nodes = next((name for name in ("vertices", "nodes") if names.keys() == {name, "edges"}), None)
    return None if nodes is None or len(listed) > 2 else (inside(place, names[nodes]), inside(place, names["edges"]))


def vertex_table(source: Source) -> Any:
    """As Arrow's, with the ids first: the column id, or else the first."""
    if binary_format(source) == "parquet":
        table = parquet_table(source)
    else:
        cells = Lines(source, source.text()).table()
        has_header = "id" in map(str.lower, cells.row(0)) if len(cells) else False
        headed = find_header(cells, has_header or (None if cells.width > 1 else False))
        titles = cells.row(0) if has_header else list(map(headed.columns.title, range(cells.width)))
        table = pa.table([headed.body.column(k).array for k in range(len(titles))], titles)
    return with_ids_first(table)


def with_vertices(found: Listing, names: list[Any], vertices: Any, source: Source) -> Listing:
    """`names` are those of the table's first column."""
    places = {name: k for k, name in enumerate(names) if name is not None}
    if len(places) < len(names):
        raise source.error(f"the vertices have {len(names):,} rows, but only {len(places):,} distinct ids")
    if strangers := [name for name in found.names if name not in places]:
        raise source.error(f"node {strangers[0]!r} is in an edge, but not among the vertices")
    place = np.array([places[name] for name in found.names], np.int32)
    attributes = {title: vertices[title].to_pylist() for title in vertices.column_names[1:]}
    return replace(
        found, names=names, sources=place[found.sources], targets=place[found.targets], attributes=attributes
    )

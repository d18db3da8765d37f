"""Finding a file's format from its content, and reading it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO, Any

from ..core.errors import require_choice, suggestion
from ..core.notes import about, typed, warn_of
from ..graphs.graph import Graph
from .formats.binary import read_numpy, read_parquet
from .formats.dot import read_dot
from .formats.gml import read_gml
from .formats.graph6 import read_graph6
from .formats.json_graphs import read_json
from .formats.matlab import read_matlab
from .formats.molecules import read_sdf
from .formats.sections import read_leda, read_pajek
from .formats.tagged_lines import read_dimacs, read_vertex_edge
from .formats.tuples import looks_like_tuples, printed_list
from .formats.workbooks import chosen_sheet, evidence_of_edges
from .formats.xml_graphs import read_xml
from .listing import Listing, Request, to_graph
from .sources.signs import binary_format, text_format
from .sources.source import Source
from .tables.delimiters import SPACE
from .tables.layouts import LAYOUTS, read_table
from .tables.lines import Lines

_BINARY = {"numpy": read_numpy, "parquet": read_parquet, "matlab": read_matlab}
_STRUCTURED: dict[str, Callable[[Source, str], Listing | list[Listing]]] = {
    "gml": read_gml, "graphml": read_xml, "gexf": read_xml, "pajek": read_pajek, "leda": read_leda, "dot": read_dot,
    "dimacs": read_dimacs, "ve": read_vertex_edge, "graph6": read_graph6, "sdf": read_sdf,
}  # fmt: skip
FORMATS = (*LAYOUTS, "tuples", "json", "excel", *_STRUCTURED, *_BINARY)
# Those whose files may hold several graphs.
COLLECTIONS = ("json", "dot", "ve", "graph6", "sdf", "smiles")


def read_graph(
    path: str | os.PathLike[str] | IO[Any],
    *,
    directed: bool | None = None,
    weight: str | bool | None = None,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    names: str | None = None,
    member: str | None = None,
    layers: str | bool | None = None,
    edge_label: str | None = None,
) -> Graph:
    """Read a graph from a file, or from a folder of part files.

    Parameters
    ----------
    path : str, path-like or open file
        It may be compressed. Node names are always text.
    directed : bool, optional
        By default undirected, unless the format says otherwise.
    weight : str or bool, optional
        The column or edge attribute that holds the weights; True or "weight" for the usual one.
    format : str, optional
        edgelist, tuples, matrix, mtx, adjlist, sif, metis, dimacs, ve, graph6, gml, graphml, gexf, pajek, leda, dot,
        json, excel, numpy, matlab, parquet, sdf or smiles.
    columns : sequence of str or int, optional
        The source, the target and optionally the weight, by name or counted from 1.
    header : bool, optional
    delimiter, encoding : str, optional
        These three, like the format, are by default found from the content.
    names : str, optional
        The node attribute that names the nodes, in place of their ids.
    member : str, optional
        Of a file that holds several, the sheet, variable, zipped file or graph to read.
    layers : str or bool, optional
        The column or edge attribute that names each edge's layer; True for the usual one, such as SIF's interaction.
    edge_label : str, optional
        A column or edge attribute to keep in `edge_attributes`, as "label" always is where a format has it.

    Returns
    -------
    Graph
        Its `notes` say what was assumed.

    Examples
    --------
    >>> import graphmatch_spark as gm
    >>> graph = gm.read_graph("data/karate.csv")
    >>> len(graph), graph.edges, graph.directed
    (34, 78, False)
    """
    graph = read_file(path, Request.of(locals()))
    warn_of(about(graph.source, graph.notes))
    return graph


def read_file(place: Any, request: Request, master: str | None = None) -> Graph:
    source = Source.open(place, request.encoding, master, request.member)
    listings, format = parse(source, request)
    if len(listings) == 1:
        return to_graph(listings[0], request, source, format)
    titles = titles_of(listings)
    if request.member is None:
        kind = "molecules" if format in ("sdf", "smiles") else "graphs"
        raise source.error(
            f"this is a collection of {len(listings):,} {kind}: pairwise and nearest take it, "
            f"and {typed('--member')} names one"
        )
    if request.member not in titles:
        raise source.error(f"no graph {request.member!r}: {suggestion(request.member, titles)}")
    return to_graph(listings[titles.index(request.member)], request, source, format)


def titles_of(listings: list[Listing]) -> list[str]:
    """Their own, if those tell them apart; otherwise numbers from 1."""
    own = [found.title for found in listings]
    return own if all(own) and len(set(own)) == len(own) else [str(k + 1) for k in range(len(own))]


def parse(source: Source, request: Request) -> tuple[list[Listing], str]:
    """The graphs in a file, and the name of its format."""
    if (format := request.format) is not None:
        require_choice("format", format, FORMATS)
    announced = binary_format(source) if format is None or source.data.startswith(b"PK") else None
    if "excel" in (format, announced):
        sheet = chosen_sheet(source, request.member, evidence_of_edges)
        listings, layout = read_table(sheet, request if format in LAYOUTS else request.for_table())
        return listings, "smiles" if layout == "smiles" else "excel"
    if (format := format or announced) in _BINARY:
        return [_BINARY[format](source, request)], format
    text = source.text()
    format = format or text_format(source, text)
    if format in _STRUCTURED:
        found = _STRUCTURED[format](source, text)
        return found if isinstance(found, list) else [found], format
    if format == "json":
        return read_json(source, text, request), format
    if format == "printed":
        return read_table(printed_list(source, text), request.for_table(header=False))[0], "tuples"
    lines = Lines(source, text)
    del text
    if format == "tuples" or (format is None and looks_like_tuples(lines.sample)):
        return read_table(lines.tuples(), replace(request, format="edgelist"))[0], "tuples"
    if format is None and source.suffix == ".sif":
        format = "sif"
    # SIF's own rule: if there is a tab anywhere, spaces belong to the names.
    usual = ("\t" if any("\t" in line for line in lines.sample) else SPACE) if format == "sif" else None
    table = lines.table(request.delimiter or usual)
    del lines
    return read_table(table, replace(request, format=format))

"""Exports of databases, data lakes and laboratories, and odd values from Python, each with its right reading."""

import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp

import graphmatch_spark as gm
from tests.io.helpers import EXPORTS, codes, has_note

pytestmark = pytest.mark.lowest


def weights_of(graph):
    arcs = graph.matrix.tocoo()
    pairs = ((graph.names[i], graph.names[j]) for i, j in zip(*arcs.coords, strict=True))
    return {(u, v): weight for (u, v), weight in zip(pairs, arcs.data, strict=True) if graph.directed or u < v}


SAVED_AS = {
    "plain": lambda text: text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "no last line end": lambda text: text.rstrip("\n").encode(),
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize(
    ("file", "nodes", "edges", "note"),
    [
        ("parent-table-a.swc", 12, 11, "layout"),
        ("header-as-edge-a.sif", 5, 6, "header"),
        ("wrong-ends-a.csv", 5, 6, ""),
        ("dash-node-a.txt", 5, 6, "placeholder_name"),
        ("xml-data-lost-a.graphml", 3, 2, "undeclared_keys"),
        ("count-line-a.txt", 5, 6, "count_line"),
        ("pajek-project-a.paj", 3, 2, "lines_ignored"),
        ("backslash-quote-a.csv", 4, 4, "escaped_quotes"),
        ("id-spaces-a.csv", 5, 4, "id_spaces"),
        ("neo4j-ends-a.csv", 7, 6, ""),
        ("apoc-export-a.csv", 5, 4, "layout"),
        ("gxl-a.gxl", 4, 3, ""),
    ],
)
def test_text_files(write, file, nodes, edges, note, saved):
    graph = gm.read_graph(write(file, SAVED_AS[saved]((EXPORTS / file).read_text())))
    assert (len(graph), graph.edges) == (nodes, edges)
    assert not note or note in codes(graph.notes), graph.notes


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("zip-description-a.zip", 3, 2),
        ("partitioned-folder-a", 5, 6),
        ("parts-differ-a", 5, 4),
        ("vertices-edges-a", 6, 6),
    ],
)
def test_folders_and_archives(name, nodes, edges):
    graph = gm.read_graph(EXPORTS / name)
    assert (len(graph), graph.edges) == (nodes, edges)


@pytest.mark.parametrize(
    ("text", "edges", "note"),
    [
        ("id,name,parent_id\n1,root,\n2,left,1\n3,right,1\n4,leaf,3\n", "1-2 1-3 3-4", "layout"),
        ("1 1 0 0 0 1.5 -1\n2 3 1 0 0 0.5 1\n3 3 2 0 0 0.5 2\n4 3 2 1 0 0.5 2\n", "1-2 2-3 2-4", "layout"),
        ("source,target,length\n-,-,km\na,b,1.5\nb,c,2\nc,d,4\n", "a-b b-c c-d", "units"),
        ("from\tto\tdelay\n\t\t(ms)\na\tb\t1.5\nb\tc\t2\nc\td\t4\n", "a-b b-c c-d", "units"),
        ("~id,~from,~to,~label\ne1,a,b,knows\ne2,b,c,knows\ne3,c,d,likes\n", "a-b b-c c-d", ""),
        ("since:int,:END_ID,:START_ID\n2001,b,a\n2002,c,b\n2003,d,c\n", "a-b b-c c-d", ""),
        (":START_ID,weight:int,:END_ID\n-,-,-\n1,7,2\n2,8,3\n", "1-2 2-3", "units"),
        ("```csv\nsource,target\na,b\nb,c\n```\n", "a-b b-c", ""),
        ("3\n1 2 5\n2 3 1\n3 1 2\n1 3 2\n", "1-2 2-3 1-3", "count_line"),
        ("4\n3\na b\nb c\nc d\n", "a-b b-c c-d", "count_line"),
        ("employee,name,manager\n1,Ann,\n2,Bo,1\n3,Cy,1\n4,Di,3\n", "1-2 1-3 3-4", "layout"),
        ("4\na b\nb c\nc d\nd e\n", "a-b b-c c-d d-e", "count_line"),
        ("source,target\na,b\nb,N/A\nc,N/A\n", "a-b", "placeholder_name"),
    ],
)
def test_trees_units_and_count_lines(write, text, edges, note):
    graph = gm.read_graph(write("graph.txt", text))
    assert set(weights_of(graph)) == {tuple(edge.split("-")) for edge in edges.split()}
    assert not note or note in codes(graph.notes), graph.notes


def test_the_header_above_units_names_the_columns(write):
    path = write("roads.csv", "source,target,lanes,length\n,,,km\na,b,2,1.5\nb,c,1,2\nc,d,1,4\n")
    assert list(weights_of(gm.read_graph(path, weight="length")).values()) == [1.5, 2, 4]


@pytest.mark.parametrize(
    ("file", "weights"),
    [
        ("far-weight-a.tsv", [0.5, 0.55, 0.6, 0.65, 0.7, 0.75]),
        ("xml-data-lost-a.graphml", [3, 4]),
        ("hex-floats-a.graphml", [0.5, 3]),
    ],
)
def test_weights(file, weights):
    assert sorted(weights_of(gm.read_graph(EXPORTS / file, weight=True)).values()) == weights


def test_a_triangular_matrix_names_the_way_to_mirror_it():
    files = EXPORTS / "triangle-matrix-a.csv", EXPORTS / "triangle-matrix-other.csv"
    assert has_note(gm.read_graph(files[0], weight=True).notes, "triangular")
    assert has_note(gm.distance(np.triu(np.ones((4, 4)), 1), nx.path_graph(4)).notes, "triangular")
    assert gm.distance(*files, weight=True, directed=False).distance < 1e-6


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (EXPORTS / "rdf-a.ttl", "Turtle"),
        (EXPORTS / "chem-table-a.ct", "ChemDraw"),
        ("<urn:a> <urn:knows> <urn:b> ;\n  <urn:likes> <urn:c> .\n", "Turtle"),
        ("format-version: 1.2\n\n[Term]\nid: GO:1\n", "OBO"),
        ("ply\nformat ascii 1.0\nelement vertex 3\n", "mesh"),
        ("v 0.0 1.0 0.5\nv 1.0 1.0 0.5\nf 1 2 3\n", "Wavefront"),
        ("CREATE (a:Person)-[:KNOWS]->(b:Person)\n", "Cypher"),
        ("InChI=1S/C2H6O/c1-2-3/h3H,2H2,1H3\n", "InChI"),
        (b"Obj\x01\x04\x14avro.codec", "Avro"),
    ],
)
def test_formats_that_are_refused_by_name(write, content, name):
    with pytest.raises(gm.InputError, match=name):
        gm.read_graph(content if isinstance(content, Path) else write("graph.txt", content))


def test_parts_are_joined_by_the_names_of_their_columns(tmp_path):
    pq.write_table(pa.table({"src": [1], "dst": [2], "weight": [3]}), tmp_path / "part-0.parquet")
    pq.write_table(pa.table({"weight": [0.5], "dst": [3], "src": [2], "year": [1999]}), tmp_path / "part-1.parquet")
    assert weights_of(gm.read_graph(tmp_path, weight=True, directed=True)) == {("1", "2"): 3, ("2", "3"): 0.5}


def test_partitions_in_csv_are_joined_by_their_titles_too(write):
    write("set/year=1/part-0.csv", "src,dst\na,b\n")
    graph = gm.read_graph(write("set/year=2/part-0.csv", "dst,src\nc,b\n").parents[1], weight="year", directed=True)
    assert weights_of(graph) == {("a", "b"): 1, ("b", "c"): 2}


@pytest.mark.parametrize(
    ("kind", "files"),
    [("Hudi", [".hoodie/hoodie.properties", "part-0.csv"]), ("Iceberg", ["metadata/v1.json", "data/part-0.csv"])],
)
def test_other_tables_with_a_log_are_refused_by_name(write, tmp_path, kind, files):
    for file in files:
        write(file, "a,b\n")
    with pytest.raises(gm.InputError, match=f"{kind} table"):
        gm.read_graph(tmp_path)


@pytest.mark.parametrize("halves", [("vertices/part-0.csv", "edges/part-0.csv"), ("nodes.csv", "edges.csv")])
def test_a_saved_graph_frame_in_csv(write, tmp_path, halves):
    write(halves[0], "id,kind\na,x\nb,y\nc,x\nlone,y\n")
    write(halves[1], "src,dst\na,b\nb,c\n")
    graph = gm.read_graph(tmp_path)
    assert dict(zip(graph.names, graph.attributes["kind"], strict=True)) == {"a": "x", "b": "y", "c": "x", "lone": "y"}


def test_prose_in_a_collection_is_passed_over_with_a_note(tmp_path):
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        archive.writestr(
            "about.txt", "These are the networks of the survey. If you use them, it is polite to say so.\n"
        )
        archive.writestr("one.txt", "1 2\n2 3\n")
        archive.writestr("two.txt", "1 2\n")
    graphs = gm.read_collection(tmp_path / "set.zip")
    assert (len(graphs), has_note(graphs[0].notes, "records_skipped", "about.txt")) == (2, True)


def test_a_set_with_empty_graphs_keeps_them_and_their_classes():
    graphs = gm.read_collection(EXPORTS / "tu-gap-a")
    classes = next((EXPORTS / "tu-gap-a").glob("*graph_labels.txt")).read_text().split()
    assert (graphs.names, list(map(str, graphs.classes))) == (["1", "2", "3"], classes)
    assert len(graphs[1]) == 0


def test_vectors_under_a_line_of_counts():
    graph, vectors = EXPORTS / "vectors-graph.csv", EXPORTS / "vectors-count-line-a.emb"
    found = gm.distance(graph, graph, lam=1, features=(vectors, vectors))
    assert (found.distance, has_note(found.notes, "count_line")) == (pytest.approx(0, abs=1e-9), True)


def test_info_describes_a_collection(cli):
    status, printed, _ = cli("info", EXPORTS / "tu-gap-a", "--json")
    assert (status, json.loads(printed)["graphs"]) == (0, 3)
    assert "a collection of 3" in cli("info", EXPORTS / "tu-gap-a")[1]


def test_python_s_graphs_lose_nothing():
    path = nx.path_graph(4)
    mixed = pd.DataFrame({"source": [1, 2, 3], "target": ["2", "3", "4"]})
    assert gm.edit_distance(mixed, path).cost == 0
    assert gm.edit_distance(nx.MultiGraph([(0, 1), (0, 1), (1, 2), (2, 3)]), path).cost == 1
    strong = np.ma.masked_less([[0, 0.9, 0.3], [0.9, 0, 0.8], [0.3, 0.8, 0]], 0.5)
    found = gm.distance(strong, strong.filled(0))
    assert (found.distance, has_note(found.notes, "masked")) == (0, True)
    with pytest.raises(gm.InputError, match="features of a has masked entries"):
        gm.distance(strong, strong, lam=1, features=(strong, strong))


def test_labels_from_a_stream_that_can_be_read_only_once():
    labels = [pa.table({"kind": list(kinds), "id": [0, 1, 2]}).to_reader() for kinds in ("xyz", "zyx")]
    found = gm.distance(nx.path_graph(3), nx.path_graph(3), support="labels", labels=labels)
    assert sp.csr_array(found.soft_matching()).toarray() == pytest.approx(np.eye(3)[::-1])


ENDS = {"src": [1, 2, 3], "dst": [2, 3, 4]}


@pytest.mark.parametrize(
    "edges",
    [
        [("a", "knows", "b"), ("b", "knows", "c"), ("c", "likes", "d")],
        pl.DataFrame(ENDS | {"weight": [1.0] * 3}),
        pl.DataFrame({title: list(map(str, ends)) for title, ends in ENDS.items()}),
        pa.record_batch(ENDS),
        pa.table({title: [bytes([255, end]) for end in ends] for title, ends in ENDS.items()}),
    ],
    ids=["triples", "polars", "polars text", "batch", "binary ids"],
)
def test_a_path_of_four_from_python(edges):
    assert gm.edit_distance(edges, nx.path_graph(4)).cost == 0

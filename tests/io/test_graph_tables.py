"""A collection in one table, against the same graphs given one by one."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import graphmatch_spark as gm
from tests.graph_tables import SMILES, distances_in, molecule_table, random_graphs, tables_of

GRAPHS = random_graphs(14)
EDGES, NODES = tables_of(GRAPHS)
LABELS = {"node_label": "label", "edge_label": "label"}
pytestmark = pytest.mark.lowest


def held_as(frame, kind, path):
    writers = {
        "csv": lambda file: frame.to_csv(file, index=False),
        "indexed.csv": frame.to_csv,
        "semicolons.csv": lambda file: frame.to_csv(file, sep=";", decimal=",", index=False),
        "parquet": frame.to_parquet,
        "xlsx": lambda file: frame.to_excel(file, index=False),
        "jsonl": lambda file: frame.to_json(file, orient="records", lines=True),
    }
    if kind in writers:
        writers[kind](file := path.with_suffix(f".{kind}"))
        return file
    converters = {
        "polars": pl.from_pandas,
        "arrow": pa.Table.from_pandas,
        "index": lambda own: own.set_index("graph_id"),
    }
    return converters.get(kind, lambda own: own)(frame)


def described(graph):
    nodes = {str(node): about for node, about in graph.nodes(data=True)}
    return nodes, {frozenset(map(str, ends)): about for *ends, about in graph.edges(data=True)}


@pytest.mark.parametrize(
    "kind", ["pandas", "index", "polars", "arrow", "csv", "indexed.csv", "semicolons.csv", "parquet", "xlsx", "jsonl"]
)
def test_every_holder_gives_the_same_graphs(kind, tmp_path):
    graphs = random_graphs(12, first=3)
    for graph in graphs.values():
        nx.set_edge_attributes(graph, {(u, v): 0.5 + u + v for u, v in graph.edges}, "weight")
    edges, nodes = (held_as(frame, kind, tmp_path / name) for frame, name in zip(tables_of(graphs), "en", strict=True))
    read = gm.read_collection(edges, by="graph_id", nodes=nodes)
    assert read.names == list(map(str, graphs))
    assert [described(graph.to_networkx()) for graph in read] == list(map(described, graphs.values()))


@pytest.mark.parametrize("metric", ["edit", "mces", "convex"])
def test_the_matrix_is_that_of_the_graphs(metric):
    found = gm.pairwise(EDGES, by="graph_id", nodes=NODES, metric=metric, details=True)
    expected = gm.pairwise(GRAPHS, metric=metric, **LABELS)
    np.testing.assert_allclose(found.distances, expected, rtol=3e-3, atol=1e-6)
    pairs = {(100 + i, 100 + j): found.distances[i, j] for i in range(14) for j in range(i + 1, 14)}
    assert distances_in(found.to_frame("pairs")) == pairs


def test_every_task_takes_the_table():
    table, whole = {"by": "graph_id", "nodes": NODES}, gm.read_collection(EDGES, by="graph_id", nodes=NODES)
    index = gm.Index(EDGES, **table)
    assert index.names == whole.names
    assert (
        index.nearest(whole[3], 2)
        == gm.nearest("103", EDGES, 2, metric="edit", **table)
        == gm.nearest(whole[3], whole, 2, metric="edit")
    )
    assert index.neighbours(EDGES, k=1, **table) == index.neighbours(whole, k=1)
    np.testing.assert_allclose(gm.embed(EDGES, 4, 2, **table).coordinates, gm.embed(whole, 4, 2).coordinates)
    index.add(EDGES.assign(graph_id=EDGES.graph_id - 100), by="graph_id")
    assert index.names[14:] == list(map(str, range(14)))
    held = gm.containing(nx.cycle_graph(3), EDGES, by="graph_id", edge_label=False)
    assert held.to_frame().name.tolist() == [
        name for name, graph in GRAPHS.items() if any(nx.triangles(graph).values())
    ]


def test_a_selection_keeps_names_and_ids():
    graphs = gm.read_collection(EDGES, by="graph_id")
    mask = np.arange(14) % 5 == 0
    for key in (
        [0, 5, 10],
        mask,
        list(mask),
        pd.Series(mask),
        slice(0, None, 5),
        ["100", "105", "110"],
        np.array([0, 5, -4]),
    ):
        assert graphs[key].names == ["100", "105", "110"]
    assert (graphs[np.int64(2)], graphs["102"], graphs[[]]) == (graphs[2], graphs[2], [])
    assert set(gm.neighbours(graphs[mask], k=1).to_frame()["query"]) == {100, 105, 110}
    for key in (mask[:3], [14], ["x"]):
        with pytest.raises(IndexError):
            graphs[key]


def test_direction_and_parallel_edges_are_decided_for_the_whole_table():
    rows = [("a", 1, 2, 1.0), ("a", 2, 1, 3.0), ("b", 1, 2, 1.0)]
    graphs = gm.read_collection(pd.DataFrame(rows, columns=["g", "src", "dst", "weight"]), by="g")
    assert [(graph.directed, graph.matrix.nnz) for graph in graphs] == [(True, 2), (True, 1)]
    rows = [("a", 1, 2, "x"), ("a", 1, 2, "y"), ("b", 1, 2, "x")]
    assert gm.pairwise(pd.DataFrame(rows, columns=["g", "src", "dst", "label"]), by="g", metric="edit")[0, 1] == 1


def test_the_column_of_ids_is_never_an_end(write):
    file = write("plain.txt", "".join(f"{g} {u} {u + 1}\n" for g in (1, 2, 3) for u in range(1, g + 2)))
    assert [graph.edges for graph in gm.read_collection(file, by="1")] == [2, 3, 4]
    file = write("gaps.csv", "g,src,dst\n1,a,b\n1,c,N/A\n2,a,b\n")
    assert [list(graph.names) for graph in gm.read_collection(file, by="g")] == [list("abc"), list("ab")]


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("dst", None, "no node name"), ("dst", 77, "not among the nodes"), ("weight", np.inf, "infinite")],
)
def test_an_unreadable_graph_is_named_and_costs_no_other(column, value, cause):
    edges = EDGES.assign(weight=1.0).astype({"dst": "Int64"})
    edges.loc[(edges.graph_id == 105).idxmax(), column] = value
    with pytest.warns(gm.InputWarning, match=f"graph '105' was left out.*{cause}"):
        found = gm.pairwise(edges, by="graph_id", nodes=NODES, metric="edit")
    expected = gm.pairwise(GRAPHS, metric="edit", **LABELS)
    expected[5] = expected[:, 5] = np.nan
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (EDGES, {}, "needs by="),
        (EDGES, {"by": "graph"}, "did you mean 'graph_id'"),
        (
            EDGES.assign(graph_id=EDGES.graph_id.where(EDGES.index != 3)),
            {"by": "graph_id"},
            "row 4 has a null 'graph_id'",
        ),
        (EDGES[:0], {"by": "graph_id"}, "no rows"),
        (EDGES, {"by": "graph_id", "weight": "cost"}, "no value 'cost'"),
        (EDGES, {"nodes": NODES}, "by="),
        (EDGES, {"by": "graph_id", "nodes": NODES, "queries": EDGES}, "two of nodes"),
        (EDGES.assign(kind=EDGES.index), {"by": "graph_id", "carry": ["kind"]}, "several values of 'kind'"),
        (molecule_table().assign(cid=1), {"by": "cid"}, "several molecules have the cid '1'"),
        (molecule_table().assign(distance=1), {"carry": "distance"}, "rename that column"),
    ],
)
def test_faults_are_named(table, options, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.neighbours(table, metric="edit", within=1, **options)


def test_hits_carry_columns_and_are_stored(tmp_path):
    table = molecule_table()
    found = gm.neighbours(table, ["CCO"], by="cid", carry=["activity"], metric="edit", within=1)
    expected = gm.pairwise(["CCO"], SMILES, metric="edit")[0]
    frame = found.to_frame().sort_values("name")
    assert frame[["name", "distance", "activity"]].values.tolist() == [
        [50 + k, expected[k], k / 4] for k in np.flatnonzero(expected <= 1)
    ]
    held = gm.containing("c1ccccc1", table, by="cid", carry="activity")
    assert held.to_frame().values.tolist() == [[55, 1.25], [57, 1.75], [58, 2.0]]
    for name, result in (("found", found), ("held", held)):
        result.save(tmp_path / name)
        for again in (gm.load(tmp_path / name), pickle.loads(pickle.dumps(result))):
            assert sorted(again.to_frame().values.tolist()) == sorted(result.to_frame().values.tolist())
            again.report(tmp_path / "page.html")
            assert "55" in again._repr_html_() or "50" in again._repr_html_()


def test_the_commands_take_a_table(cli, tmp_path):
    edges, nodes = (held_as(frame, "csv", tmp_path / name) for frame, name in ((EDGES, "e"), (NODES, "n")))
    table = edges, "--by", "graph_id", "--nodes", nodes
    expected = gm.pairwise(GRAPHS, metric="edit", **LABELS)
    assert json.loads(cli("pairwise", *table, "--metric", "edit", "--json")[1])["distances"] == expected.tolist()
    for _ in range(2):
        status, shown, _ = cli(
            "neighbours", *table, "--metric", "edit", "--within", 4, "--json", "--out", tmp_path / "out"
        )
        assert (status, len(json.loads(shown)["neighbours"])) == (0, np.count_nonzero(np.triu(expected <= 4, 1)))
    assert len(pd.read_csv(tmp_path / "out/neighbours.csv")) == json.loads(shown)["pairs"]
    assert "14" in cli("info", *table)[1]
    assert cli("index", *table, "--out", tmp_path / "index")[0] == cli("report", tmp_path / "out")[0] == 0


def test_a_delta_table_is_read_at_its_current_version(tmp_path):
    from deltalake import DeltaTable, write_deltalake

    write_deltalake(tmp_path / "many", pa.Table.from_pandas(EDGES))
    DeltaTable(tmp_path / "many").delete("graph_id > 102")
    assert gm.read_collection(tmp_path / "many", by="graph_id").names == ["100", "101", "102"]
    write_deltalake(tmp_path / "one", pa.table({"src": [1, 2], "dst": [2, 3]}))
    write_deltalake(tmp_path / "one", pa.table({"src": [1], "dst": [5]}), mode="overwrite")
    assert gm.read_graph(tmp_path / "one").edges == 1
    assert gm.distance(tmp_path / "one", nx.path_graph(2)).distance == 0

"""A table of graphs that stays on Spark, against the local engine. test_connect.py runs these on Spark Connect too."""

import datetime
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphmatch_spark as gm
from graphmatch_spark.api.collections import distributed, tiling
from tests.graph_tables import distances_in, molecule_table, random_graphs, tables_of

pytestmark = pytest.mark.spark
EDGES, NODES = tables_of(random_graphs(24))
QUERIES = tables_of(random_graphs(5, seed=1, first=7))
ON_SPARK = {"by": "graph_id", "engine": "spark", "partitions": 1}


@pytest.fixture
def frame(spark):
    def converted(table):
        rows = table.astype(object).where(table.notna(), None).values.tolist()
        return spark.createDataFrame(rows, list(table.columns))

    return converted


@pytest.fixture
def never_collected(monkeypatch):
    monkeypatch.setattr("graphmatch_spark.io.graph_tables.read_graph_table", None)


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.smoke
def test_close_pairs_are_the_local_ones(frame, tmp_path, monkeypatch):
    expected = gm.neighbours(EDGES, by="graph_id", nodes=NODES, metric="edit", within=3).to_frame()
    monkeypatch.setattr("graphmatch_spark.io.graph_tables.read_graph_table", None)
    found = gm.neighbours(frame(EDGES), nodes=frame(NODES), metric="edit", within=3, **ON_SPARK)
    assert (found.engine, found.status, len(found)) == ("spark", "optimal", len(expected))
    assert found.to_spark().dtypes == [
        ("query", "bigint"),
        ("name", "bigint"),
        ("distance", "double"),
        ("lower_bound", "double"),
    ]
    tiles = found._record()["tiles"]
    assert found._record()["tile_pairs"] < tiles * (tiles + 1) / 2
    found.save(tmp_path / "out")
    found.report(tmp_path / "page.html")
    loaded = gm.load(tmp_path / "out")
    for table in (
        found.to_frame(),
        loaded.to_frame(),
        loaded.to_spark().toPandas(),
        pickle.loads(pickle.dumps(found)).to_frame(),
        pd.read_csv(tmp_path / "out/neighbours.csv"),
    ):
        assert distances_in(table) == distances_in(expected) != {}


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "mces", "k": 2},
        {"metric": "edit", "within": 3, "costs": {"node_insert": 0.5, "edge_delete": 2}},
        {"metric": "convex", "k": 2, "queries": True},
    ],
    ids=lambda options: options["metric"],
)
def test_every_metric_gives_the_local_distances(frame, options):
    def searched(hold, **where):
        queries, nodes = (
            (hold(QUERIES[0]), (hold(NODES), hold(QUERIES[1]))) if "queries" in options else (None, hold(NODES))
        )
        found = gm.neighbours(hold(EDGES), nodes=nodes, **options | {"queries": queries} | where)
        return found.to_frame().sort_values(["query", "distance"])

    found, expected = searched(frame, **ON_SPARK), searched(lambda table: table, by="graph_id")
    assert found["query"].tolist() == expected["query"].tolist() != []
    np.testing.assert_allclose(found.distance, expected.distance, rtol=3e-3)


def test_the_matrix_has_a_long_table_and_names_what_was_left_out(frame, monkeypatch):
    edges = EDGES.assign(weight=EDGES.src + 1.0).astype({"dst": "Int64"})
    edges.loc[(edges.graph_id == 105).idxmax(), "dst"] = None
    edges = pd.concat(
        [edges, pd.DataFrame([(101, 0, 1, "s", 9.0), (101, 1, 0, "s", 4.0)], columns=edges.columns)]
    ).drop(columns="label")
    expected = gm.pairwise(edges, by="graph_id")
    huge = pd.DataFrame({"graph_id": 999, "src": range(60), "dst": range(1, 61), "weight": 1.0})
    monkeypatch.setattr(tiling, "MOST_ROWS_OF_A_GRAPH", 50)
    found = gm.pairwise(frame(pd.concat([edges, huge])), details=True, **ON_SPARK)
    np.testing.assert_allclose(found.distances[:-1, :-1], expected, rtol=3e-3)
    assert (found.names[-1], np.isnan(found.distances[-1]).all(), found.to_spark("pairs").count()) == (
        "999",
        True,
        23 * 11,
    )
    skipped = [note for note in found.notes if note.code == "records_skipped"]
    assert [note.split()[1] for note in skipped] == ["999", "105"]
    assert "directed_by_weights" in codes(found)


def test_molecules_keep_their_ids_and_carry_columns(frame, never_collected):
    table = molecule_table()
    table["cid"] = [datetime.date(2020, 1, 1 + k) for k in range(len(table))]
    table.loc[3, "smiles"] = "C1CC"
    library, options = frame(table), ON_SPARK | {"by": "cid"}
    with pytest.warns(gm.InputWarning, match=r"datetime.date\(2020, 1, 4\) was left out"):
        found = gm.neighbours(library, ["CCO"], metric="edit", within=1, carry=["activity"], **options).to_spark()
    assert dict(found.dtypes)["name"] == "date"
    assert sorted((row.name.day, row.distance, row.activity) for row in found.collect()) == [
        (1, 0, 0),
        (2, 1, 0.25),
        (3, 1, 0.5),
        (5, 1, 1),
        (12, 1, 2.75),
    ]
    held = gm.containing("c1ccccc1[OH,CH3]", library, carry="activity", **options)
    assert sorted((row.name.day, row.activity) for row in held.to_spark().collect()) == [(8, 1.75), (9, 2.0)]
    assert held.to_spark("matches").count() == 14
    nearest = gm.nearest("c1ccccc1", library, 2, metric="edit", **options)
    assert nearest == [(5, "2020-01-06", 0, 0), (6, "2020-01-07", 1, 1)]


def test_auto_says_where_it_ran(frame, monkeypatch):
    small = gm.containing(nx.cycle_graph(3), frame(EDGES), by="graph_id", edge_label=False)
    monkeypatch.setattr(tiling, "MOST_COLLECTED_ROWS", 10)
    large = gm.containing(nx.cycle_graph(3), frame(EDGES), by="graph_id", edge_label=False, partitions=1)
    assert (small.engine, codes(small)[0], large.engine, codes(large)[0]) == ("local", "on_driver", "spark", "on_spark")
    assert small.to_spark().dtypes == large.to_spark().dtypes
    assert sorted(small.to_spark().collect()) == sorted(large.to_spark().collect()) != []


def test_an_interrupted_search_keeps_its_finished_pairs(frame, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(distributed, "_UNITS_IN_A_ROUND_FOR_A_CORE", 2)
    whole = distances_in(gm.neighbours(EDGES, by="graph_id", metric="edit", within=20).to_frame())
    found = gm.neighbours(frame(EDGES), metric="edit", within=20, progress=interrupt, **ON_SPARK)
    assert (found.status, 0 < len(found) < len(whole)) == ("interrupted", True)
    assert distances_in(found.to_frame()).items() < whole.items()


def test_faults_are_named(frame):
    with pytest.raises(gm.InputError, match="null 'graph_id'"):
        gm.neighbours(frame(EDGES).selectExpr("nullif(graph_id, 103) as graph_id", "src", "dst"), **ON_SPARK)
    with pytest.raises(gm.InputError, match="by="):
        gm.neighbours(frame(EDGES), engine="spark")


def test_local_results_become_frames_and_local_graphs_are_sent(spark):
    graphs = list(random_graphs(4).values())
    local = gm.pairwise(graphs, metric="edit", details=True)
    np.testing.assert_array_equal(gm.pairwise(graphs, metric="edit", engine="spark"), local.distances)
    for result in (local, gm.match(*graphs[:2]), gm.distance(*graphs[:2])):
        assert [result.to_spark(name).count() for name in result.tables] == [
            len(result.to_frame(name)) for name in result.tables
        ]


def test_the_driver_reads_a_frame_for_any_task(frame):
    edges, nodes = (own[own.graph_id == 100].drop(columns=["graph_id", "label"]) for own in (EDGES, NODES))
    assert gm.match(frame(edges), (frame(nodes), frame(edges))).cost == 0
    assert (
        gm.read_collection(frame(EDGES), by="graph_id", nodes=frame(NODES)).names
        == gm.Index(frame(EDGES), by="graph_id").names
    )

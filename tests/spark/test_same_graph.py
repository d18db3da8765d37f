"""The same tables give the same graph on the executors as on the driver, and are read once."""

import csv
import json
import ntpath
import random
import unicodedata
from decimal import Decimal
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

import graphmatch_spark as gm
from graphmatch_spark.io.distributed import SparkInput, distributed_side_table
from graphmatch_spark.runtime.options import ReadOptions
from graphmatch_spark.runtime.storage import partitioned_folders

pytestmark = pytest.mark.spark
TEXTS = ["007", "7", "7.0", "1e3", "a b", "a,b", 'a"b', "a'b", "a\\b", "Z\u00fcrich", "\u4e2d", "A", "a",
         "true", "x;y", "=1", "2020-01-01", "%s", "a#b", "`", "-0"]  # fmt: skip
NAMES = {
    "texts": TEXTS,
    "longs": [2**53 + k for k in range(9)] + list(range(-6, 6)),
    "doubles": [k / 2 for k in range(21)],
    "decimals": [Decimal(k) / 4 for k in range(21)],
}
TITLES = [
    ("winner", "loser", "weight"),
    ("target", "source", "weight"),
    ("b.x", "a `y`", "Weight"),
    ("to", "from", "w"),
]


@pytest.fixture(autouse=True)
def held_from_few_edges(monkeypatch):
    monkeypatch.setattr("graphmatch_spark.io.distributed.MOST_COLLECTED_EDGES", 10)


def write_table(path, titles, rows):
    table = pa.table(list(map(list, zip(*rows, strict=True))), list(titles))
    if path.suffix == ".parquet":
        pq.write_table(table, path)
    elif path.suffix == ".orc":
        pyarrow.orc.write_table(table, path)
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row, default=float) + "\n" for row in table.to_pylist()))
    else:
        with path.open("w", newline="") as file:
            csv.writer(file, delimiter="," if path.suffix == ".csv" else "\t").writerows([titles, *rows])
    return path


def held_arcs(path, monkeypatch, **reading):
    """By name, as the executors have them when a run begins."""
    from graphmatch_spark.api.distance import distributed

    class Seen(Exception):
        pass

    def look(graphs, tables, options, executor):
        graph, count = graphs[0], len(graphs[0])
        arcs = executor.once(lambda own: own.to_scipy(count).toarray().tolist(), graph.arcs[0])
        executor.close()
        names = graph.nodes.names_of(range(count))
        raise Seen([names[k] for k in range(len(names))], arcs)

    monkeypatch.setattr(distributed, "distributed_problem", look)
    with pytest.raises(Seen) as seen:
        gm.distance(path, path, support="degree", engine="spark", **reading)
    return seen.value.args


CASES = [(suffix, kind) for suffix in (".csv", ".tsv", ".jsonl", ".parquet", ".orc") for kind in NAMES]


@pytest.mark.parametrize(("seed", "suffix", "kind"), [(seed, *case) for seed, case in enumerate(CASES)])
def test_a_table_gives_the_driver_s_graph(spark, tmp_path, monkeypatch, seed, suffix, kind):
    chance = random.Random(seed)
    rows = [(*chance.choices(NAMES[kind], k=2), chance.choice([1.0, 2.5, -3.0, 0.0, 1e-9])) for _ in range(60)]
    titles, reading = TITLES[(seed + seed // 4) % 4], {"directed": seed % 3 > 0}
    name = chance.choice(["run[1]", "{a,b}", "a*", "run 1%20", "x=1"])
    path = write_table(tmp_path / f"{name}{suffix}", titles, rows)
    write_table(tmp_path / f"run1{suffix}", titles, rows[:20])
    graph = gm.read_graph(path if suffix != ".orc" else write_table(tmp_path / "own.parquet", titles, rows), **reading)
    names, arcs = held_arcs(path, monkeypatch, **reading)
    assert names == sorted(graph.names, key=float if kind == "doubles" and "sv" not in suffix else graph.names.index)
    order = list(map(names.index, graph.names))
    assert np.array(arcs)[np.ix_(order, order)] == pytest.approx(graph.matrix.toarray(), rel=1e-12)


@pytest.mark.parametrize("name", ["seeds.jsonl", "seeds[1].csv", "_seeds.csv", "seeds.parquet"])
def test_pairs_are_in_the_order_of_their_columns(spark, tmp_path, name):
    path = write_table(tmp_path / name, ("old", "new"), [(k, k + 100) for k in range(5)])
    rows = distributed_side_table(path, "seeds", str.isdecimal, None).collect()
    assert [tuple(map(int, row)) for row in rows] == [(k, k + 100) for k in range(5)]


def test_a_matching_keeps_its_names_and_doubts_a_wrong_seed_as_the_driver_does(spark, tmp_path):
    edges = [(u + 10, v + 10) for u, v in nx.barabasi_albert_graph(300, 4, seed=1).edges]
    a, b = (str(tmp_path / side) for side in "ab")
    for folder, shift in ((a, 0), (b, 1000)):
        spark.createDataFrame([(u + shift, v + shift) for u, v in edges], "src long, dst long").write.parquet(folder)
    seeds = {k: k + 1000 for k in range(10, 40)} | {200: 1250, 250: 1200}
    local = gm.match(a, b, {str(u): str(v) for u, v in seeds.items()}, strategy="sparse", effort=0.25)
    held = gm.match(a, b, seeds, strategy="sparse", effort=0.25, engine="spark")
    spark.createDataFrame([(1, 2)], "src long, dst long").write.mode("append").parquet(a)
    held.save(tmp_path / "out")
    assert gm.load(tmp_path / "out").pairs == local.pairs
    doubts = [[note for note in own.notes if note.code == "doubtful_seeds"] for own in (held, local)]
    assert doubts[0] == doubts[1] != []


def test_rows_that_differ_at_each_evaluation_are_one_graph(spark, monkeypatch):
    from pyspark.sql import functions

    coin = functions.udf(lambda: random.random() < 0.5, "boolean").asNondeterministic()
    half = spark.range(400).selectExpr("2 * id as src", "2 * id + 1 as dst").where(coin())
    _, arcs = held_arcs(half, monkeypatch)
    assert set(np.sum(arcs, axis=0)) == {1}


def test_labels_are_compared_in_one_unicode_form(spark):
    edges = spark.range(20).selectExpr("id as src", "id + 1 as dst")
    labels = [
        spark.createDataFrame([(k, unicodedata.normalize(form, f"Z\u00fcrich {k}")) for k in range(21)], ["id", "city"])
        for form in ("NFC", "NFD")
    ]
    assert gm.distance(edges, edges, support="labels", labels=labels, engine="spark", max_iter=1).distance < 1e-9


def test_columns_that_share_a_title(spark, monkeypatch):
    joined = spark.range(20).selectExpr("id as src", "id + 1 as dst", "id", "id", "1 as ID")
    assert list(gm.read_graph(joined).names) == list(map(int, held_arcs(joined, monkeypatch)[0])) == list(range(21))


def test_a_file_that_spark_cannot_read_is_said_to_be_collected(spark, tmp_path):
    rows = {"src": range(20), "dst": range(1, 21), "at": pa.array(range(20), pa.timestamp("ns"))}
    pq.write_table(pa.table(rows), file := tmp_path / "_edges.parquet")
    assert "on_driver" in [note.code for note in gm.distance(file, file, support="degree", engine="spark").notes]


@pytest.mark.parametrize(
    ("marker", "partition", "kind"),
    [
        ("_delta_log/0.json", "day=1/hour=2", "Delta"),
        ("2020/01/.hoodie_partition_metadata", "2020/01", "Hudi"),
        ("metadata/v1.metadata.json", "data/day=1", "Iceberg"),
        ("metadata/notes.txt", "data", None),
    ],
)
def test_a_partition_of_a_table_with_a_log_is_refused(spark, write, tmp_path, marker, partition, kind):
    write(marker, "{}")
    write(f"{partition}/part-0.csv", "1,2\n2,3\n")
    folder = tmp_path / partition
    for read in (gm.read_graph, lambda own: SparkInput(own, "a", ReadOptions(), None)):
        for place in (folder, folder.as_uri()):
            if kind is None:
                assert read(place)
            else:
                with pytest.raises(gm.InputError, match=kind):
                    read(place)


def test_partition_columns_on_windows(monkeypatch):
    monkeypatch.setattr(partitioned_folders, "os", SimpleNamespace(path=ntpath, sep="\\"))
    assert partitioned_folders.partition_of("edges/kind=rail/part-0.parquet", "edges") == {"kind": "rail"}

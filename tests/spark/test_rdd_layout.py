"""The paper's layout on Spark: its answers, its shape, and what it leaves behind."""

import gc
import math
import operator
import os
import traceback
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from py4j.java_gateway import JavaMember
from pyspark import RDD

import graphmatch_spark as gm
from graphmatch_spark.relaxation.engines.resident import ResidentBlocks
from graphmatch_spark.runtime.errors import CannotPlace
from graphmatch_spark.spark import keyed
from graphmatch_spark.spark.jobs import byte_count
from tests.helpers import FLORENTINE, KARATE, random_graph

pytestmark = pytest.mark.spark
A, B = random_graph(1, 12, "signed", 0.3), random_graph(2, 10, density=0.3)
VARIANTS = {
    "plain": {},
    "costs": {"lam": 0.3, "dissimilarity": np.random.default_rng(3).random((12, 10))},
    "support": {"support": np.eye(12, 10) + random_graph(4, 12, density=0.4)[:, :10]},
    "both": {"lam": 0.05, "support": "degree"},
}
SHORT = {"tol": 0, "precision": "double", "inner_iter": 3}
NESTED = SHORT | {"method": "nested", "p": 3}


def assert_same(on_spark, local):
    assert (on_spark.engine, on_spark.layout, local.layout) == ("spark", "rdd", None)
    assert on_spark.iterations == local.iterations
    np.testing.assert_allclose(on_spark.history[-1][2:], local.history[-1][2:], rtol=0, atol=1e-9)
    assert abs(on_spark.soft_matching() - local.soft_matching()).max() < 1e-9


def persisted(spark, after):
    """The names of the cached RDDs that are newer than one. Spark cleans up older ones when it likes."""
    rdds = dict(spark.sparkContext._jsc.getPersistentRDDs())
    return Counter(rdd.name() for number, rdd in rdds.items() if number > after.id())


@pytest.mark.parametrize(
    ("method", "p", "variant", "partitions"),
    [
        ("nested", 1, "costs", 1),
        ("nested", 2, "both", 5),
        ("nested", 3, "support", 2),
        ("nested", math.inf, "plain", 2),
        ("accelerated", 1, "support", 5),
        ("accelerated", 2, "plain", 1),
        ("accelerated", 3, "both", 2),
        ("accelerated", math.inf, "costs", 2),
    ],
)
def test_the_bounds_are_the_local_engine_s(spark, method, p, variant, partitions):
    """Each method meets every p, every variant and every number of partitions."""
    options = SHORT | VARIANTS[variant] | {"p": p, "method": method, "max_iter": 2 if method == "nested" else 3}
    assert_same(gm.distance(A, B, **options, layout="rdd", partitions=partitions), gm.distance(A, B, **options))


@pytest.mark.smoke
def test_an_iteration_is_the_paper_s_cycle_on_five_named_rdds(spark, monkeypatch):
    calls, marks, descriptions = Counter(), [], set()

    def counting(name):
        def call(rdd, *arguments, **options):
            description = spark.sparkContext.getLocalProperty("spark.job.description")
            calls[name] += name != "reduce" or "bisection" in description
            if name == "collect":
                descriptions.add(description)
            return original(rdd, *arguments, **options)

        original = getattr(RDD, name)
        return call

    for name in ("join", "reduceByKey", "reduce", "collect"):
        monkeypatch.setattr(RDD, name, counting(name))
    before = spark.sparkContext.emptyRDD()
    spark.sparkContext.setJobDescription("the caller's")
    result = gm.distance(
        A, B, **NESTED, max_iter=3, engine="spark", progress=lambda _: marks.append((+calls, persisted(spark, before)))
    )
    assert spark.sparkContext.getLocalProperty("spark.job.description") == "the caller's"
    spark.sparkContext.setJobDescription(None)
    assert result.layout == "rdd"
    for _, names in marks:
        assert names == Counter(["terms", "rows", "columns", "trace", "z", "terms (constant)", "z (constant)"])
    last = marks[-1][0] - marks[-2][0]
    assert min(last["join"], last["reduceByKey"]) >= 4
    assert NESTED["inner_iter"] <= last["reduce"] <= 3 * NESTED["inner_iter"]
    assert all(text.startswith("graphmatch, ") for text in descriptions)
    assert "graphmatch, iteration 2: bisection (Algorithm 3)" in descriptions
    del result
    gc.collect()
    assert not persisted(spark, before)


@pytest.mark.parametrize(("count", "most"), [(5, 2), (7, 3)])
def test_relays_deliver_every_message_and_bound_a_block_s_addressees(spark, monkeypatch, count, most):
    monkeypatch.setattr(keyed, "_MOST_ADDRESSEES", most)
    hops, by_relay = [], RDD.partitionBy

    def noting(rdd, *arguments, **options):
        hops.append(rdd.keys().glom().map(set).map(len).max())
        return by_relay(rdd, *arguments, **options)

    with closing(keyed.KeyedRdds(spark.sparkContext, count, None)) as rdds:
        senders = spark.sparkContext.parallelize(range(count), count)
        messages = senders.flatMap(lambda sender: [(key, [sender]) for key in range(count)])
        monkeypatch.setattr(RDD, "partitionBy", noting)
        found = rdds.delivered(messages, operator.add).mapValues(sorted).glom().collect()
    assert found == [[(key, list(range(count)))] for key in range(count)]
    assert (len(hops) > 1, max(hops) <= 2 * most) == (True, True), hops


@pytest.mark.parametrize("layout", ["resident", "rdd"])
def test_only_pyspark_itself_calls_the_jvm(spark, monkeypatch, tmp_path, layout):
    """But for passing signals on, which is done without where the JVM refuses."""
    callers, call = set(), JavaMember.__call__

    def noting(member, *arguments):
        files = (Path(frame.filename) for frame in reversed(traceback.extract_stack()[:-1]))
        callers.add(next(file for file in files if file.parent.name != "py4j"))
        return call(member, *arguments)

    monkeypatch.setattr(JavaMember, "__call__", noting)
    gm.distance(A, B, **NESTED, max_iter=1, layout=layout, checkpoint=tmp_path).soft_matching()
    assert {file.name for file in callers if "pyspark" in file.parts} >= {"rdd.py"}
    assert {file.name for file in callers if "graphmatch_spark" in file.parts} <= {"signals.py"}


def test_lineage_shuffles_and_broadcasts_stay_bounded(spark, monkeypatch):
    monkeypatch.setattr("graphmatch_spark.spark.keyed._LARGEST_FUNCTION", 0)
    monkeypatch.setattr("graphmatch_spark.relaxation.methods.nested_on_rdds._TERMS_TO_REPLAY", 0)
    context, marks = spark.sparkContext, []
    scratch = context.parallelize([0]).map(lambda _: os.environ["SPARK_LOCAL_DIRS"]).first()

    def mark(_):
        rdds = dict(context._jsc.getPersistentRDDs()).values()
        shuffles = len({name.split("_")[1] for *_, names in os.walk(scratch) for name in names if "shuffle_" in name})
        depth = max(rdd.toDebugString().count("\n") for rdd in rdds)
        marks.append((len(rdds), depth, shuffles, len(os.listdir(context._temp_dir))))

    found = gm.distance(A, B, **NESTED, max_iter=4, engine="spark", progress=mark)
    assert_same(found, gm.distance(A, B, **NESTED, max_iter=4))
    assert (np.array(marks[-1]) <= np.add(marks[1], (0, 0, 2, 2))).all(), marks


@pytest.mark.smoke
def test_a_nested_run_moves_between_the_layouts(spark, tmp_path):
    options = NESTED | VARIANTS["costs"] | {"checkpoint": tmp_path, "resume": True}
    places = ({}, {"layout": "rdd", "partitions": 3}, {"layout": "resident"}, {"layout": "rdd", "checkpoint_every": 0})
    for limit, place in zip((1, 2, 3, 5), places, strict=True):
        moved = gm.distance(A, B, **options, max_iter=limit, **place)
    assert "resumed at iteration 3" in moved.notes
    assert_same(moved, gm.distance(A, B, **NESTED, **VARIANTS["costs"], max_iter=5))


@pytest.mark.smoke
def test_it_is_the_fallback_where_blocks_cannot_stay(spark, monkeypatch):
    def refuse(*_):
        raise CannotPlace("there is no room")

    monkeypatch.setattr(ResidentBlocks, "__init__", refuse)
    monkeypatch.setattr("graphmatch_spark.relaxation.engines.rdd._BYTES_TO_THE_DRIVER", 0)
    options = SHORT | {"max_iter": 2, "method": "accelerated"}
    a, b = (random_graph(seed, 600, density=0.02) for seed in (1, 2))  # a block's arrays are persisted in slabs
    result = gm.distance(a, b, **options, engine="spark", partitions=5)
    assert_same(result, gm.distance(a, b, **options))
    assert "there is no room, so the run took the rdd layout" in result.notes[-1]


def test_a_matching_and_its_folder_say_the_layout(spark, cli, tmp_path):
    _, printed, _ = cli("match", KARATE, FLORENTINE, "--layout", "rdd", "--max-iter", 2, "--out", tmp_path)
    assert "rdd layout" in printed
    assert (gm.load(tmp_path).layout, gm.load(tmp_path).cost) == ("rdd", gm.match(KARATE, FLORENTINE, max_iter=2).cost)


@pytest.mark.parametrize("size", ["0", "1024", "12b", "2m", "3G", " 1gb ", "7KB", "1t"])
def test_sizes_are_read_as_spark_reads_them(spark, size):
    assert byte_count(size) == spark._jvm.org.apache.spark.network.util.JavaUtils.byteStringAsBytes(size)

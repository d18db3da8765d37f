"""The Spark engine on one shared local[2] session."""

import gc
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest

import graphmatch_spark as gm
from graphmatch_spark.graph.generators import generate_pair
from graphmatch_spark.io.objects.convert import as_graph
from graphmatch_spark.relaxation.engines.links import linked_terms
from graphmatch_spark.relaxation.engines.packing import pack, unpack
from graphmatch_spark.relaxation.engines.rdd import rdd_cuts
from graphmatch_spark.relaxation.engines.remote import block_bytes, read_bytes
from graphmatch_spark.relaxation.plan import StoragePlan
from graphmatch_spark.relaxation.problem.definition import pair_problem
from graphmatch_spark.relaxation.problem.presolve import reduce_problem
from graphmatch_spark.runtime.errors import BlocksLost
from graphmatch_spark.runtime.options import DistanceOptions
from graphmatch_spark.spark import settings
from graphmatch_spark.spark.files import hadoop_files
from graphmatch_spark.spark.readiness import ready_session
from graphmatch_spark.spark.session import session
from tests.helpers import FLORENTINE, KARATE, ROOT, SHAPES, random_graph, random_layers, reference_arguments
from tests.spark.faults import stages

pytestmark = pytest.mark.spark


def assert_same(on_spark, local):
    assert (on_spark.engine, on_spark.iterations, on_spark.precision) == ("spark", local.iterations, local.precision)
    error = {"rel": 0, "abs": 1e-8} if local.precision == "double" else {"rel": 1e-4, "abs": 1e-4}
    assert (on_spark.lower_bound, on_spark.distance) == pytest.approx((local.lower_bound, local.distance), **error)
    assert abs(on_spark.soft_matching() - local.soft_matching()).max() < max(error["abs"], 1e-7)


@pytest.mark.smoke
def test_single_precision_and_the_switch_to_double(spark, tmp_path):
    options = reference_arguments("pairs-p2") | {"tol": 0, "checkpoint": tmp_path, "resume": True, "partitions": 2}
    for limit, precision in ((4, "single"), (8, "double")):
        own = options | {"max_iter": limit, "precision": precision}
        on_spark, local = gm.distance(**own, engine="spark"), gm.distance(**own | {"checkpoint": tmp_path / "local"})
        assert on_spark.precision == precision
        assert on_spark.history[-1][2:4] == pytest.approx(local.history[-1][2:4], rel=1e-4, abs=1e-4)


def test_a_spectral_state_goes_on_at_the_driver(spark, tmp_path):
    gm.distance(KARATE, FLORENTINE, method="spectral", max_iter=5, checkpoint=tmp_path)
    result = gm.distance(KARATE, FLORENTINE, checkpoint=tmp_path, resume=True, engine="spark")
    assert (result.status, result.method, result.engine) == ("optimal", "spectral", "local")
    assert result.notes[-1].code == "engine"


@pytest.mark.parametrize(
    ("problem", "partitions"),
    [("directed-p1", 1), ("directed-p2", 2), ("directed-p3", 5), ("pairs-p1", 2), ("pairs-p2", 5), ("pairs-p3", 1)],
)
def test_the_iterations_give_the_local_bounds(spark, problem, partitions):
    """The dense and the sparse form each meet every p and every number of partitions."""
    options = reference_arguments(problem) | {"max_iter": 8, "tol": 0}
    assert_same(gm.distance(**options, engine="spark", partitions=partitions), gm.distance(**options))


def test_runs_on_several_threads_share_a_session(spark):
    options = reference_arguments("directed-p3") | {"max_iter": 3, "tol": 0}
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda layout: gm.distance(**options, layout=layout), ("resident", "rdd") * 2))
    for result in results:
        assert_same(result, gm.distance(**options))


@pytest.mark.smoke
def test_restarts_presolve_and_moving_a_run_between_engines(spark, tmp_path):
    a, b = nx.barabasi_albert_graph(60, 1, 1), nx.barabasi_albert_graph(50, 1, 2)
    options = {"a": a, "b": b, "p": 2.5, "support": "wl:2", "lam": 0.01, "tol": 0}
    for limit, engine in ((30, "local"), (34, "spark"), (70, "local")):
        moved = gm.distance(
            **options, max_iter=limit, checkpoint=tmp_path / "moved", resume=True, engine=engine, partitions=3
        )
        stayed = gm.distance(**options, max_iter=limit, checkpoint=tmp_path / "stayed", resume=True)
        assert moved.history[-1][2:] == pytest.approx(stayed.history[-1][2:], rel=0, abs=1e-8)


@pytest.mark.parametrize("layout", ["resident", "rdd"])
def test_layers(spark, tmp_path, layout):
    a, b = random_layers(0, 14, 3, "signed", 0.15), random_layers(1, 14, 3, "signed", 0.15)
    for p, support in ((1.5, "all"), (1, np.eye(14) + random_graph(2, 14))):
        options = {"p": p, "support": support, "layers": True, "layer_weights": [1, 2, 0.5], "max_iter": 4, "tol": 0}
        gm.distance(a, b, **options | {"max_iter": 2}, checkpoint=tmp_path / str(p))
        on_spark = gm.distance(a, b, **options, checkpoint=tmp_path / str(p), layout=layout, partitions=3)
        gm.distance(a, b, **options | {"max_iter": 2}, checkpoint=tmp_path / f"local-{p}")
        assert_same(on_spark, gm.distance(a, b, **options, checkpoint=tmp_path / f"local-{p}"))


def test_the_nested_method_in_the_resident_layout(spark):
    options = reference_arguments("costs-p3") | {
        "method": "nested",
        "max_iter": 2,
        "inner_iter": 2,
        "prox_accuracy": 2e-3,
    }
    on_spark, local = gm.distance(**options, layout="resident", partitions=2), gm.distance(**options)
    assert_same(on_spark, local)
    assert on_spark.history[-1].epsilon == pytest.approx(local.history[-1].epsilon)


@pytest.mark.smoke
def test_executors_write_parquet_and_everything_is_released(spark, tmp_path, cli):
    def stored():
        gc.collect()
        return set(spark.sparkContext._jsc.getPersistentRDDs())

    before = stored()
    result = gm.distance(KARATE, FLORENTINE, max_iter=4, engine="spark")
    assert (len(stored() - before), spark.sparkContext.statusTracker().getActiveStageIds()) == (1, [])
    result.save(tmp_path.as_uri())
    rows = spark.read.parquet(str(tmp_path / "soft_matching.parquet")).collect()
    soft = result.soft_matching()
    assert {(row.node_a, row.node_b): row.weight for row in rows} == {
        (result.nodes_a[i], result.nodes_b[j]): soft[i, j] for i, j in zip(*soft.nonzero(), strict=True)
    }
    assert cli("report", tmp_path)[0] == 0
    assert "soft matching" in (tmp_path / "report.html").read_text().lower()
    del result
    assert stored() <= before
    assert spark.range(3).count() == 3


@pytest.mark.smoke
def test_edges_as_dataframes_and_at_uris(spark, tmp_path):
    rows = [("a", "b", 2.0), ("b", "c", 1.0), ("c", "007", 5.0)]
    frame = spark.createDataFrame(rows, "src string, dst string, weight double").repartition(2)
    frame.write.parquet(str(tmp_path / "parquet"))
    frame.write.csv(str(tmp_path / "csv"), header=True, compression="gzip")
    graph = nx.Graph([(u, v, {"weight": w}) for u, v, w in rows])
    for source in (frame, tmp_path / "parquet", (tmp_path / "parquet").as_uri(), (tmp_path / "csv").as_uri()):
        result = gm.distance(source, graph, weight="weight")
        assert (result.distance, sorted(result.nodes_a)) == (0, sorted(graph))
    with pytest.raises(gm.InputError, match="no such file"):
        gm.distance((tmp_path / "nothing").as_uri(), graph)


def test_prox_of_an_rdd(spark):
    w = np.random.default_rng(0).normal(size=50)
    blocks = spark.sparkContext.parallelize(list(enumerate(np.array_split(w, 3))), 2)
    found = np.concatenate([block for _, block in sorted(gm.prox_norm(blocks, 3, 2.0).collect())])
    np.testing.assert_allclose(found, gm.prox_norm(w, 3, 2.0), atol=1e-8)


@pytest.mark.smoke
def test_matching_and_collections(spark, cli):
    a, b = random_graph(1, 12), random_graph(2, 10)
    assert gm.match(a, b, max_iter=3, engine="spark").cost == gm.match(a, b, max_iter=3).cost
    on_spark = json.loads(cli("pairwise", SHAPES, "--engine", "spark", "--json")[1])
    np.testing.assert_allclose(on_spark["distances"], gm.pairwise(SHAPES), atol=1e-12)
    assert [one.name for one in gm.nearest(a, SHAPES, 3, engine="spark")] == [
        one.name for one in gm.nearest(a, SHAPES, 3)
    ]


def test_bad_input_found_on_an_executor_is_an_input_error(spark):
    with pytest.raises(gm.InputError, match="rescale"):
        gm.distance(KARATE, FLORENTINE, lam=1e200, engine="spark")


@pytest.mark.smoke
@pytest.mark.parametrize(("support", "partitions"), [("all", None), ("all", 5), ("degree", None), ("degree", 3)])
def test_rows_that_cross_between_workers(spark, separate_workers, support, partitions):
    """Classes of several sizes, directions, and blocks that share a worker beside blocks that do not."""
    a, b = (np.kron(random_graph(seed, 300, "signed", 0.01), np.ones((2, 2)))[1:, 1:] for seed in (1, 2))
    options = {"p": 3, "max_iter": 40, "support": support, "method": "accelerated"}
    assert_same(gm.distance(a, b, **options, engine="spark", partitions=partitions), gm.distance(a, b, **options))
    assert separate_workers[-1].threads == [1, 1]


@pytest.mark.parametrize(("support", "partitions"), [("all", None), ("all", 2), ("degree", 2)])
def test_blocks_share_their_executor_s_threads(spark, support, partitions):
    a, b = (random_graph(seed, 600, "signed", 0.02) for seed in (1, 2))
    options = {"max_iter": 8, "support": support, "method": "accelerated", "precision": "double"}
    with stages() as started:
        assert_same(gm.distance(a, b, **options, engine="spark", partitions=partitions), gm.distance(a, b, **options))
    assert started[-1].threads == [2]


def test_a_matching_larger_than_the_driver_s_limit(spark):
    a, b = (random_graph(seed, 600, density=0.02) for seed in (1, 2))
    assert spark.conf.get("spark.driver.maxResultSize") == "2m"
    assert_same(gm.distance(a, b, max_iter=1, engine="spark"), gm.distance(a, b, max_iter=1))


@pytest.mark.parametrize(
    ("folder", "flags"), [("dense", []), ("sparse", ["--support", "wl:2", "--lambda", 0.1, "-p", 3])]
)
@pytest.mark.parametrize("layout", ["resident", "rdd"])
def test_checkpoints_of_version_1_resume(spark, tmp_path, cli, folder, flags, layout):
    stored = shutil.copytree(ROOT / "tests/stored/v1", tmp_path / "v1")
    command = ["distance", stored / "a.csv", stored / "b.csv", *flags, "--tol", 0, "--max-iter", 9, "--json"]
    resumed = json.loads(cli(*command, "--out", stored / folder, "--resume", "--layout", layout)[1])
    assert (resumed["engine"], resumed["layout"]) == ("spark", layout)
    assert any(note.startswith("resumed at") for note in resumed["notes"])
    assert resumed["primal_residual"] == pytest.approx(json.loads(cli(*command)[1])["primal_residual"])


def test_settings_that_cannot_help_get_a_warning(spark, caplog, monkeypatch):
    session(None, {"spark.executor.memory": "7g", "spark.driver.memory": "2g"})
    assert "'spark.executor.memory' were ignored, since a session exists" in caplog.text
    monkeypatch.setattr("graphmatch_spark.spark.readiness._checked_applications", set())
    monkeypatch.setitem(settings._read[spark.sparkContext], "spark.python.worker.reuse", "false")
    ready_session()
    assert "spark.python.worker.reuse is false, so each task loads the kernels anew" in caplog.text


@pytest.mark.smoke
def test_a_file_system_that_only_the_session_knows(spark):
    spark.sparkContext._jsc.hadoopConfiguration().set("fs.viewfs.mounttable.own.link./data", (ROOT / "data").as_uri())
    assert gm.distance("viewfs://own/data/karate.csv", KARATE).distance == 0
    assert gm.read_collection("viewfs://own/data/shapes").names == gm.read_collection(SHAPES).names
    assert hadoop_files("unheard://of/it", None, start=False) is None
    with pytest.raises(gm.InputError, match="unheard"):
        gm.read_graph("unheard://of/it")


@pytest.mark.parametrize("progress", [True, False])
def test_recoveries_are_counted_afresh_after_progress(progress):
    losses = []

    def lose(now):
        if len(losses) < 8:
            losses.append(now.iteration)
            raise BlocksLost("an executor was lost")

    def after_new_work(now):
        if now.iteration > max(losses, default=0):
            lose(now)

    options = {"tol": 0, "p": 3, "max_iter": 12, "method": "nested", "inner_iter": 2}
    with nullcontext() if progress else pytest.raises(gm.EngineError, match="6 times without progress"):
        result = gm.distance(KARATE, FLORENTINE, **options, progress=after_new_work if progress else lose)
        assert (len(losses), result.distance) == (8, gm.distance(KARATE, FLORENTINE, **options).distance)


def test_blocks_in_records_count_the_rows_that_they_read():
    a, b = (generate_pair(20_000, edge_probability=50 / 20_000, seed=seed).a for seed in (1, 2))
    plan = StoragePlan.choose(reduce_problem(pair_problem(a, b, DistanceOptions())))
    for partitions, limit in ((None, 4e8), (1, 1.5e9)):
        cuts = rdd_cuts(plan, 2, partitions)
        assert (block_bytes(plan, cuts) + read_bytes(plan, cuts)).max() <= limit
    linked = linked_terms(plan, plan.cuts(50), 7)
    assert linked.block.source.starts[-1] == 2 * linked.block.layout.starts[-1]


def test_blocks_are_balanced_around_a_hub_and_pack_exactly():
    a, b = (as_graph(nx.barabasi_albert_graph(900, 2, seed), "g") for seed in (1, 2))
    plan = StoragePlan(reduce_problem(pair_problem(a, b, DistanceOptions(support="degree"))), dense=False)
    cuts = plan.cuts(4)
    blocks = [plan.term_block(cuts[k], cuts[k + 1]) for k in range(4)]
    work = [len(block.forward.left.values) for block in blocks]
    assert max(work) < 1.15 * min(work)
    assert np.ptp(np.diff(cuts)) > 50
    restored = unpack(pack(blocks[0]))
    for found, wanted in zip(
        (*restored.forward.left, *restored.layout[1:]), (*blocks[0].forward.left, *blocks[0].layout[1:]), strict=True
    ):
        np.testing.assert_array_equal(found, wanted, strict=True)

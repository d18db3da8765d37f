"""Runs in a session that is the caller's: what they leave behind, cancelling them, and losses late in a run."""

import gc
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest

import graphmatch_spark as gm
from graphmatch_spark import optimize
from graphmatch_spark.relaxation.engines.remote import RemoteBlocks
from graphmatch_spark.runtime.errors import BlocksLost
from graphmatch_spark.spark import block_sets
from tests.helpers import FLORENTINE, KARATE, NOISY
from tests.spark.faults import kill_own_process

pytestmark = pytest.mark.spark
LAYOUTS = pytest.mark.parametrize("layout", ["resident", "rdd"])


@LAYOUTS
@pytest.mark.smoke
def test_workers_and_settings_are_left_as_they_were(spark, layout):
    def state(_):
        time.sleep(0.3)
        importers = sys.path_importer_cache.values()
        is_patched = any("invalidate_caches" in getattr(one, "__dict__", ()) for one in importers)
        return gc.get_freeze_count() > 1000 or is_patched or bool(gc.callbacks), "graphmatch_spark" in sys.modules

    context = spark.sparkContext
    settings = sorted(context.getConf().getAll())
    result = gm.distance(KARATE, FLORENTINE, max_iter=2, layout=layout)
    is_changed, is_reused = zip(*context.parallelize(range(6), 6).map(state).collect(), strict=True)
    assert (any(is_changed), any(is_reused), result.layout) == (False, True, layout)
    assert sorted(context.getConf().getAll()) == settings


def test_dropping_a_result_does_not_wait_for_busy_executors(spark, tmp_path):
    def busy(number):
        (tmp_path / str(number)).touch()
        deadline = time.monotonic() + 60
        while not (tmp_path / "dropped").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return (tmp_path / "dropped").exists()

    result = gm.distance(KARATE, FLORENTINE, max_iter=1, engine="spark")
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(spark.sparkContext.parallelize(range(2), 2).map(busy).collect)
        while len(list(tmp_path.iterdir())) < 2 and not job.done():
            time.sleep(0.05)
        del result
        gc.collect()
        (tmp_path / "dropped").touch()
        assert job.result() == [True, True]


def _held_up(block, folder):
    """The first time, until its job has been cancelled."""
    if not (folder / "running").exists():
        (folder / "running").touch()
        while not (folder / "cancelled").exists():
            time.sleep(0.05)


@LAYOUTS
@pytest.mark.parametrize("has_bounds", [True, False])
def test_a_cancelled_job_group_ends_a_run_as_ctrl_c_does(spark, tmp_path, monkeypatch, layout, has_bounds):
    from pyspark import cloudpickle

    from graphmatch_spark.relaxation import loop

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    monkeypatch.setattr("graphmatch_spark.spark.keyed.KeyedRdds.shipped", lambda _, function: function)
    name = "improve_upper_bound" if has_bounds else "count_terms"
    step, context = getattr(loop, name), spark.sparkContext

    def slowly(blocks, *arguments):
        blocks.ask_variables(_held_up, tmp_path)
        return step(blocks, *arguments)

    def run():
        context.setJobGroup("the caller's", "a run")
        return gm.distance(KARATE, FLORENTINE, tol=0, layout=layout, checkpoint=tmp_path / "state", checkpoint_every=0)

    monkeypatch.setattr(loop, name, slowly)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run)
        while not (tmp_path / "running").exists() and not running.done():
            time.sleep(0.05)
        context.cancelJobGroup("the caller's")
        threading.Timer(1, (tmp_path / "cancelled").touch).start()
        if not has_bounds:
            assert isinstance(running.exception(), KeyboardInterrupt)
            return
        result = running.result()
    monkeypatch.undo()
    assert (result.status, result.soft_matching().sum()) == ("interrupted", pytest.approx(15))
    resumed = gm.distance(KARATE, FLORENTINE, checkpoint=tmp_path / "state", resume=True)
    assert f"resumed at iteration {result.iterations}" in resumed.notes
    assert result.lower_bound <= resumed.distance <= result.distance


@LAYOUTS
def test_blocks_that_are_lost_while_match_fetches_them_are_made_again(spark, monkeypatch, tmp_path, layout):
    gather, losses = RemoteBlocks.gather, []

    def losing(blocks, name):
        if not losses and layout == "rdd":
            losses.append(blocks.rdds["z"]._jrdd.unpersist(True))
        elif not losses:
            losses.append(True)
            blocks._stage.call(lambda _: kill_own_process())
        return gather(blocks, name)

    monkeypatch.setattr("graphmatch_spark.relaxation.soft_matching._SMALL", 0)
    monkeypatch.setattr(RemoteBlocks, "gather", losing)
    found = gm.match(KARATE, NOISY, max_iter=3, layout=layout, checkpoint=tmp_path)
    assert (found.cost, [note.code for note in found.notes].count("recovered")) == (
        gm.match(KARATE, NOISY, max_iter=3).cost,
        1,
    )


def losing_blocks(monkeypatch, layout, questions):
    """Make a set of blocks take this layout, and lose them before the questions with these numbers."""
    ask = block_sets.BlockSet.ask

    def losing(blocks, question):
        if blocks._questions in questions and layout == "rdd":
            blocks._holder._rdds["states"]._jrdd.unpersist(True)
        elif blocks._questions in questions:
            with suppress(BlocksLost):
                blocks._holder._stage.call(lambda _: kill_own_process())
        return ask(blocks, question)

    monkeypatch.setattr(block_sets.BlockSet, "ask", losing)
    monkeypatch.setattr("graphmatch_spark.spark.layouts.why_no_stage", lambda _: "it is so" * (layout == "rdd"))


@LAYOUTS
@pytest.mark.parametrize("seconds_between_saves", [0, 60])
def test_consensus_takes_its_last_rounds_again_after_a_loss(spark, monkeypatch, layout, seconds_between_saves):
    losing_blocks(monkeypatch, layout, (4,))
    monkeypatch.setattr(block_sets, "_SECONDS_BETWEEN_SAVES", seconds_between_saves)
    monkeypatch.setattr(block_sets, "_EXCHANGES_IN_A_JOB", 7)
    given = np.random.default_rng(0).random((6, 4)), nx.cycle_graph(6)
    found = optimize.consensus(*given, tol=0, max_iter=12, engine="spark", partitions=3)
    local = optimize.consensus(*given, tol=0, max_iter=12)
    np.testing.assert_allclose(found.x, local.x, atol=1e-12)
    codes = [note.code for note in found.notes]
    assert (found.rounds, codes.count("recovered"), "rdd_layout" in codes) == (local.rounds, 1, layout == "rdd")


@LAYOUTS
@pytest.mark.parametrize("is_frame", [False, pytest.param(True, marks=pytest.mark.smoke)])
def test_rows_are_placed_again_after_a_loss(spark, monkeypatch, layout, is_frame):
    losing_blocks(monkeypatch, layout, (3,))
    X = np.random.default_rng(0).normal(size=(30, 3))
    given = spark.createDataFrame(spark.sparkContext.parallelize(X.tolist(), 3)) if is_frame else X
    found = optimize.optimal_design(given, engine="spark", variant="plain", max_iter=4)
    np.testing.assert_allclose(
        found.weights, optimize.optimal_design(X, variant="plain", max_iter=4).weights, atol=1e-9
    )
    assert [note.code for note in found.notes].count("recovered") == 1

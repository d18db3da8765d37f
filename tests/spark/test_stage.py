"""The barrier stage on the shared session: its commands, failures, ports and end."""

from contextlib import closing

import psutil
import pytest
import zmq

import graphmatch_spark as gm
from graphmatch_spark.runtime.errors import BlocksLost
from graphmatch_spark.spark import settings, stage
from graphmatch_spark.spark.channels import frames_of
from graphmatch_spark.spark.stage import Stage
from graphmatch_spark.spark.worker import Worker
from tests.helpers import FLORENTINE, KARATE

pytestmark = [pytest.mark.spark, pytest.mark.smoke]


def test_an_error_in_one_worker_is_raised_and_the_stage_goes_on(spark):
    def pass_on(worker, failing):
        if worker.rank == failing:
            raise gm.InputError("rank 1 has bad input")
        return list(worker.exchange(lambda _: [(worker.rank, failing)]))

    with closing(Stage(spark.sparkContext, 2, "testing", pools=False)) as running:
        running.call(Worker.connect)
        with pytest.raises(gm.InputError, match="rank 1 has bad input"):
            running.call(pass_on, 1)
        assert running.call(pass_on, None) == [[(1, None)], [(0, None)]]
    with pytest.raises(BlocksLost):
        running.call(pass_on, None)


def test_input_reaches_the_pooled_worker_and_output_is_an_ordinary_rdd(spark):
    context = spark.sparkContext
    running = Stage(context, 2, "testing", context.parallelize([(k, 10 * k) for k in range(5)], 3))
    running.call(lambda worker: worker.outputs.append([(value % 20 // 10, value) for value in worker.inputs]))
    output = running.finish()
    assert context.statusTracker().getActiveStageIds() == []
    assert sorted(output.union(output).coalesce(1).take(10)) == sorted([0, 10, 20, 30, 40] * 2)


def test_a_stranger_at_the_stage_s_own_ports_changes_nothing(spark):
    def ports(_=None):
        own = psutil.Process().pid, "LISTEN"
        return {tuple(link.laddr) for link in psutil.net_connections("tcp") if (link.pid, link.status) == own}

    before = ports()
    with closing(Stage(spark.sparkContext, 2, "testing", pools=False)) as running, zmq.Context() as context:
        running.call(Worker.connect)
        places = [(zmq.DEALER, *place) for place in ports() - before]
        places += [(zmq.PUSH, *place) for of_worker in running.call(ports) for place in of_worker]
        assert [host for _, host, _ in places] == ["127.0.0.1"] * 3
        for kind, host, port in places:
            with context.socket(kind) as stranger:
                stranger.connect(f"tcp://{host}:{port}")
                stranger.send_multipart(frames_of((0, 3, ("unasked",))))
                stranger.close(linger=200)
        assert running.call(lambda worker: list(worker.exchange(lambda _: ["asked"]))) == [["asked"]] * 2


@pytest.mark.parametrize("key", [None, "network.crypto.enabled", "ssl.rpc.enabled", "io.encryption.enabled"])
def test_traffic_is_encrypted_where_spark_s_is(spark, monkeypatch, key):
    settings.setting(spark.sparkContext, "spark.master")
    monkeypatch.setitem(settings._read[spark.sparkContext], f"spark.{key}", "true")
    with closing(Stage(spark.sparkContext, 1, "testing")) as running:
        assert running.call(lambda worker: worker._inbox.mechanism) == [zmq.CURVE if key else zmq.PLAIN]


def test_a_stage_that_gets_too_few_cores_gives_way_to_the_rdd_layout(spark, monkeypatch):
    monkeypatch.setattr("graphmatch_spark.spark.layouts.tasks_for", lambda context, cores: cores + 1)
    monkeypatch.setattr(stage, "_START_SECONDS", 1)
    result = gm.distance(KARATE, FLORENTINE, max_iter=1, engine="spark")
    assert (result.layout, result.notes[-1].code) == ("rdd", "rdd_layout")
    assert "a barrier stage of 3 tasks did not start" in result.notes[-1]


def test_a_run_inside_another_is_refused_and_does_not_hang(spark):
    def inner(_):
        gm.distance(KARATE, FLORENTINE, engine="spark")

    with pytest.raises(gm.EngineError, match="holds the cores"):
        gm.distance(KARATE, FLORENTINE, engine="spark", progress=inner)
    assert spark.range(3).count() == 3

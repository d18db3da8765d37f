"""Fixtures for the tests on the shared session."""

import pytest


@pytest.fixture
def separate_workers(monkeypatch):
    """Make each task of a barrier stage a worker of its own, as if on another executor. Yield the stages."""
    from graphmatch_spark.spark.layouts import Cluster
    from tests.spark.faults import stages

    start = Cluster.stage
    monkeypatch.setattr(Cluster, "stage", lambda *arguments, **options: start(*arguments, **options | {"pools": False}))
    with stages() as started:
        yield started

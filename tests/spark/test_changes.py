"""A table of snapshots that stays on Spark, against the local engine. test_connect.py runs it on Connect too."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphmatch_spark as gm
from scripts.benchmarks.changes import planted

pytestmark = pytest.mark.spark


def test_shards_give_the_local_answer(spark, monkeypatch):
    table = planted(np.array(nx.powerlaw_cluster_graph(80, 7, 0.3, seed=0).edges), 0.7, "renaming", 0).table
    table["weight"] = 1.0 + table.index % 3
    table["day"] = 1_728_000_000 + 86_400 * table.day + table.src
    expected = gm.changes(table, by="day", every="1D")
    monkeypatch.setattr("graphmatch_spark.api.changes.series.series_of_table", None)
    frame = spark.createDataFrame(table.astype(object).values.tolist(), list(table.columns))
    found = gm.changes(frame, by="day", every="1D", engine="spark", partitions=3)
    assert (found.engine, len(found.unusual), len(found.to_frame("renamed"))) == ("spark", 1, 10)
    for name in ("snapshots", "nodes"):
        pd.testing.assert_frame_equal(found.to_frame(name), expected.to_frame(name))
    assert set(found.to_spark("renamed").select("old", "new").collect()) == set(
        map(tuple, expected.to_frame("renamed")[["old", "new"]].values.tolist())
    )
    assert found.to_spark().where("unusual").count() == 1

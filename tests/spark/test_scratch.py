"""An executor's scratch folders, without Spark."""

import shutil

from graphmatch_spark.spark import scratch


def test_two_tasks_may_remove_one_folder(tmp_path, monkeypatch):
    folder = tmp_path / "run"
    for block in "ab":
        (folder / block).mkdir(parents=True)
        (folder / block / "v0").write_text("data")
    (folder / "owner").write_text("data")
    monkeypatch.setattr(scratch.os, "truncate", lambda *_: shutil.rmtree(folder))  # the other task overtakes this one
    scratch._remove(folder)
    assert not folder.exists()

"""A session that we start under a site's settings: encrypted disks, a deep temporary folder, and limits of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from graphmatch_spark.spark.settings import defaults_for, site_settings
from tests.helpers import QUICK_SPARK

SITE = {
    "spark.master": "local[2]",
    "spark.io.encryption.enabled": "true",
    "spark.python.worker.memory": "1m",
    "spark.driver.host": "localhost",
    "spark.driver.bindAddress": "localhost",
    "spark.driver.memory": "900m",
    "spark.driver.maxResultSize": "77m",
    "spark.sql.shuffle.partitions": "2",
    "spark.default.parallelism": "5",
    "spark.python.daemon.module": QUICK_SPARK["spark.python.daemon.module"],
}


@pytest.fixture(scope="module")
def outcomes(java, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (deep := folder / ("container_" * 12)).mkdir()
    own = {"spark.local.dir": folder / "scratch", "spark.driver.extraJavaOptions": f"-Djava.io.tmpdir={deep}"}
    (folder / "spark-defaults.conf").write_text("".join(f"{key}  {value}\n" for key, value in (SITE | own).items()))
    program = [sys.executable, Path(__file__).with_name("on_encrypted_disks.py"), folder]
    environment = os.environ | {"SPARK_CONF_DIR": str(folder), "SPARK_LOCAL_IP": "127.0.0.1"}
    run = subprocess.run(program, env=environment, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout.splitlines()[-1])


@pytest.mark.spark
@pytest.mark.smoke
def test_under_encryption_nothing_reaches_a_disk_in_plain(outcomes):
    assert outcomes["written"] == []
    for name in ("auto", "nested"):
        layout, distance, local = outcomes[name]
        assert (layout, distance) == ("resident" if name == "auto" else "rdd", pytest.approx(local))
    assert outcomes["held"] == [True, "resident"]


@pytest.mark.spark
def test_the_site_s_settings_stand(outcomes):
    assert {key: outcomes["settings"][key] for key in SITE} == SITE
    assert 800 << 20 < outcomes["heap"] <= 900 << 20


@pytest.mark.spark
def test_saving_after_the_session_has_stopped(outcomes):
    assert (outcomes["saved"], "save results before spark.stop()" in outcomes["refusal"]) == (0, True)


@pytest.mark.parametrize("master", ["yarn", "k8s://https://host:6443", "spark://host:7077"])
def test_the_driver_s_defaults_are_for_local_masters_only(master):
    defaults, environment = defaults_for(master, {}, launching=True)
    assert ([key for key in defaults if key.startswith("spark.driver.")], environment) == ([], {})
    assert any("socket" in key for key in defaults) == master.startswith("spark:")


def test_a_site_s_settings_are_found_as_spark_submit_finds_them(write, monkeypatch):
    file = write(
        "own.conf", "# spark.a 0\r\nspark.a=1\r\n spark.b : x y \nspark.c -Da \\\n   -Db\nspark.master local\n"
    )
    monkeypatch.setenv(
        "PYSPARK_SUBMIT_ARGS", f"--properties-file={file} --master yarn --conf spark.d=e=f pyspark-shell"
    )
    assert site_settings() == {
        "spark.a": "1",
        "spark.b": "x y",
        "spark.c": "-Da -Db",
        "spark.d": "e=f",
        "spark.master": "yarn",
    }


@pytest.mark.spark
def test_a_stage_has_the_cores_that_there_are_whatever_the_default_parallelism(outcomes):
    assert outcomes["threads"] == [2]

"""One spelling for every input and output. S3 is a moto server on loopback, with dummy keys."""

import json
import logging
import subprocess

import pytest
from moto.server import ThreadedMotoServer
from werkzeug.serving import WSGIRequestHandler

import graphmatch_spark as gm
from graphmatch_spark.runtime.storage.folder import Folder, file_system
from graphmatch_spark.runtime.uris import inside, parent
from tests.helpers import COMMAND, FLORENTINE, KARATE, NOISY, ROOT, SHAPES


@pytest.fixture(scope="module")
def endpoint():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    WSGIRequestHandler.disable_nagle_algorithm = True  # or each small reply waits for the client's acknowledgement
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture(params=["file", "s3a", "s3?query"])
def root(request, tmp_path, monkeypatch, endpoint):
    """A folder that holds the example files."""
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    settings = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "REGION": "us-east-1"}
    for name, value in (settings | {"EC2_METADATA_DISABLED": "true", "ENDPOINT_URL": f"http://{endpoint}"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setattr("graphmatch_spark.runtime.storage.locks._BEAT_SECONDS", 0.4)
    query = f"?endpoint_override={endpoint}&scheme=http&region=us-east-1"
    file_system(f"s3://bucket{query}&allow_bucket_creation=true")[0].create_dir("bucket")
    uri = {
        "file": (tmp_path / "with space").as_uri(),
        "s3a": f"s3a://bucket/{tmp_path.name}/",
        "s3?query": f"s3://bucket/{tmp_path.name}{query}",
    }[request.param]
    folder = Folder.at(uri)
    for file in (KARATE, NOISY, FLORENTINE, ROOT / "data/karate_truth.csv"):
        folder.write(file.name, file.read_bytes())
    for name in ("tree1.csv", "tree2.csv", "ring1.csv"):
        (folder / "shapes").write(name, (SHAPES / name).read_bytes())
    return uri


def test_joining():
    assert inside("s3a://b/jobs/?x=1", "../a b.csv") == "s3a://b/a%20b.csv?x=1"
    assert inside(parent("hdfs://host:1/job.toml"), "out") == "hdfs://host:1/out"
    assert (inside("s3://b", "/abs"), inside("here", "s3://b/c")) == ("/abs", "s3://b/c")


@pytest.mark.lowest
def test_graphs_side_files_and_results(root, cli):
    a, b, truth, out = (inside(root, name) for name in (KARATE.name, NOISY.name, "karate_truth.csv", "out"))
    expected = gm.distance(KARATE, NOISY, support=ROOT / "data/karate_truth.csv").distance
    assert json.loads(cli("distance", a, b, "--pairs", truth, "--json")[1])["distance"] == expected
    assert cli("distance", a, b, "--max-iter", 5, "--out", out)[0] == 3
    assert "resumed at iteration 5" in cli("distance", a, b, "--resume", "--out", out)[2]
    status, printed, _ = cli("match", a, b, "--seeds", truth, "--truth", truth, "--out", out, "--json")
    assert (status, json.loads(printed)["accuracy"], cli("report", out)[0]) == (0, 1, 0)
    files = Folder.at(out).files("")
    assert {"matching.csv", "report.html", "checkpoint/checkpoint.json"} <= set(files)
    assert not [name for name in files if name.startswith(".") or "state-" in name]
    assert cli("info", inside(root, "nothing.csv"))[0] == 2


def test_collections_and_job_files(root, cli):
    Folder.at(inside(root, "jobs")).write("job.toml", b'collection = "../shapes"\nout = "../matrix"')
    status, printed, _ = cli("run", inside(root, "jobs/job.toml"), "--json")
    assert (status, json.loads(printed)["names"]) == (0, ["ring1.csv", "tree1.csv", "tree2.csv"])
    found = gm.nearest(inside(root, "shapes/tree1.csv"), inside(root, "shapes"), 2, saved=inside(root, "matrix"))
    assert [one.name for one in found] == ["tree1.csv", "tree2.csv"]


@pytest.mark.spark
@pytest.mark.parametrize("root", ["s3a"], indirect=True)
def test_executors_write_to_an_object_store(root, java):
    a, b, out = (inside(root, name) for name in (KARATE.name, FLORENTINE.name, "out"))
    command = [*COMMAND, "distance", a, b, "--master", "local[2]", "--max-iter", "2", "--out", out]
    assert subprocess.run(command, capture_output=True, timeout=300).returncode == 3
    assert (Folder.at(out) / "soft_matching.parquet").names() == ["part-000000000.parquet"]
    resumed = gm.distance(a, b, checkpoint=inside(out, "checkpoint"), resume=True)
    assert ("resumed at iteration 2" in resumed.notes, resumed.status) == (True, "optimal")

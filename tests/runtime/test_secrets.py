"""No key or token in a URI is shown or stored. S3 is a moto server on loopback, and the keys are made up."""

import pickle
import traceback

import pytest

import graphmatch_spark as gm
from graphmatch_spark.commands.registry import COMMANDS
from graphmatch_spark.runtime.storage import folder as folders
from graphmatch_spark.runtime.storage.folder import Folder, file_system
from graphmatch_spark.runtime.uris import without_secrets
from tests.claims.test_stopping import JOBS, write_inputs
from tests.helpers import KARATE, NOISY, ROOT
from tests.runtime.test_uris import endpoint  # noqa: F401

MARK = "MADEUPSECRET"
SIDE_FILES = {
    "features.csv": "node,size\n" + "".join(f"{k},{k % 5}\n" for k in range(40)),
    "seeds.csv": "node_a,node_b\n0,0\n",
    "costs.csv": "old,new,cost\n0,1,0.5\n",
    "broken.csv": "source,target\na\n",
}
MORE_JOBS = [
    "index graphs",
    "changes graphs",
    "match a40.npy b40.npy --hints seeds.csv",
    "match a40.npy b40.npy --seeds seeds.csv --truth seeds.csv --text-files features.csv features.csv",
    "distance a40.npy b40.npy --feature-files features.csv features.csv --checkpoint saved",
    "neighbours graphs --queries others --metric edit",
    "pairwise graphs --against others",
]


@pytest.fixture(scope="module")
def store(endpoint, tmp_path_factory):  # noqa: F811
    """Gives the URI of a name in a bucket that has the inputs, and knows which names those are."""

    def uri(name):
        settings = f"endpoint_override={endpoint}&scheme=http&region=us-east-1"
        return f"s3://{MARK}KEY:{MARK}@secrets/{name}?{settings}"

    local = write_inputs(tmp_path_factory.mktemp("inputs"))
    for name, text in SIDE_FILES.items():
        (local / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ENDPOINT_URL", f"http://{endpoint}")
        patch.setattr("graphmatch_spark.runtime.storage.locks._BEAT_SECONDS", 0.1)
        file_system(uri("") + "&allow_bucket_creation=true")[0].create_dir("secrets")
        for file in (own for own in local.rglob("*") if own.is_file()):
            Folder.at(uri(file.parent.relative_to(local).as_posix().strip("."))).write(file.name, file.read_bytes())
        uri.names = {own.name for own in local.iterdir()} | {"saved"}
        yield uri


def leaks_in(place):
    folder = Folder.at(place)
    assert folder.files("")
    return [name for name in folder.files("") if MARK.encode() in folder.read(name)]


def test_the_jobs_cover_every_command():
    words = {word for job in (*(own.command for own in JOBS.values()), *MORE_JOBS) for word in job.split()[:2]}
    assert set(COMMANDS) <= words


ONE_OF_EACH = {
    " ".join(job.command.split()[: 1 + job.command.startswith("optimize")]): job.command for job in JOBS.values()
}


@pytest.mark.parametrize("job", [*ONE_OF_EACH.values(), *MORE_JOBS], ids=lambda job: job[:24])
def test_no_input_or_output_of_a_command_leaks(store, cli, job, request):
    words = [store(word) if word in store.names else word for word in job.split()]
    command = COMMANDS[words[words[0] == "optimize"]]
    out = store(f"out/{abs(hash(job))}")
    words += ["--time-limit", 0.02] * ("time_limit" in command.keys) + ["--out", out]
    status, *said = cli(*words, "--json")
    assert status in (0, 3), said
    status, *reported = cli("report", out)
    assert status == 0 and MARK not in str([said, reported]) and not leaks_in(out)
    assert MARK.encode() not in pickle.dumps(gm.load(out))
    for fault in ("absent.csv", "broken.csv"):
        first = next(k for k, word in enumerate(words) if MARK in str(word))
        status, *said = cli(*words[:first], store(fault), *words[first + 1 :])
        assert status == 2 and MARK not in str(said)


def test_jobs_sweeps_and_the_other_commands(store, cli, tmp_path):
    inputs = f'a = "{store("a40.npy")}"\nmax_iter = 2\n'
    Folder.at(store("jobs")).write("job.toml", b'a = "../a40.npy"\nb = "../b40.npy"\nmax_iter = 2\nout = "done"')
    (tmp_path / "sweep.toml").write_text(f'{inputs}[grid]\nb = ["{store("b40.npy")}", "{store("absent.npy")}"]')
    said = [
        cli("run", store("jobs/job.toml")),
        cli("sweep", tmp_path / "sweep.toml", "--out", store("sweep"), "--dry-run"),
        cli("sweep", tmp_path / "sweep.toml", "--out", store("sweep"), "--json"),
        cli("info", store("grids")),
        cli("generate", "--nodes", 9, "--out", store("generated")),
        cli("distance", KARATE, NOISY, store("one too many")),
    ]
    assert [own[0] for own in said] == [3, 0, 1, 0, 0, 2] and MARK not in str(said)
    assert not leaks_in(store("sweep")) + leaks_in(store("jobs/done")) + leaks_in(store("generated"))


def test_python_s_results_and_tracebacks(store, cli, monkeypatch):
    found = gm.match(store("a40.npy"), store("b40.npy"), store("seeds.csv"), effort=0)
    assert MARK.encode() not in pickle.dumps(found)
    for place in (store("absent.csv"), store("a40.npy") + f"&sig={MARK}", store("a40.npy").replace("@", f"/{MARK}@")):
        with pytest.raises(gm.InputError) as refusal:
            gm.read_graph(place)
        assert MARK not in "".join(traceback.format_exception(refusal.value))

    def fail(uri):
        raise RuntimeError(f"a library could not open {uri}")

    monkeypatch.setattr("graphmatch_spark.io.locations.file_system", fail)
    status, _, said = cli("info", store("a40.npy"))
    assert status == 1 and "a library could not open s3://secrets/a40.npy" in said and MARK not in said


def test_a_file_past_s3_s_limit_for_a_copy_is_moved_in_pieces(store, monkeypatch):
    monkeypatch.setattr(folders, "_LARGEST_S3_COPY", 100)
    moved = []
    in_pieces = Folder._move_in_pieces
    monkeypatch.setattr(Folder, "_move_in_pieces", lambda *arguments: moved.append(in_pieces(*arguments)))
    (found := gm.match(KARATE, ROOT / "data/karate_noisy.csv")).save(store("large"))
    assert moved and gm.load(store("large")).pairs == found.pairs


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("cannot read s3://KEY:a/b+c@bucket/x.csv?region=r: denied", "cannot read s3://bucket/x.csv: denied"),
        ("'abfss://box@me.dfs.core/x?sig=abc%3D'", "'abfss://box@me.dfs.core/x'"),
        ("abfs://box:key@me.dfs.core/x", "abfs://box@me.dfs.core/x"),
        ("gs://token@bucket/x", "gs://bucket/x"),
        ("hdfs://host:8020/users/me@home/x", "hdfs://host:8020/users/me@home/x"),
        ("file:///data/me@home/x", "file:///data/me@home/x"),
    ],
)
def test_only_the_secrets_go(text, shown):
    assert without_secrets(text) == shown

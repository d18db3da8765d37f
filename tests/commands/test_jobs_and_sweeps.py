"""Job files and sweeps."""

import csv
import json

import pytest

import graphmatch_spark as gm
from graphmatch_spark.commands.jobs import job_of, read_toml
from graphmatch_spark.commands.sweeps.summary import summarise
from graphmatch_spark.commands.sweeps.sweep import Sweep
from tests.helpers import FLORENTINE, KARATE, ROOT

pytestmark = pytest.mark.lowest

SWEEP = """
out = "out"
heat_maps = true
[generate]
nodes = 16
edge_probability = 0.3
noise = "BRN"
[grid]
p = [1, 2, 0.5]
seed = [0, 1]
"""


def table(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def test_paths_count_from_the_job_file(write, cli):
    write("job/a.csv", KARATE.read_text())
    job = write(
        "job/job.toml",
        f'a = "a.csv"\r\nb = "{FLORENTINE}"\r\np = inf\r\nlambda = 0.1\r\nout = "out"\r\n'.encode("utf-8-sig"),
    )
    status, printed, _ = cli("run", job, "--json")
    assert (status, json.loads(printed)["distance"]) == (
        0,
        gm.distance(KARATE, FLORENTINE, p=float("inf"), lam=0.1).distance,
    )
    assert (job.parent / "out/result.json").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('a = "x"\nb = "y"\nsuport = "all"', "did you mean 'support'"),
        ('a = "x"\nb = "y"\nlam = 1', "did you mean 'lambda'"),
        ('a = "x"\nb = "y"\np = "2"', "p must be a number"),
        ('a = "x"\nb = "y"\nweighted = "no"', "true or false"),
        ('a = "x"', "'b' is missing"),
        ("[generate]\nnode = 4", "did you mean 'nodes'"),
        ('command = "mach"', "did you mean 'match'"),
        ("p = = 1", "line 1"),
        ("format_version = 2", "format_version 1"),
    ],
)
def test_job_files_are_validated(write, cli, text, cause):
    status, _, errors = cli("run", write("job.toml", text))
    assert (status, cause in errors, "job.toml" in errors) == (2, True, True)


@pytest.mark.parametrize(("line", "status"), [("", 3), ("limit_is_success = true", 0), ("limit_is_success = 1", 2)])
def test_a_stop_at_a_limit_may_count_as_success(write, cli, line, status):
    code, printed, errors = cli("run", write("job.toml", f"max_iter = 1\n{line}\n[generate]\nnodes = 30"), "--json")
    assert code == status
    if status == 2:
        assert "limit_is_success must be true or false" in errors
    else:
        assert json.loads(printed)["status"] == "iteration_limit"


def test_spark_settings_are_flattened():
    job = job_of({"generate": {}, "spark": {"executor": {"memory": "2g"}, "spark.ui.enabled": False}}, "job.toml")
    assert job.spark == {"spark.executor.memory": "2g", "spark.ui.enabled": "false"}


@pytest.mark.parametrize("path", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_files_are_valid(tmp_path, path):
    content = read_toml(path)
    assert Sweep(path, str(tmp_path)).runs if {"grid", "cases"} & set(content) else job_of(content, path).values


def test_a_sweep_records_failures_and_skips_what_is_done(write, cli):
    path = write("sweep.toml", SWEEP)
    out = path.parent / "out"
    status, listed, _ = cli("sweep", path, "--dry-run")
    assert (status, listed.count("to do"), out.exists()) == (0, 6, False)
    status, summary, _ = cli("sweep", path)
    first = table(out)
    assert (status, [row["status"] for row in first]) == (1, ["optimal"] * 4 + ["failed"] * 2)
    assert "p must be at least 1" in first[-1]["error"]
    assert all(float(row[name]) > 0 for row in first[:4] for name in ("dpm", "dpmp", "peak_memory_mb"))
    assert "dpm" in summary
    assert {"results.png", "traces.png", "heat_maps.png", "report.html"} <= {file.name for file in out.iterdir()}
    assert "missing edges" not in (out / "report.html").read_text()
    cli("report", out, "--figures", "svg")
    assert {"dpm", "gap_by_iteration", "heat_maps"} <= {file.stem for file in (out / "figures").iterdir()}
    write("sweep.toml", SWEEP.replace("0.5]", "3]"))
    status, _, notes = cli("sweep", path)
    assert (status, "4 are done" in notes, table(out)[:6], len(table(out))) == (0, True, first, 8)


def test_a_changed_input_is_run_again(write, cli):
    path = write("sweep.toml", f'a = "a.txt"\nb = "{KARATE}"\nout = "out"\n[grid]\ncores = [1]')
    for edges in ("1 2\n", "1 2\n2 3\n"):
        write("a.txt", edges)
        assert "0 are done" in cli("sweep", path)[2]


def test_speed_ups_compare_like_with_like():
    rows = [
        {"nodes": n, "cores": c, "seed": s, "status": "optimal", "iteration_seconds": t}
        for n, c, s, t in [
            ("8", "1", "0", 3),
            ("8", "1", "1", 5),
            ("8", "2", "0", 2),
            ("9", "1", "0", 9),
            ("9", "2", "0", 6),
        ]
    ]
    assert [line["speed_up"] for line in summarise(rows, ["nodes", "cores", "seed"])] == [1, 2, 1, 1.5]


def test_a_sweep_too_large_is_refused_at_once(write, cli):
    grid = "".join(f"{key} = {list(range(1, 1001))}\n" for key in ("seed", "nodes", "p"))
    status, _, errors = cli("sweep", write("sweep.toml", f"[generate]\n[grid]\n{grid}"), "--dry-run")
    assert (status, "1,000,000,000 runs, over the limit of 100,000" in errors) == (2, True)


def test_an_interrupted_run_counts_in_no_mean():
    rows = [
        {"cores": "1", "seed": "0", "status": "optimal", "iteration_seconds": 2},
        {"cores": "1", "seed": "1", "status": "interrupted", "iteration_seconds": 50},
        {"cores": "2", "seed": "0", "status": "optimal", "iteration_seconds": 1},
        {"cores": "4", "seed": "0", "status": "interrupted", "iteration_seconds": 0.1},
    ]
    lines = summarise(rows, ["cores", "seed"])
    assert [(line["runs"], line.get("interrupted"), line.get("speed_up")) for line in lines] == [
        (1, 1, 1),
        (1, None, 2),
        (0, 1, None),
    ]


def test_a_cold_first_iteration_is_no_speed_up(cli, write, tmp_path, monkeypatch):
    from graphmatch_spark.relaxation import loop
    from graphmatch_spark.relaxation.methods.accelerated import Accelerated

    clock, advance = [0.0], Accelerated.advance

    def slow_at_first(method, count, record):
        clock[0] += count if clock[0] else 1000
        advance(method, count, record)

    monkeypatch.setattr(Accelerated, "advance", slow_at_first)
    monkeypatch.setattr(loop, "working_clock", lambda: clock[0])
    grid = write("sweep.toml", "tol = 0\nmax_iter = 10\n[generate]\nnodes = 12\n[grid]\ncores = [1, 2]")
    lines = json.loads(cli("sweep", grid, "--out", tmp_path / "s", "--json")[1])["summary"]
    assert [line["speed_up"] for line in lines] == [1, 1]

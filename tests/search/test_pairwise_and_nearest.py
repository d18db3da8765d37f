"""Distance matrices and the nearest graphs, in Python and from the command line."""

import json
import os
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import psutil
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import graphmatch_spark as gm
from tests.helpers import COMMAND, SHAPES, convex_optimum, padded, random_graph, start, wait_for

GRAPHS = [random_graph(seed, 6 + seed % 5, density=0.2 + seed % 3 / 4) for seed in range(14)]


@pytest.mark.parametrize("options", [{}, {"p": 1, "lam": 0.1}, {"support": "degree"}, {"support": "wl:2", "p": 3}])
@pytest.mark.parametrize("kind", ["plain", "directed"])
def test_the_matrix_is_a_pseudometric(kind, options):
    graphs = [random_graph(seed, 4 + seed % 5, kind) for seed in range(8)]
    result = gm.pairwise(graphs, details=True, **options)
    upper, lower = result.distances, result.lower_bounds
    assert (upper == upper.T).all()
    assert not upper.diagonal().any()
    assert (upper - lower <= 1e-3 * upper + 1e-6).all()
    assert (lower[:, None, :] <= upper[:, :, None] + upper[None] + 1e-12).all()


def test_the_collection_is_padded_as_a_whole_and_directions_are_averaged():
    a, b, large = random_graph(1, 5, "directed"), random_graph(2, 6, "directed"), random_graph(3, 9)
    expected = sum(convex_optimum(padded(x, 9), padded(y, 9), 2) for x, y in ((a, b), (b, a))) / 2
    assert gm.pairwise([a, b, large], tol=1e-5)[0, 1] == pytest.approx(expected, rel=1e-4)
    assert gm.pairwise([a], [large, b], tol=1e-5)[0, 1] == pytest.approx(expected, rel=1e-4)


def test_pairs_that_miss_the_tolerance_are_listed_and_retried(tmp_path):
    with pytest.warns(UserWarning, match="3 pairs missed"):
        gm.pairwise(GRAPHS[:3], max_iter=2, checkpoint=tmp_path)
    again = gm.pairwise(GRAPHS[:3], max_iter=2, checkpoint=tmp_path, resume=True, details=True)
    assert (again.unconverged, again.iterations, again.status) == (
        [("0", "1"), ("0", "2"), ("1", "2")],
        0,
        "iteration_limit",
    )
    assert gm.pairwise(GRAPHS[:3], checkpoint=tmp_path, resume=True, details=True).status == "optimal"
    with pytest.raises(gm.InputError, match="other graphs or options"):
        gm.pairwise(GRAPHS[:3], p=1, checkpoint=tmp_path, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sent", "on_threads"),
    [(signal.SIGKILL, False), (signal.SIGINT, False), (signal.SIGTERM, False), (signal.SIGINT, True)],
)
def test_a_killed_run_resumes_without_solving_a_saved_pair_again(tmp_path, cli, sent, on_threads):
    """Sparse graphs are solved on threads, and dense ones in processes."""
    count, density, p, tol = (100, 0.15, 2, 1e-6) if on_threads else (45, 0.6, 1, 1e-5)
    pairs = count * (count - 1) // 2
    (tmp_path / "graphs").mkdir()
    for seed in range(count):
        np.save(tmp_path / f"graphs/{seed}.npy", random_graph(seed, 24, density=density))
    arguments = ["pairwise", tmp_path / "graphs", "-p", p, "--tol", tol, "--out", tmp_path / "out"]
    arguments += ["--threads", 2, "--json"]
    saved = tmp_path / "out/checkpoint"
    running = start(
        *COMMAND, *arguments, start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for(lambda: len(list(saved.glob("pairs-*"))) >= 2, running)
    workers = psutil.Process(running.pid).children()
    (os.kill if sent == signal.SIGKILL else os.killpg)(running.pid, sent)
    _, errors = running.communicate(timeout=60)  # returns only when the workers, which share its pipes, are gone too
    assert bool(workers) != on_threads
    assert sent == signal.SIGKILL or (running.returncode, "Traceback" in errors) == (3, False)
    before = np.concatenate([np.load(file)["pairs"] for file in saved.glob("pairs-*")])
    # A loose tolerance makes the other pairs quick, and would give other distances for any that were solved again.
    resumed = json.loads(cli(*arguments, "--resume", "--tol", 0.9)[1])
    assert 0 < resumed["resumed_pairs"] == len(before) < pairs
    assert sum(len(np.load(file)["pairs"]) for file in saved.glob("pairs-*")) == pairs
    distances = np.array(resumed["distances"], float)
    assert (resumed["status"], np.isfinite(distances).all()) == ("optimal", True)
    assert (distances[before["i"], before["j"]] == before["upper"]).all()
    for pair in before[:: len(before) // 5 + 1]:
        graphs = [random_graph(int(resumed["names"][k][:-4]), 24, density=density) for k in (pair["i"], pair["j"])]
        assert pair["upper"] == pytest.approx(gm.pairwise(graphs, p=p, tol=tol)[0, 1], rel=1e-7)


def test_every_unreadable_file_is_named(write):
    folder = write("graphs/good.txt", "1 2\n").parent
    for name in ("bad1.txt", "bad2.txt", "README.md"):
        write(f"graphs/{name}", "1 2\n3\n")
    with pytest.raises(gm.InputError, match=r"2 of the files.*bad1.txt, line 2.*bad2.txt, line 2"):
        gm.pairwise(folder)


def test_a_tu_data_set(write, cli):
    files = {
        "A": "1, 2\n2, 1\n4, 5\n5, 4\n",
        "graph_indicator": "1\n1\n1\n2\n2\n",
        "graph_labels": "1\n-1\n",
        "node_labels": "0\n0\n1\n0\n1\n",
    }
    folder = [write(f"tu/X_{name}.txt", text) for name, text in files.items()][-1].parent
    graphs = gm.read_collection(folder)
    assert (graphs.names, graphs.classes, [len(graph) for graph in graphs]) == (["1", "2"], ["1", "-1"], [3, 2])
    assert gm.pairwise(graphs, node_label=False)[0, 1] == 0
    assert gm.pairwise(graphs)[0, 1] == pytest.approx(1 + 2**0.5, rel=1e-2)
    assert gm.pairwise(graphs, features="label", lam=0.01)[0, 1] == pytest.approx(0.01 * (1 + 2**0.5), rel=1e-2)
    assert json.loads(cli("pairwise", folder, "--support", "labels", "-p", 1, "--json")[1])["distances"][0][
        1
    ] == pytest.approx(4, rel=1e-3)
    write("tu/X_A.txt", "1, 2\n3, 4\n")
    with pytest.raises(gm.InputError, match="line 2: this edge joins two graphs"):
        gm.read_collection(folder)


@pytest.mark.parametrize("options", [{}, {"p": 1}, {"lam": 0.05}, {"support": "degree"}])
@pytest.mark.parametrize(
    "query", [random_graph(50, 8), random_graph(51, 13), random_graph(52, 7, "directed"), GRAPHS[3]]
)
def test_nearest_agrees_with_a_full_scan(query, options):
    scan = gm.pairwise([query], GRAPHS, details=True, **options)
    plain, pruned = (
        gm.nearest(query, GRAPHS, 3, saved=saved, **options)
        for saved in (None, gm.pairwise(GRAPHS, details=True, **options))
    )
    for found in (plain, pruned):
        assert [one.distance for one in found] == pytest.approx(np.sort(scan.distances[0])[:3], rel=2e-3)
        assert [one.distance for one in found] == pytest.approx(
            scan.distances[0, [one.position for one in found]], rel=2e-3
        )
    assert pruned.iterations <= plain.iterations < scan.iterations


def test_a_saved_matrix_prunes_and_a_foreign_one_is_refused(tmp_path):
    graphs = gm.read_collection(SHAPES)
    gm.pairwise(graphs, details=True).save(tmp_path)
    assert gm.nearest(graphs[5], graphs, 2, saved=tmp_path).iterations < gm.nearest(graphs[5], graphs, 2).iterations
    assert gm.nearest(nx.path_graph(30), graphs, saved=tmp_path).notes[-1].code == "saved_matrix_ignored"
    with pytest.raises(gm.InputError, match="other graphs or options"):
        gm.nearest(graphs[0], graphs, p=1, saved=tmp_path)


@pytest.mark.lowest
def test_the_transformer_in_a_grid_search():
    graphs = [make(n) for make in (nx.path_graph, nx.complete_graph) for n in range(7, 13)]
    pipeline = make_pipeline(gm.GraphDistances(), KNeighborsClassifier(1, metric="precomputed"))
    search = GridSearchCV(clone(pipeline), {"graphdistances__p": [1, 2]}, cv=3).fit(graphs, [0] * 6 + [1] * 6)
    assert search.best_score_ > 0.9
    assert search.predict([nx.cycle_graph(9), nx.complete_graph(15)]).tolist() == [0, 1]
    fitted = gm.GraphDistances().fit(GRAPHS[:5])
    np.testing.assert_allclose(fitted.transform([GRAPHS[0], nx.path_graph(20)])[0], gm.pairwise(GRAPHS[:5])[0])


def test_the_status_names_the_limit_that_was_reached():
    for limits, status in (
        ({"max_iter": 2, "time_limit": 3600}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
    ):
        assert gm.pairwise(GRAPHS[:3], details=True, **limits).status == status
        assert gm.nearest(GRAPHS[0], GRAPHS[1:4], **limits).status == status


def test_unfinished_pairs_are_gone_on_from_or_kept(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    graphs, options = [random_graph(seed, 150, density=0.05) for seed in range(8)], {"tol": 0.1, "threads": 1}
    options |= {"checkpoint": tmp_path, "details": True}
    assert gm.pairwise(graphs, progress=interrupt, **options).status == "interrupted"
    assert gm.pairwise(GRAPHS[:3], **options).notes[-1].code == "state_kept"
    again = gm.pairwise(graphs, **options)
    assert 0 < again.resumed_pairs < 28
    np.testing.assert_allclose(again.distances, gm.pairwise(graphs, tol=0.1))
    assert gm.pairwise(graphs, **options).resumed_pairs == 0


def test_pairs_are_resumed_after_a_kill_while_their_manifest_was_set_aside(tmp_path):
    gm.pairwise(GRAPHS[:3], checkpoint=tmp_path)
    record = json.loads((tmp_path / "pairs.json").read_text())
    del record["checksum"], record["finished"]
    (tmp_path / "pairs.json").write_text(json.dumps(record))
    files = [file.name for file in tmp_path.glob("pairs-*.npz")]
    (kept := tmp_path / f"pairs-kept-{'0' * 12}.json").write_text(json.dumps(record | {"files": files}))
    assert gm.pairwise(GRAPHS[:3], checkpoint=tmp_path, resume=True, details=True).resumed_pairs == 3
    assert not kept.exists()


def test_an_open_interval_that_was_saved_as_closed_is_solved_again(tmp_path):
    right = gm.pairwise(GRAPHS[:2], checkpoint=tmp_path)
    (file,) = tmp_path.glob("pairs-*.npz")
    pairs = np.load(file)["pairs"]
    pairs["lower"], pairs["upper"], pairs["gap"] = 0, 99, 0
    np.savez(file, pairs=pairs)
    assert (gm.pairwise(GRAPHS[:2], checkpoint=tmp_path, resume=True) == right).all()


def test_a_pool_worker_keeps_no_helpers(write):
    program = write(
        "program.py",
        """
from concurrent.futures import ProcessPoolExecutor
import networkx as nx, psutil, graphmatch_spark as gm

def helpers():
    def look(*_):
        seen.update(child for child in psutil.Process().children() if "LokyProcess" in " ".join(child.cmdline()))
    seen = set()
    gm.pairwise([nx.gnp_random_graph(24, 0.6, seed) for seed in range(48)], tol=1e-5, threads=2, progress=look)
    return len(seen), sum(child.is_running() for child in seen)

if __name__ == "__main__":
    with ProcessPoolExecutor(1) as pool:
        print(pool.submit(helpers).result())
""",
    )
    assert subprocess.run([sys.executable, program], capture_output=True, text=True, check=True).stdout == "(1, 0)\n"


def test_pairs_with_a_support_are_not_solved_side_by_side_without_the_memory(monkeypatch):
    graphs = [random_graph(seed, 500, density=0.01) for seed in range(5)]
    monkeypatch.setattr("graphmatch_spark.search.pairwise.available_bytes", lambda: 5e6)
    monkeypatch.setattr("graphmatch_spark.search.pairwise.ProcessExecutor", lambda *_: pytest.fail("helpers started"))
    assert gm.pairwise(graphs, support="degree", threads=2, max_iter=1, details=True).pairs == 10

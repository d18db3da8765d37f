"""Graphs that only the executors hold, against the local engine on the same graphs."""

import json
import pickle
import re
from types import SimpleNamespace
from unittest.mock import patch

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp

import graphmatch_spark as gm
from graphmatch_spark.runtime.errors import BlocksLost
from tests.alignment.test_sparse import copies, heavy_tailed
from tests.helpers import ROOT

pytestmark = pytest.mark.spark
N = 1200
# Each round of a matching is several jobs, and this halves the rounds.
BRIEF = {"effort": 0.25}


@pytest.fixture(autouse=True)
def held_from_few_edges(monkeypatch):
    monkeypatch.setattr("graphmatch_spark.io.distributed.MOST_COLLECTED_EDGES", 100)
    monkeypatch.setattr("graphmatch_spark.api.match.api.DENSE_NODES", 150)


def edge_table(matrix, directed, ids):
    edges = (matrix if directed else sp.triu(matrix)).tocoo()
    order = np.random.default_rng(0).permutation(edges.nnz)
    return pa.table({"src": ids[edges.row[order]], "dst": ids[edges.col[order]], "weight": edges.data[order]})


@pytest.fixture
def frame(spark, tmp_path_factory):
    def of(table):
        path = tmp_path_factory.mktemp("frames") / "table.parquet"
        pq.write_table(table if isinstance(table, pa.Table) else pa.table(table), path)
        return spark.read.parquet(str(path)).repartition(3)

    return of


def by_number(result):
    return {int(u): int(v) for u, v in result.pairs.items()}


def rows_of(path):
    return sorted(re.sub(r"(\.\d{4})\d+", r"\1", path.read_text()).splitlines())


@pytest.mark.smoke
def test_a_matching_is_the_local_one_and_is_written_by_the_executors(spark, frame, tmp_path, cli, monkeypatch):
    """With directions, weights, self-loops, isolated nodes, labels, seeds and hints."""
    a, b, truth = copies(N, heavy_tailed(N, 0, True, True), 0.1, True, 0.95)
    a = sp.csr_array(a + sp.diags_array((np.arange(N) % 50 == 0) * 2.0))
    labels = np.arange(N) % 3, np.flatnonzero(truth >= 0)[truth[truth >= 0].argsort()] % 3
    known = [(i, int(truth[i])) for i in range(0, N, 40) if truth[i] >= 0]
    hints = {1: int(truth[4])}
    local = gm.match(a, b, known, support="labels", labels=labels, hints=hints, strategy="sparse", **BRIEF)

    ids = np.arange(N, dtype=np.int32)
    graphs = [
        (frame({"kind": own, "id": ids[: len(own)]}), frame(edge_table(matrix, True, ids)))
        for matrix, own in zip((a, b), labels, strict=True)
    ]
    graphs[1] = SimpleNamespace(vertices=graphs[1][0], edges=graphs[1][1])  # as a GraphFrame has them
    seeds = frame(dict(zip("uv", zip(*known, strict=True), strict=True)))
    options = {"support": "labels", "labels": "kind", "directed": True, "weight": True, "hints": hints}
    held = gm.match(*graphs, seeds, **options, engine="spark", partitions=3, **BRIEF)

    assert (held._is_distributed, held.layout) == (True, "resident")
    assert held.to_spark().dtypes == [("node_a", "int"), ("node_b", "int"), ("confidence", "double")]
    for name in ("cost", "lower_bound", "proved_optimal", "edges_conserved", "edges_only_in_a", "edges_only_in_b"):
        assert getattr(held, name) == pytest.approx(getattr(local, name)), name
    true_pairs = {i: j for i, j in enumerate(truth.tolist()) if j >= 0}
    assert held.score(true_pairs) == pytest.approx(local.score(true_pairs))
    assert local.score(true_pairs)["accuracy"] > 0.95
    assert held.overruled_hints == ((1, truth[4]),)

    local.save(tmp_path)
    expected = {name: rows_of(tmp_path / f"{name}.csv") for name in ("matching", "edges", "soft_matching")}
    held.save(tmp_path)
    held.save(tmp_path)
    assert {name: rows_of(tmp_path / f"{name}.csv") for name in expected} == expected
    assert json.loads(json.dumps(held._answer()))["pairs"] == {str(u): str(v) for u, v in local.pairs.items()}
    assert json.loads((tmp_path / "result.json").read_text())["long_tables"]["matching"] == len(local.pairs)
    for found in (held, gm.load(tmp_path), pickle.loads(pickle.dumps(held))):
        assert found.pairs == local.pairs
        np.testing.assert_array_equal(found.permutation, local.permutation)
        assert found.confidence == pytest.approx(local.confidence)
        assert sorted(map(sorted, found.classes_b)) == sorted(local.classes_b)
        assert sorted(found.to_frame("classes")["node"]) == sorted(local.to_frame("classes")["node"])
        assert abs(found.soft_matching() - local.soft_matching()).max() < 1e-6
        assert (found.relaxation.soft_matching() != local.relaxation.soft_matching()).nnz == 0
        assert len(found.to_frame("edges")) == len(expected["edges"]) - 1
        assert found.ask_next(3) == local.ask_next(3)
        assert dict(found.alternatives[7]) == pytest.approx(dict(local.alternatives[7]))
    assert gm.load(tmp_path).score(true_pairs) | {"dpmp": 0} == pytest.approx(held.score(true_pairs) | {"dpmp": 0})
    assert gm.load(tmp_path).to_spark().count() == len(local.pairs)
    assert cli("report", tmp_path)[0] == 0
    assert f"pairs {len(local.pairs):,} nodes" in (tmp_path / "report.html").read_text()


def test_a_matching_in_the_rdd_layout_with_ids_that_need_quotes(frame, tmp_path):
    a, b, _ = copies(400, heavy_tailed(400), 0.05, False, 0.9)
    ids = np.array([f"=n,{k:03}" for k in range(400)])
    graphs = [(frame({"id": ids[: m.shape[0]]}), frame(edge_table(m, False, ids).drop(["weight"]))) for m in (a, b)]
    held = gm.match(*graphs, layout="rdd", **BRIEF)
    named = (nx.relabel_nodes(nx.Graph(matrix), dict(enumerate(ids.tolist()))) for matrix in (a, b))
    local = gm.match(*named, strategy="sparse", **BRIEF)
    assert (held.layout, held.pairs, held.edges_only_in_b) == ("rdd", local.pairs, local.edges_only_in_b)
    local.save(tmp_path / "local")
    held.save(tmp_path / "held")
    assert rows_of(tmp_path / "held/edges.csv") == rows_of(tmp_path / "local/edges.csv")
    with patch("graphmatch_spark.results.distributed_tables._MOST_SORTED_ROWS", 0):
        gm.load(tmp_path / "held").save(tmp_path / "streamed")
    assert rows_of(tmp_path / "streamed/edges.csv") == rows_of(tmp_path / "local/edges.csv")


@pytest.mark.parametrize("layout", ["resident", pytest.param("rdd", marks=pytest.mark.smoke)])
def test_a_distance_has_the_local_bounds_and_resumes(frame, tmp_path, separate_workers, layout):
    """By degree, so that some colours are cut between blocks and others are not."""
    n = 500
    a, b, _ = copies(n, (heavy_tailed(n)[0][:, ::3], 1 + np.arange(5 * n) % 2.0), 0.1)
    features = np.random.default_rng(0).integers(2, size=(2, n, 2)).astype(float)
    options = {"support": "degree", "lam": 0.1, "p": 3, "tol": 0, "precision": "double"}
    ids = np.array([f"n{k:03}" for k in range(n)])
    graphs = [(frame({"id": ids}), frame(edge_table(matrix, False, ids))) for matrix in (a, b)]
    given = options | {"features": [frame({"node": ids, "xy": own.tolist()}) for own in features], "weight": True}
    gm.distance(*graphs, **given, max_iter=2, layout="resident", partitions=5, checkpoint=tmp_path / "state")
    held = gm.distance(*graphs, **given, max_iter=4, layout=layout, checkpoint=tmp_path / "state", resume=True)

    gm.distance(a, b, **options, features=features, max_iter=2, checkpoint=tmp_path / "local")
    local = gm.distance(a, b, **options, features=features, max_iter=4, checkpoint=tmp_path / "local")
    assert (held._is_distributed, held.layout, "resumed at iteration 2" in held.notes) == (True, layout, True)
    assert held.statistics[:4] == local.statistics[:4]
    np.testing.assert_allclose(held.history[-1][2:], local.history[-1][2:], rtol=1e-9)
    held.save(tmp_path / "out")
    loaded = gm.load(tmp_path / "out")
    assert (list(loaded.nodes_a), abs(loaded.soft_matching() - local.soft_matching()).max() < 1e-9) == (list(ids), True)


def test_the_command_reads_text_on_the_executors(spark, tmp_path, cli, monkeypatch):
    """To the optimum, through restarts, and as if there were no pandas. A copy is at distance 0."""
    monkeypatch.setattr("graphmatch_spark.spark.frames.find_spec", lambda _: None)
    graph = nx.barabasi_albert_graph(150, 1, 1)
    other = nx.Graph([*list(graph.edges)[1:], (3, 77)])
    (tmp_path / "a.csv").write_text(
        "# a tree\nfrom,to\n" + "".join(f'"v,{u}",{v}x\n'.replace(f"{v}x", f'"v,{v}"') for u, v in graph.edges)
    )
    (tmp_path / "b").mkdir()
    for part in range(2):
        (tmp_path / f"b/part-{part}").write_text("".join(f" {u}\t {v}\n" for u, v in list(other.edges)[part::2]))
    (tmp_path / "truth.csv").write_text("a,b\n" + "".join(f'"v,{node}",{node}\n' for node in other))
    command = ["distance", tmp_path / "a.csv", tmp_path / "b", "--support", "wl:2", "--tol", 0.01, "--json"]
    local = json.loads(cli(*command, "--truth", tmp_path / "truth.csv")[1])
    held = json.loads(
        cli(*command, "--truth", tmp_path / "truth.csv", "--engine", "spark", "--out", tmp_path / "out")[1]
    )
    assert (held["a"], held["b"], held["iterations"]) == (local["a"], local["b"], local["iterations"])
    for name in ("distance", "lower_bound", "dpm"):
        assert held[name] == pytest.approx(local[name], rel=1e-6)
    assert held["dpmp"] == pytest.approx(local["dpmp"], abs=0.15)  # look-alikes tie
    assert (tmp_path / "out/nodes_a.parquet").is_dir()
    assert cli("report", tmp_path / "out")[0] == 0
    assert "a.csv" in (tmp_path / "out/report.html").read_text()
    same = gm.distance(tmp_path / "b", tmp_path / "b", support="degree", engine="spark")
    assert (same.distance, same.to_frame()["weight"].sum()) == (0, pytest.approx(len(other)))


def test_a_lost_driver_or_lost_arrays_cost_only_the_rounds_since_the_checkpoint(frame, tmp_path, separate_workers):
    def trouble(progress):
        seen.append(progress.iteration)
        if seen == [1, 2, 3]:
            raise BlocksLost("its arrays are gone")
        if progress.iteration == 4:
            raise KeyboardInterrupt

    a, b, _ = copies(N, heavy_tailed(N))
    graphs, seen = (
        [(frame({"id": np.arange(N)}), frame(edge_table(m, False, np.arange(N)).drop(["weight"]))) for m in (a, b)],
        [],
    )
    options = {"engine": "spark", "checkpoint": tmp_path, "checkpoint_every": 0} | BRIEF
    stopped = gm.match(*graphs, **options, progress=trouble)
    assert (stopped.status, seen, len(stopped.pairs)) == ("interrupted", [1, 2, 3, 3, 4], N)
    assert any(note.endswith("the run went on from iteration 2") for note in stopped.notes)
    resumed = gm.match(*graphs, **options | {"checkpoint_every": 60}, resume=True)
    assert "resumed at iteration 4" in resumed.notes
    assert by_number(resumed) == gm.match(a, b, strategy="sparse", **BRIEF).pairs


def test_small_frames_are_collected_in_the_order_of_their_ids(frame, tmp_path):
    rows = {"src": np.array([10, 9, 2, 30], np.int16), "dst": np.array([9, 2, 30, 100], np.int16)}
    edges, other = frame(rows), nx.star_graph(4)
    for given in (edges, edges.orderBy("dst"), edges.orderBy(-edges.src)):
        result = gm.match(given, other, seeds=frame({"a": [2], "b": [0]}))
        assert (list(result.relaxation.nodes_a), result.pairs[2]) == ([2, 9, 10, 30, 100], 0)
    assert result.to_spark().dtypes[0] == ("node_a", "smallint")

    ordered = edges.orderBy(-edges.src)
    positional = gm.distance(ordered, other, lam=1, features=(np.arange(5), np.arange(5)))
    assert list(positional.nodes_a) == [2, 9, 10, 30, 100]
    keyed = frame({"id": [30, 100, 10, 9, 2], "x": [3.0, 4, 2, 1, 0]})
    assert gm.distance(edges, other, lam=1, features=(keyed, np.arange(5).tolist())).distance == pytest.approx(
        positional.distance, rel=2e-3
    )

    # Earlier releases numbered the nodes as a list of these edges has them.
    gm.distance(nx.Graph([(30, 100), (10, 9), (9, 2), (2, 30)]), other, tol=0, max_iter=3, checkpoint=tmp_path)
    manifest = json.loads((tmp_path / "checkpoint.json").read_text())
    del manifest["reading_version"], manifest["checksum"]
    (tmp_path / "checkpoint.json").write_text(json.dumps(manifest))
    assert "resumed at iteration 3" in gm.distance(ordered, other, checkpoint=tmp_path, resume=True).notes
    assert gm.distance(ordered, other, checkpoint=tmp_path).nodes_a[0] == 2  # a finished run leaves no order


def test_a_state_that_one_process_saved_is_resumed_with_the_driver_s_help(spark, tmp_path):
    for side, seed in zip("ab", (1, 2), strict=True):
        nx.write_edgelist(nx.barabasi_albert_graph(150, 1, seed), tmp_path / side, data=False)
    given = {"a": tmp_path / "a", "b": tmp_path / "b", "support": "degree", "checkpoint": tmp_path / "state"}
    gm.distance(**given, max_iter=2)
    notes = gm.distance(**given, max_iter=3, resume=True, engine="spark").notes
    assert ("resumed at iteration 2" in notes, notes[-1].endswith("needed for the saved state")) == (True, True)


def test_faults_in_held_graphs_are_named(frame):
    ring = {"src": np.arange(200), "dst": np.arange(1, 201) % 200}
    edges = frame(ring)
    faults = {
        "node 199 is in an edge, but not among": {"a": (frame({"id": np.arange(199)}), edges)},
        "column 'w' holds a.* NaN": {"a": frame(ring | {"w": [1.0] * 199 + [np.inf]}), "weight": "w"},
        "seeds: 1 name is not among the nodes of b: '200'": {"seeds": {0: 200}},
        "seeds give more than one partner to '3' of a": {"seeds": [(3, 4), (3, 5)]},
        "no labels for 1 of its nodes: '0'": {
            "support": "labels",
            "labels": [frame({"id": ring["src"][1:], "x": [0] * 199})] * 2,
        },
    }
    for message, given in faults.items():
        with pytest.raises(gm.InputError, match=message):
            gm.match(**{"a": edges, "b": given.get("a", edges)} | given, engine="spark")


def test_what_needs_the_driver_says_so_and_is_refused_if_it_cannot_fit(frame, monkeypatch):
    edges = frame({"src": np.arange(200), "dst": np.arange(1, 201) % 200})
    result = gm.distance(edges, edges, support="degree", matrix="shortest-path", engine="spark")
    assert "collected to the driver, which is needed for the shortest-path matrix" in str(result.notes)
    crowded = frame(dict(zip(("src", "dst"), np.triu_indices(20, 1), strict=True)))
    assert gm.match(crowded, crowded, engine="spark").strategy == "dense"
    held = gm.distance(edges, edges, support="degree", engine="spark")
    monkeypatch.setattr("graphmatch_spark.runtime.machine._ALWAYS_FITS", 0)
    monkeypatch.setattr("graphmatch_spark.runtime.machine.available_bytes", lambda: 1000)
    with pytest.raises(gm.InputError, match=r"collecting the table 'soft_matching' \(40,000 rows\).*use to_spark"):
        held.to_frame()
    with pytest.raises(gm.InputError, match=r"collecting the edges of a \(200 rows\)"):
        gm.distance(edges, edges, engine="spark")


def test_the_manual_s_example(spark, tmp_path, monkeypatch, capsys):
    (example,) = re.findall(r"(?s)```py\n(.*?)```", (ROOT / "docs/spark.md").read_text())
    monkeypatch.chdir(tmp_path)
    exec(example.replace("data/", f"{ROOT}/data/"), {"gm": gm, "spark": spark})
    assert "|node_a|node_b|" in capsys.readouterr().out
    assert len(gm.load("out/karate").pairs) == 34


def test_a_held_matching_has_both_weights_and_follows_hints_where_the_edges_say_nothing(frame):
    a, b = (copies(200, heavy_tailed(200, seed, False, True))[0] for seed in (0, 1))
    ids, hints = np.arange(200), {k: 199 - k for k in range(200)}
    found = gm.match(*(frame(edge_table(own, False, ids)) for own in (a, b)), hints=hints, engine="spark", **BRIEF)
    assert (found._is_distributed, found.related, found.pairs) == (True, False, hints)
    edges = found.to_frame("edges")
    assert (2 * edges.weight_a.sum(), 2 * edges.weight_b.sum()) == pytest.approx((a.sum(), b.sum()))
    assert 2 * (edges.weight_a - edges.weight_b).abs().sum() == pytest.approx(found.cost)


def test_auto_leaves_a_large_frame_on_spark(spark, monkeypatch):
    ring = spark.range(40).selectExpr("id as src", "(id + 1) % 40 as dst")
    assert gm.distance(ring, ring, support="degree").engine == "local"
    monkeypatch.setattr("graphmatch_spark.io.distributed.MOST_COLLECTED_EDGES", 10)
    monkeypatch.setattr("graphmatch_spark.api.distance.inputs.MOST_EDGES_FOR_AUTO", 10)
    for support, engine, code in (("degree", "spark", "on_spark"), ("all", "local", "on_driver")):
        found = gm.distance(ring, ring, support=support)
        assert (found.engine, found.distance < 1e-9, code in [note.code for note in found.notes]) == (
            engine,
            True,
            True,
        )

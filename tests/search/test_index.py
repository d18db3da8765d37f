"""An index and its filters, against full scans."""

import json
import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphmatch_spark as gm
from graphmatch_spark.search import containment
from graphmatch_spark.search.nearest import NearestSearch
from tests.ged.oracles import EXTREME, LABELS, random_costs
from tests.ged.test_costs_by_label import tree_like
from tests.helpers import SHAPES, labelled_graph, without_checksums
from tests.subgraph.oracles import lacking, random_case


def collection(seed, count=24, directed=False):
    return [labelled_graph([seed, k], 1 + k % 7, 0.35, directed, 2 + k % 2) for k in range(count)]


def metric_for(seed):
    """Flat costs, tables, extreme ones of each, and mces, in turn."""
    if seed % 5 == 4:
        return {"metric": "mces", **LABELS}
    values = {"values": EXTREME} if seed % 5 >= 2 else {}
    return {
        "metric": "edit",
        "costs": random_costs(seed, 4, tables=("node", "edge") * (seed % 5 % 2), **values),
        **LABELS,
    }


def distances(found):
    return [one.distance for one in found]


@pytest.mark.parametrize("seed", range(40))
def test_no_filter_passes_a_distance(seed):
    graphs, options = collection(seed, directed=seed % 4 == 1), metric_for(seed)
    query = labelled_graph(seed, 3 + seed % 4, 0.4, seed % 3 == 1, 4)
    scan = gm.pairwise([query], graphs, details=True, **options)
    row, index = scan.distances[0], gm.Index(graphs, **options)
    prepared = index._prepared_for({})
    space = prepared.joiner(prepared.prepare_queries([prepared.read_query(query)], [])[0], [])
    for cutoff in (0.0, *np.sort(row)[[3, 12]].clip(max=1e90)):
        assert (space.filter_bounds(0, cutoff)[0] <= row).all()
        assert (space.refined_bounds(np.arange(len(graphs)), cutoff) <= row).all()
        found = index.nearest(query, within=cutoff)
        places = {one.position for one in found}
        assert (
            set(np.flatnonzero(row <= cutoff))
            <= places
            <= set(np.flatnonzero(scan.lower_bounds[0] <= cutoff * (1 + 1e-9)))
        )
    for k in (1, 5, 30):
        assert distances(index.nearest(query, k)) == pytest.approx(np.sort(row)[:k].tolist(), rel=1e-9)
    assert distances(gm.nearest(query, graphs, 4, **options)) == pytest.approx(np.sort(row)[:4].tolist(), rel=1e-9)


def test_the_filters_leave_only_the_answers_to_solve(monkeypatch):
    graphs, solved, take = [tree_like(seed, 12 + seed % 4) for seed in range(300)], [], NearestSearch._record
    monkeypatch.setattr(NearestSearch, "_record", lambda *given: solved.extend(given[1]["j"]) or take(*given))
    found = gm.Index(graphs, **LABELS).nearest(graphs[0], within=8)
    assert 1 < len(found) == len(solved) < 100


def test_graphs_past_63_nodes_are_searched_too():
    graphs = [tree_like(seed, 60 + 5 * seed) for seed in range(5)]
    query = graphs[3].copy()
    query.add_edge(0, 50, bond=7)
    assert [one[:3] for one in gm.Index(graphs, **LABELS).nearest(query, 1)] == [(3, "3", 1)]


def test_an_answer_that_is_not_proved_says_so():
    graphs = [labelled_graph(seed, 14, 0.4, labels=1) for seed in range(4)]
    found = gm.Index(graphs[1:], effort=1e-4).nearest(graphs[0], 1)
    assert (found.status, found[0].lower_bound < found[0].distance) == ("iteration_limit", True)
    assert "unproved" in [note.code for note in found.notes]


CONVEX = [{}, {"p": 1, "lam": 0.3, "features": "atom"}, {"support": "labels", "labels": "atom"}, {"layers": "bond"},
          {"weight": "size", "lam": 0.1}]  # fmt: skip


@pytest.mark.parametrize("options", CONVEX, ids=str)
def test_the_convex_metric_survives_saving_and_adding(options, tmp_path):
    graphs = [tree_like(seed, 4 + seed % 4) for seed in range(9)]
    for graph in graphs:
        nx.set_edge_attributes(graph, {(u, v): 0.5 + u * v for u, v in graph.edges}, "size")
    *graphs, query = graphs
    gm.Index(graphs[:3], "convex", **options).save(tmp_path)
    index = gm.load(tmp_path)
    index.add(graphs[3:])
    row = gm.pairwise([query], graphs, **options)[0]
    assert distances(index.nearest(query, 3)) == pytest.approx(np.sort(row)[:3], rel=2e-3)
    assert distances(index.neighbours([query, graphs[0]], 3)[0]) == pytest.approx(np.sort(row)[:3], rel=2e-3)
    matrix = gm.pairwise(graphs, **options)
    assert [distances(own)[0] for own in index.neighbours(k=1)] == pytest.approx(np.sort(matrix)[:, 1], rel=2e-3)


@pytest.mark.parametrize("seed", [0, 1, 4, None])
def test_batches_and_close_pairs(seed):
    graphs, options = collection(0), {"metric": "edit", **LABELS} if seed is None else metric_for(seed)
    index, matrix = gm.Index(graphs, **options), gm.pairwise(graphs, **options)
    within = float(np.quantile(matrix, 0.3))
    is_near = (matrix <= within * (1 + 1e-12)) & ~np.eye(len(graphs), dtype=bool)
    frame = index.neighbours(within=within, threads=3).to_frame()
    wanted = np.argwhere(is_near if seed in (0, 1) else np.triu(is_near)).tolist()
    assert sorted(frame[["query_position", "position"]].to_numpy().tolist()) == wanted
    np.testing.assert_allclose(frame["distance"], matrix[frame["query_position"], frame["position"]])
    np.testing.assert_allclose(list(map(distances, index.neighbours(graphs[:9], 3))), np.sort(matrix)[:9, :3])


def test_ctrl_c_keeps_the_answered_queries():
    def stop(done, total):
        raise KeyboardInterrupt

    found = gm.Index(collection(0), **LABELS).neighbours(k=1, progress=stop, threads=1)
    assert (found.status, len(found[0]), found[-1], found.notes[-1].code) == ("interrupted", 1, [], "cut_short")


@pytest.mark.spark
def test_a_batch_on_spark(spark):
    costs = {"node_substitute": lambda old, new: abs(ord(old) - ord(new)) / 30}
    for index in (gm.Index(collection(0), costs=costs, **LABELS), gm.Index(SHAPES, "convex")):
        there, here = (index.neighbours(within=2.5, engine=engine).to_frame() for engine in ("spark", "local"))
        pd.testing.assert_frame_equal(there, here, rtol=1e-12)
    there, here = (index.nearest("ring1.csv", engine=engine).to_frame() for engine in ("spark", "local"))
    # The engines reach a graph with different cutoffs, and so may solve it by different methods.
    pd.testing.assert_frame_equal(there, here, rtol=1e-3)
    assert (there.lower_bound <= here.distance).all() and (here.lower_bound <= there.distance).all()


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "kinds", [(False, False, 1, 1), (False, True, 2, 2), (True, True, 2, 2), (True, False, 1, 3)], ids=str
)
def test_containing_gives_what_networkx_gives(kinds, compiled, monkeypatch):
    monkeypatch.setattr(containment, "_MOST_KINDS", 100 * compiled)
    patterns, graphs = zip(*(random_case(seed, *kinds, sizes=(4, 8)) for seed in range(25)), strict=True)
    index = gm.Index(graphs, node_label="kind", edge_label="bond")
    matcher = nx.isomorphism.DiGraphMatcher if kinds[0] else nx.isomorphism.GraphMatcher
    for pattern in patterns[:8]:
        matchers = [matcher(graph, pattern, dict.__eq__, dict.__eq__) for graph in graphs]
        for induced, holds in ((False, matcher.subgraph_is_monomorphic), (True, matcher.subgraph_is_isomorphic)):
            found = index.containing(pattern, induced=induced)
            assert [one.position for one in found] == [k for k, own in enumerate(matchers) if holds(own)]
            assert all(lacking(pattern, graphs[one.position], one.match, induced) == [] for one in found)


def test_a_stopped_search_for_a_pattern_is_not_complete():
    index = gm.Index([nx.cycle_graph(41), nx.cycle_graph(600), nx.grid_2d_graph(20, 20)])
    found = index.containing(nx.cycle_graph(41), time_limit=0.3)
    assert ([one.position for one in found], found.complete, found.status) == ([0], False, "time_limit")
    assert [one.position for one in index.containing(nx.path_graph(500))] == [1]


def test_saving_adding_and_saving_again(tmp_path):
    graphs, costs = collection(0), random_costs(1, 5, EXTREME)
    graphs[-1] = nx.relabel_nodes(labelled_graph(0, 5, 0.5, labels=5), lambda node: ("node", node))
    whole = gm.Index(graphs, costs=costs, **LABELS)
    gm.Index(graphs[:10], costs=costs, **LABELS).save(tmp_path)
    index = gm.load(tmp_path)
    assert isinstance(index._catalogue.library.heads.base, np.memmap)
    with pytest.raises(gm.InputError, match="no node attribute 'atom'"):
        index.add([nx.empty_graph(2)])
    index.add(graphs[10:])
    index.save(tmp_path)
    for own in (gm.load(tmp_path), pickle.loads(pickle.dumps(index))):
        assert (own.names, own.nearest(graphs[-1], 8)) == (whole.names, whole.nearest(graphs[-1], 8))
        assert nx.utils.graphs_equal(own[-1].to_networkx(), graphs[-1])
    assert gm.nearest("3", tmp_path, 8, **LABELS) == whole.nearest(graphs[3], 8)
    with pytest.raises(gm.InputError, match="built with edge_label = 'bond', and not 'other'"):
        gm.nearest("3", tmp_path, edge_label="other")


def test_a_function_must_be_given_again(tmp_path):
    graphs = [nx.random_geometric_graph(4, 0.5, seed=seed) for seed in range(5)]
    options = {"node_label": "pos", "costs": {"node_substitute": math.dist}}
    (index := gm.Index(graphs, **options)).save(tmp_path)
    with pytest.raises(gm.InputError, match="was a function, which cannot be saved"):
        gm.load(tmp_path).nearest(graphs[0])
    assert gm.Index(gm.load(tmp_path), **options).nearest(graphs[0]) == index.nearest(graphs[0])


@pytest.mark.parametrize("file", ["heads", "labels", "node_starts", "arc_starts", "kinds", "codes", "directed"])
def test_a_damaged_index_is_refused(file, tmp_path):
    gm.Index(collection(0), **LABELS).save(tmp_path)
    without_checksums(tmp_path)
    path = tmp_path / f"index-{file}.npy"
    array = np.load(path)
    for damaged in (array[..., :-1], np.full_like(array, 120) if file != "directed" else array * 1.0, None):
        np.save(path, damaged) if damaged is not None else path.write_bytes(path.read_bytes()[:50])
        with pytest.raises(gm.InputError, match="is damaged"):
            gm.load(tmp_path).nearest("0")


def test_a_newer_index_asks_for_an_upgrade(tmp_path):
    gm.Index(collection(0)).save(tmp_path)
    (tmp_path / "index.json").write_text('{"format_version": 3}')
    without_checksums(tmp_path)
    with pytest.raises(gm.InputError, match="upgrade"):
        gm.load(tmp_path)


def test_the_commands(cli, write, tmp_path):
    first, more = (
        write("first.smi", "CCO ethanol\nCCN ethylamine\n"),
        write("more.smi", "CC(=O)O acid\nc1ccccc1O phenol\n"),
    )
    out = tmp_path / "index"
    assert "give --out" in cli("index", first)[2]
    assert cli("index", first, "--molecules", "--out", out)[0] == 0
    assert gm.load(out).names == ["ethanol", "ethylamine"]
    assert "holds no index" in cli("index", more, "--add", "--out", tmp_path / "none")[2]
    assert json.loads(cli("index", more, "--add", "--out", out, "--json")[1])["graphs"] == 4

    def answer(*words):
        status, printed, errors = cli(*words, "--json", "--out", tmp_path / "answer")
        assert (status, cli("report", tmp_path / "answer")[0]) == (0, 0), errors
        return json.loads(printed)

    assert [one["name"] for one in answer("nearest", "CCCO", out, "--within", 2)["neighbours"]] == ["ethanol"]
    assert [one["name"] for one in answer("containing", "CO", out)["graphs"]] == ["ethanol", "acid", "phenol"]
    assert answer("containing", "CS", more, "--molecules")["graphs"] == []
    assert [len(own) for own in answer("neighbours", out, "--within", 2)["neighbours"]] == [2, 0, 0, 0]
    assert answer("neighbours", out, "--within", 0)["pairs"] == 0
    assert answer("neighbours", first, "--queries", more, "-k", 1, "--molecules")["pairs"] == 2
    job = write("job.toml", 'command = "nearest"\nquery = "ethanol"\ncollection = "index"\nk = 2')
    nearest = json.loads(cli("run", job, "--json")[1])["neighbours"]
    assert [(one["name"], one["distance"]) for one in nearest] == [("ethanol", 0), ("ethylamine", 1)]
    assert cli("report", out)[0] == 0
    assert "an index of 4 graphs" in (out / "report.html").read_text()
    assert "would overwrite" in cli("nearest", "CCO", out, "--out", out)[2]
    assert len(gm.load(out)) == 4


def test_the_listed_neighbours_of_letters(public_data):
    costs = {"node_substitute": "0.75*euclidean", "node_insert": 0.675, "node_delete": 0.675}
    costs |= {"edge_insert": 0.425, "edge_delete": 0.425}
    index = gm.Index(public_data / "letter/train.jsonl", node_label="xy", costs=costs)
    listed = map(json.loads, (public_data / "letter/test.jsonl").read_text().splitlines())
    for found, row in zip(index.neighbours(public_data / "letter/test.jsonl"), listed, strict=True):
        assert distances(found) == pytest.approx(row["distances"], abs=1e-5)

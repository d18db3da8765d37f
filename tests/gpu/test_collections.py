"""Batches of small pairs on the GPU engine, against the local engine's tight intervals."""

import networkx as nx
import numpy as np
import pytest

import graphmatch_spark as gm
from graphmatch_spark.relaxation.gpu import small_pairs
from graphmatch_spark.search import convex_space, on_gpu
from tests.helpers import labelled_graph, random_graph

PLAIN = [random_graph(seed, n, "weighted", 0.4) for seed, n in enumerate((6, 9, 18))]
LABELLED = [labelled_graph(seed, 7 + seed, 0.3) for seed in range(3)]
COLLECTIONS = {
    "two sizes of tile": (PLAIN, {}),
    "labels": (LABELLED, {"node_label": "atom", "edge_label": "bond"}),
    "a support": (LABELLED[:2], {"support": "labels", "labels": "atom", "p": 1}),
    "directed layers": ([labelled_graph(seed, 6, 0.3, True) for seed in range(2)], {"edge_label": "bond", "p": 3}),
    "equal graphs and classes": ([nx.star_graph(5), nx.path_graph(7), nx.star_graph(5)], {"p": np.inf, "tol": 0.05}),
    "double precision": ([nx.star_graph(4), nx.path_graph(5)], {"tol": 1e-7}),
}


@pytest.fixture
def no_cores(monkeypatch):
    """Make it an error to solve a pair on the cores, after the reference is made."""

    def forbid():
        for name in ("solve_small", "solve_pair"):
            monkeypatch.setattr(convex_space.ConvexSpace, name, None)

    return forbid


@pytest.mark.parametrize("name", COLLECTIONS)
def test_each_interval_holds_the_optimum_within_the_tolerance(name, no_cores):
    graphs, options = COLLECTIONS[name]
    tight = gm.pairwise(graphs, details=True, **options | {"tol": 1e-9})
    no_cores()
    result = gm.pairwise(graphs, details=True, engine="gpu", **{"tol": 0.01} | options)
    assert (result.engine, result.status) == ("gpu", "optimal")
    assert (result.lower_bounds <= tight.distances).all()
    assert (result.distances >= tight.lower_bounds).all()
    assert (result.lower_bounds >= (1 - options.get("tol", 0.01)) * result.distances).all()


def test_a_batch_takes_the_steps_of_the_general_method():
    """Both restart after 32 steps, which a wrong preconditioner, anchor or distance would change."""
    graphs, options = [labelled_graph(seed, 9, 0.3) for seed in range(2)], {"node_label": "atom", "edge_label": "bond"}
    result = gm.pairwise(graphs, details=True, engine="gpu", tol=3e-4, **options)
    assert result.iterations > 32
    general = gm.distance(*graphs, tol=0, max_iter=result.iterations, method="accelerated", **options)
    assert result.distances[0, 1] == pytest.approx(general.distance, rel=3e-6)
    assert result.lower_bounds[0, 1] == pytest.approx(general.lower_bound, rel=3e-6)


def test_nearest_neighbours_and_embed(no_cores, monkeypatch):
    graphs = [nx.path_graph(6), nx.cycle_graph(6), nx.complete_graph(6)]
    distances = gm.pairwise(graphs, tol=1e-6)
    no_cores()
    monkeypatch.setattr(small_pairs, "_TERMS_AT_ONCE", 512)
    found = gm.nearest(nx.star_graph(5), graphs, 1, engine="gpu", tol=0.05)
    assert ([hit.position for hit in found], found.engine) == ([0], "gpu")
    lists = gm.Index(graphs, metric="convex").neighbours(k=1, engine="gpu")
    assert [hits[0].position for hits in lists] == [1, 0, 1]
    embedding = gm.embed(graphs, engine="gpu", tol=0.01)
    assert embedding.engine == "gpu"
    points = np.asarray(embedding.coordinates)
    np.testing.assert_allclose(np.linalg.norm(points[:, None] - points, axis=2), distances, atol=0.05)


def test_large_pairs_go_one_by_one_and_others_to_the_cores(monkeypatch):
    graphs = [random_graph(seed, 70) for seed in range(2)]
    expected = gm.pairwise(graphs)[0, 1]
    result = gm.pairwise(graphs, engine="gpu", details=True)
    assert result.distances[0, 1] == expected
    assert "on_cores" in [note.code for note in result.notes]
    monkeypatch.setattr(on_gpu, "_LARGE_WORK", 0)
    monkeypatch.setattr("graphmatch_spark.relaxation.engines.starting.LocalBlocks", None)
    result = gm.pairwise(graphs, engine="gpu", details=True)
    assert result.distances[0, 1] == pytest.approx(expected, rel=1e-3)
    assert "on_cores" not in [note.code for note in result.notes]


def test_pairs_with_extreme_numbers_are_left_to_the_general_solver():
    graphs = [1e-120 * PLAIN[0], 1e-120 * PLAIN[1]]
    assert gm.pairwise(graphs, engine="gpu")[0, 1] == pytest.approx(
        1e-120 * gm.pairwise(PLAIN[:2])[0, 1], rel=2e-3, abs=0
    )

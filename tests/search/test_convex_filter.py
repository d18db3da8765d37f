import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import graphmatch_spark as gm
from graphmatch_spark.search import convex_space
from graphmatch_spark.search.prepared import Metric


def drawn(random, directed=False, signed=False, labels="CNO"):
    graph = nx.gnp_random_graph(int(random.integers(1, 9)), 0.5, int(random.integers(1000)), directed)
    for _, _, edge in graph.edges(data=True):
        edge.update(weight=random.normal() if signed else 1.0, label=str(random.choice(list("-="))))
    for _, node in graph.nodes(data=True):
        node.update(label=str(random.choice(list(labels))), charge=random.normal())
    return graph


def bounds_of(graphs, **options):
    loaded = gm.read_collection(graphs)
    return Metric.of(options).settled(loaded).space(loaded, []).filter_bounds(0, np.inf)[0]


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"signed": True}])
@pytest.mark.parametrize("labels", [{"node_label": False, "edge_label": False}, {}, {"features": "charge", "lam": 0.3}])
def test_no_bound_passes_the_distance(p, kind, labels):
    random = np.random.default_rng(0)
    graphs = [drawn(random, **kind) for _ in range(13)]
    distances, bounds = gm.pairwise(graphs, p=p, **labels)[-1, :-1], bounds_of(graphs, p=p, **labels)
    assert (bounds <= distances).all()
    assert bounds.sum() > 0.4 * distances.sum()


def test_the_bound_is_the_optimum_over_the_row_and_column_sums():
    a, b = (nx.to_numpy_array(nx.barabasi_albert_graph(12, k, seed=k)) for k in (1, 3))
    z = cp.Variable((12, 12), nonneg=True)
    stochastic = [z.sum(axis=0) == 1, z.sum(axis=1) == 1]
    rows, columns = (
        cp.Problem(cp.Minimize(cp.sum_squares(cp.sum(a @ z - z @ b, k))), stochastic).solve() for k in (0, 1)
    )
    assert bounds_of([a, b])[0] ** 2 == pytest.approx((rows + columns - (a.sum() - b.sum()) ** 2 / 12) / 12, 1e-4)


@pytest.mark.parametrize("labels", ["CNO", "ON", "SC"])
def test_an_index_finds_what_a_scan_does(labels, monkeypatch):
    monkeypatch.setattr(convex_space, "_PRESOLVED_AT_ONCE", 4)
    random = np.random.default_rng(1)
    index = gm.Index(graphs := [drawn(random) for _ in range(60)], metric="convex")
    for query in (drawn(random, labels=labels) for _ in range(4)):
        found = [one.distance for one in index.nearest(query, 5)]
        assert found == pytest.approx(np.sort(gm.pairwise([query], graphs)[0])[:5], 3e-3)

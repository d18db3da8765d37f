import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import graphmatch_spark as gm
from graphmatch_spark.relaxation.methods import accelerated, adaptive
from graphmatch_spark.relaxation.small import solve as small

TREES = [nx.barabasi_albert_graph(n, 1, seed=n) for n in (420, 350)]


def optimum(a, b, p, allowed=1):
    z = cp.Variable(a.shape, nonneg=True)
    constraints = [z.sum(axis=0) == 1, z.sum(axis=1) == 1, z <= allowed]
    return cp.Problem(cp.Minimize(cp.pnorm(cp.vec(a @ z - z @ b, order="C"), p)), constraints).solve("CLARABEL")


@pytest.mark.parametrize("p", [1, 2, 3, np.inf])
@pytest.mark.parametrize("kind", ["plain", "signed and directed", "labels"])
def test_an_adapted_run_reaches_the_optimum(p, kind, monkeypatch):
    monkeypatch.setattr(accelerated, "can_adapt", lambda plan: plan.dense)
    monkeypatch.setattr(accelerated, "FIRST_ITERATION", 0)
    a, b = (nx.to_numpy_array(nx.barabasi_albert_graph(18, 1, seed)) for seed in (1, 2))
    labels = np.arange(18) % 2 * (kind == "labels")
    if kind == "signed and directed":
        a, b = np.random.default_rng(0).normal(size=(2, 18, 18)) * (a, b)
    found = gm.distance(a, b, p=p, method="accelerated", tol=1e-5, support="labels", labels=(labels, labels))
    assert found.status == "optimal"
    assert found.distance == pytest.approx(optimum(a, b, p, labels[:, None] == labels), 1e-4)


def test_adapting_saves_iterations_on_trees(monkeypatch):
    adapted = gm.distance(*TREES, p=1, method="accelerated")
    monkeypatch.setattr(adaptive, "_FEWEST_VARIABLES", np.inf)
    plain = gm.distance(*TREES, p=1, method="accelerated")
    assert adapted.distance == pytest.approx(plain.distance, 1e-3)
    assert adapted.iterations < 0.7 * plain.iterations


def test_an_adapted_run_resumes_where_it_stopped(tmp_path):
    options = {"p": 1, "method": "accelerated", "tol": 0, "precision": "double", "threads": 1}
    gm.distance(*TREES, max_iter=300, checkpoint=tmp_path, **options)
    resumed, whole = (gm.distance(*TREES, max_iter=480, **options, **more) for more in ({"checkpoint": tmp_path}, {}))
    assert resumed.history[-1].primal_residual == pytest.approx(whole.history[-1].primal_residual, 1e-9)


@pytest.mark.spark
@pytest.mark.parametrize("layout", ["resident", "rdd"])
def test_spark_adapts_as_the_local_engine_does(layout, spark, monkeypatch):
    monkeypatch.setattr(accelerated, "FIRST_ITERATION", 0)
    monkeypatch.setattr(accelerated, "STEPS_BETWEEN_CHECKS", 3)
    options = {"method": "accelerated", "tol": 0, "precision": "double", "max_iter": 7}
    local = gm.distance(*TREES, **options).history[-1]
    remote = gm.distance(*TREES, engine="spark", layout=layout, partitions=3, **options).history[-1]
    assert remote[2:] == pytest.approx(local[2:], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("layers", "nodes", "p"), [(1, 2600, 1), (2, 1850, 2)])
def test_products_by_strips_are_those_by_tiles(layers, nodes, p):
    a, b = (
        [sp.random_array((nodes, nodes), density=4 / nodes, rng=k + side) for k in range(layers)] for side in (0, 9)
    )
    options = {"layers": True, "p": p, "tol": 0, "max_iter": 3, "method": "accelerated"}
    # In single precision the arrays are half as large, and so are multiplied a tile at a time.
    by_strips, by_tiles = (gm.distance(a, b, precision=own, **options).history[-1] for own in ("double", "single"))
    assert by_strips[2:] == pytest.approx(by_tiles[2:], rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("lam", [0, 0.5])
def test_dense_graphs_are_solved_in_batches(p, lam, monkeypatch):
    random = np.random.default_rng(0)
    graphs = [np.triu(random.normal(0.5, 1, (n, n))) for n in (13, 17, 14)]
    graphs, features = [own + own.T for own in graphs], [random.random((len(own), 2)) for own in graphs]
    options = {"p": p} | ({"features": features, "lam": lam} if lam else {})
    with monkeypatch.context() as patched:
        patched.setattr("graphmatch_spark.search.convex_space.solve", None)
        batched = gm.pairwise(graphs, details=True, **options)
    monkeypatch.setattr(small.SmallPairs, "holds", lambda _, pairs: np.zeros(len(pairs), bool))
    single = gm.pairwise(graphs, details=True, **options)
    assert batched.distances == pytest.approx(single.distances, 1e-3)
    assert batched.iterations < 1.5 * single.iterations
    if not lam:
        assert batched.lower_bounds[0, 1] <= optimum(np.pad(graphs[0], (0, 4)), graphs[1], p) <= batched.distances[0, 1]

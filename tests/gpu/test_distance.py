"""One pair on the GPU engine, against the local engine step for step, and against CVXPY and exact optima."""

import json
import os
import pickle
import signal
import subprocess
import sys
from functools import partial

import networkx as nx
import numpy as np
import pytest
import torch

import graphmatch_spark as gm
from graphmatch_spark import optimize
from graphmatch_spark.relaxation import soft_matching
from graphmatch_spark.relaxation.gpu import blocks, bounds, device, memory
from tests.claims import checks
from tests.helpers import (
    COMMAND,
    FLORENTINE,
    KARATE,
    ROOT,
    convex_optimum,
    holds,
    objective,
    random_graph,
    random_layers,
    shuffled,
)

A, B = random_graph(0, 12), random_graph(1, 10)
COSTS = np.random.default_rng(0).random((12, 10))
SPARSE = random_graph(0, 70, "signed", 0.02), random_graph(1, 66, "signed", 0.02)
NARROW = random_graph(0, 40, "weighted", 0.1), random_graph(1, 36, "weighted", 0.1)
LAYERS = random_layers(0, 35, 2, "directed", 0.02), random_layers(1, 33, 2, "directed", 0.02)
FULL_LAYERS = random_layers(0, 35, 2, "signed", 0.5), random_layers(1, 33, 2, "signed", 0.5)
PROBLEMS = {
    **{f"p = {p}": (A, B, {"p": p}) for p in (1, 1.5, 2, 3, 5, np.inf)},
    "costs": (A, B, {"dissimilarity": COSTS - 0.5}),
    "several tiles": (*SPARSE, {"lam": 0.1}),
    "merged classes": (nx.balanced_tree(3, 3), nx.barbell_graph(5, 6), {"p": 3}),
    "one class": (1 - np.eye(6), nx.path_graph(6), {}),
    "no edges": (np.zeros((12, 12)), np.zeros((10, 10)), {"dissimilarity": COSTS}),
    "masked": (A, B, {"support": "labels", "labels": (np.arange(12) % 2, np.arange(10) % 2)}),
    "layers": (*LAYERS, {"layers": True}),
    "full matrices in layers": (*FULL_LAYERS, {"layers": True, "p": 1, "lam": 0.1}),
    "narrow": (*NARROW, {"support": "degree", "lam": 0.1}),
    "narrow layers": (*LAYERS, {"support": "wl:2", "layers": True, "p": 1}),
    "explicit pairs": (A, B, {"support": (COSTS < 0.3) | np.eye(12, 10, dtype=bool), "p": 3}),
    "forbidden pairs": (A, B, {"dissimilarity": np.where(COSTS < 0.8, COSTS, np.inf)}),
    **{f"spectral, p = {p}": (A, B, {"method": "spectral", "p": p, "lam": 0.1}) for p in (1, 2, 3)},
    "spectral on classes": (nx.balanced_tree(3, 2), nx.barbell_graph(5, 6), {"method": "spectral"}),
}
STEPS = {"tol": 0, "method": "accelerated", "precision": "double"}
needs_a_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


def assert_alike(result, expected, error=1e-9):
    assert [step.iteration for step in result.history] == [step.iteration for step in expected.history]
    for field in ("distance", "lower_bound", "primal_residual", "dual_residual"):
        values = ([getattr(step, field) for step in each.history] for each in (result, expected))
        np.testing.assert_allclose(*values, rtol=error, atol=error, err_msg=field)
    assert abs(result.soft_matching() - expected.soft_matching()).max() <= error


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_takes_the_steps_of_the_local_engine(name, monkeypatch):
    monkeypatch.setattr(bounds, "STRIP_ENTRIES", 1000)
    a, b, options = PROBLEMS[name]
    options = STEPS | {"max_iter": 5 if a is SPARSE[0] or a is LAYERS[0] else 36} | options
    result = gm.distance(a, b, engine="gpu", **options)
    assert (result.engine, result.method) == ("gpu", options["method"])
    assert_alike(result, gm.distance(a, b, **options))


@pytest.mark.parametrize("name", ["p = 1.5", "narrow", "full matrices in layers", "spectral, p = 2"])
def test_single_precision_takes_nearly_those_steps(name):
    a, b, options = PROBLEMS[name]
    options = STEPS | {"max_iter": 12, "precision": "single"} | options
    result = gm.distance(a, b, engine="gpu", **options)
    assert result.precision == "single"
    assert_alike(result, gm.distance(a, b, **options), 1e-4)


@pytest.mark.parametrize("method", ["accelerated", "spectral"])
def test_single_precision_goes_on_in_double_to_the_optimum(method):
    a, b = nx.to_numpy_array(nx.star_graph(4)), nx.to_numpy_array(nx.path_graph(5))
    result = gm.distance(a, b, engine="gpu", method=method, precision="single", tol=1e-8)
    assert (result.status, result.precision) == ("optimal", "double")
    assert holds(result, convex_optimum(a, b, 2), 1e-6)


def test_the_upper_bound_is_the_objective_of_a_feasible_matrix_in_double_precision():
    b = random_graph(1, 12, "weighted")
    result, again = (gm.distance(A, b, engine="gpu", precision="single", max_iter=7) for _ in range(2))
    z = result.soft_matching().toarray()
    np.testing.assert_allclose(np.append(z.sum(0), z.sum(1)), 1, rtol=0, atol=1e-14)
    assert z.min() >= 0
    assert objective(A, b, z, 2) == pytest.approx(result.distance, rel=1e-14)
    assert (again.lower_bound, again.distance) == (result.lower_bound, result.distance)


def test_no_claim_is_false_on_extreme_numbers(monkeypatch):
    distance = gm.distance
    monkeypatch.setattr(
        gm, "distance", lambda *given, **options: distance(*given, **options | {"max_iter": 64}, engine="gpu")
    )
    statuses = [checks.distance(np.random.default_rng(seed)) for seed in range(8)]
    assert "optimal" in statuses


@pytest.mark.parametrize("name", ["costs", "narrow", "full matrices in layers", "spectral, p = 2"])
@pytest.mark.parametrize("engines", [("gpu", "local"), ("local", "gpu")], ids="-".join)
def test_a_checkpoint_of_either_engine_resumes_in_the_other(name, engines, tmp_path):
    a, b, options = PROBLEMS[name]
    solve = partial(gm.distance, a, b, **STEPS | options)
    results = []
    for first, second in (engines, ("local", "local")):
        solve(max_iter=3, engine=first, checkpoint=tmp_path / first / second)
        results.append(solve(max_iter=6, engine=second, checkpoint=tmp_path / first / second, resume=True))
    assert results[0].engine == engines[1]
    assert "resumed at iteration 3" in results[0].notes
    assert_alike(*results)


def test_the_best_matrix_of_a_checkpoint_is_the_answer_if_no_step_is_left(tmp_path):
    saved = gm.distance(A, B, max_iter=3, checkpoint=tmp_path, **STEPS)
    assert_alike(gm.distance(A, B, max_iter=3, checkpoint=tmp_path, resume=True, engine="gpu", **STEPS), saved)


def test_limits_progress_and_ctrl_c():
    optimum, told = convex_optimum(A, B, 2), []

    def interrupt(progress):
        told.append(progress)
        os.kill(os.getpid(), signal.SIGINT)

    stopped = gm.distance(A, B, engine="gpu", progress=interrupt, **STEPS)
    assert (stopped.status, stopped.history) == ("interrupted", told)
    late = gm.distance(*SPARSE, engine="gpu", time_limit=0.01, **STEPS)
    assert late.status == "time_limit"
    assert holds(stopped, optimum)
    assert holds(late, gm.distance(*SPARSE).distance, 0.1)


def test_a_problem_that_does_not_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(device, "available_bytes", lambda: 2e8)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (2e8, 2e8))
    a, b = (nx.gnm_random_graph(4000, 20_000, seed) for seed in range(2))
    with pytest.raises(
        gm.InputError, match=r"[\d,]{10} variables .* 1\.\d GB of the GPU's memory and 0\.\d GB is free"
    ):
        gm.distance(a, b, engine="gpu")


def test_deezer_is_expected_to_fit_in_80_gb():
    assert memory.dense_bytes(41_774 * 47_544, 1, False, np.float32) < 80e9


def test_a_run_stays_in_single_precision_if_double_does_not_fit(monkeypatch):
    monkeypatch.setattr(blocks, "free_bytes", lambda _: 0)
    result = gm.distance(A, B, engine="gpu", method="spectral", precision="single", tol=0, max_iter=120)
    assert result.precision == "single"
    assert "single_precision" in [note.code for note in result.notes]
    assert holds(result, convex_optimum(A, B, 2))


def test_a_huge_soft_matching_is_fetched_only_on_request(monkeypatch, tmp_path, cli):
    expected = gm.distance(KARATE, FLORENTINE, tol=0.05, method="spectral", precision="double")
    monkeypatch.setattr(soft_matching, "_HUGE", 100)
    with monkeypatch.context() as patch:
        patch.setattr(bounds.Rounding, "fetch", None)
        flags = "--engine", "gpu", "--tol", 0.05, "--method", "spectral", "--checkpoint-every", "inf"
        status, shown, _ = cli("distance", KARATE, FLORENTINE, *flags, "--out", tmp_path, "--json")
        assert (status, json.loads(shown)["engine"]) == (0, "gpu")
        assert not [file for file in tmp_path.rglob("*") if file.name.startswith(("soft", "state"))]
        assert gm.load(tmp_path).distance == pytest.approx(expected.distance, rel=1e-3)
        result = gm.distance(KARATE, FLORENTINE, tol=0.05, method="spectral", precision="double", engine="gpu")
        result.report(tmp_path / "report.html")
        assert pickle.loads(pickle.dumps(result)).distance == result.distance
    assert "soft_matching_not_saved" in [note.code for note in result.notes]
    assert abs(result.soft_matching() - expected.soft_matching()).max() < 1e-9
    assert len(result.to_frame()) == result.soft_matching().nnz


def test_match_takes_its_dense_relaxation_from_the_gpu_as_far_as_it_fits(monkeypatch):
    a = random_graph(0, 40, density=0.2)
    b, order = shuffled(a, 0)
    b[0, 1] = b[1, 0] = 1 - b[0, 1]
    monkeypatch.setattr("graphmatch_spark.alignment.strategies._DENSE_ENTRIES", 0)
    result = gm.match(a, b, engine="gpu", max_iter=32)
    assert (result.engine, result.strategy, result.permutation.tolist()) == ("gpu", "dense", order.argsort().tolist())
    monkeypatch.setattr(memory, "free_bytes", lambda _: 0)
    result = gm.match(a, b, engine="gpu")
    assert (result.engine, result.strategy) == ("local", "sparse")


@pytest.mark.parametrize(
    "call",
    [
        partial(gm.distance, A, B, method="nested"),
        partial(gm.edit_distance, A, B),
        partial(gm.find, B, A),
        partial(gm.pairwise, [A, B], metric="edit"),
        partial(gm.match_across_sites, A, B, nx.path_graph(12)),
        partial(optimize.optimal_design, COSTS),
        partial(optimize.robust_fit, COSTS, COSTS[:, 0]),
        partial(optimize.consensus, COSTS, 1 - np.eye(12)),
    ],
    ids=lambda call: call.func.__name__,
)
def test_other_work_refuses_the_gpu(call):
    with pytest.raises(gm.InputError, match="does not run on the GPU engine"):
        call(engine="gpu")


def test_a_missing_device_is_an_engine_error():
    environment = os.environ | {"TRITON_INTERPRET": "0", "CUDA_VISIBLE_DEVICES": ""}
    command = [*COMMAND, "distance", KARATE, FLORENTINE, "--engine", "gpu"]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode
    assert "needs a CUDA GPU" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_without_the_extra_nothing_imports_it_and_the_error_names_it():
    program = f"""
import sys
sys.modules["torch"] = sys.modules["triton"] = None
import graphmatch_spark as gm
assert gm.distance({str(KARATE)!r}, {str(FLORENTINE)!r}).engine == "local"
gm.pairwise({str(ROOT / "data/shapes")!r})
gm.match({str(KARATE)!r}, {str(FLORENTINE)!r}, engine="gpu")
"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "EngineError: the GPU engine needs PyTorch and Triton" in said
    assert "extra gpu" in said


@needs_a_gpu
@pytest.mark.parametrize(("nodes", "support", "p"), [(3000, "all", 1), (3000, "all", 2), (20_000, "wl:1", 2)])
def test_large_problems_agree_and_repeat_exactly(nodes, support, p):
    a, b = (nx.barabasi_albert_graph(nodes, 4, seed) for seed in range(2))
    options = STEPS | {"p": p, "support": support, "max_iter": 32}
    result, again = (gm.distance(a, b, engine="gpu", **options) for _ in range(2))
    assert (again.lower_bound, again.distance) == (result.lower_bound, result.distance)
    assert_alike(result, gm.distance(a, b, **options), 1e-7)

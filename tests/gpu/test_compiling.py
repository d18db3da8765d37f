"""The interpreter checks no types, so the kernels are also compiled to machine code, with real calls' arguments."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
import triton

import graphmatch_spark as gm
from graphmatch_spark.relaxation.gpu import kernels, pair_kernel
from tests.helpers import ROOT, labelled_graph, random_graph, random_layers

SHARED_MEMORY_OF_H100 = 227 * 1024


def calls():
    a, b, step = random_graph(0, 12), random_graph(1, 10), {"engine": "gpu", "max_iter": 2, "method": "accelerated"}
    for p, precision in (
        (1, "single"),
        (2, "single"),
        (1.5, "single"),
        (3, "double"),
        (np.inf, "double"),
        (5, "single"),
    ):
        gm.distance(a, b, p, precision=precision, **step)
    gm.distance(random_layers(0, 9), random_layers(1, 9), layers=True, lam=0.1, precision="double", **step)
    gm.distance(random_graph(0, 40, density=0.1), random_graph(1, 40, density=0.1), support="degree", **step)
    gm.distance(random_graph(0, 32, "weighted", 0.9), random_graph(1, 32, "weighted", 0.9), **step)
    gm.distance(1 - np.eye(4), b[:4, :4], **step)  # one row, and Triton takes an argument of 1 for a constant
    gm.distance(a, b, **step | {"method": "spectral"})
    labelled = [labelled_graph(seed, 24, 0.2) for seed in range(2)]
    batch = {"engine": "gpu", "max_iter": 32, "tol": 0.9}
    gm.pairwise(labelled, node_label="atom", edge_label="bond", **batch)
    gm.pairwise([random_graph(0, 40), random_graph(1, 40)], p=1, **batch)
    gm.pairwise([a, b], p=5, **batch | {"tol": 1e-6})


def variant(value):
    if isinstance(value, tuple):
        return tuple(map(variant, value))
    if isinstance(value, torch.Tensor):
        return value.dtype
    return value == 1 if isinstance(value, int) else type(value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*missed the tolerance")
def test_every_kernel_compiles_for_an_h100(tmp_path, monkeypatch):
    launches, kind = {}, type(kernels.mix_rows)

    def recording(kernel, *arguments, grid, warmup, run=kind.run, **constants):
        launch = kernel.fn.__module__, kernel.fn.__name__, arguments, constants
        launches.setdefault((launch[1], variant(arguments), *constants.values()), launch)
        return run(kernel, *arguments, grid=grid, warmup=warmup, **constants)

    monkeypatch.setattr(kind, "run", recording)
    calls()
    (tmp_path / "launches").write_bytes(pickle.dumps(list(launches.values())))
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.gpu.compile_for_hopper", tmp_path / "launches"]
    ended = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[-3000:]
    names, shared_memory, atomics = zip(*map(json.loads, ended.stdout.splitlines()), strict=True)
    launched = {
        name
        for module in (kernels, pair_kernel)
        for name, value in vars(module).items()
        if isinstance(value, triton.KernelInterface) and value.fn.__module__ == module.__name__ and name[0] != "_"
    }
    assert set(names) == launched
    assert max(shared_memory) <= SHARED_MEMORY_OF_H100
    assert not any(atomics)

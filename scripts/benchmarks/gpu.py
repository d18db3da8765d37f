"""The GPU engine, beside the local engine on all the cores and the same iteration in plain PyTorch.

Every time includes the certificates. Each call is made once before it is timed, which compiles its kernels.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import graphmatch_spark as gm
from graphmatch_spark.graph.generators import generate_pair
from graphmatch_spark.relaxation.engines.starting import require_engine
from graphmatch_spark.runtime.options import Settings

from .common import data_folder, read_unlabelled, report, require_within, timed
from .large_matching import losing_edges, positions_of, rows_of

# A step in the dense form moves about this many bytes for each entry.
BYTES_AN_ENTRY = 64


def _warm(work: Callable[[], Any]) -> tuple[float, Any]:
    work()
    return timed(work)


def _iteration(engine: str, a: Any, b: Any, steps: int, **options: Any) -> tuple[float, gm.DistanceResult]:
    """The seconds of an iteration after the first certificate, with its share of the later ones."""
    solve = partial(gm.distance, a, b, tol=0, method="accelerated", precision="single", engine=engine, **options)
    solve(max_iter=2)
    result = solve(max_iter=steps)
    first, last = result.history[0], result.history[-1]
    return (last.seconds - first.seconds) / (last.iteration - first.iteration), result


def plain_pytorch(a: Any, b: Any, p: int, steps: int) -> tuple[float, float]:
    """The seconds of an iteration in PyTorch's own operations, for undirected unweighted graphs of one size.

    It has no restarts and no certificates. Also returned is the objective at its last Z, with the rows scaled to 1.
    """
    import torch

    from graphmatch_spark.relaxation.gpu.device import find_device

    device, n = find_device(), a.shape[0]
    left, right = (
        torch.sparse_csr_tensor(m.indptr, m.indices, m.data, m.shape, dtype=torch.float32, device=device)
        for m in (a, b)
    )
    degrees = torch.tensor(np.add.outer(a.sum(1), b.sum(1)), dtype=torch.float32, device=device)
    kappa = max(1.0, 0.4 * (a.nnz + b.nnz) / n)
    rho, mu = math.sqrt(n) * (n * n) ** (1 / p - 1), torch.zeros((), device=device)
    of_z, of_y = rho * (degrees + 2 * kappa), degrees.clamp(min=1)
    z, y, duals = torch.full_like(degrees, 1 / n), torch.zeros_like(degrees), degrees.new_zeros(2, n)

    def commutator(x: Any) -> Any:
        return left @ x - (right @ x.T.contiguous()).T

    def run(first: int, last: int) -> float:
        nonlocal z, y, duals, mu
        for step in range(first, last):
            new_z = (z - (commutator(y) + duals[0][:, None] + duals[1]) / of_z).clamp_(min=0)
            reflected = 2 * new_z - z
            change = rho * kappa / n * (torch.stack((reflected.sum(1), reflected.sum(0))) - 1)
            w = y + rho * commutator(reflected) / of_y
            if p == 2:
                squares = (w * of_y / (of_y + mu)).square_()
                mass = squares.sum()
                mu = (mu + (mass.sqrt() - 1) * mass / (squares / (of_y + mu)).sum()).clamp(min=0)
            new_y = w.clamp_(-1, 1) if p == 1 else w * of_y / (of_y + mu)
            weight = (step + 1) / (step + 2)
            z, y, duals = weight * reflected + (1 - weight) / n, weight * (2 * new_y - y), weight * (duals + 2 * change)
        return float(commutator(new_z / new_z.sum(1, keepdim=True)).norm(p))

    run(0, 2)
    seconds, objective = timed(partial(run, 2, steps))
    return seconds / (steps - 2), objective


def all_pairs(nodes: int, steps: int, steps_on_cores: int) -> None:
    pair = generate_pair(nodes, edge_probability=10 / (nodes - 1), seed=1)
    for p, limit in ((1, 40), (2, 45)):
        seconds, result = _iteration("gpu", pair.a, pair.b, steps, p=p)
        on_cores, _ = _iteration("local", pair.a, pair.b, steps_on_cores, p=p)
        plain, objective = plain_pytorch(pair.a.matrix, pair.b.matrix, p, steps_on_cores)
        each = seconds / result.statistics.stored_variables
        detail = f"{1e3 * seconds:.2f} ms; about {BYTES_AN_ENTRY / each / 1e12:.2f} TB/s"
        report(f"all pairs of {nodes:,} nodes, p={p}: ps an entry", 1e12 * each, at_most=limit, detail=detail)
        report("  times the cores", on_cores / seconds, at_least=50)
        detail = f"its objective is {objective:.5g}, and ours {result.distance:.5g}"
        report("  times plain PyTorch", plain / seconds, at_least=2, detail=detail)


def correlations(nodes: int) -> None:
    random = np.random.default_rng(0)
    loadings = random.normal(size=(nodes, 20))
    a, b = (
        np.corrcoef(loadings @ random.normal(size=(20, 400)) + 3 * random.normal(size=(nodes, 400))) for _ in range(2)
    )
    a, b = (np.triu(matrix, 1) + np.triu(matrix, 1).T for matrix in (a, b))
    (seconds, result), (on_cores, local) = (_warm(partial(gm.distance, a, b, engine=name)) for name in ("gpu", "local"))
    require_within("the GPU", result.distance, local.lower_bound, local.distance, 1e-3)
    detail = f"{seconds:.2f} s, {result.iterations} iterations of the {result.method} method"
    report(f"correlations of {nodes:,} nodes: times the cores", on_cores / seconds, at_least=20, detail=detail)


def narrow_support(nodes: int, steps: int) -> None:
    pair = generate_pair(nodes, "sparse")
    seconds, result = _iteration("gpu", pair.a, pair.b, steps, support=pair.support)
    report(f"an iteration of {result.statistics.terms:,} terms: ms", 1e3 * seconds, at_most=3)


def small_pairs(name: str, graphs: Any, at_least: float | None) -> None:
    (seconds, matrix), (on_cores, local) = (
        _warm(partial(gm.pairwise, graphs, engine=name)) for name in ("gpu", "local")
    )
    np.testing.assert_allclose(matrix, local, rtol=1.1e-3)
    detail = f"{2e6 * seconds / len(graphs) / (len(graphs) - 1):.1f} µs a pair"
    report(f"all pairs of {name}: times the cores", on_cores / seconds, at_least, detail=detail)


def deezer(data: Path) -> None:
    import torch

    torch.cuda.reset_peak_memory_stats()
    files = data / "paper/RO_edges.csv", data / "paper/HU_edges.csv"
    seconds, result = timed(lambda: gm.distance(*files, directed=False, engine="gpu", time_limit=240))
    detail = f"[{result.lower_bound:.5g}, {result.distance:.5g}], {result.status}, {result.iterations} iterations"
    report("Deezer RO and HU, all pairs: seconds", seconds, at_most=60, detail=detail)
    report("  peak GB", torch.cuda.max_memory_allocated() / 1e9, at_most=80)


def noisy_pair(name: str, a: Any, b: Any, truth: np.ndarray, **options: Any) -> None:
    """What the dense strategy gains over the sparse one, on graphs in a random order."""
    first, second = (np.random.default_rng(side).permutation(graph.shape[0]) for side, graph in enumerate((a, b)))
    a, b = a[first][:, first], b[second][:, second]
    for strategy, engine in (("sparse", "local"), ("dense", "gpu")):
        seconds, result = timed(partial(gm.match, a, b, strategy=strategy, engine=engine, **options))
        accuracy = np.mean(result.permutation[first.argsort()[truth[:, 0]]] == second.argsort()[truth[:, 1]])
        report(f"{name}, {strategy}: accuracy", accuracy, detail=f"{seconds:.1f} s")


def _noisy_pairs(data: Path) -> None:
    graphs = [gm.read_graph(data / f"align/acm-dblp/{name}.txt") for name in ("ACM", "DBLP")]
    truth = positions_of(graphs, np.load(data / "align/acm-dblp/pos_pairs.npy"))
    noisy_pair("ACM and DBLP", *(graph.matrix for graph in graphs), truth, time_limit=120)
    folder = data / "align/foursquare-twitter"
    graphs = [gm.read_graph(folder / f"{side}.csv") for side in "ab"]
    truth = positions_of(graphs, rows_of(folder / "test.csv"))
    noisy_pair("Foursquare and Twitter", *(graph.matrix for graph in graphs), truth, time_limit=120)
    whole = generate_pair(20_000, edge_probability=10 / 19_999, seed=2).a.matrix
    a, b = ((edges + edges.T).tocsr() for edges in (losing_edges(whole, 0.2), losing_edges(whole, 0.2)))
    noisy_pair("20,000 nodes, 20% lost", a, b, np.arange(20_000).repeat(2).reshape(-1, 2), time_limit=120)


def run() -> None:
    try:
        require_engine(Settings(engine="gpu"))
    except gm.EngineError as error:
        print(f"skipped: {error}")
        return
    all_pairs(8000, 544, 64)
    all_pairs(16_000, 288, 36)
    correlations(1000)
    narrow_support(131_072, 544)
    if (data := data_folder()) is not None:
        small_pairs("MUTAG", read_unlabelled(data / "tu/MUTAG"), 10)
        small_pairs("MUTAG with its labels", gm.read_collection(data / "tu/MUTAG"), None)
        deezer(data)
        _noisy_pairs(data)

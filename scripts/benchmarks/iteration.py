"""The cost of one iteration, and how it and memory grow."""

from statistics import median

import numpy as np

import graphmatch_spark as gm
from graphmatch_spark.graph.generators import GeneratedPair, generate_pair

from .common import in_new_process, report, timed

ROUNDS = 5


def _iteration(pair: GeneratedPair, p: float, threads: int) -> float:
    """Over iterations 33 to 64, with their certificate and restart."""
    history = gm.distance(pair.a, pair.b, p=p, tol=0, max_iter=64, threads=threads).history
    return (history[-1].seconds - history[0].seconds) / (history[-1].iteration - history[0].iteration)


def _growth(form: str, small: str, large: str) -> None:
    setup = (
        "import pkgutil; generate_pair = pkgutil.resolve_name('graphmatch_spark.graph.generators:generate_pair')\n"
        "warm = generate_pair(300, 'sparse'); gm.distance(warm.a, warm.b, max_iter=1, support=warm.support)\n"
        "pair = generate_pair({})"
    )
    work = (
        "support = 'all' if pair.support is None else pair.support\n"
        "result = gm.distance(pair.a, pair.b, tol=0, max_iter=40, support=support).statistics._asdict()"
    )
    runs = [[in_new_process(setup.format(size), work) for size in (small, large)] for _ in range(3)]
    terms = [run["result"]["terms"] for run in runs[0]]
    seconds = [median(both[k]["result"]["iteration_seconds"] for both in runs) for k in (0, 1)]
    scale, (first, second) = 10 * terms[0] / terms[1], runs[0]
    detail = f"{terms[0]:,} and {terms[1]:,} terms; {1e3 * seconds[0]:.1f} and {1e3 * seconds[1]:.1f} ms"
    report(f"{form}: time for ten times the terms", seconds[1] / seconds[0] * scale, at_most=13, detail=detail)
    report(f"{form}: memory for ten times the terms", second["added"] / first["added"] * scale, at_most=11)
    report(f"{form}: bytes for each term", second["added"] / terms[1], at_most=44 if form == "dense" else None)


def _past_the_cache() -> None:
    pairs = {n: generate_pair(n, edge_probability=10 / n, seed=1) for n in (1500, 7000)}
    for p in (1, 2):
        small, large = (
            gm.distance(pair.a, pair.b, p=p, tol=0, max_iter=140_000 // n).statistics.iteration_seconds / n**2
            for n, pair in pairs.items()
        )
        detail = f"{1e9 * large:.1f} ns against {1e9 * small:.1f} ns"
        report(f"p={p}: time for an entry at 7,000 nodes, over that at 1,500", large / small, None, 1.3, detail)


def run() -> None:
    pair = generate_pair(2000, edge_probability=10 / 1999, seed=1)
    a, b, z = pair.a.matrix, pair.b.matrix, np.random.default_rng(0).random((2000, 2000))
    copy = z.copy()
    cases = [(p, threads) for p in (1, 2) for threads in (1, 2)] + [(1.5, 2), (3, 2), (5, 2)]
    rounds = [
        {"scipy": timed(lambda: a @ z - z @ b, 5)[0], "copy": timed(lambda: np.copyto(copy, z), 9)[0]}
        | {case: _iteration(pair, *case) for case in cases}
        for _ in range(ROUNDS)
    ]
    seconds = {name: median(times[name] for times in rounds) for name in rounds[0]}
    for p in (1, 2):
        ours = seconds[p, 2]
        detail = (
            f"{1e3 * ours:.1f} ms against {1e3 * seconds['scipy']:.1f} ms; {ours / seconds['copy']:.0f} copies of Z"
        )
        report(f"p={p}: an iteration over SciPy's A @ Z - Z @ B", ours / seconds["scipy"], at_most=0.7, detail=detail)
        report(f"p={p}: two threads over one", seconds[p, 1] / ours, at_least=1.7)
    for p, target in ((1.5, 3), (3, 3), (5, None)):
        report(f"p={p}: an iteration over one at p=2", seconds[p, 2] / seconds[2, 2], at_most=target)
    _growth("dense", "1500, edge_probability=10 / 1500", "4743, edge_probability=10 / 4743")
    _growth("sparse", "16384, 'sparse'", "121000, 'sparse'")
    _past_the_cache()

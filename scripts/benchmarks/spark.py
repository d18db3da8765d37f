"""Spark against the local engine on the same cores: on local[2], and on the cluster of scripts/cluster.

A problem is set up on both engines at once, which then take turns at a few iterations, since the machine's speed
varies.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
import psutil

import graphmatch_spark as gm
from graphmatch_spark.commands.sweeps.sweep import memory_in_use, peak_memory
from graphmatch_spark.graph.generators import generate_pair
from graphmatch_spark.relaxation.blocks import count_terms
from graphmatch_spark.relaxation.engines.starting import EngineFactory
from graphmatch_spark.relaxation.methods import Method, method_named
from graphmatch_spark.relaxation.methods.choice import choose
from graphmatch_spark.relaxation.plan import StoragePlan
from graphmatch_spark.relaxation.problem.definition import pair_problem
from graphmatch_spark.relaxation.problem.presolve import reduce_problem, stable_colours
from graphmatch_spark.runtime.options import DistanceOptions, Settings
from graphmatch_spark.runtime.run import Run
from graphmatch_spark.spark.readiness import ready_session
from graphmatch_spark.spark.session import session

from .common import apart, data_folder, read_unlabelled, report, timed
from .loopback import cluster

LARGEST = "29M terms"
# The pair, the iterations of a turn, and the most that Spark may take over the local engine: on local[2], and on two
# workers.
PROBLEMS = {
    "sparse, 2.6M terms": ({"nodes": 16384, "setting": "sparse"}, 16, 1.3, 1.8),
    "all pairs, 2,000 nodes": ({"nodes": 2000, "edge_probability": 10 / 1999, "seed": 1}, 16, 2, 3.5),
    LARGEST: ({"nodes": 131072, "setting": "sparse"}, 2, 1.2, 1.3),
}
TURNS = 7


def plan_of(shape: dict[str, Any], p: float = 2, presolves: bool = True) -> StoragePlan:
    pair = generate_pair(**shape)
    problem = pair_problem(
        pair.a, pair.b, DistanceOptions(p=p, support="all" if pair.support is None else pair.support)
    )
    if presolves:
        return StoragePlan.choose(reduce_problem(problem, stable_colours(problem)))
    return StoragePlan(reduce_problem(problem), dense=False)


@contextmanager
def started(plan: StoragePlan, steps: int, **options: Any) -> Iterator[Method]:
    """The method on an engine, after its first steps, in which the search for μ takes longer."""
    settings = Settings(tol=0, **options)
    choice = choose(plan, settings, None, [])
    with closing(
        EngineFactory(Run(settings)).blocks(plan, method_named(choice.method).memory_factor, choice)
    ) as blocks:
        dtype = np.float32 if choice.precision == "single" else np.float64
        method = method_named(choice.method, blocks)(blocks, plan, settings, count_terms(blocks)[0], dtype)
        method.advance(steps, record=False)
        yield method


def in_turns(ours: Method, local: Method, steps: int, turns: int = TURNS) -> list[float]:
    """The median ratio of their times, and each one's median seconds for an iteration. Their iterates must agree."""
    times = [
        [timed(partial(method.advance, steps, turn == turns))[0] / steps for method in (ours, local)]
        for turn in range(turns + 1)
    ][:turns]
    np.testing.assert_allclose(ours.residuals(), local.residuals(), rtol=1e-3)
    return [median(first / second for first, second in times), *map(median, zip(*times, strict=True))]


def iteration(problem: str, master: str, numbers_of_cores: list[int]) -> list[list[float]]:
    """For each number of cores: `in_turns`, and the peak memory of Spark's set-up over that of the local engine's."""
    (shape, steps, *_), found = PROBLEMS[problem], []
    session(master, {"spark.executor.memory": "1g"})
    gm.distance(*generate_pair(300, shape.get("setting"))[:2], max_iter=2, engine="spark")  # loads the kernels
    plan = plan_of(shape)
    for cores in numbers_of_cores:
        where = {"engine": "spark"} | ({"partitions": 1} if cores == 1 else {})
        with ExitStack() as engines:
            with peak_memory(True) as on_spark:
                ours = engines.enter_context(started(plan, 3 * steps, **where))
            beside = memory_in_use(False) - psutil.Process().memory_info().rss  # Spark's Python workers
            with peak_memory(False) as alone:
                local = engines.enter_context(started(plan, 3 * steps, threads=cores))
            found.append([*in_turns(ours, local, steps), on_spark[0] / 1e9, (alone[0] - beside) / 1e9])
    return found


def in_rdds(method: str, p: float, shape: dict[str, Any]) -> list[float]:
    session("local[2]")
    plan = plan_of(shape, p, method != "nested")
    steps = 1 if method == "nested" else 4
    with started(plan, steps, layout="rdd", method=method) as ours, started(plan, steps, method=method) as local:
        return in_turns(ours, local, 1, 3 if method == "nested" else TURNS)


def _report(what: str, found: list[float], at_most: float | None) -> None:
    detail = f"{1e3 * found[1]:,.0f} ms against {1e3 * found[2]:,.0f} ms"
    report(f"{what}: an iteration over the local engine's", found[0], at_most=at_most, detail=detail)


def on_two_cores(*problems: str) -> None:
    for problem in problems:
        (found,) = apart(iteration, problem, "local[2]", [2])
        _report(f"{problem}, local[2]", found, PROBLEMS[problem][2])
        if problem == LARGEST:
            detail = f"{found[3]:.2f} GB against {found[4]:.2f} GB"
            report("  memory over the local engine's", found[3] / found[4], at_most=1.5, detail=detail)


def on_two_workers(*problems: str) -> None:
    with cluster() as (master, _):
        for problem in problems:
            two, *others = apart(iteration, problem, master, [2, 1] if problem == LARGEST else [2])
            _report(f"{problem}, two workers", two, PROBLEMS[problem][3])
            for one in others:
                detail = f"one worker takes {one[0]:.2f} times one thread"
                report(
                    "  two workers over one, as a share of two threads over one", one[0] / two[0], 0.9, detail=detail
                )


def rdd_layout() -> None:
    _report(f"{LARGEST}, the rdd layout", apart(in_rdds, "accelerated", 2, PROBLEMS[LARGEST][0]), 3)
    _report(
        "nested, 190,000 terms, the rdd layout", apart(in_rdds, "nested", 2, {"nodes": 1024, "setting": "dense"}), None
    )


def long_run() -> list[tuple[float, int]]:
    """The seconds and the memory at each certificate, which come every 32 iterations."""
    session("local[2]")
    pair, marks = generate_pair(16384, "sparse"), []

    def mark(progress: gm.Progress) -> None:
        marks.append((progress.seconds, memory_in_use(True)))

    gm.distance(pair.a, pair.b, support=pair.support, tol=0, max_iter=320, engine="spark", progress=mark)
    return marks


def mutag(folder: str) -> list[float]:
    graphs = read_unlabelled(Path(folder))
    ready_session("local[2]")
    for engine in ("local", "spark"):
        gm.pairwise(graphs[:8], engine=engine)
    return [
        timed(lambda engine=engine: gm.pairwise(graphs, engine=engine, threads=2))[0] for engine in ("local", "spark")
    ]


def run() -> None:
    on_two_cores(*PROBLEMS)
    on_two_workers(*PROBLEMS)
    rdd_layout()
    memory = [size for _, size in apart(long_run)]
    report("memory late in 320 iterations over early", fmean(memory[-2:]) / fmean(memory[1:3]), at_most=1.15)
    if (data := data_folder()) is not None:
        local, ours = apart(mutag, str(data / "tu/MUTAG"))
        detail = f"{ours:.1f} s against {local:.1f} s"
        report("pairwise on MUTAG, over the local engine", ours / local, at_most=1.5, detail=detail)

"""Every command stops soon after its limit or Ctrl-C, with an answer, by a clock that the test controls.

The clock moves a fixed step at each reading, so a second is so many looks at it, and no result depends on the machine.
Each job would go on for ever, or nearly. How long the work between two looks takes is for the benchmark `stopping`.
"""

import itertools
import json
import signal
import threading
import time
from contextlib import nullcontext
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest

import graphmatch_spark as gm
from graphmatch_spark import optimize
from graphmatch_spark.commands.registry import COMMANDS
from graphmatch_spark.graph import colour_refinement
from graphmatch_spark.optimize.packing import api
from graphmatch_spark.runtime import machine, run
from graphmatch_spark.runtime.interrupts import was_signalled
from tests.helpers import best_permutation_cost, convex_optimum, random_graph

SECONDS_A_LOOK = 0.01


class Clock:
    """Ctrl-C comes with the first look after `interrupt_at`."""

    def __init__(self, monkeypatch, interrupt_at=np.inf):
        self.now, self.interrupt_at = 1.0, interrupt_at + 1
        monkeypatch.setattr(machine, "perf_counter", self.read)
        monkeypatch.setattr(machine, "paused", nullcontext)

    def read(self):
        self.now += SECONDS_A_LOOK
        assert self.seconds < 30, "it does not stop"
        if self.now >= self.interrupt_at:
            self.interrupt_at = np.inf
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not was_signalled():
                time.sleep(0.001)
        return self.now

    @property
    def seconds(self):
        return self.now - 1


class Job(NamedTuple):
    """`answer` is the field of --json that must be there. A collection's time limit holds for each of its `pairs`.

    By `late` seconds the job is well into its endless part. That is sooner where much work lies between two looks.
    """

    command: str
    answer: str
    pairs: int = 1
    late: float = 1.5


ENDLESS = "--tol 0 --max-iter 1000000000"
JOBS = {
    "distance": Job(f"distance a40.npy b40.npy -p 1 {ENDLESS}", "distance"),
    "match, annealing": Job("match a40.npy b40.npy --effort 1e15 --threads 1", "pairs"),
    "match, other powers": Job("match a40.npy b40.npy -p 3 --weighted --effort 1e15 --threads 1", "pairs"),
    "match, heat bath": Job("match a160.npy b160.npy --effort 1e15 --threads 1", "pairs"),
    "match, sparse": Job("match a160.npy b160.npy --strategy sparse --effort 1e15", "pairs"),
    "match, Lovász": Job("match a40.npy b40.npy --relaxation lovasz --threads 1", "pairs"),
    "edit, exact": Job("edit a40.npy b40.npy --effort 1e15", "operations"),
    "edit, large": Job("edit a160.npy b160.npy --effort 1e15 --threads 1", "operations", late=0.3),
    "pairwise": Job("pairwise graphs --metric edit --effort 1e15 --threads 1", "distances", 3, late=0.3),
    "nearest": Job(f"nearest a40.npy graphs -p 1 --unweighted {ENDLESS}", "neighbours", 3),
    "nearest, edit": Job(
        "nearest a40.npy graphs --metric edit -k 1 --effort 1e15 --threads 1", "neighbours", 3, late=0.3
    ),
    "neighbours": Job("neighbours graphs --metric edit -k 1 --effort 1e15 --threads 1", "queries", 6, late=0.3),
    "common": Job("common a40.npy b40.npy --effort 1e15", "pairs"),
    "find": Job("find odd.csv grid.csv --missing any --threads 1", "listed", late=0.3),
    "containing": Job("containing odd.csv grids --threads 1", "searched", late=0.3),
    "embed": Job(f"embed graphs --landmarks 2 -p 1 --threads 1 {ENDLESS}", "coordinates", 4),
    "align": Job("align graphs --effort 1e15 --threads 1", "alignment", late=0.3),
    "groups": Job("compare-groups cohort --groups groups.csv --effort 1e15 --threads 1", "p_value", late=0.3),
    "match-sites": Job(f"match-sites graphs others path.csv {ENDLESS}", "pairs"),
    "design, steps": Job("optimize design rows.npy --variant plain --tol 0", "value"),
    "design, rounding": Job("optimize design rows.npy --tol 1000 -k 1500", "rows"),
    "hull": Job("optimize hull rows.npy target.npy --variant plain --step fixed --tol 0", "value"),
    "boost": Job("optimize boost rows.npy labels.npy --alpha 100 --tol 0", "value"),
    "lasso": Job("optimize lasso rows.npy target.npy --radius 1 --variant sampled --tol 0", "value"),
    "consensus": Job(f"optimize consensus costs.npy path.csv --rho 1e6 {ENDLESS}", "value"),
    "consensus, mixing": Job(f"optimize consensus many.npy ring.csv --mixing optimised {ENDLESS}", "value", late=0.3),
    "regress, linear": Job(f"optimize regress rows.npy noise.npy -p 1 {ENDLESS}", "value"),
    "regress, network": Job(f"optimize regress rows.npy noise.npy --model network {ENDLESS}", "value"),
    "regress, batches": Job(f"optimize regress rows.npy noise.npy --method stochastic {ENDLESS}", "value"),
    "allocate": Job("optimize allocate path.csv paths.csv", "upper_bound"),
    "cache, steps": Job("optimize cache path.csv requests.csv --capacity 1 --steps 1000000", "gain"),
    "cache, samples": Job(
        "optimize cache path.csv requests.csv --capacity 1 --method sampling --samples 1000000000000", "gain"
    ),
}


def write_inputs(folder):
    random = np.random.default_rng(0)
    arrays = {
        f"{side}{n}": random_graph([n, k], n, "weighted", 6 / n) for k, side in enumerate("ab") for n in (40, 160)
    }
    for (k, name), site in itertools.product(enumerate(("graphs", "others")), range(3)):
        (folder / name).mkdir(exist_ok=True)
        arrays[f"{name}/{site}"] = random_graph([k, site], 30)
    (folder / "cohort").mkdir()
    (folder / "groups.csv").write_text("a\nb\n" * 3)
    arrays |= {f"cohort/{k}": random_graph([k], 12) for k in range(6)}
    arrays |= {"rows": random.random((3000, 20)), "noise": random.random(3000), "target": random.random(20)}
    arrays |= {"labels": random.choice([-1, 1], 20), "costs": random.random((3, 50)), "many": random.random((30, 50))}
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    nx.write_edgelist(
        nx.connected_watts_strogatz_graph(30, 4, 0.5, seed=0), folder / "ring.csv", delimiter=",", data=False
    )
    (folder / "grids").mkdir()
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30))
    for name, graph in {"odd": nx.cycle_graph(101), "grid": grid, "grids/grid": grid}.items():
        nx.write_edgelist(graph, folder / f"{name}.csv", delimiter=",", data=False)
    (folder / "path.csv").write_text("source,target,capacity,rate\n0,1,1,9\n1,2,2,9\n")
    (folder / "paths.csv").write_text("source,destination\n" + "0,2\n" * 500)
    (folder / "requests.csv").write_text("item,rate,source,server\n" + "".join(f"{k},1,0,2\n" for k in range(5)))
    return folder


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return write_inputs(tmp_path_factory.mktemp("stopping"))


@pytest.fixture
def perform(inputs, cli, monkeypatch):
    monkeypatch.chdir(inputs)
    monkeypatch.setattr(api, "_ENTRIES_IN_A_ROUND", 4)

    def stopped(job, *more):
        status, printed, _ = cli(*job.command.split(), "--json", *more)
        record = json.loads(printed)
        assert status == 3
        assert record[job.answer] or record[job.answer] == 0
        return record

    return stopped


def test_the_table_has_every_command():
    """But for `index`, which only reads graphs, and `changes`, which has at most five passes."""
    assert {job.command.removeprefix("optimize ").split()[0] for job in JOBS.values()} == set(COMMANDS) - {
        "index",
        "changes",
    }


@pytest.mark.parametrize("limit", [0, 0.1, "late"])
@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_the_time_limit(job, limit, perform, monkeypatch):
    ticking, limit = Clock(monkeypatch), job.late if limit == "late" else limit
    assert perform(job, "--time-limit", limit)["status"] == "time_limit"
    assert limit <= ticking.seconds <= job.pairs * (limit + 1)


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_ctrl_c(job, perform, cli, monkeypatch):
    ticking = Clock(monkeypatch, interrupt_at=job.late)
    if job.answer == "coordinates":  # there is no map without all its distances
        assert cli(*job.command.split(), "--time-limit", 1000)[0] == 130
    else:
        assert perform(job, "--time-limit", 1000)["status"] == "interrupted"
    assert ticking.seconds <= job.late + 1


def test_ctrl_c_keeps_every_finished_pair(tmp_path, monkeypatch):
    graphs = [nx.gnm_random_graph(20, 95, seed) for seed in range(6)]
    options = {"metric": "edit", "threads": 1, "details": True, "time_limit": 0.1, "checkpoint": tmp_path}
    Clock(monkeypatch, interrupt_at=1.6)
    first = gm.pairwise(graphs, **options)
    reached = int(np.isfinite(first.distances[np.triu_indices(6, 1)]).sum())
    assert (first.status, 5 <= reached < 15) == ("interrupted", True)
    assert gm.pairwise(graphs, **options).resumed_pairs >= reached - 1


SET_UPS = [
    {},
    {"support": "wl:1"},
    {"lam": 0.1},
    {"matrix": "shortest-path"},
    {"support": np.tril(np.ones((6, 5), bool), 1)},
    {"lam": 1, "dissimilarity": np.where(np.eye(6, 5), np.inf, np.random.default_rng(0).normal(size=(6, 5)))},
]


@pytest.mark.parametrize("options", SET_UPS, ids=lambda options: ",".join(options))
@pytest.mark.parametrize("strategy", [None, "dense", "sparse"])
def test_a_large_run_that_is_stopped_in_its_set_up_has_true_bounds(options, strategy, monkeypatch):
    """A small pair is taken for a large one, and stopped at each of its first looks at the clock."""
    a, b = random_graph(1, 6, "weighted", 0.6), random_graph(2, 5, "weighted", 0.6)
    solve = gm.distance if strategy is None else lambda *pair, **more: gm.match(*pair, strategy=strategy, **more)
    whole = solve(a, b, p=1, **options)
    lower, upper = whole.lower_bound, whole.cost if strategy else whole.distance
    if not options:
        assert lower - 1e-6 <= (best_permutation_cost if strategy else convex_optimum)(a, b, 1) <= upper + 1e-6
    monkeypatch.setattr(run, "_LARGE_WORK", 1)
    monkeypatch.setattr(colour_refinement, "_ARCS_AT_ONCE", 4)
    notes = []
    for looks in range(0, 60, 4):
        Clock(monkeypatch)
        result = solve(a, b, p=1, time_limit=looks * SECONDS_A_LOOK, **options)
        assert result.lower_bound <= upper + 1e-9
        assert (result.cost if strategy else result.distance) >= lower - 1e-9
        assert result.soft_matching().shape == (6, 5)
        notes += result.notes
    assert any(note.code == "cut_short" for note in notes)


def test_refining_in_pieces_gives_the_same_colours(monkeypatch):
    a, b = nx.path_graph(40), nx.gnm_random_graph(40, 50, seed=0)
    whole = gm.match(a, b, effort=0)
    monkeypatch.setattr(colour_refinement, "_ARCS_AT_ONCE", 3)
    in_pieces = gm.match(a, b, effort=0)
    assert (in_pieces.classes_a, in_pieces.classes_b, in_pieces.pairs) == (
        whole.classes_a,
        whole.classes_b,
        whole.pairs,
    )


def test_a_long_linear_programme_is_solved_in_a_process_that_can_be_ended(monkeypatch):
    from graphmatch_spark.optimize import generators
    from graphmatch_spark.optimize.caching import bounds

    given = generators.generate_caches("hypercube")
    here = optimize.place_caches(**given, method="random")
    monkeypatch.setattr(bounds, "_SECONDS_IN_THIS_PROCESS", 0.0)
    monkeypatch.setattr(bounds, "_ROUNDS", 1)
    apart = optimize.place_caches(**given, method="random")
    monkeypatch.setattr(bounds, "_ROUNDS", 0)
    assert here.upper_bound <= apart.upper_bound < optimize.place_caches(**given, method="random").upper_bound


TOO_LARGE = {
    "design, transposed": (lambda: optimize.optimal_design(np.ones((20, 100_000))), "transpose X"),
    "design": (lambda: optimize.optimal_design(np.eye(700)), "a design on 700 columns needs"),
    "regress": (lambda: optimize.robust_fit(np.ones((3, 5000)), [1, 2, 3]), "Gram matrix needs"),
    "consensus": (lambda: optimize.consensus([len] * 2, nx.path_graph(2), size=10**7), "copies needs"),
    "sites": (lambda: gm.match_across_sites(*[[nx.path_graph(2000)] * 2] * 2, nx.path_graph(2)), "matchings needs"),
    "distance": (lambda: gm.distance(nx.path_graph(4000), nx.path_graph(4001)), "this problem .* needs"),
    "match": (lambda: gm.match(nx.path_graph(4000), nx.path_graph(4001), strategy="dense"), "all pairs of nodes needs"),
    "pairwise": (lambda: gm.pairwise([[[0]]] * 1000), "matrix needs"),
    "embed": (lambda: gm.embed([[[0]]] * 1000, landmarks=900), "landmarks needs"),
    "cache": (lambda: optimize.place_caches([(0, 1, {"rate": 2})], [(1, 1, [0, 1])], 1, steps=10**9), "steps needs"),
}


@pytest.mark.parametrize(("call", "message"), TOO_LARGE.values(), ids=TOO_LARGE)
def test_what_cannot_fit_is_refused_before_it_is_allocated(call, message, monkeypatch):
    monkeypatch.setattr("graphmatch_spark.runtime.machine.available_bytes", lambda: 70_000_000)
    with pytest.raises(gm.InputError, match=message):
        call()


def test_a_large_fit_is_stopped_before_its_first_step(monkeypatch):
    from graphmatch_spark.optimize.robust.descent import ModelBasedDescent

    monkeypatch.setattr(ModelBasedDescent, "propose", lambda *_: pytest.fail("a step was begun after the limit"))
    fit = optimize.robust_fit(np.random.default_rng(0).normal(size=(50_000, 20)), model="autoencoder", time_limit=0)
    assert (fit.status, fit.iterations) == ("time_limit", 0)
    assert fit.stationarity >= 1
    assert fit.value >= fit.residual_norms.mean() > 0


def test_a_first_step_that_would_outlast_the_limit_is_not_begun(monkeypatch):
    monkeypatch.setattr("graphmatch_spark.relaxation.loop._MANY_MULTIPLICATIONS", 0)
    monkeypatch.setattr("timeit.repeat", lambda *_, **__: [1e6])
    a, b = (nx.gnp_random_graph(300, 0.5, seed) for seed in (1, 2))
    stopped, solved = gm.distance(a, b, time_limit=600), gm.distance(a, b, tol=0.1)
    assert (stopped.status, stopped.iterations) == ("time_limit", 0)
    assert stopped.lower_bound <= solved.distance <= stopped.distance

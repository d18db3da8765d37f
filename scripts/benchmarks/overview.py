"""Every task on a small and a large input, in Python, as a command and on Spark, beside a peer or a floor.

The inputs are drawn here, and nothing was tuned on them. All three read the same files. The command is a whole process
that also writes its result. Python and Spark have made one call before.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import ot
import pandas as pd
from scipy.optimize import linprog, quadratic_assignment

import graphmatch_spark as gm
from graphmatch_spark import optimize

from .common import timed


class Case(NamedTuple):
    """A task as a command and as a call, which takes the engine if the task runs `on_spark`.

    Without a `peer`, which is a name and a call, the floor is the time in which pandas reads the command's tables.
    """

    command: str
    call: Callable[..., Any]
    on_spark: bool = True
    peer: tuple[str, Callable[[], Any]] | None = None

    def baseline(self) -> tuple[str, Callable[[], Any]]:
        tables = [word for word in self.command.split() if word.endswith(".csv")]
        return self.peer or ("reading", lambda: [pd.read_csv(table) for table in tables])


def _write(name: str, rows: Any, columns: str) -> None:
    pd.DataFrame(rows, columns=columns.split()).to_csv(f"{name}.csv", index=False)


def _molecule(random: np.random.Generator) -> list[tuple[int, int, str]]:
    """Return the labelled edges of a chain with branches and a ring."""
    size = int(random.integers(8, 24))
    edges = {(int(random.integers(max(k - 3, 0), k)), k) for k in range(1, size)} | {(0, 5)}
    return [(*edge, "sda"[random.choice(3, p=(0.7, 0.1, 0.2))]) for edge in sorted(edges)]


def write_inputs(is_large: bool) -> None:
    random = np.random.default_rng(2027 + is_large)

    def edges_of(nodes: int) -> Any:
        return np.array(nx.powerlaw_cluster_graph(nodes, 3, 0.3, int(random.integers(10**6))).edges)

    def noisy(edges: Any) -> Any:
        return random.permutation(edges.max() + 1)[edges[random.random(len(edges)) < 0.95]]

    for name, nodes in {"pair": (40, 600), "network": (100, 50_000), "edited": (10, 200)}.items():
        edges = edges_of(nodes[is_large])
        for side in "ab":
            _write(f"{name}_{side}", noisy(edges), "src dst")
    _write("pattern", nx.house_graph().edges, "src dst")
    _write("query", _molecule(random), "src dst label")
    _write("fragment", [(0, 1, "a"), (1, 2, "d"), (2, 3, "a")], "src dst label")
    for name, count in {"few": (12, 80), "some": (40, 400), "many": (50, 20_000)}.items():
        _write(name, [(k, *edge) for k in range(count[is_large]) for edge in _molecule(random)], "id src dst label")
    plan, days = edges_of((20, 100)[is_large]), edges_of((50, 10_000)[is_large])
    _write("cohort", [(k, *edge, k % 2) for k in range((8, 40)[is_large]) for edge in noisy(plan)], "id src dst group")
    _write("days", [(day, *edge) for day in range(30) for edge in days[random.random(len(days)) < 0.7]], "day src dst")
    sites = (3, 8)[is_large]
    layers = np.array([(*edge, k) for k in range(sites) for edge in edges_of((12, 40)[is_large])])
    _write("layers_a", layers, "src dst site")
    _write("layers_b", np.column_stack((layers[:, :2].max() - layers[:, :2], layers[:, 2]))[5:], "src dst site")
    _write("sites", nx.cycle_graph(sites).edges, "src dst")
    rows = random.normal(size=((200, 100_000)[is_large], 10)).round(5)
    _write("rows", rows, " ".join("abcdefghij"))
    _write("targets", rows.sum(axis=1) + random.standard_cauchy(len(rows)), "y")
    costs = random.normal(size=((8, 20), (100, 1000))[is_large]).round(5)
    _write("costs", costs, " ".join(f"x{k}" for k in range(costs.shape[1])))
    _write("agents", nx.random_regular_graph(4, len(costs), 0).edges, "src dst")
    links, flows = edges_of((15, 300)[is_large]), (20, 5000)[is_large]
    _write("links", [(f"n{u}", f"n{v}", 2 * flows, 10) for u, v in links], "source target rate capacity")
    ends = [[f"n{node}" for node in random.choice(links.max() + 1, 2, replace=False)] for _ in range(flows)]
    _write("flows", ends, "source destination")
    items = random.integers(min(flows // 4, links.max()), size=flows)
    requests = [(f"item{item}", 1, own[0], f"n{item}") for item, own in zip(items, ends, strict=True)]
    _write("requests", [row for row in requests if row[2] != row[3]], "item rate source server")


def _graphs(name: str) -> list[nx.Graph]:
    return [nx.from_pandas_edgelist(pd.read_csv(f"{name}_{side}.csv"), "src", "dst") for side in "ab"]


def _faq() -> Any:
    matrices = list(map(nx.to_numpy_array, _graphs("pair")))
    size = max(map(len, matrices))
    return quadratic_assignment(*(np.pad(own, (0, size - len(own))) for own in matrices), options={"maximize": True})


def _gromov_wasserstein() -> Any:
    return ot.gromov.gromov_wasserstein2(*map(nx.to_numpy_array, _graphs("pair")))


def _members(name: str) -> list[Any]:
    rows = pd.read_csv(f"{name}.csv").groupby("id")
    return [nx.to_numpy_array(nx.from_pandas_edgelist(own, "src", "dst")) for _, own in rows]


def _each_against(name: str, count: int | None) -> list[float]:
    """Compare each graph with the first few, or else with all that come before it."""
    graphs = _members(name)
    return [ot.gromov.gromov_wasserstein2(a, b) for k, a in enumerate(graphs) for b in graphs[: count or k]]


def _faq_to_the_first() -> list[Any]:
    graphs = _members("cohort")
    padded = [np.pad(own, (0, max(map(len, graphs)) - len(own))) for own in graphs]
    return [quadratic_assignment(padded[0], own, options={"maximize": True}) for own in padded[1:]]


def _pooled_costs() -> Any:
    costs = pd.read_csv("costs.csv").to_numpy().sum(axis=0)
    return linprog(costs, A_eq=np.ones((1, len(costs))), b_eq=[1])


def cases() -> Iterator[tuple[str, Case]]:
    def case(task: str, function: Any, files: str, on_spark: bool = True, peer: Any = None, **options: Any) -> Any:
        tables = [f"{name}.csv" for name in files.split()]
        flags = [f"--{key.replace('_', '-')} {value}" for key, value in options.items()]
        return task, Case(" ".join([task, *tables, *flags]), partial(function, *tables, **options), on_spark, peer)

    one_by_one = "FAQ to one graph", _faq_to_the_first
    pooled = "pooled `distance`", partial(gm.distance, "layers_a.csv", "layers_b.csv", layers="site", tol=0.005)
    yield case("info", gm.read_graph, "network_a", False)
    yield case("distance", gm.distance, "pair_a pair_b", peer=("POT's GW", _gromov_wasserstein))
    yield case("match", gm.match, "pair_a pair_b", peer=("SciPy's FAQ", _faq))
    yield "match, sparse", case("match", gm.match, "network_a network_b", strategy="sparse")[1]
    yield case("edit", gm.edit_distance, "edited_a edited_b", False)
    yield case("common", gm.common_subgraph, "edited_a edited_b", False)
    yield case("find", gm.find, "pattern network_a")
    yield case("pairwise", gm.pairwise, "few", peer=("POT's GW", partial(_each_against, "few", None)), by="id")
    yield case("nearest", gm.nearest, "query many", by="id")
    yield case("neighbours", gm.neighbours, "many", by="id", metric="edit", within=1)
    yield case("containing", gm.containing, "fragment many", by="id")
    yield case("index", gm.Index, "many", False, by="id")
    yield case("embed", gm.embed, "some", peer=("POT's GW", partial(_each_against, "some", 8)), by="id", landmarks=8)
    yield case("align", gm.align, "cohort", peer=one_by_one, by="id")
    yield case("compare-groups", gm.compare_groups, "cohort", peer=one_by_one, by="id", groups="group")
    yield case("changes", gm.changes, "days", False, by="day")
    yield case("match-sites", gm.match_across_sites, "layers_a layers_b sites", peer=pooled, layers="site")
    yield case("optimize design", optimize.optimal_design, "rows")
    yield case("optimize regress", optimize.robust_fit, "rows targets")
    yield case("optimize consensus", optimize.consensus, "costs agents", peer=("HiGHS, pooled", _pooled_costs))
    yield case("optimize allocate", lambda *files: optimize.Packing.on_network(*files).solve(), "links flows", False)
    yield case("optimize cache", optimize.place_caches, "links requests", False, capacity=2)


def _as_a_command(command: str) -> None:
    out = [] if command.startswith("info") else ["--out", "result"]
    subprocess.run([sys.executable, "-m", "graphmatch_spark", *command.split(), *out], check=True, capture_output=True)
    shutil.rmtree("result", ignore_errors=True)


def _warm_seconds(call: Callable[[], Any]) -> float:
    """Time a call, and if that was short time it again, since loading its kernels may have been most of it."""
    first = timed(call)[0]
    return first if first > 2 else timed(call, 1 if first > 0.3 else 3)[0]


def measure(tasks: list[str], interfaces: list[str]) -> None:
    """Print the table for the tasks whose names begin with one of these."""
    print(
        "| task | input | Python | command | Spark | beside | its seconds | Python over it |",
        "|---" * 8 + "|",
        sep="\n",
    )
    for is_large in (False, True):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            write_inputs(is_large)
            for task, case in (own for own in cases() if own[0].startswith(tuple(tasks))):
                name, baseline = case.baseline()
                ours, theirs, others = _warm_seconds(case.call), _warm_seconds(baseline), ["", ""]
                if "command" in interfaces:
                    others[0] = f"{timed(partial(_as_a_command, case.command))[0]:.2f}"
                # Each of its thousands of rounds is a command to Spark.
                if "Spark" in interfaces and case.on_spark and not (is_large and task == "match-sites"):
                    others[1] = f"{_warm_seconds(partial(case.call, engine='spark', master='local[2]')):.2f}"
                cells = task, "large" if is_large else "small", f"{ours:.3f}", *others, name, f"{theirs:.3f}"
                print(f"| {' | '.join(cells)} | {ours / theirs:.3g} |", flush=True)


def run() -> None:
    measure([""], ["command", *["Spark"] * bool(shutil.which("java"))])


if __name__ == "__main__":
    measure(*(argument.split(",") for argument in sys.argv[1:]))

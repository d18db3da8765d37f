"""Pattern search, beside igraph's VF2 and LAD and rustworkx, on one thread each."""

import gzip
import json
import math
import multiprocessing
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import igraph
import networkx as nx
import numpy as np
import rustworkx
import scipy.sparse as sp

import graphmatch_spark as gm

from .common import data_folder, report, timed

SECONDS_AN_INSTANCE = 10
# For a peer's 100 queries. If it needs longer, the ratio is a lower bound.
PATIENCE = 60

Record = dict[str, Any]


def graph_of(record: Record) -> gm.Graph:
    n, edges = record["n"], np.reshape(record["edges"], (-1, 2)).astype(np.int32)
    matrix = sp.csr_array((np.ones(len(edges)), tuple(edges.T)), (n, n))
    labels = {"label": record["labels"]} if "labels" in record else {}
    return gm.Graph(range(n), ((matrix + matrix.T) > 0).astype(float), False, labels, source="a graph")


def _igraph(record: Record) -> igraph.Graph:
    return igraph.Graph(record["n"], record["edges"])


def _rustworkx(record: Record) -> rustworkx.PyGraph:
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(record.get("labels", range(record["n"])))
    graph.add_edges_from_no_data(list(map(tuple, record["edges"])))
    return graph


def _within(seconds: float, work: Callable[[], Any]) -> tuple[float, Any]:
    """Its time and outcome, from a process that can be ended. The outcome is None if it took too long."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=lambda: theirs.send(timed(work)))
    process.start()
    outcome = ours.recv() if ours.poll(seconds) else (seconds, None)
    process.kill()
    process.join()
    return outcome


def _lines(path: Path) -> list[Record]:
    return list(map(json.loads, (gzip.open if path.suffix == ".gz" else open)(path, "rt")))


def _hprd(folder: Path) -> Record:
    rows = [line.split() for line in (folder / "hprd.graph").read_text().splitlines()]
    labels = [int(row[2]) for row in rows if row[0] == "v"]
    return {"n": len(labels), "labels": labels, "edges": [(int(row[1]), int(row[2])) for row in rows if row[0] == "e"]}


def _counts(target: Record, queries: list[Record]) -> None:
    """Each solver is given graphs of its own type. Ours is new, so its preparation is timed."""
    large, rusty, colours = _igraph(target), _rustworkx(target), target["labels"]
    holders = {label: np.flatnonzero(np.equal(colours, label)).tolist() for label in set(colours)}
    peers = {
        "igraph's VF2": lambda one: large.count_subisomorphisms_vf2(_igraph(one), colours, one["labels"]),
        "igraph's LAD": lambda one: len(
            large.get_subisomorphisms_lad(_igraph(one), [holders[label] for label in one["labels"]])
        ),
        "rustworkx": lambda one: sum(
            1 for _ in rustworkx.vf2_mapping(rusty, _rustworkx(one), int.__eq__, None, False, True, False)
        ),
    }
    right, times = [one["embeddings"] for one in queries], {}
    for name, count in peers.items():
        times[name], counts = _within(PATIENCE, lambda count=count: list(map(count, queries)))
        assert counts in (None, right), name
    graph, patterns = graph_of(target), list(map(graph_of, queries))
    seconds, counts = timed(lambda: [gm.find(one, graph, "label", count=True, threads=1).count for one in patterns])
    report("hprd: counts that are right", np.equal(counts, right).sum(), len(queries))
    detail = f"{seconds:.3f} s; " + ", ".join(f"{name} {own:.2f} s" for name, own in times.items())
    report("hprd: times faster than the fastest peer", min(times.values()) / seconds, 3, detail=detail)


def _occurs(pattern: Record, target: Record) -> bool | None:
    found = gm.find(graph_of(pattern), graph_of(target), limit=1, threads=1, time_limit=SECONDS_AN_INSTANCE)
    assert all(_lacking(pattern, target, match) == 0 for match in found.matches)
    return bool(found.matches) if found.complete else None


def _hard_instances(instances: list[Record]) -> None:
    peers = {
        "igraph's VF2": lambda small, large: _igraph(large).subisomorphic_vf2(_igraph(small)),
        "igraph's LAD": lambda small, large: _igraph(large).subisomorphic_lad(_igraph(small)),
        "rustworkx": lambda small, large: rustworkx.is_subgraph_isomorphic(
            _rustworkx(large), _rustworkx(small), id_order=False, induced=False
        ),
    }
    solved = {
        name: sum(
            _within(SECONDS_AN_INSTANCE, partial(occurs, one["pattern"], one["target"]))[1] == one["contained"]
            for one in instances
        )
        for name, occurs in peers.items()
    }
    seconds, answers = zip(*(timed(partial(_occurs, one["pattern"], one["target"])) for one in instances), strict=True)
    verdicts = [
        answer == one["contained"] for answer, one in zip(answers, instances, strict=True) if answer is not None
    ]
    detail = f"of {len(instances)}, the slowest in {max(seconds):.2f} s; the peers: {solved}"
    report("Solnon's instances: solved", sum(verdicts), max(solved.values()), detail=detail)
    report("Solnon's instances: wrong", verdicts.count(False), at_most=0)


def _lacking(pattern: Record, target: Record, match: dict[int, int]) -> int:
    assert len(set(match.values())) == pattern["n"]
    assert all(label == target["labels"][match[node]] for node, label in enumerate(pattern.get("labels", ())))
    edges = set(map(frozenset, target["edges"]))
    return sum(frozenset((match[u], match[v])) not in edges for u, v in pattern["edges"])


def _noisy(targets: dict[str, Record], queries: list[Record]) -> None:
    graphs, times, good = {name: graph_of(one) for name, one in targets.items()}, [], 0
    for one in queries:
        search = partial(gm.find, graph_of(one), graphs[one["target"]], "label" if "labels" in one else None)
        seconds, found = timed(partial(search, missing=None, limit=1, threads=1, time_limit=PATIENCE))
        assert _lacking(one, targets[one["target"]], found.matches[0]) == found.missing[0] >= one["at_least"]
        times.append(seconds)
        good += found.complete and found.missing[0] <= one["fewest"]
    report("noisy queries: the fewest missing edges, proved and with a witness", good, len(queries))
    report("noisy queries: median seconds", median(times), at_most=1, detail=f"the slowest {max(times):.2f}")


def _planted() -> None:
    times, found = [], 0
    for seed in range(10):
        graph = nx.gnp_random_graph(100, 0.1, seed)
        nodes = np.random.default_rng(seed).permutation(100)[:30]
        pattern = nx.to_numpy_array(graph, nodes.tolist())
        seconds, one = timed(partial(gm.find, pattern, graph, induced=True, limit=1, threads=1, time_limit=PATIENCE))
        images = [list(match.values()) for match in one.matches]
        found += any((nx.to_numpy_array(graph, own) == pattern).all() for own in images)
        times.append(seconds)
    report("induced subgraphs of 30 nodes in ER(100, 0.1): found", found, 10, detail=f"the slowest {max(times):.3f} s")


def _growth() -> None:
    """Random graphs of mean degree 10 with 20 labels. The time includes the preparation."""
    ring = {"n": 10, "labels": list(range(10)), "edges": [(k, (k + 1) % 10) for k in range(10)] + [(0, 5), (2, 7)]}
    before = math.nan
    for edges in (10**5, 10**6, 10**7):
        random, n = np.random.default_rng(0), edges // 5
        planted = random.choice(n, 10, replace=False)
        labels = random.integers(20, size=n)
        labels[planted] = ring["labels"]
        pairs = np.concatenate((random.integers(n, size=(edges, 2)), planted[np.array(ring["edges"])]))
        record, times = {"n": n, "labels": labels.tolist(), "edges": pairs}, []
        for _ in range(5):
            search = partial(gm.find, graph_of(ring), graph_of(record), "label", count=True, threads=1)
            seconds, found = timed(search)
            assert planted.tolist() in [list(match.values()) for match in found.matches]
            times.append(seconds)
        if not math.isnan(before):
            detail = f"{median(times):.3f} s; searching it again takes {timed(search)[0]:.3f} s"
            report(f"{edges:,} edges: time over that for a tenth", median(times) / before, at_most=12, detail=detail)
        before = median(times)


def run() -> None:
    gm.find(nx.cycle_graph(5), nx.petersen_graph(), count=True)  # loads the kernels
    _planted()
    _growth()
    if (data := data_folder()) is not None:
        folder = data / "subgraph"
        targets = {"hprd": _hprd(folder), "cora": json.loads((folder / "cora.json").read_text())}
        _counts(targets["hprd"], _lines(folder / "hprd_queries.jsonl"))
        _hard_instances(_lines(folder / "solnon.jsonl.gz"))
        _noisy(targets, _lines(folder / "noisy_queries.jsonl"))

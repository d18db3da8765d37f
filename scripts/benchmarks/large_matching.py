"""Matchings with default options, from two file names, nodes shuffled. Each runs in a process of its own."""

import csv
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import graphmatch_spark as gm
from graphmatch_spark.graph.graph import adjacency

from .alignments import partners_of, shuffled, worm_sides
from .common import data_folder, in_new_process, report

RANDOM = np.random.default_rng(2026)
WARM = "import networkx as nx; g = nx.gnp_random_graph(200, 0.05, 1); h = nx.gnp_random_graph(170, 0.05, 2)"
WARM += "; gm.match(g, h); gm.match(g, h, strategy='sparse', seeds={0: 0})"


def losing_edges(matrix: sp.csr_array, share: float) -> sp.coo_array:
    edges = sp.triu(matrix, 1, "coo")
    kept = RANDOM.random(edges.nnz) >= share
    return sp.coo_array((edges.data[kept], (edges.row[kept], edges.col[kept])), shape=edges.shape)


def _random_graph(expected_degrees: np.ndarray) -> sp.csr_array:
    n = len(expected_degrees)
    ends = RANDOM.choice(n, (2, 5 * n), p=expected_degrees / expected_degrees.sum())
    return adjacency(n, ends[0], ends[1], None, False, [])


def _measure(
    name: str, graphs: Any, truth: np.ndarray, limits: tuple[float, ...], seeds: Any = None, labels: Any = None
) -> float:
    """`limits` are the accuracy and the seconds, and for noisy copies the gigabytes. Returns the seconds."""
    orders = [RANDOM.permutation(graph.shape[0]) for graph in graphs]
    with tempfile.TemporaryDirectory() as folder:
        for side, graph, order in zip("ab", graphs, orders, strict=True):
            sp.save_npz(
                f"{folder}/{side}.npz", adjacency(len(order), *(order[k] for k in graph.nonzero()), None, False, [])
            )
        for file, pairs in (("truth", truth), ("seeds", seeds)):
            if pairs is not None:
                np.save(f"{folder}/{file}.npy", np.column_stack([orders[k][pairs[:, k]] for k in (0, 1)]))
        options = {} if seeds is None else {"seeds": f"{folder}/seeds.npy"}
        if labels is not None:
            options |= {"support": "labels", "labels": [labels[k][orders[k].argsort()].tolist() for k in (0, 1)]}
        work = f"m = gm.match('{folder}/a.npz', '{folder}/b.npz', **{options!r})"
        after = (
            f"import numpy as np; truth = np.load('{folder}/truth.npy').astype(str).tolist()\n"
            "right = np.array([m.pairs.get(u) == v for u, v in truth])\n"
            "sure = np.array([m.confidence.get(u, 0) > 0.8 for u, _ in truth])\n"
            "result = right.mean(), sure.mean(), right[sure].sum() / max(sure.sum(), 1), m.strategy"
        )
        done = in_new_process(WARM, work, after)
    accuracy, sure, precision, strategy = done["result"]
    report(f"{name}: accuracy", accuracy, limits[0], detail=strategy)
    report("  seconds", done["seconds"], at_most=limits[1])
    report("  peak GB", done["peak"] / 1e9, at_most=limits[2] if len(limits) > 2 else None)
    report(
        "  right, of pairs over 0.8", precision, 0.97 if len(limits) > 2 else None, detail=f"{sure:.0%} of the pairs"
    )
    return float(done["seconds"])


def _copies(name: str, graph: sp.csr_array, lost: float, limits: tuple[float, ...], seeded: float = 0) -> float:
    truth = np.arange(graph.shape[0]).repeat(2).reshape(-1, 2)
    seeds = truth[RANDOM.random(len(truth)) < seeded] if seeded else None
    return _measure(name, [losing_edges(graph, lost) for _ in range(2)], truth, limits, seeds)


def rows_of(file: Path) -> list[list[str]]:
    return list(csv.reader(file.read_text().splitlines()))[1:]


def positions_of(graphs: list[gm.Graph], pairs: Any) -> np.ndarray:
    places = [{name: k for k, name in enumerate(graph.names)} for graph in graphs]
    return np.array([(places[0][str(u)], places[1][str(v)]) for u, v in pairs])


def _networks(folder: Path, limits: tuple[float, ...], labelled: bool = False) -> None:
    graphs, labels = [gm.read_graph(folder / f"{side}.csv") for side in "ab"], None
    truth, seeds = (positions_of(graphs, rows_of(folder / f"{name}.csv")) for name in ("test", "seeds"))
    if labelled:
        tables = [dict(rows_of(folder / f"{side}_labels.csv")) for side in "ab"]
        labels = [np.array([table[name] for name in graph.names]) for table, graph in zip(tables, graphs, strict=True)]
    _measure(folder.name, [graph.matrix for graph in graphs], truth, limits, None if labelled else seeds, labels)


def _help_on_the_worm(data: Path) -> None:
    pair, rows = worm_sides(data / "align/connectomes-lr"), []
    for seed in range(12):
        (a, b, truth), random = shuffled(pair, seed), np.random.default_rng(seed)
        plain, hinted = gm.match(a, b), random.permutation(len(truth))[:40]
        hints = dict(zip(hinted.tolist(), truth[np.r_[np.roll(hinted[:12], 1), hinted[12:]]].tolist(), strict=True))
        asked, drawn = ({i: truth[i] for i in nodes} for nodes in (plain.ask_next(10), hinted[-10:]))
        runs = plain, gm.match(a, b, hints=hints), gm.match(a, b, asked), gm.match(a, b, drawn)
        rows.append([np.mean(partners_of(run) == truth) for run in runs])
    plain, hinted, asked, drawn = np.mean(rows, axis=0)
    report("the worm, 40 hints of which 12 are wrong: accuracy", hinted, plain, detail="against no hints")
    report("the worm, ten answers to ask_next: accuracy", asked, drawn, detail="against ten random seeds")


def run() -> None:
    if (data := data_folder()) is not None:
        deezer = gm.read_graph(data / "paper/RO_edges.csv").matrix
        _copies("Deezer RO, 10% lost", deezer, 0.1, (0.9, 15, 1.5))
        _copies("Deezer RO, 20% lost", deezer, 0.2, (0.78, 15, 1.5))
        graphs = [gm.read_graph(data / f"align/acm-dblp/{name}.txt") for name in ("ACM", "DBLP")]
        truth = positions_of(graphs, np.load(data / "align/acm-dblp/pos_pairs.npy"))
        _measure("ACM and DBLP", [graph.matrix for graph in graphs], truth, (0.55, 30))
        _networks(data / "align/foursquare-twitter", (0.25, 60))
        _networks(data / "align/phone-email", (0.33, 10))
        _networks(data / "align/douban", (0.78, 5), labelled=True)
        _help_on_the_worm(data)
    _copies("ER, 100,000 nodes, 1% seeds", _random_graph(np.ones(10**5)), 0.05, (0.99, 20, 8), seeded=0.01)
    small, large = (
        _copies(f"Chung-Lu, {n:,} nodes", _random_graph((np.arange(n) + 100.0) ** -0.5), 0.05, (0.99, 300, 8))
        for n in (10**5, 10**6)
    )
    report("time for ten times the edges", large / small, at_most=15)

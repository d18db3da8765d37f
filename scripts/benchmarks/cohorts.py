"""Aligning many graphs, beside pygmtools' joint solvers; and the validity and the power of the tests of groups."""

import csv
import re
from collections import defaultdict
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

import graphmatch_spark as gm

from .common import data_folder, report, timed

SHUFFLES = range(100, 105)


def family(
    folder: Path, seed: int, layers: tuple[str, ...] = (), weighted: bool = False
) -> tuple[list[gm.Graph], list[Any]]:
    """The graphs with their nodes in a new order, and each node's true identity."""
    truth, random = defaultdict(dict), np.random.default_rng(seed)
    for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        truth[row["graph"]][row["node"]] = row["identity"]
    graphs, identities = [], []
    for name, known in truth.items():
        rows = list(csv.DictReader((folder / f"graphs/{name}.csv").read_text().splitlines()))
        rows = [row for row in rows if not layers or row["layer"] in layers]
        nodes = random.permutation(sorted({row[end] for row in rows for end in ("source", "target")})).tolist()
        matrices = {layer: np.zeros((len(nodes),) * 2) for layer in layers or [None]}
        for row in rows:
            ends = nodes.index(row["source"]), nodes.index(row["target"])
            for u, v in [ends] if row.get("layer") == "chemical" else [ends, ends[::-1]]:
                matrices[row.get("layer")][u, v] = float(row["weight"]) if weighted else 1
        graph = gm.Graph(range(len(nodes)), sp.csr_array(sum(matrices.values())), bool(layers), source=name)
        graphs.append(
            replace(graph, layers={key: sp.csr_array(own) for key, own in matrices.items()})
            if len(layers) > 1
            else graph
        )
        identities.append([known[node] for node in nodes])
    return graphs, identities


def accuracies(pairs: Any, identities: list[Any]) -> tuple[float, float]:
    """Over all pairs of graphs, the share of common nodes that is right: up to the left-right mirror, and wholly."""
    names = {name for own in identities for name in own}

    def mirrored(name: str) -> str:
        other = re.sub(r"[LR](?=\d*$)", lambda side: "RL"["LR".index(side[0])], name)
        return other if other in names else name

    scores = []
    for (i, of_a), (j, of_b) in permutations(enumerate(identities), 2):
        found, shared = pairs(i, j), len(set(of_a) & set(of_b))
        right, flipped = (
            sum(change(of_a[u]) == of_b[v] for u, v in found.items()) / shared for change in (str, mirrored)
        )
        scores.append((max(right, flipped), right))
    return tuple(np.mean(scores, axis=0))


def ours(graphs: list[gm.Graph], identities: list[Any]) -> list[float]:
    seconds, found = timed(lambda: gm.align(graphs))
    return [*accuracies(found.pairs, identities), seconds]


def peer(solver: str, graphs: list[gm.Graph], identities: list[Any]) -> list[float]:
    import pygmtools as pygm

    sizes = np.array(list(map(len, graphs)))
    stack = np.array([np.pad(graph.matrix.toarray(), (0, sizes.max() - len(graph))) for graph in graphs])
    count, size = stack.shape[:2]
    np.random.seed(0)

    def solve() -> Any:
        if solver == "gamgm":
            found = pygm.gamgm(stack, np.zeros((count, count, size, size)), sizes, n_univ=size)
            return lambda i, j: found[i, j]
        affinities = np.einsum("aij,bkl->abkilj", stack, stack).reshape(count, count, size**2, size**2)
        found = getattr(pygm, solver)(affinities)
        return lambda i, j: found[i, j]

    seconds, matrix = timed(solve)
    return [
        *accuracies(lambda i, j: dict(np.argwhere(matrix(i, j)[: sizes[i], : sizes[j]] > 0.5).tolist()), identities),
        seconds,
    ]


def families(data: Path, with_peers: bool = True) -> None:
    gm.align([nx.karate_club_graph()] * 3)
    for name, layers, wanted, solvers in (
        ("witvliet", ("chemical",), (0.82, 0.78), ["gamgm"]),
        ("cmu-house", (), (None, 0.995), ["gamgm", "cao", "mgm_floyd"]),
    ):
        drawn = [family(data / "families" / name, seed, layers) for seed in SHUFFLES]
        mirror, right, seconds = np.mean([ours(*own) for own in drawn], axis=0)
        report(f"{name}: right up to the mirror", mirror, wanted[0], detail=f"{seconds:.2f} s")
        report(f"{name}: right, with one side for all", right, wanted[1])
        for solver in solvers * with_peers:
            # The other two keep an affinity matrix for each triple of graphs, which is 11 GB for all twelve.
            some = [part[: None if solver == "gamgm" else 8] for part in drawn[0]]
            theirs, (_, right, seconds) = peer(solver, *some), ours(*some)
            report(
                f"  accuracy above {solver}",
                right - theirs[1],
                0,
                detail=f"{theirs[1]:.3f}; {theirs[0]:.3f} up to the mirror",
            )
            report(f"  speed over {solver}", theirs[2] / seconds, 2, detail=f"{theirs[2]:.1f} s")
    for what, layers, weighted in (
        ("weights", ("chemical",), True),
        ("both layers", ("chemical", "electrical"), False),
        ("both, with weights", ("chemical", "electrical"), True),
    ):
        mirror, right, _ = np.mean(
            [ours(*family(data / "families/witvliet", seed, layers, weighted)) for seed in SHUFFLES], axis=0
        )
        report(f"witvliet with {what}: right", right, detail=f"{mirror:.3f} up to the mirror")


def noisy_cohort(
    plan: Any, count: int, random: np.random.Generator, planted: Any = (), directed: bool = False
) -> tuple[list[Any], list[Any]]:
    """Shuffled copies that lose a tenth of the edges and gain as many. The second half mostly has the planted ones."""
    graphs, orders = [], []
    for k in range(count):
        chances = np.where(plan > 0, 0.9, 0.1 * np.count_nonzero(plan) / plan.size)
        for u, v in planted if 2 * k >= count else ():
            chances[u, v] = 0.8
        own = (random.random(plan.shape) < chances) * (1.0 - np.eye(len(plan)))
        own = own if directed else np.triu(own) + np.triu(own).T
        orders.append(order := random.permutation(len(plan)))
        graphs.append(own[np.ix_(order, order)])
    return graphs, orders


def found_edges(result: Any, orders: list[Any]) -> set[tuple[int, int]]:
    """The edges that differ, between the nodes of the plan that most members of each template node are."""
    table, edges = result.to_frame("alignment"), result.to_frame("edges")
    true = table.assign(true=np.concatenate(orders)).groupby("template_node")["true"].agg(lambda own: own.mode()[0])
    return set(zip(true[edges.source], true[edges.target], strict=True))


def validity(cohorts: int = 200) -> None:
    random, groups, outcomes = np.random.default_rng(1), [0] * 8 + [1] * 8, []
    for seed in range(cohorts):
        plan = nx.to_numpy_array(nx.gnp_random_graph(20, 0.25, seed=seed))
        found = gm.compare_groups(
            noisy_cohort(plan, 16, random)[0], groups, permutations=199, effort=0.1, random_seed=seed
        )
        outcomes.append((found.p_value <= 0.05, len(found.to_frame("edges")) > 0))
    # With 200 cohorts, a valid test passes 0.085 about once in 80 runs.
    report("no difference: share of cohorts with p ≤ 0.05", fmean(own[0] for own in outcomes), at_most=0.085)
    report("no difference: false discovery rate", fmean(own[1] for own in outcomes), at_most=0.085)


def power(data: Path) -> None:
    mice, random = np.load(data / "families/mice.npz"), np.random.default_rng(2)
    shuffled = [own[np.ix_(order, order)] for own in mice["matrices"] for order in [random.permutation(len(own))]]
    for what, graphs, same in (("one atlas", mice["matrices"], True), ("shuffled", shuffled, False)):
        found = gm.compare_groups(graphs, mice["strains"], same)
        detail = f"R² {found.effect_size:.2f}, {len(found.to_frame('edges')):,} edges, {found.seconds:.1f} s"
        report(f"the strains of mice, {what}: p", found.p_value, at_most=0.05, detail=detail)
    plan, counts = family(data / "families/witvliet", 0, ("chemical",))[0][-1].matrix.toarray(), []
    for _ in range(3):
        planted = set(map(tuple, random.permutation(np.argwhere(plan + np.eye(len(plan)) == 0))[:25].tolist()))
        graphs, orders = noisy_cohort(plan, 40, random, planted, directed=True)
        edges = found_edges(gm.compare_groups(graphs, [0] * 20 + [1] * 20), orders)
        counts.append((len(edges & planted), len(edges - planted) / max(len(edges), 1)))
    report("noisy worms: planted edges found, of 25", fmean(own[0] for own in counts), 20)
    report("  share of false ones", fmean(own[1] for own in counts), at_most=0.1)


def growth() -> None:
    plan, random = nx.to_numpy_array(nx.powerlaw_cluster_graph(100, 4, 0.3, seed=0)), np.random.default_rng(3)
    few, many = (gm.align(noisy_cohort(plan, count, random)[0]).seconds for count in (16, 128))
    report(
        "eight times the graphs: time for each, over that before", many / few / 8, at_most=1.3, detail=f"{many:.1f} s"
    )


def run() -> None:
    if (data := data_folder()) is not None:
        families(data)
        power(data)
    validity()
    growth()

"""Partial overlaps, two species, and a small graph inside a large one. It is part of the suite `matching`."""

from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import graphmatch_spark as gm

from .alignments import same_names
from .common import report, timed
from .trust_sets import Case, in_files


def _cut(pair: tuple[sp.csr_array, sp.csr_array], seed: int) -> Case:
    """Each side keeps three quarters of the nodes, so half are shared. 30 of those are seeds."""
    random, n = np.random.default_rng(seed), pair[0].shape[0]
    order = random.permutation(n)
    of_a, of_b = random.permutation(order[: 3 * n // 4]), random.permutation(order[n // 4 :])
    places = {node: k for k, node in enumerate(of_b.tolist())}
    truth = {k: places.get(node) for k, node in enumerate(of_a.tolist())}
    seeds = {k: truth.pop(k) for k in [k for k, partner in truth.items() if partner is not None][:30]}
    return Case(f"another cut, {seed}", (pair[0][of_a][:, of_a], pair[1][of_b][:, of_b]), truth, {"seeds": seeds})


def _partial(align: Path) -> None:
    yeast = same_names(align / "magna/yeast0_Y2H1.txt", align / "magna/yeast5_Y2H1.txt")
    for case in (in_files(align / "overlap-yeast5", is_complete=True), *(_cut(yeast, seed) for seed in (11, 12, 13))):
        seconds, result = timed(partial(gm.match, *case.graphs, partial=True, **case.options))
        judged = [node for node in result.pairs if node in case.truth]
        right = [result.pairs[node] == case.truth[node] for node in judged]
        expected = np.mean([result.probability[node] for node in judged])
        report(
            f"{case.name}: precision", np.mean(right), 0.8, detail=f"mean probability {expected:.2f}; {seconds:.0f} s"
        )
        report("  recall", sum(right) / sum(partner is not None for partner in case.truth.values()), 0.3)


def _s3(a: gm.Graph, b: gm.Graph, result: gm.MatchResult) -> float:
    """Counted anew. All of a's nodes are paired."""
    ours, theirs = sp.triu(a.matrix, 1), sp.triu(b.matrix[result.permutation][:, result.permutation], 1)
    conserved = ours.multiply(theirs).sum()
    return conserved / (ours.nnz + theirs.nnz - conserved)


def _species(align: Path) -> None:
    for name, wanted, most_seconds, shuffles in (("ppi-rat-pombe", 0.49, 20, 4), ("ppi-yeast-human", 0.385, 600, 1)):
        graphs, rows = [gm.read_graph(align / name / f"{side}.csv.gz").matrix for side in "ab"], []
        for seed in range(10, 10 + shuffles):
            orders = (np.random.default_rng([seed, own.nnz]).permutation(own.shape[0]) for own in graphs)
            a, b = (gm.read_graph(own[order][:, order]) for own, order in zip(graphs, orders, strict=True))
            seconds, result = timed(partial(gm.match, a, b, objective="s3"))
            rows.append((_s3(a, b, result), seconds))
        s3, seconds = np.mean(rows, axis=0)
        report(f"{name}: S3, over shuffled nodes", s3, wanted, detail=", ".join(f"{own[0]:.3f}" for own in rows))
        report("  seconds", seconds, at_most=most_seconds)


def _inside(align: Path) -> None:
    case = in_files(align / "yeast-in-yeast", with_seeds=False)
    rows = []
    for seed in range(3):
        seconds, result = timed(partial(gm.match, *(own.sample(frac=1, random_state=seed) for own in case.graphs)))
        rows.append((result.score(case.truth)["accuracy"], result.edge_correctness, seconds))
    accuracy, conserved, seconds = np.mean(rows, axis=0)
    each = ", ".join(f"{row[0]:.3f}" for row in rows)
    report(
        "yeast-in-yeast: accuracy", accuracy, 0.5, detail=f"{each}; edge correctness {conserved:.3f}; {seconds:.0f} s"
    )


def measure(data: Path) -> None:
    for part in (_partial, _inside, _species):
        part(data / "align")

"""What the manual's advice on weights and molecules gains."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
from scipy.stats import spearmanr

import graphmatch_spark as gm

from .alignments import partners_of, shuffled, worm_sides
from .common import data_folder, report


def _molecules(data: Path) -> None:
    graphs = {}
    for record in map(json.loads, (data / "ged/aids.jsonl").read_text().splitlines()):
        graph = graphs[record["id"]] = nx.Graph()
        graph.add_nodes_from((node, {"atom": atom}) for node, atom in enumerate(record["labels"]))
        graph.add_edges_from(record["edges"])
    if not (table := data / "../reference/edit.tsv").exists():
        print("skipped: there are no exact edit distances beside the data folder")
        return
    rows = [line.split("\t") for line in table.read_text().splitlines() if line.startswith("aids")]
    for title, options in (("without labels", {}), ("p=1, atoms as costs", {"p": 1, "lam": 1.5, "features": "atom"})):
        ours = [gm.distance(graphs[a], graphs[b], **options).distance for _, a, b, _, _ in rows]
        report(f"AIDS, {title}: Spearman with edit distance", spearmanr(ours, [int(row[4]) for row in rows])[0])


def run() -> None:
    if (data := data_folder()) is None:
        return
    a, b, labels_a, labels_b, truth = (
        data / f"align/douban/{name}.csv" for name in ("a", "b", "a_labels", "b_labels", "test")
    )
    for title, options in (("structure alone", {}), ("labels", {"support": "labels", "labels": (labels_a, labels_b)})):
        report(f"Douban, {title}: accuracy", gm.match(a, b, **options).score(truth)["accuracy"])
    left, right = worm_sides(data / "align/connectomes-lr")
    for title, pair in (("synapse counts", (left, right)), ("their roots", (left.sqrt(), right.sqrt()))):
        for p in (1, 2):
            draws = (shuffled(pair, seed) for seed in range(5))
            right_share = [np.mean(partners_of(gm.match(a, b, p=p)) == truth) for a, b, truth in draws]
            report(f"the worm's halves, {title}, p={p}: accuracy", np.mean(right_share))
    _molecules(data)

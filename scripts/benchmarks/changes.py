"""Events planted in series that are sampled from real networks, beside DeltaCon and a score of Laplacian spectra.

The peers are written here from their papers: Koutra, Vogelstein and Faloutsos, "DeltaCon", with its random groups; and
Huang, Hitti, Rabusseau and Rabbany, "Laplacian Change Point Detection for Dynamic Graphs".
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import graphmatch_spark as gm

from .common import data_folder, report, timed

EVENTS, DAYS = ("scan", "dense group", "lost hub", "renaming"), 30
SEEDS = range(1000, 1010)


class Planted(NamedTuple):
    """A series with an event on one day, the nodes that it concerns, and each renamed node's new name."""

    table: pd.DataFrame
    day: int
    nodes: set[int]
    renamed: dict[int, int]


def networks(data: Path) -> dict[str, tuple[Any, Any]]:
    """Each network's edges, and the chance of each on a usual day."""
    messages = pd.read_csv(data / "time/uci-messages.csv.gz")
    pairs, counts = np.unique(np.sort(messages[["sender", "receiver"]].to_numpy()), axis=0, return_counts=True)
    senate = pd.read_csv(data / "time/senate.csv.gz").query("congress == 11 and source != target")
    senate = senate[senate.weight >= senate.weight.quantile(0.8)]
    found = {"messages": (pairs, 1 - np.exp(-counts / 8))}
    found["Senate"] = np.unique(np.sort(senate[["source", "target"]].to_numpy()), axis=0), 0.6
    for name, file, chance in (
        ("high school", "highschool/contacts-prox-high-school-2013_100.txt", 0.5),
        ("yeast", "magna/yeast0_Y2H1.txt", 0.7),
    ):
        found[name] = np.loadtxt(data / "align" / file, int), chance
    return {
        name: (np.unique(edges, return_inverse=True)[1].reshape(-1, 2), chances)
        for name, (edges, chances) in found.items()
    }


def planted(edges: Any, chances: Any, event: str | None, seed: int, lasts: bool = False) -> Planted:
    """Days that sample the edges, at volumes that swing and are lower at weekends, with 2% of random edges more."""
    random, size = np.random.default_rng(seed), int(edges.max()) + 1
    degrees = np.bincount(edges.ravel(), np.broadcast_to(chances, len(edges)).repeat(2))
    day, days, renamed, nodes = int(random.integers(8, DAYS - 4)), [], {}, random.permutation(size)
    if event == "renaming":
        nodes = nodes[degrees[nodes] >= 10][:10]
        # Half of them get names that are new, and the others one another's.
        renamed = dict(zip(nodes.tolist(), [*range(size, size + 5), *np.roll(nodes[5:], 1).tolist()], strict=True))
    nodes = {
        "scan": nodes[:1],
        "dense group": nodes[:15],
        "lost hub": random.permutation(degrees.argsort()[-5:])[:1],
    }.get(event, nodes)
    for time in range(DAYS):
        volume = random.uniform(0.8, 1.2) * (0.5 if time % 7 > 4 else 1)
        own = edges[random.random(len(edges)) < volume * chances]
        own = np.vstack((own, random.integers(size, size=(len(own) // 50, 2))))
        if time == day or (time > day and (lasts or event == "renaming")):
            if event == "scan":
                own = np.vstack((own, np.column_stack((nodes.repeat(40), random.permutation(size)[:40]))))
            elif event == "dense group":
                own = np.vstack((own, nodes[np.column_stack(np.triu_indices(15, 1))]))
            elif event == "lost hub":
                own = own[(own != nodes[0]).all(axis=1)]
            own = np.array([renamed.get(node, node) for node in range(size)])[own]
        days.append(pd.DataFrame({"day": time, "src": own[:, 0], "dst": own[:, 1]}))
    return Planted(pd.concat(days, ignore_index=True), day, {*nodes.tolist(), *renamed.values()}, renamed)


def _matrices(table: pd.DataFrame) -> list[Any]:
    size = int(table[["src", "dst"]].to_numpy().max()) + 1
    arcs = (sp.csr_array((np.ones(len(own)), (own.src, own.dst)), (size, size)) for _, own in table.groupby("day"))
    return [((own + own.T) > 0) * 1.0 for own in arcs]


def deltacon(table: pd.DataFrame, groups: int = 16) -> Any:
    """The root Euclidean distance of each day's affinities from the day before's."""
    matrices, roots = _matrices(table), []
    seeds = np.eye(groups)[np.random.default_rng(0).integers(groups, size=matrices[0].shape[0])]
    for matrix in matrices:
        degrees, affinities = matrix.sum(axis=1), seeds
        step = 1 / (1 + degrees.max())
        for _ in range(10):
            affinities = seeds + step * (matrix @ affinities) - step**2 * degrees[:, None] * affinities
        roots.append(np.sqrt(affinities.clip(0)))
    return np.r_[0, np.linalg.norm(np.diff(roots, axis=0), axis=(1, 2))]


def spectra(table: pd.DataFrame, values: int = 6) -> Any:
    """The rise of the cosine distance of each day's largest Laplacian eigenvalues from those of two windows."""
    found = [
        eigsh(sp.diags_array(own.sum(axis=1)) - own, values, return_eigenvectors=False, tol=1e-6)
        for own in _matrices(table)
    ]
    found = np.sort(found) / np.linalg.norm(found, axis=1, keepdims=True)
    scores = [
        max(1 - abs(found[t] @ np.linalg.svd(found[max(t - w, 0) : t])[2][0]) for w in (3, 7))
        for t in range(1, len(found))
    ]
    return np.diff(np.r_[0, scores], prepend=0).clip(0)


def events(data: Path, seeds: Iterable[int] = SEEDS, with_peers: bool = True) -> None:
    shares, seconds, quiet, renamed = defaultdict(list), defaultdict(float), [], []
    methods = {"DeltaCon": deltacon, "spectra": spectra} if with_peers else {}
    for name, network in networks(data).items():
        gm.changes(planted(*network, "renaming", 0).table, by="day")  # loads the kernels
        for event in (None, *EVENTS):
            for seed in seeds:
                series = planted(*network, event, seed, lasts := seed % 2 == 1)
                took, found = timed(lambda series=series: gm.changes(series.table, by="day"))
                days, seconds["ours"] = found.to_frame(), seconds["ours"] + took
                quiet += days.unusual[days.snapshot != (series.day if event else -1)].tolist()
                pairs = set(map(tuple, found.to_frame("renamed")[["old", "new"]].values.tolist()))
                degrees = pd.Series(
                    series.table.query(f"day == {series.day}")[["src", "dst"]].values.ravel()
                ).value_counts()
                wanted = {pair for pair in series.renamed.items() if degrees.get(pair[1], 0) >= 10}
                renamed.append((len(pairs & wanted), len(wanted), len(pairs & set(series.renamed.items())), len(pairs)))
                for peer, method in methods.items():
                    took, scores = timed(lambda method=method, series=series: method(series.table))
                    seconds[peer] += took
                    shares[event, peer].append(scores.argmax() == series.day)
                if event is not None:
                    top = found.to_frame("nodes").query(f"snapshot == {series.day}").node[: min(len(series.nodes), 5)]
                    is_first = days.score.idxmax() == series.day and len(top) > 0 and set(top) <= series.nodes
                    shares[event, name].append(is_first)
                    shares[event, "ours"].append(is_first)
                    shares["kind"].append(
                        days.kind[series.day] == ("lasting" if lasts or event == "renaming" else "brief")
                    )
    for event in EVENTS:
        others = {key[1]: fmean(own) for key, own in shares.items() if key[0] == event and key[1] != "ours"}
        ours = fmean(shares[event, "ours"])
        report(
            f"{event}: first, with the right nodes on top",
            ours,
            0.9,
            detail=", ".join(f"{key} {share:.2f}" for key, share in others.items()),
        )
        if with_peers:
            report("  above the better peer", ours - max(others[peer] for peer in methods), 0)
    report("brief and lasting told apart", fmean(shares["kind"]))
    report("false alarms in 100 quiet snapshots", 100 * fmean(quiet), at_most=1, detail=f"of {len(quiet):,}")
    recovered, true, right, named = np.sum(renamed, axis=0)
    report("renamed nodes of ten edges or more recovered", recovered / true, 0.9)
    report("  precision", right / named, 0.9)
    for peer in methods:
        report(
            f"speed over {peer}",
            seconds[peer] / seconds["ours"],
            2,
            detail=f"{seconds[peer]:.1f} s against {seconds['ours']:.1f} s",
        )


def long_table(rows: int = 10**7) -> None:
    random = np.random.default_rng(0)
    edges = random.integers(20_000, size=(200_000, 2))[random.integers(200_000, size=rows)]
    table = pd.DataFrame({"day": np.arange(rows) * 100 // rows, "src": edges[:, 0], "dst": edges[:, 1]})
    with tempfile.TemporaryDirectory() as folder:
        import pyarrow.csv

        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(table), file := f"{folder}/edges.csv")
        reading, ours = timed(lambda: pd.read_csv(file), 3)[0], timed(lambda: gm.changes(file, by="day"), 3)[0]
    report(
        "ten million rows, over pandas' reading of them",
        ours / reading,
        at_most=4,
        detail=f"{ours:.1f} s against {reading:.1f} s",
    )
    report("  seconds from a DataFrame", timed(lambda: gm.changes(table, by="day"))[0])


def unaltered(data: Path) -> None:
    for name, options in (("uci-messages", {"by": "time", "every": "1D"}), ("senate", {"by": "congress"})):
        found = gm.changes(data / f"time/{name}.csv.gz", **options)
        print(f"{name}: {len(found.to_frame('renamed'))} renamed", *found._in_words().rows, sep="\n")


def run() -> None:
    if (data := data_folder()) is not None:
        events(data)
        unaltered(data)
    long_table()

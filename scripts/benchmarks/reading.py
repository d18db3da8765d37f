"""Loading a long edge list, against networkx; its memory; and loading many small graphs, against a plain loop."""

import gzip
import os
import tempfile
from statistics import median

import numpy as np

import graphmatch_spark as gm

from .common import data_folder, in_new_process, report, timed


def _write(path: str, lines: int, prefix: str) -> None:
    ends = np.random.default_rng(0).integers(lines // 10, size=(lines, 2))
    with open(path, "w") as stream:
        for start in range(0, lines, 1_000_000):
            stream.writelines(f"{prefix}{u} {prefix}{v}\n" for u, v in ends[start : start + 1_000_000].tolist())


def _load(folder: str, lines: int, prefix: str, reader: str, repeats: int = 3) -> dict[str, float]:
    path, warm = f"{folder}/edges.txt", f"{folder}/warm.txt"
    _write(path, lines, prefix)
    _write(warm, 100, prefix)
    runs = [
        in_new_process(
            f"import networkx as nx, warnings; warnings.simplefilter('ignore'); {reader}({warm!r})",
            f"g = {reader}({path!r})",
        )
        for _ in range(repeats)
    ]
    return {name: median(run[name] for run in runs) for name in ("seconds", "added")} | {"size": os.path.getsize(path)}


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for title, prefix in (("numbered nodes", ""), ("named nodes", "n")):
            cost = _load(folder, 20_000_000, prefix, "gm.read_graph", repeats=1)
            detail = f"{cost['added'] / 1e9:.2f} GB for {cost['size'] / 1e6:.0f} MB, in {cost['seconds']:.1f} s"
            report(f"20 million lines, {title}, memory over size", cost["added"] / cost["size"], None, 6, detail)


def molecules() -> None:
    if (folder := data_folder()) is None:
        return

    def split_lines() -> None:
        with gzip.open(path, "rt") as stream:
            for line in stream:
                line.split()

    path = folder / "hiv/molecules.txt.gz"
    plain, _ = timed(split_lines, 5)
    seconds, count = timed(lambda: len(gm.read_collection(path)), 5)
    detail = f"{seconds:.2f} s; the loop {plain:.2f} s"
    report(f"{count:,} molecules, time over that of a loop that splits each line", seconds / plain, None, 3, detail)


def run() -> None:
    molecules()
    memory()
    with tempfile.TemporaryDirectory() as folder:
        for title, prefix in (("numbered nodes", ""), ("named nodes", "n")):
            small, large = (_load(folder, lines, prefix, "gm.read_graph") for lines in (500_000, 5_000_000))
            theirs = _load(folder, 5_000_000, prefix, "nx.read_edgelist", repeats=1)
            detail = f"{large['seconds']:.1f} s and {large['added'] / 1e9:.2f} GB; networkx {theirs['seconds']:.1f} s"
            report(f"5 million lines, {title}, times faster", theirs["seconds"] / large["seconds"], 5, detail=detail)
            report("  time for ten times the lines", large["seconds"] / small["seconds"])
            report("  memory for ten times the lines", large["added"] / small["added"])

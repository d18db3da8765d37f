"""Loading a long edge list, against networkx."""

import tempfile
from statistics import median

import numpy as np

from .common import in_new_process, report


def _load(folder: str, lines: int, prefix: str, reader: str, repeats: int = 3) -> dict[str, float]:
    path, warm = f"{folder}/edges.txt", f"{folder}/warm.txt"
    for file, count in ((path, lines), (warm, 100)):
        ends = np.random.default_rng(0).integers(count // 10, size=(count, 2))
        with open(file, "w") as stream:
            stream.writelines(f"{prefix}{u} {prefix}{v}\n" for u, v in ends.tolist())
    runs = [
        in_new_process(f"import networkx as nx; {reader}({warm!r})", f"g = {reader}({path!r})") for _ in range(repeats)
    ]
    return {name: median(run[name] for run in runs) for name in ("seconds", "added")}


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for title, prefix in (("numbered nodes", ""), ("named nodes", "n")):
            small, large = (_load(folder, lines, prefix, "gm.read_graph") for lines in (500_000, 5_000_000))
            theirs = _load(folder, 5_000_000, prefix, "nx.read_edgelist", repeats=1)
            detail = f"{large['seconds']:.1f} s and {large['added'] / 1e9:.2f} GB; networkx {theirs['seconds']:.1f} s"
            report(f"5 million lines, {title}, times faster", theirs["seconds"] / large["seconds"], 5, detail=detail)
            report("  time for ten times the lines", large["seconds"] / small["seconds"])
            report("  memory for ten times the lines", large["added"] / small["added"])

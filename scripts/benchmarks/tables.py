"""A table of graphs on local[2], by a classic session and by Spark Connect. Each measurement has a process of its own.

`python -m benchmarks.tables GRAPHS` searches so many generated graphs once, for a thousand of them.
"""

import json
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import graphmatch_spark as gm

from .common import apart, data_folder, report, timed
from .held import _peak
from .loopback import connect_server

SETTINGS = {"spark.driver.memory": "3g", "spark.sql.shuffle.partitions": "8"}
CLOSE = {"metric": "edit", "within": 2}


def _write(folder: str, edges: dict[str, Any], nodes: dict[str, Any] | None = None) -> str:
    Path(folder).mkdir()
    for name, columns in (("edges", edges), ("nodes", nodes)):
        if columns is not None:
            pq.write_table(pa.table(columns), f"{folder}/{name}.parquet", row_group_size=200_000)
    return folder


def _molecules(file: Path, folder: str) -> str:
    edges, nodes = [], []
    for number, graph in enumerate(gm.read_collection(file)):
        arcs = graph.matrix.tocoo()
        bonds = zip(arcs.row.tolist(), arcs.col.tolist(), graph.edge_attributes.get("label", ()), strict=True)
        edges += [(number, u, v, label) for u, v, label in bonds if u < v]
        nodes += [(number, *atom) for atom in enumerate(graph.attributes["label"])]
    names = ("graph_id", "src", "dst", "label"), ("graph_id", "id", "label")
    return _write(
        folder,
        *(
            dict(zip(own, map(list, zip(*rows, strict=True)), strict=True))
            for own, rows in zip(names, (edges, nodes), strict=True)
        ),
    )


def _trees(sizes: Any, folder: str, labels: int = 0) -> str:
    """Random recursive trees, with so many kinds of edge."""
    random, graphs = np.random.default_rng(0), np.arange(len(sizes)).repeat(sizes - 1)
    heads = np.arange(len(graphs)) - np.r_[0, (sizes - 1).cumsum()][graphs] + 1
    edges = {"graph_id": graphs, "src": random.integers(heads), "dst": heads}
    return _write(folder, edges | ({"label": random.integers(labels, size=len(heads))} if labels else {}))


def _generated(count: int, folder: str) -> str:
    return _trees(np.random.default_rng(count).integers(12, 64, count), f"{folder}/{count}", 20)


def searched(folder: str, warm: str, master: str | None, options: dict[str, Any], queries: int = 0) -> dict[str, Any]:
    """From Parquet to a count and a checksum of the pairs, after a small run. No master means the local engine."""
    from graphmatch_spark.spark.session import any_session, session

    spark = master and (any_session(master) if master.startswith("sc:") else session(master, SETTINGS))

    def search(place: str) -> Any:
        edges, nodes = (f"{place}/{name}.parquet" for name in ("edges", "nodes"))
        read = spark.read.parquet if spark else str
        found = gm.neighbours(
            read(edges),
            read(edges).where(f"graph_id < {queries}") if queries else None,
            by="graph_id",
            nodes=read(nodes) if os.path.exists(nodes) else None,
            engine="spark" if spark else "local",
            **options,
        )
        if spark:
            return found, list(
                found.to_spark().selectExpr("count(1)", "sum(query * 3 + name + round(distance))").first()
            )
        frame = found.to_frame()
        return found, [len(frame), float((frame["query"] * 3 + frame["name"] + frame["distance"].round()).sum())]

    search(warm)
    psutil.cpu_percent()
    seconds, (found, answer) = timed(lambda: search(folder))
    about = {name: found._record().get(name) for name in ("tiles", "tile_pairs")}
    return {"seconds": seconds, "busy": psutil.cpu_percent() / 100, "answer": answer, "driver": _peak(), **about}


def close_molecules(folder: str, warm: str, masters: dict[str, str], data: Path) -> None:
    table = _molecules(data / "hiv/molecules.txt.gz", f"{folder}/hiv")
    local = apart(searched, table, warm, None, CLOSE)
    for name, master in masters.items():
        found = apart(searched, table, warm, master, CLOSE)
        assert found["answer"] == local["answer"], (found, local)
        detail = f"{found['seconds']:.0f} s against {local['seconds']:.0f} s; {local['answer'][0]:,} pairs"
        report(
            f"HIV within two edits, {name}, over the local engine",
            found["seconds"] / local["seconds"],
            at_most=1.5,
            detail=detail,
        )


def growth(folder: str, warm: str, masters: dict[str, str]) -> None:
    tables = [_generated(count, folder) for count in (5000, 50_000)]
    for name, master in masters.items():
        small, large = (apart(searched, table, warm, master, CLOSE) for table in tables)
        detail = f"{large['driver'] / 1e6:.0f} MB; {large['tile_pairs']} pairs of {large['tiles']} tiles"
        report(
            f"ten times the graphs, {name}: the driver's memory",
            large["driver"] / small["driver"],
            at_most=1.2,
            detail=detail,
        )


def skew(folder: str, warm: str, masters: dict[str, str]) -> None:
    table = _trees(np.array([8] * 150 + [800] * 4), f"{folder}/skewed")
    for name, master in masters.items():
        found = apart(searched, table, warm, master, {"metric": "convex", "within": 1e9, "tol": 0.01})
        report(
            f"a skewed table, {name}: share of both cores that is busy",
            found["busy"],
            0.8,
            detail=f"{found['seconds']:.0f} s",
        )


def run() -> None:
    with ExitStack() as held:
        folder = held.enter_context(tempfile.TemporaryDirectory())
        masters, warm = (
            {"classic": "local[2]", "Connect": held.enter_context(connect_server(SETTINGS))},
            _generated(40, folder),
        )
        if (data := data_folder()) is not None:
            close_molecules(folder, warm, masters, data)
        growth(folder, warm, masters)
        skew(folder, warm, masters)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(
            json.dumps(
                apart(searched, _generated(int(sys.argv[1]), scratch), _generated(40, scratch), "local[2]", CLOSE, 1000)
            )
        )

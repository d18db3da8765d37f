"""The pages for a distance and for a matching."""

from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import scipy.sparse as sp

from ...core.storage.folder import Folder
from ...reading.tables.cells import restore
from ...results import markup, plots
from ...results.csv_files import read_history, read_records, read_table
from ...results.ordering import MOST_CELLS, banded_order, reduced
from ...results.wording import STOPPED, interval, number

MOST_DRAWN_NODES, _LEAST_CERTAIN = 150, 15
# Beyond this a heat map shows a diagonal whatever the matching.
_MOST_MAPPED_NODES = 20_000
_EDGE_WORDS = {"conserved": "conserved", "only_in_a": "missing: only in A", "only_in_b": "extra: only in B"}


def graph_names(record: dict[str, Any]) -> list[str]:
    names = [PurePath(record[side]["source"]).name for side in "ab"]
    return names if names[0] != names[1] else [record[side]["source"] for side in "ab"]


def graph_sizes(record: dict[str, Any]) -> str:
    sizes = (
        f"{side.upper()} is {name}, with {record[side]['nodes']:,} nodes and {record[side]['edges']:,} edges"
        + (f" in {len(record[side]['layers']):,} layers." if "layers" in record[side] else ".")
        for side, name in zip("ab", graph_names(record), strict=True)
    )
    stopped = (
        f" The run was {STOPPED[record['status']]}; the bounds hold all the same."
        if record["status"] in STOPPED
        else ""
    )
    return markup.paragraph(
        f"{' '.join(sizes)} {record['iterations']:,} iterations took {record['seconds']:.2f} s.{stopped}"
    )


def _bounds(folder: Folder, record: dict[str, Any]) -> str:
    caption = "The optimum of the relaxation lies between the two lines at every iteration."
    return markup.figure(
        "The bounds closing", caption, plots.bounds_closing(read_history(folder), record["options"]["tol"])
    )


def _soft_entries(folder: Folder, name: str) -> tuple[sp.csr_array, list[str], list[str]]:
    if name.endswith(".parquet"):
        parts = [part for part in (folder / name).names() if part.endswith(".parquet")]
        table = pa.concat_tables(
            pyarrow.parquet.read_table(
                pa.BufferReader((folder / name).read(part)), read_dictionary=["node_a", "node_b"]
            )
            for part in parts
        )
    else:
        text = pa.dictionary(pa.int32(), pa.string())
        types = pyarrow.csv.ConvertOptions(
            column_types={"node_a": text, "node_b": text, "weight": pa.float64(), "confidence": pa.float64()}
        )
        table = pyarrow.csv.read_csv(
            pa.BufferReader(folder.read(name)), None, pyarrow.csv.ParseOptions(newlines_in_values=True), types
        )
    rows, columns = (table.column(side).combine_chunks() for side in ("node_a", "node_b"))
    names = [
        [restore(n) if name.endswith(".csv") else n for n in side.dictionary.to_pylist()] for side in (rows, columns)
    ]
    entries = table.column(2).to_numpy(), (rows.indices.to_numpy(), columns.indices.to_numpy())
    return sp.csr_array(entries, shape=(len(names[0]), len(names[1]))), names[0], names[1]


def _heat_map(folder: Folder, record: dict[str, Any]) -> str:
    if not record["soft_matching"] and record["kind"] == "distance":
        return ""
    soft, rows, columns = _soft_entries(folder, record["soft_matching"] or "matching.csv")
    if not soft.nnz:
        return markup.heading("The soft matching") + markup.paragraph("No node has a real partner under this support.")
    row_order, column_order = banded_order(soft)
    caption = "How much of each node of A goes to each node of B, with nodes ordered to bring the mass to the diagonal."
    if not record["soft_matching"]:
        caption = "The soft matching was too large to save, so these are the matched pairs, shaded by confidence."
    if max(soft.shape) > MOST_CELLS:
        caption += f" {soft.shape[0]:,} × {soft.shape[1]:,} nodes are reduced to at most {MOST_CELLS} bands a side."
    picture = plots.heat_map(
        reduced(soft, row_order, column_order), [rows[k] for k in row_order], [columns[k] for k in column_order]
    )
    return markup.figure("The soft matching", caption, picture)


def distance_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    a, b = graph_names(record)
    bounds = interval(record["lower_bound"], record["distance"])
    answer = f"The distance between {a} and {b} is {number(record['distance'])}; the optimum is certainly in {bounds}."
    return answer, [graph_sizes(record), _bounds(folder, record), _heat_map(folder, record)]


def _overlay(folder: Folder) -> str:
    nodes: dict[tuple[str, str], int] = {}
    edges: dict[str, list[tuple[int, int]]] = {}
    for row in read_records(folder, "edges.csv"):
        tail, head = (nodes.setdefault((row[f"{end}_a"], row[f"{end}_b"]), len(nodes)) for end in ("source", "target"))
        edges.setdefault(_EDGE_WORDS[row["kind"]], []).append((tail, head))
    if not nodes:
        return ""
    caption = (
        "Each matched pair is one point, under its name in A. A name in brackets is a node of B without a partner."
    )
    return markup.figure(
        "The edges",
        caption,
        plots.overlay(edges, [in_a or f"({in_b})" for in_a, in_b in nodes], list(_EDGE_WORDS.values())),
    )


def _least_certain(folder: Folder) -> str:
    matching = read_table(folder, "matching.csv")
    pairs = matching.take(np.argsort(matching["confidence"].cast(pa.float64()), kind="stable")[:_LEAST_CERTAIN])

    def about_them(table: Any, column: str) -> list[dict[str, str]]:
        return list(table.filter(pc.is_in(table[column], pairs["node_a"].combine_chunks())).to_pylist())

    others: dict[str, list[str]] = {}
    for row in about_them(read_table(folder, "alternatives.csv"), "node_a"):
        if float(row["confidence"]) >= 0.005:
            others.setdefault(row["node_a"], []).append(f"{row['node_b']} ({float(row['confidence']):.2f})")
    members = read_table(folder, "classes.csv").filter(pc.field("graph") == "a")
    sizes = np.bincount(members["class"].cast(pa.int64()).to_numpy())
    alike = {
        row["node"]: f"one of {sizes[int(row['class'])]:,} that the structure cannot tell apart"
        for row in about_them(members, "node")
    }
    rows = [
        (
            row["node_a"],
            row["node_b"],
            f"{float(row['confidence']):.2f}",
            ", ".join(others.get(row["node_a"], [])),
            alike.get(row["node_a"], ""),
        )
        for row in pairs.to_pylist()
    ]
    return markup.heading("The least certain pairs") + markup.table(
        ("node of A", "node of B", "confidence", "or else", ""), rows
    )


def _confidence(folder: Folder) -> str:
    scores = read_table(folder, "matching.csv")["confidence"].cast(pa.float64()).to_numpy()
    caption = f"{np.count_nonzero(scores > 0.8):,} of the {len(scores):,} pairs have a confidence over 0.8."
    return markup.figure("Confidence", caption, plots.histogram(scores, "confidence", "pairs"))


def _layers(record: dict[str, Any]) -> str:
    if not (by_layer := record.get("edges_by_layer")):
        return ""
    rows = [(name, *(f"{count:,}" for count in counts.values())) for name, counts in by_layer.items()]
    return markup.heading("Edges by layer") + markup.table(("layer", "conserved", "only in A", "only in B"), rows)


def _advice(record: dict[str, Any]) -> str:
    parts = []
    if record.get("ask_next"):
        parts += [
            markup.heading("What to check next"),
            markup.paragraph("The true partners of these nodes of A would help most. Give the answers as seeds."),
            markup.paragraph(", ".join(record["ask_next"])),
        ]
    if overruled := record.get("overruled_hints"):
        parts += [
            markup.heading(f"Hints that were overruled ({len(overruled):,})"),
            markup.table(("node of A", "hinted node of B"), overruled[:_LEAST_CERTAIN]),
        ]
    return "".join(parts)


def match_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    a, b = graph_names(record)
    proof = (
        "is proved optimal"
        if record["proved_optimal"]
        else f"no matching costs less than {number(record['lower_bound'])}"
    )
    answer = (
        f"Matching {a} to {b} pairs {record['matched']:,} nodes and conserves {record['edges_conserved']:,} edges; "
        f"it costs {number(record['cost'])}, and {proof}."
    )
    parts = [graph_sizes(record)]
    if "accuracy" in record:
        parts.append(
            markup.paragraph(
                "Against the true pairs: accuracy {accuracy:.3f}, DPM {dpm:.3f}, DPMP {dpmp:.3f}.".format(**record)
            )
        )
    parts.append(_layers(record))
    nodes = max(record[side]["nodes"] for side in "ab")
    if record.get("strategy") != "sparse":
        parts.append(_bounds(folder, record))
    if nodes <= _MOST_MAPPED_NODES:
        parts.append(_heat_map(folder, record))
    parts.append(_overlay(folder) if nodes <= MOST_DRAWN_NODES else _confidence(folder))
    return answer, [*parts, _advice(record), _least_certain(folder)]

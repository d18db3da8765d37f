"""The page for an edit distance."""

from typing import Any

from ...core.storage.folder import Folder
from ...results import markup, plots
from ...results.csv_files import read_records
from ...results.wording import edit_in_words, number
from ..match.figures import MOST_DRAWN_NODES, graph_names, graph_sizes

_WORDS = {"keep": "kept", "delete": "deleted", "insert": "inserted", "substitute": "relabelled"}
_MOST_LISTED = 300


def _drawing(rows: list[dict[str, str]]) -> str:
    nodes = [row for row in rows if row["kind"].startswith("node")]
    places = {side: {row[f"source_{side}"]: k for k, row in enumerate(nodes)} for side in "ab"}
    edges: dict[str, list[tuple[int, int]]] = {}
    for row in rows:
        what, verb = row["kind"].split("_")
        if what == "edge":
            side = "b" if verb == "insert" else "a"
            ends = places[side][row[f"source_{side}"]], places[side][row[f"target_{side}"]]
            edges.setdefault(_WORDS[verb], []).append(ends)
    names = [
        " ".join(
            (row["source_a"] or f"({row['source_b']})", "→".join(dict.fromkeys(filter(None, (row["old"], row["new"])))))
        )
        for row in nodes
    ]
    kinds = [list(_WORDS).index(row["kind"].split("_")[1]) for row in nodes]
    caption = "Each node has its name in A, or in brackets that in B, and its label. A ring is a self-loop."
    return markup.figure("From A to B", caption, plots.overlay(edges, names, list(_WORDS.values()), kinds))


def edit_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    (a, b), edits = graph_names(record), read_records(folder, "operations.csv")
    proof = (
        "which is proved optimal"
        if record["proved_optimal"]
        else f"and no way costs under {number(record['lower_bound'])}"
    )
    answer = f"{len(edits):,} edits turn {a} into {b}. They cost {number(record['cost'])}, {proof}."
    parts = [graph_sizes(record)]
    if max(record[side]["nodes"] for side in "ab") <= MOST_DRAWN_NODES:
        parts.append(_drawing(read_records(folder, "unchanged.csv") + edits))
    if edits:
        parts.append(markup.heading("The edits"))
        if len(edits) > _MOST_LISTED:
            counts = [(kind.replace("_", " "), f"{count:,}") for kind, count in record["edits"].items()]
            parts += [
                markup.table(("kind", "edits"), counts),
                markup.paragraph("The first ones; operations.csv has all."),
            ]
        rows = [(*edit_in_words(row), number(float(row["cost"]))) for row in edits[:_MOST_LISTED]]
        parts.append(markup.table(("edit", "of A, or inserted from B", "label", "cost"), rows))
    return answer, parts

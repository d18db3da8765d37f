"""Writing a soft matching."""

from collections.abc import Sequence

import numpy as np

from ...core.storage.folder import Folder
from ...graphs.graph import Graph
from ...results.csv_files import name_cells, write_columns
from ...solver.soft import SoftMatching

# A larger soft matching is written as Parquet for a distance, and not at all for a matching.
_CSV_ENTRIES = 5e6


def text_names(graph: Graph) -> list[str]:
    return [str(name) for name in graph.names]


def save_soft(soft: SoftMatching, graphs: Sequence[Graph], folder: Folder, always: bool) -> str | None:
    """Returns the name that it was written under."""

    names = [text_names(graph) for graph in graphs]
    if soft.is_lost:
        return None
    if soft.blocks is not None or soft.entries() > _CSV_ENTRIES:
        if soft.blocks is None and not always:
            return None
        soft.write_parquet(folder / "soft_matching.parquet", names)
        return "soft_matching.parquet"
    cells_a, cells_b = map(name_cells, names)
    parts = (
        (cells_a.take(nodes.repeat(np.diff(rows.indptr))), cells_b.take(rows.indices), rows.data)
        for nodes, rows in soft.pieces()
    )
    write_columns(folder, "soft_matching.csv", ("node_a", "node_b", "weight"), parts)
    return "soft_matching.csv"

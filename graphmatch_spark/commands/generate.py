"""Writing a generated pair as files."""

from typing import Any

from ..core.storage.folder import Folder
from ..results.csv_files import write_csv


def write_generated(values: dict[str, Any], out: str) -> dict[str, Any]:
    """Matrix Market, since an edge list would lose the isolated nodes."""
    import io

    import scipy.io

    from ..graphs.generators import generate_pair

    pair = generate_pair(**values)
    folder = Folder.at(out)
    has_earlier_pair = {"a.mtx", "b.mtx", "truth.csv"} <= set(folder.names())
    weighted = bool((pair.b.matrix.data != 1).any())
    for name, graph in (("a.mtx", pair.a), ("b.mtx", pair.b)):
        text = io.BytesIO()
        field, symmetry = "real" if weighted else "pattern", "general" if graph.directed else "symmetric"
        scipy.io.mmwrite(text, graph.matrix, field=field, symmetry=symmetry)
        folder.write(name, text.getvalue())
    write_csv(folder, "truth.csv", ("node_a", "node_b"), enumerate((pair.truth + 1).tolist(), 1))
    if pair.support is None and has_earlier_pair:
        folder.remove("pairs.csv")
    elif pair.support is not None:
        rows, columns = (nodes + 1 for nodes in pair.support.nonzero())
        write_csv(folder, "pairs.csv", ("node_a", "node_b"), zip(rows.tolist(), columns.tolist(), strict=True))
    candidates = 0 if pair.support is None else int(pair.support.nnz)
    return {
        "nodes": len(pair.a),
        "edges_a": pair.a.edges,
        "edges_b": pair.b.edges,
        "candidates": candidates,
        "weighted": weighted,
    }

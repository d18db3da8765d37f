"""The two adjacency matrices with their nodes in matched order, and their difference."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...results import networks, plots
from ...results.ordering import MOST_CELLS, cluster_order
from ...results.table import Table

_MOST_CLUSTERED = 1000
_KINDS = {"conserved": "in both", "only_in_a": "only in A", "only_in_b": "only in B"}


class Aligned(NamedTuple):
    """For each kind of edge, how many lie in each cell. The names are empty if a cell holds several nodes."""

    counts: dict[str, Any]
    names_a: list[str]
    names_b: list[str]


def _order(union: sp.csr_array) -> Any:
    """Nodes with similar neighbours go together."""
    if union.shape[0] > _MOST_CLUSTERED:
        return reverse_cuthill_mckee(union, symmetric_mode=True)
    rows = (union.toarray() > 0) + np.eye(union.shape[0])
    return cluster_order(rows / np.linalg.norm(rows, axis=1, keepdims=True), square=False)


def aligned(edges: Table, pairs: Table, directed: bool) -> Aligned:
    """From a matching's tables. A node of B without a partner has a row of its own."""
    of_a, of_b = next(iter(pairs.parts()))[:2]
    n = len(of_a.names)
    rows_b = np.full(len(of_b.names), -1)
    rows_b[of_b.positions] = of_a.positions
    size = n + int(np.count_nonzero(rows_b < 0))
    rows_b[rows_b < 0] = np.arange(n, size)

    def rows(in_a: Any, in_b: Any) -> Any:
        is_real = (in_a.positions >= 0) & (in_a.positions < n)
        return np.where(is_real, in_a.positions, rows_b[in_b.positions.clip(0, len(rows_b) - 1)])

    by_kind = {kind: sp.csr_array((size, size)) for kind in _KINDS}
    for source_a, target_a, source_b, target_b, kinds, *_ in edges.parts():
        tails, heads = rows(source_a, source_b), rows(target_a, target_b)
        for place, kind in enumerate(kinds.names):
            own = kinds.positions == place
            arcs = sp.csr_array((np.ones(own.sum()), (tails[own], heads[own])), (size, size))
            by_kind[kind] += arcs if directed else arcs + arcs.T
    union = sum(by_kind.values(), sp.csr_array((size, size)))
    order = _order((union + union.T).tocsr())
    bands = sp.csr_array((np.ones(size), (np.arange(size) * min(size, MOST_CELLS) // size, order)))
    counts = {kind: (bands @ matrix @ bands.T).toarray() for kind, matrix in by_kind.items()}
    if size > MOST_CELLS:
        return Aligned(counts, [], [])
    in_b = dict(zip(rows_b.tolist(), map(str, of_b.names), strict=True))
    names_a = [str(of_a.names[row]) if row < n else "" for row in order.tolist()]
    return Aligned(counts, names_a, [in_b.get(row, "") for row in order.tolist()])


def draw_adjacency(axes: Any, both: Aligned) -> None:
    colours = dict(zip(_KINDS, (plots.GREY, plots.ORANGE, plots.BLUE), strict=True))
    conserved, only_a, only_b = both.counts.values()
    most = max((conserved + only_a + only_b).max(), 1)
    panels = networks.cells(axes, 3, 3, gap=0.2 if both.names_a else 0.06)
    for panel, counts, names, title in zip(panels, (only_a, only_b), both[1:], "AB", strict=False):
        plots.draw_matrix(panel, plots.blend({"#1c2128": conserved + counts}, most), names, names)
        panel.set_title(title, fontsize=9)
    plots.draw_matrix(panels[2], plots.blend({colours[kind]: own for kind, own in both.counts.items()}, most))
    panels[2].set_title("their difference", fontsize=9)
    plots.colour_key(panels[2], {words: colours[kind] for kind, words in _KINDS.items()})
    for panel in panels:
        panel.set_aspect("equal")
        panel.tick_params(labelsize=7 if len(both.names_a) <= 20 else 4, length=0)

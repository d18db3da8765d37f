"""Mending a matching's choice of nodes, which needs no search."""

import numpy as np

from ..numerics.arrays import Ints, owners
from .labelled import Gains, Labelled
from .operations import images
from .prices import Tally


def with_loose_nodes_paired(a: Labelled, b: Labelled, partners: Ints, prices: Tally) -> Ints:
    """A search may pair the nodes that it cannot place whatever their labels. Pair those anew, if at all."""
    gains = Gains.of(prices)
    n = len(a.labels)
    partners = partners[: len(a.labels)].copy()
    image = images(a, b, partners, True)[0]
    kept = np.flatnonzero(image >= 0)
    worth = gains.edge + gains.edge_label * (a.arcs.values[kept] == b.arcs.values[image[kept]])
    held = np.bincount(owners(a.arcs.starts)[kept], worth, n) + a.directed * np.bincount(a.arcs.columns[kept], worth, n)
    differs = a.labels != b.labels[np.minimum(partners, len(b.labels) - 1)]
    partners[differs & (held <= max(-gains.node, 0))] = len(b.labels)
    free: dict[int, list[int]] = {}
    for node in np.setdiff1d(np.arange(len(b.labels)), partners).tolist():
        free.setdefault(b.labels[node], []).append(node)
    for node in np.flatnonzero(partners >= len(b.labels)).tolist():
        if free.get(a.labels[node]):
            partners[node] = free[a.labels[node]].pop()
    if gains.node >= 0:
        rows = np.flatnonzero(partners >= len(b.labels))
        columns = [node for nodes in free.values() for node in nodes]
        partners[rows[: len(columns)]] = columns[: len(rows)]
    return partners

"""Cutting a large collection into tiles of graphs of like size, and choosing the pairs of tiles to compare.

This needs only counts and a summary of each tile, so the driver can do it without seeing a graph.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..numerics import Floats, Ints
from .tiles import TileSummary, Unit, bounds_by_sizes

# A query pays a fixed cost for each tile that it meets, so tiles are large. A task holds two of them.
_MOST_GRAPHS, _MOST_ROWS = 16_384, 2_000_000
# The largest graph of a tile has at most so many times the rows of the smallest, or else is tiny.
_WIDEST_RATIO, _TINY_ROWS = 4, 8
_TILES_A_CORE, _UNITS_A_CORE = 4, 8


def tiles_of_classes(graphs: Ints, rows: Ints, cores: int) -> tuple[Ints, Ints]:
    """Return the first tile of each class of sizes, and the number of tiles that its graphs are spread over.

    The classes are in order of size, and each has so many `graphs` and so many `rows` in all.
    """
    capacity = min(max(graphs.sum() / (_TILES_A_CORE * cores), 1), _MOST_GRAPHS)
    firsts, spreads = np.zeros(len(graphs), np.int64), np.ones(len(graphs), np.int64)
    tile, fill, least, most = -1, math.inf, math.inf, 0.0
    for k, (count, total) in enumerate(zip(graphs.tolist(), rows.tolist(), strict=True)):
        load, size = max(count / capacity, total / _MOST_ROWS), max(total / count, _TINY_ROWS)
        if fill + load > 1 or max(most, size) > _WIDEST_RATIO * min(least, size):
            tile, fill, least, most = tile + 1, 0.0, size, size
        firsts[k], spreads[k] = tile, min(math.ceil(load), count)
        tile, fill, least, most = tile + int(spreads[k]) - 1, fill + load, min(least, size), max(most, size)
    return firsts, spreads


class TilePairs:
    """The pairs of a tile of `queries` and one of the `library`, by their numbers, that may hold close graphs.

    `prices` turn differences in size into a lower bound on a distance. With `once`, both are the same tiles, and each
    pair of them is formed in one order only. A unit of work compares at most about `most_pairs` pairs of graphs.
    """

    def __init__(
        self,
        queries: dict[int, TileSummary],
        library: dict[int, TileSummary],
        prices: Floats,
        once: bool,
        most_pairs: float,
    ) -> None:
        self._tiles, self._prices, self._once, self._most_pairs = queries | library, prices, once, most_pairs
        self.queries, self._numbers = list(queries), np.array(list(library))
        self._low, self._high = (np.array([getattr(own, end) for own in library.values()]) for end in ("low", "high"))
        self.formed = 0

    def close_to(self, tile: int, radius: float, ranks: slice = slice(None)) -> list[tuple[int, int]]:
        """Return the pairs of a tile of queries with the library's tiles that may lie within the radius.

        Only those count that have these `ranks` when the library's tiles are ordered by their likeness in size.
        """
        own = self._tiles[tile]
        bounds = bounds_by_sizes(own.low, own.high, self._low, self._high, self._prices)
        apart = np.abs(self._low + self._high - own.low - own.high).sum(axis=1)
        order = np.lexsort((apart, self._numbers != tile, bounds))[ranks]
        partners = self._numbers[order[bounds[order] <= radius]].tolist()
        return [(tile, other) for other in partners if not self._once or other >= tile]

    def units(self, pairs: Sequence[tuple[int, int]], cores: int) -> list[Unit]:
        """Cut pairs of tiles into units of like work, the longest first."""
        tiles, self.formed = self._tiles, self.formed + len(pairs)
        if self._once:  # only the queries' side can be cut
            pairs = [(a, b) if tiles[a].graphs >= tiles[b].graphs else (b, a) for a, b in pairs]
        costs = [tiles[a].work * tiles[b].work / (1 + (a == b and self._once)) for a, b in pairs]
        share, units = sum(costs) / (_UNITS_A_CORE * cores), []
        for (a, b), cost in zip(pairs, costs, strict=True):
            wanted = max(cost / share, tiles[a].graphs * tiles[b].graphs / self._most_pairs)
            parts = min(math.ceil(wanted), tiles[a].graphs)
            units += [(-cost / parts, Unit(a, b, part, parts)) for part in range(parts)]
        return [unit for _, unit in sorted(units)]

"""The automorphisms of a pattern, so that the search visits one of each set of symmetric copies.

Beyond those of twins, they are found node by node: the orbit of each, while the earlier ones stay fixed. Demanding that
its partner ranks lowest in that orbit leaves exactly one copy (Grochow and Kellis, "Network Motif Discovery Using
Subgraph Enumeration and Symmetry-Breaking").
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import permutations

import numpy as np

from ..core.run import Run
from ..graphs.refine import refine
from ..numerics.arrays import Csr, Ints, numbered_rows
from .first import first_occurrence
from .links import Linked, relabelled
from .twins import twin_classes, twin_copies

# For each node of an orbit, an automorphism that takes the orbit's first node there.
Orbit = dict[int, Ints]


def _arcs(pattern: Linked) -> tuple[Csr, Csr]:
    """A link's kind holds both of its directions."""
    arcs = Csr(pattern.links.starts, pattern.links.heads, pattern.links.kinds.astype(float))
    return arcs, arcs


def _singled_out(colours: Ints, node: int) -> Ints:
    """The colours count from 0 without gaps, and the node shares its own."""
    own = colours.copy()
    own[node] = colours.max() + 1
    return own


def _close(orbit: Orbit, generators: list[Ints]) -> None:
    waiting = list(orbit)
    for node in waiting:
        for generator in generators:
            if (image := int(generator[node])) not in orbit:
                orbit[image] = generator[orbit[node]]
                waiting.append(image)


def _orbit(pattern: Linked, colours: Ints, node: int, run: Run) -> Orbit:
    orbit, generators = {node: np.arange(pattern.nodes, dtype=np.int16)}, []
    for other in np.flatnonzero(colours == colours[node]).tolist():
        if other not in orbit:
            both = np.concatenate((_singled_out(colours, node), _singled_out(colours, other)))
            here, there = (relabelled(pattern, own) for own in refine([_arcs(pattern)] * 2, both))
            generator = first_occurrence(here, there, run)
            run.check()
            if generator is not None:
                generators.append(generator.astype(np.int16))
                _close(orbit, generators)
    return orbit


class Symmetries:
    """Those of the twins, and after `complete` all of them."""

    def __init__(self, pattern: Linked) -> None:
        self._pattern = pattern
        self.twins = twin_classes(pattern)
        self._orbits: list[Orbit] = []

    def complete(self, run: Run) -> None:
        """Raises Stopped. Twins keep their places in their class, so only the first of each class heads an orbit."""
        pattern = self._pattern
        places = np.zeros(pattern.nodes, np.int32)
        for twins in self.twins:
            places[twins] = np.arange(len(twins))
        colours = numbered_rows(np.column_stack((pattern.links.labels, pattern.links.loops, places)))
        while True:
            colours = np.unique(refine([_arcs(pattern)], colours)[0], return_inverse=True)[1]
            if not len(movable := np.flatnonzero((np.bincount(colours)[colours] > 1) & (places == 0))):
                return
            self._orbits.append(_orbit(pattern, colours, int(movable[0]), run))
            colours = _singled_out(colours, movable[0])

    @property
    def count(self) -> int:
        return twin_copies(self.twins) * math.prod(map(len, self._orbits))

    def impose_on(self, follows: Ints) -> None:
        """A node's last orbit is enough, since the head of that one is in all its earlier ones."""
        for head, *others in self._orbits:
            follows[others] = head

    def __iter__(self) -> Iterator[Ints]:
        """Each as a permutation of the nodes, the identity first. They are made as they are asked for."""
        factors: list[Callable[[], Iterable[Ints]]] = [
            *(orbit.values for orbit in self._orbits),
            *map(self._shuffler, self.twins),
        ]
        products = [np.arange(self._pattern.nodes)]
        remaining: list[Iterator[Ints]] = []
        while True:
            while len(remaining) < len(factors):
                remaining.append(iter(factors[len(remaining)]()))
                products.append(products[-1][next(remaining[-1])])
            yield products[-1]
            while remaining and (factor := next(remaining[-1], None)) is None:
                del remaining[-1], products[-1]
            if not remaining:
                return
            products[-1] = products[-2][factor]

    def _shuffler(self, twins: list[int]) -> Callable[[], Iterator[Ints]]:
        def shuffles() -> Iterator[Ints]:
            for order in permutations(twins):
                shuffle = np.arange(self._pattern.nodes)
                shuffle[twins] = order
                yield shuffle

        return shuffles

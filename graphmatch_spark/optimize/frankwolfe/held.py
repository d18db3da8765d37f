"""The weights as the driver keeps them, and what a pass over the rows brings back."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints


class Found(NamedTuple):
    """Vertices, in rising order of their slopes and then of their numbers; and the sum of all the rows' slopes.

    On the ℓ1 ball, vertex i is row i times the radius, and vertex N + i is its negative.
    """

    numbers: Ints
    rows: Floats
    slopes: Floats
    total: float


class Held(NamedTuple):
    """θ: the vertices that the driver holds, their weights, and a `share` that is spread evenly over all the rows."""

    numbers: Ints
    rows: Floats
    weights: Floats
    share: float = 0.0

    def joined(self, found: Found) -> "Held":
        """With those vertices too, at weight 0, and without the unused ones."""
        used = self.weights > 0
        new = ~np.isin(found.numbers, self.numbers[self.weights > 0])
        return Held(
            np.append(self.numbers[used], found.numbers[new]),
            np.vstack((self.rows[used], found.rows[new])),
            np.append(self.weights[used], np.zeros(np.count_nonzero(new))),
            self.share,
        )

    def without_share(self) -> "Held":
        weights = self.weights + self.share / len(self.weights)
        return Held(self.numbers, self.rows, weights / weights.sum())

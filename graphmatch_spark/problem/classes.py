"""The classes of colour refinement of a large problem."""

from typing import NamedTuple

import numpy as np

from ..core.spread import Spread
from ..graphs.hashing import hashed_colours, numbered_colours
from ..graphs.refine import refine
from ..numerics.arrays import Ints
from .presolve import initial_colours
from .problem import Problem

# Networks with short paths are stable within the first, and after that `refine` is faster. On Spark there is only the
# second: a round is a job, and a long path would need millions.
_ROUNDS_HERE, _ROUNDS_ON_SPARK = 10, 100


class NodeClasses(NamedTuple):
    """Of the padded nodes of each graph. Unless they are stable, further rounds could split them."""

    of_a: Ints
    of_b: Ints
    are_stable: bool = True


def large_classes(problem: Problem, spread: Spread, structure_only: bool = False) -> NodeClasses:
    graphs = problem.a.arcs, problem.b.arcs
    rounds = _ROUNDS_HERE if spread.is_local else _ROUNDS_ON_SPARK
    initial = spread.once(initial_colours, problem, structure_only)
    hashes, are_stable = hashed_colours(spread, graphs, initial, rounds, problem.layers, not spread.is_local)
    of_a, of_b = spread.once(numbered_colours, hashes, problem.size)
    if spread.is_local and not are_stable:
        of_a, of_b = refine(graphs, np.concatenate((of_a, of_b)), layers=problem.layers)
    return NodeClasses(of_a, of_b, are_stable or spread.is_local)

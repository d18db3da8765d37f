"""Moving rows between blocks."""

from ...compiled.jit import kernel
from ...compiled.lanes import WIDTH, load, store
from ...numerics.arrays import Floats, Ints


@kernel
def add_runs(x: Floats, origins: Ints, out: Floats, targets: Ints, lengths: Ints, factors: Floats, shift: int) -> None:
    """out[target : target + length] += factor · x[origin + shift : …] for each run. Lengths are whole lanes."""
    for run in range(len(origins)):
        origin = origins[run] + shift
        target, factor = targets[run], factors[run]
        for k in range(0, lengths[run], WIDTH):
            store(out, target + k, load(out, target + k) + factor * load(x, origin + k))


@kernel
def take_runs(x: Floats, origins: Ints, starts: Ints, out: Floats) -> None:
    """Lay runs of x end to end, as `starts` says, counting from the first."""
    for run in range(len(origins)):
        origin = origins[run]
        target = starts[run] - starts[0]
        for k in range(0, starts[run + 1] - starts[run], WIDTH):
            store(out, target + k, load(x, origin + k))

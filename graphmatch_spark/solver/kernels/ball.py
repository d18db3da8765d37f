"""Σ y^q over a block's terms, which the search for the μ of the dual ball asks for."""

from ...compiled.ball import shrink
from ...compiled.jit import inlined, kernel
from ...compiled.lanes import WIDTH, absolute, doubles, like, load, splat, store, total
from ...numerics.arrays import Floats
from .layout import Layout, known_dense, loads_at, part_at, sizes_at


@inlined
def _measure_ball(layout: Layout, first: int, last: int, w: Floats, mu: float, q: float) -> tuple[float, float]:
    mass = fall = splat(0.0)
    for part in range(first * layout.layers, last * layout.layers):
        row, begin, end = part_at(layout, part)
        start, row_size, row_load = layout.starts[row], layout.row_size[row], layout.row_load[part]
        row_mass = row_fall = like(w, 0.0)  # a sum of many rows would lose too much in single precision
        for k in range(begin, end, WIDTH):
            y, power, rate = shrink(absolute(load(w, k)), loads_at(layout, row_load, k, start), mu, q)
            weighted = sizes_at(layout, k, start) * power
            row_mass += weighted * y
            row_fall += weighted * rate
        mass += row_size * doubles(row_mass)
        fall += row_size * doubles(row_fall)
    return total(mass), q * total(fall)


@kernel
def measure_ball(layout: Layout, first: int, last: int, w: Floats, mu: float, q: float) -> tuple[float, float]:
    """Σ y^q at this μ, and how fast it falls as μ grows."""
    if layout.dense and q == 2.0:
        return _measure_ball(known_dense(layout), first, last, w, mu, 2.0)
    return _measure_ball(layout, first, last, w, mu, q)


@kernel
def measure_ball_at(layout: Layout, w: Floats, trials: Floats, q: float, sums: Floats) -> None:
    """`measure_ball` of a whole block at several μ in one pass. `sums` gains two sets of lanes for each."""
    for part in range(len(layout.row_size) * layout.layers):
        row, begin, end = part_at(layout, part)
        start, row_size, row_load = layout.starts[row], layout.row_size[row], layout.row_load[part]
        for k in range(begin, end, WIDTH):
            size = absolute(doubles(load(w, k)))
            loads = loads_at(layout, row_load, k, start)
            weights = sizes_at(layout, k, start) * row_size
            for trial in range(len(trials)):
                y, power, rate = shrink(size, loads, trials[trial], q)
                slot = 2 * WIDTH * trial
                store(sums, slot, load(sums, slot) + weights * power * y)
                store(sums, slot + WIDTH, load(sums, slot + WIDTH) + weights * power * (q * rate))

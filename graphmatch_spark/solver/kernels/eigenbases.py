"""Steps of Douglas-Rachford splitting between the objective and the set {R = L(Z), Z1 = 1, Zᵀ1 = 1}.

In the eigenbases of A and B, L multiplies entry (i, j) by α_i − β_j, so the projection on that set is exact.
Each of the two iterates, w = ρr and z, is a sum of a primal and a dual part, which the objective's prox splits.
"""

import math
from typing import NamedTuple

from ...compiled.ball import shrink
from ...compiled.blas import matmul
from ...compiled.jit import inlined, kernel
from ...compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    at,
    copysign,
    doubles,
    is_single,
    like,
    load,
    maximum,
    splat,
    store,
    total,
)
from ...compiled.team import meet
from ...numerics.arrays import Floats
from .ball import measure_ball
from .fused import Shared, agree_on_mu
from .layout import Layout

_SMALL_WIDTH = 96

Two = tuple[Lanes, Lanes]


class Change(NamedTuple):
    """X ↦ left·X·right: into the eigenbases, or out of them."""

    left: Floats
    right: Floats


class Spectrum(NamedTuple):
    """The eigenvalues, and the vectors of ones in the eigenbases: the constraints there are Z·b = a and Zᵀ·a = b."""

    alpha: Floats
    beta: Floats
    a: Floats
    b: Floats
    into: Change
    back: Change


class Projection(NamedTuple):
    """The multipliers solve [D C; Cᵀ E]·(s, t) = (what the rows lack, what the columns lack), with D and E diagonal."""

    theta: float
    diagonal: Floats
    # D⁻¹C, and the inverse of E − CᵀD⁻¹C.
    coupling: Floats
    inverse: Floats


class Split(NamedTuple):
    """An iterate, and the part of it that the prox finds: Z of z, and Y of w. Then both at the last restart."""

    whole: Floats
    part: Floats
    anchor: Floats
    anchor_part: Floats


class Spare(NamedTuple):
    """For one iterate: its reflection by the prox, what that is projected to, and the middle of a change of basis."""

    reflected: Floats
    projected: Floats
    halfway: Floats


@inlined
def _added(sums: Two, value: float, right: Two) -> Two:
    factor = like(right[0], value)
    return sums[0] + factor * right[0], sums[1] + factor * right[1]


@kernel
def _multiply(rows: int, inner: int, width: int, left: Floats, start: int, right: Floats, out: Floats, to: int) -> None:
    """The rows of `left` from its entry `start`, times `right`, into `out` from its entry `to`.

    A small product is found here, four rows by two lanes at a time, since BLAS would spend half its time on packing.
    """
    if not (is_single(out) and rows >= 4 and 2 * WIDTH <= width <= _SMALL_WIDTH):
        matmul((rows, inner, width), (left, start, inner), (right, 0, width), (out, to, width), (1.0, 0.0))
        return
    for next_column in range(0, width, 2 * WIDTH):
        for next_row in range(0, rows, 4):
            row, column = min(next_row, rows - 4), min(next_column, width - 2 * WIDTH)  # the last may be found twice
            first = second = third = fourth = like(out, 0.0), like(out, 0.0)
            for k in range(inner):
                lanes = load(right, k * width + column), load(right, k * width + column + WIDTH)
                entry = start + row * inner + k
                first, second = _added(first, at(left, entry), lanes), _added(second, at(left, entry + inner), lanes)
                third = _added(third, at(left, entry + 2 * inner), lanes)
                fourth = _added(fourth, at(left, entry + 3 * inner), lanes)
            for k, sums in enumerate((first, second, third, fourth)):
                store(out, to + (row + k) * width + column, sums[0])
                store(out, to + (row + k) * width + column + WIDTH, sums[1])


@kernel
def change_basis(member: int, shared: Shared, change: Change, x: Floats, halfway: Floats, out: Floats) -> None:
    """The team must meet before `halfway` is used again."""
    first = shared.cuts[member]
    rows = shared.cuts[member + 1] - shared.cuts[member]
    height, width = shared.cuts[-1], shared.column_sums.shape[1]
    own = first * width
    _multiply(rows, width, width, x, own, change.right, halfway, own)
    meet(shared.barrier, len(shared.cuts) - 1)
    _multiply(rows, height, width, change.left, first * height, halfway, out, own)


@inlined
def _split_terms(begin: int, end: int, w: Split, reflected: Floats, mu: float, q: float) -> None:
    for k in range(begin, end, WIDTH):
        whole = load(w.whole, k)
        part = copysign(shrink(absolute(whole), like(whole, 1.0), mu, q)[0], whole)
        store(w.part, k, part)
        store(reflected, k, whole - 2.0 * part)


@kernel
def _split(
    member: int, shared: Shared, terms: Layout, q: float, mu: float, cost: Floats, pull: float, z: Split, w: Split,
    reflected_z: Floats, reflected_w: Floats,
) -> float:  # fmt: skip
    """Z = max(0, z − pull·cost) and Y = Π(w), with the reflections 2Z − z and w − 2Y. Returns μ."""
    first, last = shared.cuts[member], shared.cuts[member + 1]
    if q < math.inf:
        mass, fall = measure_ball(terms, first, last, w.whole, mu, q)
        mu = agree_on_mu(member, shared, terms, w.whole, mu, q, mass, fall)
    begin, end = terms.starts[first], terms.starts[last]
    if q == 2.0:
        _split_terms(begin, end, w, reflected_w, mu, 2.0)
    elif q == math.inf:
        _split_terms(begin, end, w, reflected_w, mu, math.inf)
    else:
        _split_terms(begin, end, w, reflected_w, mu, q)
    for k in range(begin, end, WIDTH):
        whole = load(z.whole, k)
        part = maximum(whole - like(whole, pull * load(cost, k)) if len(cost) else whole, 0.0)
        store(z.part, k, part)
        store(reflected_z, k, 2.0 * part - whole)
    return mu


@inlined
def _add_multiple(out: Floats, factor: float, x: Floats, start: int) -> None:
    for k in range(0, len(out), WIDTH):
        store(out, k, load(out, k) + factor * doubles(load(x, start + k)))


@inlined
def _dot(x: Floats, start: int, y: Floats) -> float:
    products = splat(0.0)
    for k in range(0, len(y), WIDTH):
        products += load(x, start + k) * load(y, k)
    return total(products)


@kernel
def _project(
    member: int, shared: Shared, spectrum: Spectrum, projection: Projection, rho: float, of_w: Floats, x: Floats,
    image: Floats, lack: Floats, t: Floats,
) -> None:  # fmt: skip
    """In the eigenbases. `x` holds the reflection of z and becomes X; `image` becomes ρ·L(X), and may be `of_w`."""
    first, last = shared.cuts[member], shared.cuts[member + 1]
    members = len(shared.cuts) - 1
    height, width = len(spectrum.a), len(t)
    theta = projection.theta
    column_sums = shared.column_sums[member]
    for column in range(width):
        column_sums[column] = 0.0
    for row in range(first, last):
        row_sum = like(x, 0.0)
        alpha, a = spectrum.alpha[row], spectrum.a[row]
        for column in range(0, width, WIDTH):
            k, gap = row * width + column, alpha - load(spectrum.beta, column)
            free = (gap * load(of_w, k) * (1.0 / rho) + theta * load(x, k)) / (gap * gap + theta)
            store(x, k, free)
            row_sum += free * load(spectrum.b, column)
            store(column_sums, column, load(column_sums, column) + a * free)
        shared.sums[row] = a - total(row_sum)
    meet(shared.barrier, members)

    # Every member finds t for itself, which costs less than another meeting.
    for column in range(width):
        lack[column] = spectrum.b[column]
        for other in range(members):
            lack[column] -= shared.column_sums[other, column]
    for row in range(height):
        _add_multiple(lack, -shared.sums[row], projection.coupling, row * width)
    for column in range(width):
        t[column] = _dot(projection.inverse, column * width, lack)
    for row in range(first, last):
        s = shared.sums[row] / projection.diagonal[row] - _dot(projection.coupling, row * width, t)
        alpha, a = spectrum.alpha[row], spectrum.a[row]
        for column in range(0, width, WIDTH):
            k, gap = row * width + column, alpha - load(spectrum.beta, column)
            push = s * load(spectrum.b, column) + a * like(x, load(t, column))
            projected = load(x, k) + push / (gap * gap + theta)
            store(x, k, projected)
            store(image, k, rho * gap * projected)


@kernel
def _move(layout: Layout, first: int, last: int, x: Split, spare: Spare, keep: float, restarts: bool) -> float:
    """x ← keep·(2T(x) − x) + (1 − keep)·anchor, or T(x) itself before a restart. Returns ‖T(x) − x‖²."""
    moved = splat(0.0)
    width = layout.starts[1]
    for row in range(first, last):
        row_moved = like(x.whole, 0.0)
        for column in range(0, width, WIDTH):
            k = row * width + column
            old = load(x.whole, k)
            mirrored = 2.0 * load(spare.projected, k) - load(spare.reflected, k)
            new = 0.5 * (old + mirrored) if restarts else keep * mirrored + (1.0 - keep) * load(x.anchor, k)
            store(x.whole, k, new)
            row_moved += load(layout.column_size, column) * (mirrored - old) * (mirrored - old)
        moved += layout.row_size[row] * doubles(row_moved)
    return total(moved) / 4


class Schedule(NamedTuple):
    steps: int
    since_restart: int
    # Whether the last step is recorded, and whether a restart follows it.
    record: bool
    restarts: bool
    rho: float
    q: float


@kernel
def take_spectral_steps(
    member: int, schedule: Schedule, mu: float, shared: Shared, variables: Layout, terms: Layout, spectrum: Spectrum,
    projection: Projection, cost: Floats, z: Split, w: Split, of_z: Spare, of_w: Spare, y: Floats, lack: Floats,
    t: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """This member's rows. Returns μ, and how far the last step moved z and w, squared.

    The 2-norm is the same in every basis, so at q = 2 w stays in the eigenbases. `y` gets Y in the nodes' basis.
    """
    first, last = shared.cuts[member], shared.cuts[member + 1]
    members = len(shared.cuts) - 1
    stays = schedule.q == 2.0
    pull = 1.0 / (schedule.rho * projection.theta)
    moved_z = moved_w = 0.0
    for done in range(schedule.steps + schedule.record):
        mu = _split(member, shared, terms, schedule.q, mu, cost, pull, z, w, of_z.reflected, of_w.reflected)
        if done == schedule.steps:
            break
        change_basis(member, shared, spectrum.into, of_z.reflected, of_z.halfway, of_z.projected)
        if not stays:
            change_basis(member, shared, spectrum.into, of_w.reflected, of_w.halfway, of_w.projected)
        turned = of_w.reflected if stays else of_w.projected
        _project(member, shared, spectrum, projection, schedule.rho, turned, of_z.projected, of_w.projected, lack, t)
        change_basis(member, shared, spectrum.back, of_z.projected, of_z.halfway, of_z.projected)
        if not stays:
            change_basis(member, shared, spectrum.back, of_w.projected, of_w.halfway, of_w.projected)
        steps = schedule.since_restart + done + 1
        restarts = schedule.restarts and done == schedule.steps - 1
        moved_z = _move(variables, first, last, z, of_z, steps / (steps + 1.0), restarts)
        moved_w = _move(terms, first, last, w, of_w, steps / (steps + 1.0), restarts)
        meet(shared.barrier, members)
    if schedule.record and stays:
        change_basis(member, shared, spectrum.back, w.part, of_w.halfway, y)
    return mu, moved_z, moved_w


@kernel
def drifts(layout: Layout, x: Split) -> tuple[float, float]:
    """How far the part, and the rest, have moved since the last restart, squared."""
    of_part = of_rest = splat(0.0)
    for row in range(len(layout.row_size)):
        for k in range(layout.starts[row], layout.starts[row + 1], WIDTH):
            weights = layout.row_size[row] * doubles(load(layout.column_size, k - layout.starts[row]))
            part = load(x.part, k) - load(x.anchor_part, k)
            rest = load(x.whole, k) - load(x.anchor, k) - part
            of_part += weights * part * part
            of_rest += weights * rest * rest
    return total(of_part), total(of_rest)


@kernel
def restart(x: Split, factor: float) -> None:
    """A new penalty leaves the part as it is, and multiplies the rest by `factor`."""
    for k in range(0, len(x.whole), WIDTH):
        part = load(x.part, k)
        whole = part + factor * (load(x.whole, k) - part)
        store(x.whole, k, whole)
        store(x.anchor, k, whole)
        store(x.anchor_part, k, part)

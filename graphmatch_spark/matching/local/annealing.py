"""Simulated annealing for the quadratic assignment problem, on a table that prices any swap in constant time.

The temperature is steered so that the share of accepted worsening swaps falls as planned. That needs no scale, and
makes the work of a run known in advance.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inlined, kernel
from ...compiled.lanes import WIDTH, absolute, load, store
from ...numerics.arrays import Floats, Ints

_NOISES = 1 << 13
# The temperature is corrected whenever this many worsening swaps were accepted, or should have been.
_SAMPLE = 12.0
_WORK_BETWEEN_LOOKS = 2e6
_STAGES_AT_ONCE = 4096

Stop = Callable[[], bool]


class _Plan(NamedTuple):
    """The first and last share of accepted worsening swaps, times n; into how many runs the work is cut; and whether
    they go on from the given matching."""

    first: float
    last: float
    runs: int = 1
    goes_on: bool = False


# Even weights want long, cold runs. Uneven ones freeze early, and want many hot ones.
_PLANS = (
    _Plan(0.3, 0.01, goes_on=True), _Plan(1.0, 0.05), _Plan(8.0, 0.15, 4), _Plan(1.5, 0.04, 3),
    _Plan(0.4, 0.02), _Plan(16.0, 0.15, 4), _Plan(0.6, 0.04, goes_on=True), _Plan(1.0, 0.05, 3),
)  # fmt: skip
ROUND = len(_PLANS)


class Overlaps(NamedTuple):
    """Maximise Σ_i nodes[i, πi] + Σ_c Σ_{i<k} overlap(a[c, i, k], b[c, πi, πk]) over the permutations π.

    The overlap is x·y if `is_product`, and otherwise |x| + |y| − |x − y|. Diagonals are 0, and with each channel c
    comes its transpose, unless it is symmetric. A pair that is not allowed has −∞ in `nodes`.
    """

    nodes: Floats
    a: Floats
    b: Floats
    is_product: bool


class _State(NamedTuple):
    """`b` is reordered by the matching, and table[i, k] is what node i would gain with the partner of node k."""

    partners: Ints
    table: Floats
    own: Floats
    b: Floats
    best: Ints
    # The temperature, the gain since the start, the best gain, and the trials and accepted ones since a correction.
    scalars: Floats


@inlined
def _overlap(x: float, y: float, is_product: bool) -> float:
    return x * y if is_product else abs(x) + abs(y) - abs(x - y)


@inlined
def _swap(problem: Overlaps, state: _State, r: int, s: int) -> None:
    n = len(state.partners)
    width = len(state.table) // len(state.partners)
    table, b = state.table, state.b
    channels = len(problem.a)
    for c in range(channels):
        at_r, at_s = (c * n + r) * width, (c * n + s) * width
        for i in range(n):  # by the transposed channel, so that rows are read
            x, y = problem.a[c, r, i], problem.a[c, s, i]
            if x != y:
                for k in range(0, width, WIDTH):
                    old, new = load(b, at_r + k), load(b, at_s + k)
                    if problem.is_product:
                        change = (x - y) * (new - old)
                    else:
                        change = absolute(old - x) - absolute(new - x) + absolute(new - y) - absolute(old - y)
                    store(table, i * width + k, load(table, i * width + k) + change)
        for k in range(0, width, WIDTH):
            old, new = load(b, at_r + k), load(b, at_s + k)
            store(b, at_r + k, new)
            store(b, at_s + k, old)
    for row in range(0, channels * n * width, width):
        b[np.uint64(row + r)], b[np.uint64(row + s)] = b[np.uint64(row + s)], b[np.uint64(row + r)]
    for i in range(n):
        at_r, at_s = i * width + r, i * width + s
        table[np.uint64(at_r)], table[np.uint64(at_s)] = table[np.uint64(at_s)], table[np.uint64(at_r)]
        state.own[i] = table[np.uint64(i * width + i)]
    state.partners[r], state.partners[s] = state.partners[s], state.partners[r]


@kernel
def _sweep(problem: Overlaps, state: _State, noises: Floats, shifts: Ints, shares: Floats, tie: float) -> None:
    """For each of `shares`, try every swap once, steering towards that share of accepted worsening ones."""
    n = len(state.partners)
    width = len(state.table) // len(state.partners)
    table, own, b = state.table, state.own, state.b
    heat, gain, best = state.scalars[0], state.scalars[1], state.scalars[2]
    tried, taken = state.scalars[3], state.scalars[4]
    for sweep, share in enumerate(shares):
        for r in range(n - 1):
            noise = (shifts[sweep] + r * (shifts[sweep] >> 16)) & (_NOISES - 1)
            worse = 0
            for s in range(r + 1, n):
                change = table[np.uint64(r * width + s)] + table[np.uint64(s * width + r)] - own[r] - own[np.uint64(s)]
                for c in range(len(problem.a)):  # the table counts the arcs between the two as lost twice
                    x, there = problem.a[c, r, np.uint64(s)], b[np.uint64((c * n + r) * width + s)]
                    back = b[np.uint64((c * n + s) * width + r)]
                    change += _overlap(x, there, problem.is_product) + _overlap(x, back, problem.is_product)
                worse += (change < -tie) & (change > -math.inf)
                if change > -heat * noises[np.uint64(noise + s)] and (abs(change) > tie or noises[noise + s] > 2.0):
                    _swap(problem, state, r, s)
                    gain, taken = gain + change, taken + (change < -tie)
                    if gain > best + tie:
                        best = gain
                        for i in range(n):
                            state.best[i] = state.partners[i]
            tried += worse
            if max(taken, tried * share) >= _SAMPLE:
                heat *= math.exp(0.05 * (tried * share - taken) / max(taken, tried * share))
                tried = taken = 0.0
    state.scalars[0], state.scalars[1], state.scalars[2] = heat, gain, best
    state.scalars[3], state.scalars[4] = tried, taken


@kernel
def _fill(problem: Overlaps, state: _State) -> None:
    n = len(state.partners)
    width = len(state.table) // len(state.partners)
    partners = state.partners
    for i in range(n):
        for k in range(n):
            total = problem.nodes[i, partners[k]]
            for c in range(len(problem.a)):
                state.b[(c * n + i) * width + k] = problem.b[c, partners[i], partners[k]]
                for m in range(n):
                    total += _overlap(problem.a[c, i, m], problem.b[c, partners[k], partners[m]], problem.is_product)
            state.table[i * width + k] = total
        state.own[i] = state.table[i * width + i]


def cooling(first: float, last: float, stages: int) -> Iterator[float]:
    """Geometric steps from one to the other. They are made as they are needed, since a great effort has very many."""
    ratio = math.log(last / first) / max(stages - 1, 1)
    for done in range(0, stages, _STAGES_AT_ONCE):
        yield from (first * np.exp(ratio * (float(done) + np.arange(min(_STAGES_AT_ONCE, stages - done))))).tolist()


def _anneal(
    problem: Overlaps, start: Ints, plan: _Plan, work: float, random: np.random.Generator, must_stop: Stop
) -> tuple[float, Ints]:
    """The best matching met, and its gain."""
    n, channels = len(start), len(problem.a)
    width = -(-n // WIDTH) * WIDTH
    state = _State(
        start.copy(), np.zeros(n * width), np.zeros(n), np.zeros(channels * n * width), start.copy(), np.zeros(5)
    )
    _fill(problem, state)
    table = state.table.reshape(n, width)[:, :n]
    changes = np.abs(table + table.T - state.own - state.own[:, None])
    changes = changes[np.isfinite(changes) & (changes > 0)]
    typical = changes.mean() if len(changes) else np.abs(problem.a).max(initial=0) * np.abs(problem.b).max(initial=0)
    first_gain = (state.own.sum() + problem.nodes[np.arange(n), start].sum()) / 2
    state.scalars[0] = 0.05 * typical
    sweep_work = n * n / 2 * (1 + channels) / 2 * (1 + plan.first * (n + 20) / 50)
    shares = cooling(min(plan.first / n, 0.4), plan.last / n, int(work / sweep_work) + 2)
    noises = random.exponential(size=_NOISES + n)
    at_once = int(_WORK_BETWEEN_LOOKS / sweep_work) + 1
    while not must_stop() and len(own := np.fromiter(islice(shares, at_once), float)):
        _sweep(problem, state, noises, random.integers(1 << 40, size=len(own)), own, 1e-9 * typical)
    return first_gain + state.scalars[2], state.best


def _shuffled(problem: Overlaps, start: Ints, random: np.random.Generator) -> Ints:
    """A random one of the allowed matchings."""
    if (allowed := np.isfinite(problem.nodes)).all():
        return random.permutation(start)
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(np.where(allowed, random.random(allowed.shape), np.inf))[1], np.int64)


def annealed(problem: Overlaps, start: Ints, number: int, work: float, seed: int, must_stop: Stop) -> Ints:
    """The best matching of about `work` trials. Each `number` has its own random numbers, and they vary in plan."""
    plan = _PLANS[number % len(_PLANS)]
    random = np.random.default_rng([seed, number])
    found = [
        _anneal(
            problem,
            start if plan.goes_on else _shuffled(problem, start, random),
            plan,
            work / plan.runs,
            random,
            must_stop,
        )
        for _ in range(plan.runs)
    ]
    return max(found, key=lambda run: run[0])[1]

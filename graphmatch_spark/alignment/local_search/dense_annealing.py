"""Simulated annealing for a small, dense quadratic assignment problem.

A table holds what each node would gain with each partner while the others stay, so the effect of any swap is known in
constant time. An accepted swap updates the table in O(n²). Sweeps try all swaps in turn, and accept them by the
Metropolis rule.

The temperature is steered so that the share of accepted worsening swaps falls as planned. That needs no knowledge of
the problem's scale, and makes the work of a run known in advance.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...jit.decorators import inlined, kernel
from ...jit.simd import WIDTH, absolute, load, store
from ...numerics import Floats, Ints

# So many exponential variates are drawn once, and read again and again from random offsets.
_NOISES = 1 << 13
# The temperature is corrected whenever this many worsening swaps were accepted, or should have been.
_SAMPLE = 12.0
_WORK_BETWEEN_CHECKS = 2e6
_STAGES_AT_ONCE = 4096

Stop = Callable[[], bool]


class _CoolingPlan(NamedTuple):
    """A cooling schedule.

    The share of accepted worsening swaps falls from `first` / n to `last` / n. The work is cut into so many `runs`.
    They start from the caller's matching if `is_warm_start`, and otherwise from random ones.
    """

    first: float
    last: float
    runs: int = 1
    is_warm_start: bool = False


# Even weights want long, cold runs. Uneven ones freeze early, and want many hot ones.
_COOLING_PLANS = (
    _CoolingPlan(0.3, 0.01, is_warm_start=True),
    _CoolingPlan(1.0, 0.05),
    _CoolingPlan(8.0, 0.15, 4),
    _CoolingPlan(1.5, 0.04, 3),
    _CoolingPlan(0.4, 0.02),
    _CoolingPlan(16.0, 0.15, 4),
    _CoolingPlan(0.6, 0.04, is_warm_start=True),
    _CoolingPlan(1.0, 0.05, 3),
)
# A round of so many restarts tries each schedule once.
RESTARTS_PER_ROUND = len(_COOLING_PLANS)


class DenseQap(NamedTuple):
    """A quadratic assignment problem in dense matrices.

    Maximise Σ_i nodes[i, πi] + Σ_c Σ_{i<k} overlap(a[c, i, k], b[c, πi, πk]) over the permutations π.

    The overlap is x·y if `is_product`, and otherwise |x| + |y| − |x − y|. Diagonals are 0, and with each channel c
    comes its transpose, unless it is symmetric. A pair that is not allowed has −∞ in `nodes`.
    """

    nodes: Floats
    a: Floats
    b: Floats
    is_product: bool


class _SwapTable(NamedTuple):
    """The state of one run. Its matrices are flat, with rows padded to a whole number of SIMD vectors.

    `table[i, k]` is what node i would gain with the partner of node k, and `diagonal` is a copy of its diagonal. `b`
    holds the problem's b, reordered by `partners`. `best` is the best matching so far.
    """

    partners: Ints
    table: Floats
    diagonal: Floats
    b: Floats
    best: Ints
    # The temperature, the gain since the start, the best gain, and the trials and accepted ones since a correction.
    scalars: Floats


@inlined
def _overlap(x: float, y: float, is_product: bool) -> float:
    """Return the gain of an edge of weight x that lands on one of weight y."""
    return x * y if is_product else abs(x) + abs(y) - abs(x - y)


@inlined
def _swap(problem: DenseQap, state: _SwapTable, r: int, s: int) -> None:
    """Exchange the partners of the nodes r and s, and update the table."""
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
        state.diagonal[i] = table[np.uint64(i * width + i)]
    state.partners[r], state.partners[s] = state.partners[s], state.partners[r]


@kernel
def _sweep(problem: DenseQap, state: _SwapTable, noises: Floats, shifts: Ints, shares: Floats, tie: float) -> None:
    """Try every swap once for each of `shares`, steering the temperature towards that share of accepted worsening ones.

    `noises` are exponential variates, which each sweep reads from an offset made of its entry in `shifts`. A change
    within `tie` counts as none, and such a swap is made only now and then.
    """
    n = len(state.partners)
    width = len(state.table) // len(state.partners)
    table, diagonal, b = state.table, state.diagonal, state.b
    temperature, gain, best = state.scalars[0], state.scalars[1], state.scalars[2]
    tried, accepted = state.scalars[3], state.scalars[4]
    for sweep, share in enumerate(shares):
        for r in range(n - 1):
            noise = (shifts[sweep] + r * (shifts[sweep] >> 16)) & (_NOISES - 1)
            worse = 0
            for s in range(r + 1, n):
                change = table[np.uint64(r * width + s)] + table[np.uint64(s * width + r)]
                change = change - diagonal[r] - diagonal[np.uint64(s)]
                for c in range(len(problem.a)):  # the table counts the arcs between the two as lost twice
                    x = problem.a[c, r, np.uint64(s)]
                    if x != 0:
                        there, back = b[np.uint64((c * n + r) * width + s)], b[np.uint64((c * n + s) * width + r)]
                        change += _overlap(x, there, problem.is_product) + _overlap(x, back, problem.is_product)
                worse += (change < -tie) & (change > -math.inf)
                if change > -temperature * noises[np.uint64(noise + s)] and (
                    abs(change) > tie or noises[noise + s] > 2.0
                ):
                    _swap(problem, state, r, s)
                    gain, accepted = gain + change, accepted + (change < -tie)
                    if gain > best + tie:
                        best = gain
                        for i in range(n):
                            state.best[i] = state.partners[i]
            tried += worse
            if max(accepted, tried * share) >= _SAMPLE:
                temperature *= math.exp(0.05 * (tried * share - accepted) / max(accepted, tried * share))
                tried = accepted = 0.0
    state.scalars[0], state.scalars[1], state.scalars[2] = temperature, gain, best
    state.scalars[3], state.scalars[4] = tried, accepted


@kernel
def _fill(problem: DenseQap, state: _SwapTable) -> None:
    """Compute the table and the reordered b for the state's matching."""
    n = len(state.partners)
    width = len(state.table) // len(state.partners)
    partners = state.partners
    for i in range(n):
        for k in range(n):
            state.table[i * width + k] = problem.nodes[i, partners[k]]
            for c in range(len(problem.a)):
                state.b[(c * n + i) * width + k] = problem.b[c, partners[i], partners[k]]
    for row in range(len(problem.a) * n):
        for i in range(n):  # by the transposed channel, so that rows are read
            x = problem.a[row // n, row % n, i]
            if x != 0:
                for k in range(0, width, WIDTH):
                    y = load(state.b, row * width + k)
                    gain = x * y if problem.is_product else abs(x) + absolute(y) - absolute(y - x)
                    store(state.table, i * width + k, load(state.table, i * width + k) + gain)
    for i in range(n):
        state.diagonal[i] = state.table[i * width + i]


def cooling(first: float, last: float, stages: int) -> Iterator[float]:
    """Yield so many values in geometric steps from `first` to `last`.

    They are made as they are needed, since a great effort has very many.
    """
    ratio = math.log(last / first) / max(stages - 1, 1)
    for done in range(0, stages, _STAGES_AT_ONCE):
        yield from (first * np.exp(ratio * (float(done) + np.arange(min(_STAGES_AT_ONCE, stages - done))))).tolist()


def _anneal(
    problem: DenseQap, start: Ints, plan: _CoolingPlan, work: float, random: np.random.Generator, must_stop: Stop
) -> tuple[float, Ints]:
    """Anneal once from `start` for about `work` trials. Return the gain of the best matching met, and the matching."""
    n, channels = len(start), len(problem.a)
    width = -(-n // WIDTH) * WIDTH
    state = _SwapTable(
        start.copy(), np.zeros(n * width), np.zeros(n), np.zeros(channels * n * width), start.copy(), np.zeros(5)
    )
    _fill(problem, state)
    table = state.table.reshape(n, width)[:, :n]
    changes = np.abs(table + table.T - state.diagonal - state.diagonal[:, None])
    changes = changes[np.isfinite(changes) & (changes > 0)]
    typical = changes.mean() if len(changes) else np.abs(problem.a).max(initial=0) * np.abs(problem.b).max(initial=0)
    first_gain = (state.diagonal.sum() + problem.nodes[np.arange(n), start].sum()) / 2
    state.scalars[0] = 0.05 * typical
    sweep_work = n * n / 2 * (1 + channels) / 2 * (1 + plan.first * (n + 20) / 50)
    shares = cooling(min(plan.first / n, 0.4), plan.last / n, int(work / sweep_work) + 2)
    noises = random.exponential(size=_NOISES + n)
    at_once = int(_WORK_BETWEEN_CHECKS / sweep_work) + 1
    while not must_stop() and len(batch := np.fromiter(islice(shares, at_once), float)):
        _sweep(problem, state, noises, random.integers(1 << 40, size=len(batch)), batch, 1e-9 * typical)
    return first_gain + state.scalars[2], state.best


def _shuffled(problem: DenseQap, start: Ints, random: np.random.Generator) -> Ints:
    """Return a random matching that has only allowed pairs."""
    if (allowed := np.isfinite(problem.nodes)).all():
        return random.permutation(start)
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(np.where(allowed, random.random(allowed.shape), np.inf))[1], np.int64)


def anneal_dense(problem: DenseQap, start: Ints, number: int, work: float, seed: int, must_stop: Stop) -> Ints:
    """Return the best matching that annealing meets in about `work` trials.

    The `number` of the restart chooses its cooling schedule and, with the seed, its random numbers.
    """
    plan = _COOLING_PLANS[number % len(_COOLING_PLANS)]
    random = np.random.default_rng([seed, number])
    runs = [
        _anneal(
            problem,
            start if plan.is_warm_start else _shuffled(problem, start, random),
            plan,
            work / plan.runs,
            random,
            must_stop,
        )
        for _ in range(plan.runs)
    ]
    return max(runs, key=lambda run: run[0])[1]

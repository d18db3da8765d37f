"""The two rules, the pass over all the sources, and the query (the paper's Algorithms 1 and 2)."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel, inlined, kernel
from ...numerics.arrays import Csr, Floats, Ints

# The columns of the links' state: the paper's load, â and y.
LOAD, _LARGEST, PRICE = range(3)


class PackingProgram(NamedTuple):
    """`links` has a row for each source, and `users` for each link. A source with the limit 0 changes nothing.

    `steepness` is the paper's B, or 0 for the greedy rule. If it `is_safe`, rounding must not overload a link either.
    """

    links: Csr
    users: Csr
    capacities: Floats
    weights: Floats
    limits: Floats
    steepness: float
    is_safe: bool
    seed: int


class Scratch(NamedTuple):
    """Each query draws new stamps from `clock`, so that nothing as large as the problem has to be cleared."""

    state: Floats
    joined: Ints
    heard: Ints
    members: Ints
    clock: Ints

    @classmethod
    def for_queries(cls, problem: PackingProgram) -> "Scratch":
        joined, heard, members = np.zeros((3, len(problem.weights)), np.int64)
        return cls(np.zeros((len(problem.capacities), 3)), joined, heard, members, np.zeros(1, np.int64))


@inlined
def _rank(seed: int, source: int) -> Any:
    """SplitMix64, which is one-to-one, so there are no ties."""
    z = np.uint64(seed) + np.uint64(source) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@allocating_kernel
def ranks(seed: int, sources: Ints) -> Any:
    found = np.empty(len(sources), np.uint64)
    for k in range(len(sources)):
        found[k] = _rank(seed, sources[k])
    return found


@inlined
def _price(problem: PackingProgram, state: Floats, j: int, more: float) -> tuple[float, float]:
    """y_j under `more` load, and its slope."""
    rate, scale = problem.steepness / (2.0 * problem.capacities[j]), len(state) * state[j, _LARGEST]
    grown = math.expm1(rate * (state[j, LOAD] + more))
    return (grown / scale, rate * (grown + 1.0) / scale) if grown / scale >= state[j, PRICE] else (state[j, PRICE], 0.0)


@inlined
def _online(problem: PackingProgram, state: Floats, i: int, x: float) -> float:
    """Σ a·y is convex in x, so Newton's steps fall to the weight from where one link alone would reach it."""
    starts, indices, entries = problem.links
    weight = problem.weights[i]
    for k in range(starts[i], starts[i + 1]):
        j, a = indices[k], entries[k]
        state[j, _LARGEST] = max(state[j, _LARGEST], a / weight)
        load = (
            2.0 * problem.capacities[j] / problem.steepness * math.log1p(len(state) * state[j, _LARGEST] * weight / a)
        )
        x = max(min(x, (load - state[j, LOAD]) / a), 0.0)
    while x > 0.0:
        excess = -weight
        slope = 0.0
        for k in range(starts[i], starts[i + 1]):
            price, rise = _price(problem, state, indices[k], entries[k] * x)
            excess, slope = excess + entries[k] * price, slope + entries[k] * entries[k] * rise
        if excess <= 1e-14 * weight or not x - excess / slope < x:
            break
        x = max(x - excess / slope, 0.0)
    for k in range(starts[i], starts[i + 1]):
        state[indices[k], PRICE] = _price(problem, state, indices[k], entries[k] * x)[0]
    return x


@inlined
def _admit(problem: PackingProgram, state: Floats, i: int) -> float:
    starts, indices, entries = problem.links
    x = problem.limits[i]
    tightest, paid = -1, 0.0
    if x == 0.0:
        return 0.0
    for k in range(starts[i], starts[i + 1]):
        room = max(problem.capacities[indices[k]] - state[indices[k], LOAD], 0.0) / entries[k]
        paid += entries[k] * state[indices[k], PRICE]
        if room <= x and problem.is_safe:
            x, tightest = room, k
    if problem.steepness > 0.0:
        x = _online(problem, state, i, x)
    elif tightest >= 0:  # prices play no part in the greedy rule, but give its bound
        state[indices[tightest], PRICE] += max(problem.weights[i] - paid, 0.0) / entries[tightest]
    for k in range(starts[i], starts[i + 1]):
        state[indices[k], LOAD] += entries[k] * x
    return x


@kernel
def admit_all(problem: PackingProgram, state: Floats, order: Ints, x: Floats) -> None:
    for i in order:
        x[i] = _admit(problem, state, i)


@inlined
def _reach(problem: PackingProgram, scratch: Scratch, source: int, budget: int) -> tuple[int, int]:
    """The size of the query set, which is put in `members`, and the messages; those are -1 if over the budget.

    The lower end of a pair that meets the set is in it, so pairs are counted from there.
    """
    _, joined, heard, members, clock = scratch
    (starts, links, _), (firsts, users, _) = problem.links, problem.users
    clock[0] += 1
    stamp = clock[0]
    size, done, higher, lower = 1, 0, 0, 0
    members[0], joined[source] = source, stamp
    while done < size:
        i = members[done]
        done += 1
        clock[0] += 1
        heard[i], own = clock[0], _rank(problem.seed, i)
        for k in range(starts[i], starts[i + 1]):
            for at in range(firsts[links[k]], firsts[links[k] + 1]):
                other = users[at]
                if heard[other] == clock[0]:
                    continue
                heard[other], is_lower = clock[0], _rank(problem.seed, other) < own
                lower, higher = lower + is_lower, higher + (not is_lower)
                if max(lower, higher) > budget:
                    return size, -1
                if is_lower and joined[other] != stamp:
                    members[size], joined[other], size = other, stamp, size + 1
    return size, higher


@allocating_kernel
def ask(problem: PackingProgram, scratch: Scratch, source: int, budget: int) -> tuple[float, int, int]:
    """x of the source, or NaN if that is over the budget; the size of its query set; and the messages."""
    size, messages = _reach(problem, scratch, source, budget)
    if messages < 0:
        return math.nan, size, budget
    members = scratch.members[:size]
    starts, links, _ = problem.links
    x = 0.0
    for place in np.argsort(ranks(problem.seed, members)):  # the source comes last
        x = _admit(problem, scratch.state, members[place])
    for i in members:
        for k in range(starts[i], starts[i + 1]):
            for column in range(3):
                scratch.state[links[k], column] = 0.0
    return x, size, messages


@allocating_kernel
def ask_each(problem: PackingProgram, scratch: Scratch, sources: Ints, budget: int) -> Floats:
    answers = np.empty((3, len(sources)))
    for k in range(len(sources)):
        answers[0, k], answers[1, k], answers[2, k] = ask(problem, scratch, sources[k], budget)
    return answers


# The name in the pickles of earlier releases.
Problem = PackingProgram

"""Linear assignment by Bertsekas's auction with ε-scaling, dense or sparse. It can be stopped, and started warm.

Each free row bids for its best column, raising that column's price until its second best is as good, plus ε. When
all rows hold a column, the matching is within n·ε of the best; ε is then cut and the auction held again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inlined, kernel
from ...compiled.lanes import WIDTH, at, greatest, load
from ...numerics.arrays import Floats, Ints

# As shares of the scores' range.
_FIRST_STEP, _WARM_STEP, _LAST_STEP, _CUT = 1 / 16, 1 / 256, 1e-9, 8.0
# A row bids among its best few columns, so that it seldom has to read them all again.
_SHORTLIST = 12
_ENTRIES_BETWEEN_LOOKS = 1e8


class Offers(NamedTuple):
    """Row i's scores are `values[starts[i] : starts[i + 1]]`: for `columns`, or if that is empty for all in turn."""

    starts: Ints
    columns: Ints
    values: Floats
    # A row may have only the columns of its colour.
    colours_a: Ints
    colours_b: Ints


class _Market(NamedTuple):
    prices: Floats
    partners: Ints
    holders: Ints
    free: Ints
    # A row's best columns when it last looked at them all, and what the best of the others was then worth. Prices
    # only rise, so it need not look again until its shortlist is worth less than that.
    listed: Ints
    scores: Floats
    others: Floats


@inlined
def _consider(offers: Offers, market: _Market, row: int, column: int, score: float, floor: float) -> float:
    """Enter a column in the shortlist, which is in falling order. Returns the worth of the best one left out."""
    worth = score - market.prices[column]
    place = _SHORTLIST
    if worth <= floor or offers.colours_a[row] != offers.colours_b[column]:
        return floor
    listed, scores = market.listed[row], market.scores[row]
    while place > 0 and scores[place - 1] - market.prices[listed[place - 1]] < worth:
        place -= 1
    if place == _SHORTLIST:
        return worth
    floor = max(floor, scores[_SHORTLIST - 1] - market.prices[listed[_SHORTLIST - 1]])
    for later in range(_SHORTLIST - 1, place, -1):
        listed[later], scores[later] = listed[later - 1], scores[later - 1]
    listed[place], scores[place] = column, score
    return floor


@kernel
def _look_at_all(offers: Offers, market: _Market, row: int) -> None:
    start = offers.starts[row]
    count = offers.starts[row + 1] - offers.starts[row]
    floor = -math.inf
    for place in range(_SHORTLIST):
        market.scores[row, place] = -math.inf
    first = row * 7919 % max(count // WIDTH, 1) * WIDTH  # so that equal rows list different equal columns
    for begin, end in ((first, count), (0, first)):
        if len(offers.columns):
            for k in range(start + begin, start + end):
                if at(offers.values, k) - at(market.prices, at(offers.columns, k)) > floor:
                    floor = _consider(offers, market, row, offers.columns[k], offers.values[k], floor)
        else:
            for k in range(begin, end, WIDTH):
                if k + WIDTH > end or greatest(load(offers.values, start + k) - load(market.prices, k)) > floor:
                    for column in range(k, min(k + WIDTH, end)):
                        floor = _consider(offers, market, row, column, offers.values[start + column], floor)
    market.others[row] = floor


@inlined
def _best_two(market: _Market, row: int) -> tuple[int, float, float]:
    choice = 0
    best, second = -math.inf, -math.inf
    for place in range(_SHORTLIST):
        worth = market.scores[row, place] - market.prices[market.listed[row, place]]
        if worth > best:
            choice, best, second = market.listed[row, place], worth, best
        elif worth > second:
            second = worth
    return choice, best, second


@kernel
def _bid(offers: Offers, market: _Market, waiting: int, step: float, spread: float, budget: float) -> int:
    """Take bids from the first `waiting` free rows until none is left or the budget is spent. Returns how many are."""
    while waiting and budget > 0:
        waiting -= 1
        row = market.free[waiting]
        choice, best, second = _best_two(market, row)
        if second < market.others[row]:
            _look_at_all(offers, market, row)
            choice, best, second = _best_two(market, row)
            budget -= offers.starts[row + 1] - offers.starts[row]
        budget -= 8 * _SHORTLIST
        lead = best - second if second > -math.inf else 4 * spread
        market.prices[choice] += lead + max(step, 1e-15 * market.prices[choice])
        loser = market.holders[choice]
        if loser >= 0:
            market.partners[loser], market.free[waiting] = -1, loser
            waiting += 1
        market.partners[row], market.holders[choice] = choice, row
    return waiting


def auction(offers: Offers, prices: Floats, must_stop: Callable[[], bool] = bool) -> Ints:
    """Each row's column in the perfect matching of the highest score, which must exist. `prices` is updated.

    If it is stopped this is the last perfect matching found, or else a partial one, with −1 for rows without a column.
    """
    n = len(prices)
    least, most = float(offers.values.min()), float(offers.values.max())
    spread = max(most - least, 1e-5 * max(most, -least)) or 1.0  # or the last steps would be lost in rounding
    prices -= prices.min()
    if prices.max() > 100 * spread:
        prices[:] = 0
    step = spread * (_WARM_STEP if prices.any() else _FIRST_STEP)
    found = None
    shortlists = np.zeros((n, _SHORTLIST), np.int64), np.full((n, _SHORTLIST), -np.inf), np.full(n, np.inf)
    while step >= _LAST_STEP * spread:
        market = _Market(prices, np.full(n, -1), np.full(n, -1), np.arange(n), *shortlists)
        waiting = n
        while waiting := _bid(offers, market, waiting, step, spread, _ENTRIES_BETWEEN_LOOKS):
            if must_stop():
                return market.partners if found is None else found
        found = market.partners
        step = step / _CUT
        if must_stop():
            break
    assert found is not None
    return found

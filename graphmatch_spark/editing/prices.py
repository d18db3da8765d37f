"""The six costs as the four prices that a matching decides, in exact arithmetic, and on scales that a search can take.

The larger graph's surplus of nodes and of edges must be deleted or inserted whatever the matching: that is the *fixed*
cost. The rest, the *excess*, is the same in both directions. Neither is found by subtracting, so neither loses digits.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from ..core.options.general import EditCosts

# An int, a Fraction or infinity.
Exact = Any

# A price is of a higher order if it is this many times all that the lower ones can add up to.
_HIGHER_ORDER = 1000
# Prices of a higher order keep their ratios up to this.
_MOST_MULTIPLES = 16
# A search tells prices apart if the dearest total is at most this many times the cheapest edit.
_WIDEST_RANGE = 10**9
# Prices count as whole multiples of a unit if they are that but for the rounding of decimals like 0.1.
_LARGEST_DENOMINATOR = 10**5
_LARGEST_MULTIPLE = 2**40
_DECIMAL_ROUNDING = Fraction(1, 2**50)


class Tally(NamedTuple):
    """How many edits of each kind lie beyond the fixed ones, or else their prices.

    A replacement is one deletion and one insertion.
    """

    node_replacements: Any
    node_substitutions: Any
    edge_replacements: Any
    edge_substitutions: Any


def exact(value: float) -> Exact:
    return value if value == math.inf else int(value) if value == int(value) else Fraction(value)


def total(prices: Any, counts: Any) -> Exact:
    """An infinite price counts only if it is paid."""
    return sum(price * count for price, count in zip(prices, counts, strict=True) if count)


def rounded_down(value: Exact) -> float:
    nearest = float(value)
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)


@lru_cache(maxsize=64)
def exact_costs(costs: EditCosts) -> EditCosts:
    return EditCosts(*map(exact, costs))


@lru_cache(maxsize=64)
def prices_of(costs: EditCosts) -> Tally:
    """A relabelled edge can be deleted and inserted instead. A node cannot, without its edges."""
    own = exact_costs(costs)
    edge = own.edge_delete + own.edge_insert
    return Tally(own.node_delete + own.node_insert, own.node_substitute, edge, min(own.edge_substitute, edge))


def fixed_cost(costs: EditCosts, more_nodes: int, more_edges: int) -> Exact:
    """If the second graph has so many more than the first."""
    own = exact_costs(costs)
    node = own.node_insert if more_nodes > 0 else own.node_delete
    edge = own.edge_insert if more_edges > 0 else own.edge_delete
    return total((node, edge), (abs(more_nodes), abs(more_edges)))


class Scale(NamedTuple):
    """`prices` for a search, in a `unit` that makes none of them dearer than the true one.

    Those of a higher order are cut to multiples of `cap`. Each multiple truly costs `surcharge` more, and all the other
    edits together cost at most `below`.
    """

    prices: Tally
    unit: Exact
    is_whole: bool
    cap: Exact = 0
    surcharge: Exact = 0
    below: Exact = 0

    def true_bound(self, lower: float) -> Exact:
        """On the excess, from a lower bound at these prices."""
        bound = math.ceil(lower) if self.is_whole else Fraction(lower)
        multiples = -((self.below - bound) // self.cap) if self.cap and bound > self.below else 0
        return total((self.unit, self.surcharge), (max(bound, 0), multiples))


def _without_useless_height(prices: Tally, most: Tally, degree: int) -> Tally:
    """Lower what is so dear that the same matchings are the best at a lower price."""
    node, relabel, edge, edge_relabel = (price if count else 0 for price, count in zip(prices, most, strict=True))
    # A node can be replaced instead, with all its edges.
    relabel = min(relabel, 2 * (node + total([edge], [degree])) or 1)
    # And pairing two more nodes costs at most a substitution.
    return Tally(min(node, 4 * relabel), relabel, edge, edge_relabel)


def _multiples(prices: list[Exact]) -> list[int] | None:
    """Whole numbers in the same proportions, if there are any."""
    least = min(filter(None, prices), default=1)
    ratios = [Fraction(price) / least for price in prices]
    simple = [ratio.limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios]
    common = math.lcm(*(ratio.denominator for ratio in simple))
    is_near = all(abs(ours - true) <= _DECIMAL_ROUNDING * true for ours, true in zip(simple, ratios, strict=True))
    return [int(ratio * common) for ratio in simple] if is_near and max(simple) * common <= _LARGEST_MULTIPLE else None


def _plain_scale(prices: list[Exact]) -> Scale:
    whole = _multiples(prices)
    least = min(filter(None, prices), default=1)
    own: list[Exact] = whole or [Fraction(float(Fraction(price) / least)) for price in prices]
    unit = min((Fraction(true) / ours for true, ours in zip(prices, own, strict=True) if ours), default=Fraction(1))
    return Scale(Tally(*map(float, own)), int(unit) if unit.denominator == 1 else unit, whole is not None)


def _capped_scale(prices: Tally, most: Tally, dear: Exact) -> Scale:
    """With the prices from `dear` upwards cut to just what makes them outweigh all the others."""
    low = _plain_scale([price if price < dear else 0 for price in prices])
    below = total(map(exact, low.prices), most)
    cap = math.floor(below) + 1
    multiples = [
        0 if price < dear else 1 if price == dear else min(price, _MOST_MULTIPLES * dear) // dear for price in prices
    ]
    own = Tally(*(price + float(cap * multiple) for price, multiple in zip(low.prices, multiples, strict=True)))
    return Scale(own, low.unit, low.is_whole, cap, dear - low.unit * cap, below)


def _scales(prices: Tally, most: Tally) -> Iterator[Scale]:
    orders = sorted(set(filter(None, prices)))
    is_narrow = not orders or total(prices, most) <= _WIDEST_RANGE * orders[0] < math.inf
    for dear in orders:
        below = total([price if price < dear else 0 for price in prices], most)
        is_higher = dear == math.inf or dear > _HIGHER_ORDER * below > 0
        # Capping several prices changes their ratios, so it is worth trying only if they could not be searched whole.
        if is_higher and (dear == orders[-1] or not is_narrow):
            yield _capped_scale(prices, most, dear)
    if math.inf not in orders:
        yield _plain_scale(list(prices))


@lru_cache(maxsize=4096)
def scales_for(costs: EditCosts, most: Tally, degree: int) -> tuple[Scale, ...]:
    """To search on in turn, until one proves its answer. The first takes the most prices for prohibitive.

    `most` are the largest possible counts, and `degree` the most edges at a node.
    """
    return tuple(_scales(_without_useless_height(prices_of(costs), most, degree), most))

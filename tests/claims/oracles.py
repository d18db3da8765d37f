"""Optima by enumeration, in exact fractions or in sixty digits. None of this uses the package."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import combinations, pairwise, permutations

import numpy as np


def exact(values):
    """An array of fractions. Infinity stays as it is."""
    return np.vectorize(lambda x: x if x == math.inf else Fraction(x), otypes=[object])(np.asarray(values, float))


def in_digits(function, value):
    """A root, logarithm or exponential of a fraction."""
    with localcontext(prec=60):
        return Fraction(function(Decimal(value.numerator) / value.denominator))


def solved(matrix, right):
    """By Gauss-Jordan elimination: the solution and the determinant's size, or None and 0."""
    rows, determinant = [[Fraction(x) for x in (*row, *own)] for row, own in zip(matrix, right, strict=True)], 1
    for k in range(len(rows)):
        if (pivot := next((i for i in range(k, len(rows)) if rows[i][k]), None)) is None:
            return None, 0
        rows[k], rows[pivot] = rows[pivot], rows[k]
        determinant *= abs(rows[k][k])
        rows[k] = [x / rows[k][k] for x in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [x - row[k] * y for x, y in zip(row, rows[k], strict=True)]
    return np.array([row[len(rows) :] for row in rows], object), determinant


def least_square_norm(points):
    """Over their convex hull: the least one of an affine hull that is attained within it."""
    gram, best = points @ points.T, math.inf
    for size in range(1, min(len(points), points.shape[1] + 1) + 1):
        for chosen in combinations(range(len(points)), size):
            system = [[*gram[i, list(chosen)], -1] for i in chosen] + [[1] * size + [0]]
            answer = solved(system, [[0]] * size + [[1]])[0]
            if answer is not None and min(answer[:-1, 0]) >= 0:
                best = min(best, answer[-1, 0])
                if min(gram[:, list(chosen)] @ answer[:-1, 0]) >= best == answer[-1, 0]:
                    return best
    return best


def norm(values, p):
    sizes = np.abs(values).ravel()
    return sizes.sum() if p == 1 else sizes.max() if p == math.inf else in_digits(Decimal.sqrt, sizes @ sizes)


def matching_costs(a, b, p, costs):
    """Of every permutation."""
    nodes = range(len(a))
    return {order: norm(a - b[np.ix_(order, order)], p) + costs[nodes, order].sum() for order in permutations(nodes)}


def residuals_at_corners(layers):
    """AP − PB of all the layers, with a row for each permutation."""
    corners = [np.eye(len(layers[0][0]), dtype=int)[list(order)] for order in permutations(range(len(layers[0][0])))]
    return np.array([np.concatenate([(a @ corner - corner @ b).ravel() for a, b in layers]) for corner in corners])


def _edit_counts(a, b, pairs):
    """Two ways, in the order of the six costs: with the edges that change their label substituted, or replaced."""
    images = (b.get_edge_data(pairs.get(u), pairs.get(v)) for u, v in a.edges)
    changes = [data != other for (*_, data), other in zip(a.edges(data=True), images, strict=True) if other is not None]
    nodes = sum(a.nodes[u] != b.nodes[v] for u, v in pairs.items()), len(b) - len(pairs), len(a) - len(pairs)
    for substituted in {sum(changes), 0}:
        kept = len(changes) - sum(changes) + substituted
        yield *nodes, substituted, b.size() - kept, a.size() - kept


def edit_cost(a, b, costs, all_pairs):
    """The least over these ways to pair the nodes."""
    prices = exact(list(costs.values()))
    counts = {own for pairs in all_pairs for own in _edit_counts(a, b, pairs)}
    return min(sum(price * count for price, count in zip(prices, own, strict=True) if count) for own in counts)


def edit_distance(a, b, costs):
    sizes = range(min(len(a), len(b)) + 1)
    ways = (
        dict(zip(ours, theirs, strict=True))
        for k in sizes
        for ours in combinations(a, k)
        for theirs in permutations(b, k)
    )
    return edit_cost(a, b, costs, ways)


def least_deviations(X, y):
    """The least mean of |Xw − y|. Some best fit passes through as many samples as X has independent columns."""
    columns = []
    for k in range(X.shape[1]):
        if solved(X[:, [*columns, k]].T @ X[:, [*columns, k]], [[0]] * (len(columns) + 1))[1]:
            columns.append(k)
    if not columns:
        return np.abs(y).sum() / len(y)
    X = X[:, columns]
    fits = (solved(X[list(rows)], y[list(rows), None])[0] for rows in combinations(range(len(X)), len(columns)))
    return min(np.abs(X @ w[:, 0] - y).sum() for w in fits if w is not None) / len(y)


def least_penalised_deviations(x, y, ridge, lasso, low, high):
    """With one weight and an intercept. The loss is linear between the slopes of the lines through two samples."""

    def loss(w):
        residuals = sorted(y - w * x)
        return sum(abs(r - residuals[len(y) // 2]) for r in residuals) / len(y) + lasso * abs(w)

    kinks = {(y[i] - y[k]) / (x[i] - x[k]) for i, k in combinations(range(len(x)), 2) if x[i] != x[k]} | {Fraction(0)}
    kinks = sorted({min(max(w, low), high) for w in kinks})
    losses = list(map(loss, kinks))
    tried = [own + ridge / 2 * w * w for w, own in zip(kinks, losses, strict=True)]
    for (left, at_left), (right, at_right) in pairwise(zip(kinks, losses, strict=True)) if ridge else ():
        w = min(max((at_left - at_right) / (right - left) / ridge, left), right)
        tried.append(loss(w) + ridge / 2 * w * w)
    return min(tried)


def least_log_sum_exp(first, second):
    """Over the mixtures of two rows of exponents, by bisection on the slope."""
    with localcontext(prec=60, Emin=-(10**17)):
        start, rise = ([Decimal(x.numerator) / x.denominator for x in row] for row in (first, second - first))

        def at(share):
            exponents = [x + share * slope for x, slope in zip(start, rise, strict=True)]
            return max(exponents), [max(x - max(exponents), Decimal(-500)).exp() for x in exponents]

        low, high = Decimal(0), Decimal(1)
        while (high - low) * max(map(abs, rise)) > Decimal("1e-22"):
            middle = (low + high) / 2
            is_rising = sum(term * slope for term, slope in zip(at(middle)[1], rise, strict=True)) > 0
            low, high = (low, middle) if is_rising else (middle, high)
        return min(Fraction(top + sum(terms).ln()) for top, terms in map(at, (low, high)))


def best_packing(A, capacities, weights, limits):
    """At a corner, where as many constraints are tight as there are sources."""
    count = len(weights)
    rules = [*zip(A.T, capacities, strict=True), *zip(np.eye(count, dtype=int).astype(object), limits, strict=True)]
    rules += [(-row, 0) for row in np.eye(count, dtype=int).astype(object)]
    corners = (
        solved([row for row, _ in tight], [[most] for _, most in tight])[0] for tight in combinations(rules, count)
    )
    return max(
        weights @ x[:, 0] for x in corners if x is not None and all(row @ x[:, 0] <= most for row, most in rules)
    )

"""The node costs D: the Euclidean distance between features, or an explicit matrix."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiled.jit import also_compiled
from ..core.errors import InputError
from ..core.notes import assumed, typed
from ..core.options.general import Options
from ..graphs.features import STRUCTURAL, structural_features
from ..graphs.graph import Graph
from ..numerics.arrays import Floats, Ints, numbered_rows, p_norm
from ..reading.objects.convert import is_file, real_array
from .nodes import in_node_order, node_values, numbered

_FEW_FEATURES = 1000


@also_compiled
def feature_distances(a: Floats, b: Floats, rows: Any, columns: Any, unit: float) -> Any:
    """Between rows of two tables: one of each, or arrays that broadcast."""
    squares = 0.0 * rows + 0.0 * columns
    for feature in range(a.shape[1]):
        difference = a[rows, feature] / unit - b[columns, feature] / unit
        squares += difference * difference
    return np.sqrt(squares) * unit


@dataclass(frozen=True)
class FeatureCosts:
    """One row of features for each real node, and a last row of zeros for the dummies."""

    a: Floats
    b: Floats
    nonnegative = True

    def between(self, rows: Ints, columns: Ints) -> Floats:
        """D at these nodes, broadcast against each other. Positions past the real nodes are dummies."""
        rows, columns = np.minimum(rows, len(self.a) - 1), np.minimum(columns, len(self.b) - 1)
        unit = math.ldexp(0.5, math.frexp(self.largest())[1])  # keeps the squares in range, and rounds nothing
        return feature_distances(self.a, self.b, rows, columns, unit)

    def largest(self) -> float:
        """The order of magnitude of the largest cost."""
        return max(p_norm(self.a, np.inf), p_norm(self.b, np.inf))

    def kinds(self) -> tuple[Ints, Ints]:
        """Equal numbers for nodes that D cannot tell apart, with the dummies last."""
        rows = np.ascontiguousarray(np.concatenate((self.a, self.b)) + 0.0)
        # Both give the same numbers, the second without an object for each node.
        kinds = numbered(row.tobytes() for row in rows) if rows.size <= _FEW_FEATURES else numbered_rows(rows)
        return kinds[: len(self.a)], kinds[len(self.a) :]


@dataclass(frozen=True)
class LabelCosts(FeatureCosts):
    """One price for unequal labels, and one for a node with a dummy. The only feature is a multiple of the first."""

    relabelled: float
    unpaired: float

    @classmethod
    def of(cls, a: Ints, b: Ints, relabelled: float, unpaired: float) -> "LabelCosts":
        of_a, of_b = (np.append(labels + 1.0, 0)[:, None] * 2 * relabelled for labels in (a, b))
        return cls(of_a, of_b, relabelled, unpaired)

    def between(self, rows: Ints, columns: Ints) -> Floats:
        ours, theirs = self.a[np.minimum(rows, len(self.a) - 1), 0], self.b[np.minimum(columns, len(self.b) - 1), 0]
        return np.where((ours == 0) != (theirs == 0), self.unpaired, self.relabelled * (ours != theirs))

    def largest(self) -> float:
        return max(self.relabelled, self.unpaired)


@dataclass(frozen=True)
class MatrixCosts:
    matrix: Floats

    @property
    def nonnegative(self) -> bool:
        return bool(self.matrix.min() >= 0)

    def largest(self) -> float:
        return p_norm(self.matrix, np.inf)

    def between(self, rows: Ints, columns: Ints) -> Floats:
        m, n = self.matrix.shape
        return np.where(
            (rows < m) & (columns < n), self.matrix[np.minimum(rows, m - 1), np.minimum(columns, n - 1)], 0.0
        )

    def kinds(self) -> tuple[Ints, Ints]:
        def of_rows(matrix: Floats) -> Ints:
            return numbered(hashlib.sha1(row.tobytes()).digest() for row in (*matrix, np.zeros(matrix.shape[1])))

        rows = of_rows(self.matrix)
        return rows, of_rows(self.matrix.T) + len(rows)


Costs = FeatureCosts | MatrixCosts


def require_moderate(cost: float) -> None:
    """For a cost in units of the edge weights. A larger one would overflow when squared."""
    if not cost < 1e100:
        raise InputError("lambda times a node cost is over 1e+100 times the edge weights: rescale them")


def _use_costs() -> str:
    return f"{typed('--lambda 1', 'lam=1')} or another weight makes the node costs count"


def features_ignored() -> str:
    return assumed("features_ignored", f"features were ignored because lambda is 0 ({_use_costs()})")


def node_features(graphs: Sequence[Graph], options: Options, notes: list[str]) -> list[Floats] | None:
    """Each graph's features with the dummies' row, or None if there is no feature term."""
    if options.features is None and (options.lam == 0 or options.dissimilarity is not None):
        return None
    given = "structural" if options.features is None else options.features
    if isinstance(given, str) and given in STRUCTURAL:
        tables = [structural_features(graph, STRUCTURAL[given]) for graph in graphs] if options.lam else []
    else:
        tables = as_numbers(node_values(given, graphs, "features", notes), graphs, notes)
    if options.lam == 0:
        notes.append(features_ignored())
        return None
    return [np.vstack((table, np.zeros(table.shape[1]))) for table in tables]


def are_categories(values: list[Sequence[Any]]) -> bool:
    return all(isinstance(value, str) for column in values for value in column)


def as_numbers(values: list[Sequence[Any]], graphs: Sequence[Graph], notes: list[str]) -> list[Floats]:
    if are_categories(values):
        categories = numbered(value for column in values for value in column)
        notes.append(
            assumed(
                "text_features",
                f"the features are text, so each of their {categories.max() + 1} values is one 0/1 feature",
            )
        )
        one_hot = (categories[:, None] == np.arange(categories.max() + 1)).astype(float)
        return np.split(one_hot, np.cumsum([len(column) for column in values[:-1]]))
    tables: list[Floats] = []
    for graph, column in zip(graphs, values, strict=True):
        tables.append(real_array(column, f"the features of {graph.source}").reshape(len(graph), -1))
        if tables[-1].shape[1] != tables[0].shape[1]:
            raise InputError(
                f"{graphs[0].source} has {tables[0].shape[1]} features a node and {graph.source} {tables[-1].shape[1]}"
            )
    return tables


def explicit_costs(a: Graph, b: Graph, options: Options, notes: list[str]) -> MatrixCosts | None:
    given = options.dissimilarity
    if given is None:
        return None
    if is_file(given):
        from ..reading.side_files import read_cost_matrix

        given = read_cost_matrix(given, a, b, notes)
    matrix = real_array(
        in_node_order(given, a, b, "the dissimilarity matrix", notes), "the dissimilarity matrix", infinite_ok=True
    )
    if matrix.shape != (len(a), len(b)):
        raise InputError(f"the dissimilarity matrix must be {len(a)} × {len(b)}, but its shape is {matrix.shape}")
    if options.lam == 0:
        notes.append(
            assumed(
                "dissimilarity_ignored", f"the dissimilarity matrix was ignored because lambda is 0 ({_use_costs()})"
            )
        )
        return None
    return MatrixCosts(matrix)

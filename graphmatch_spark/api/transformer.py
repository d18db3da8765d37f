"""The distance as a scikit-learn transformer."""

from typing import Any

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "GraphDistances needs scikit-learn: install the 'sklearn' extra, or scikit-learn itself"
    ) from error

from ..arrays import Floats
from ..errors import InputError
from ..problem.options import Options
from ..solver.settings import MAX_ITER, Settings
from .collections import distances_of, load_collection, solve_pairwise


class GraphDistances(TransformerMixin, BaseEstimator):
    """Turns a list of graphs into their distances from the fitted ones, for estimators with metric="precomputed".

    The options are those of `pairwise`; `features` and `labels` must be names. The padding is the fitted graphs', and
    grows only for a graph that does not fit it, so no row depends on the other graphs that it is transformed with.
    """

    def __init__(
        self,
        *,
        p: float = 2,
        lam: float = 0.0,
        features: str | None = None,
        support: str = "all",
        labels: str | None = None,
        matrix: str = "adjacency",
        weight: str | bool | None = None,
        directed: bool | None = None,
        tol: float = 1e-3,
        max_iter: int | None = MAX_ITER,
        threads: int | None = None,
        engine: str = "auto",
    ) -> None:
        self.p, self.lam, self.features, self.support, self.labels, self.matrix = (
            p,
            lam,
            features,
            support,
            labels,
            matrix,
        )
        self.weight, self.directed, self.tol, self.max_iter, self.threads, self.engine = (
            weight,
            directed,
            tol,
            max_iter,
            threads,
            engine,
        )

    def _checked(self) -> tuple[Options, Settings]:
        if not all(value is None or isinstance(value, str) for value in (self.features, self.labels)):
            raise InputError("in a transformer, features and labels must be names, so that they follow the graphs")
        options = Options(self.p, self.lam, self.features, None, self.support, self.labels, self.matrix)
        return options, Settings(self.tol, self.max_iter, engine=self.engine, threads=self.threads)

    def fit(self, X: Any, y: Any = None) -> "GraphDistances":
        self._checked()
        self.graphs_ = load_collection(X, self.weight, self.directed)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        return distances_of(solve_pairwise(self.fit(X).graphs_, None, *self._checked()))

    def transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        graphs = load_collection(X, self.weight, self.directed)
        return distances_of(solve_pairwise(graphs, self.graphs_, *self._checked(), padded_as=slice(len(graphs), None)))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        check_is_fitted(self)
        return np.array(self.graphs_.names, object)

"""The caller's own residual and Jacobian, checked at each call."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.machine import fits_in_memory
from ...numerics.arrays import Floats
from ..tables import vector_of
from .metric import gram, require_gram
from .models import Samples, Tangent
from .penalty import Part

_ENTRIES_AT_ONCE = 1 << 23


class OwnModel:
    def __init__(self, own: Any, start: Any, samples: Samples) -> None:
        if start is None:
            raise InputError("your own model needs a start: the parameters to begin at")
        self._own = own
        self._start = vector_of(start, "the start", None, [])
        self._width = 0
        self.parts = [Part("parameters", len(self._start), 1)]
        self._width = self.residuals(self._start, samples).shape[1]
        self.jacobian_fits = fits_in_memory(24.0 * len(samples.X) * self._width * len(self._start))

    def start(self, samples: Samples, random: np.random.Generator) -> Floats:
        return self._start

    def _call(self, name: str, theta: Floats, samples: Samples, last: tuple[int, ...]) -> Floats:
        """The axis of the residual's entries may be left out if there is one."""
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then shortened
            found = getattr(self._own, name)(theta.copy(), samples.X, samples.Y)
        if (found := np.asarray(found)).dtype.kind not in "biuf":
            raise InputError(f"the model's {name} must be an array of real numbers, not of {found.dtype}")
        full = found[:, None] if found.ndim == 1 + len(last) else found
        wanted = (len(samples.X), self._width or (full.shape[1] if full.ndim == 2 and full.size else 1), *last)
        if full.shape != wanted:
            axes = "samples × residuals" + " × parameters" * len(last)
            raise InputError(f"the model's {name} must have the shape {wanted} ({axes}), not {found.shape}")
        return full.astype(float, copy=False)

    def residuals(self, theta: Floats, samples: Samples) -> Floats:
        return self._call("residual", theta, samples, ())

    def _jacobian(self, theta: Floats, samples: Samples) -> Floats:
        found = self._call("jacobian", theta, samples, theta.shape)
        if not np.isfinite(found).all():
            raise InputError(f"the model's jacobian holds a NaN or infinite value at the parameters {theta[:6]}")
        return found.reshape(-1, len(theta))

    def tangent(self, theta: Floats, samples: Samples) -> Tangent:
        """A Jacobian that does not fit in memory is asked for in pieces, at each use."""
        count = len(samples.X)
        size = max(_ENTRIES_AT_ONCE // (self._width * len(theta)), 1)
        whole = self._jacobian(theta, samples) if self.jacobian_fits or count <= size else None

        def pieces() -> Iterable[tuple[slice, Floats]]:
            if whole is not None:
                return [(slice(None), whole)]
            cuts = (slice(first, first + size) for first in range(0, count, size))
            return ((cut, self._jacobian(theta, samples.at(cut))) for cut in cuts)

        def grams() -> list[Floats]:
            if whole is not None:
                return [gram(whole, 1 / count)]
            require_gram(len(theta))
            return [np.asarray(sum(own.T @ own for _, own in pieces())) / count]

        return Tangent(
            lambda change: np.concatenate([own @ change for _, own in pieces()]).reshape(count, -1),
            lambda duals: np.asarray(sum(duals[cut].ravel() @ own for cut, own in pieces())),
            grams,
        )

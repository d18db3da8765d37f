"""The certificate of problems in the dense form, on the GPU. The module `certificate` has the argument.

The passes are PyTorch's operations in double precision, on strips of rows, so that a large problem needs no further
array of its size. Arrays have three axes: the problems of a batch, their rows and their columns. A large problem is a
batch of one, and a batch of small pairs is one strip.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch

from ...numerics import Floats
from ..certificate import column_repairs
from ..kernels.bounds import EMPTY_ROW, allowing_for_rounding
from .device import download, upload

# The entries of a strip, and about how many arrays of that size a pass has at once.
STRIP_ENTRIES, STRIP_ARRAYS = 1 << 25, 8


def norm_of(x: torch.Tensor, sizes: Any, p: float) -> torch.Tensor:
    """Return each problem's p-norm, where an entry counts `sizes` times. No power overflows."""
    magnitudes = x.double().abs()
    largest = magnitudes.amax((1, 2))
    if p == math.inf:
        return largest
    powers = magnitudes.div_(largest.clamp(min=1e-300)[:, None, None]).pow_(p).mul_(sizes)
    return largest * powers.sum((1, 2)).clamp(min=1.0) ** (1 / p)


def _joined(norms: Iterable[torch.Tensor], p: float) -> torch.Tensor:
    """Return each problem's p-norm, from those of its strips."""
    return norm_of(torch.stack(list(norms), 1)[:, None], 1.0, p)


class Classes(NamedTuple):
    """The size and the colour of each row, or of each column, along that axis. Padding has the size 0."""

    size: torch.Tensor
    colour: torch.Tensor


def strips_of(x: torch.Tensor, layers: int = 1) -> list[slice]:
    """Cut the rows of Z into strips, each of which has about STRIP_ENTRIES terms."""
    count, height, width = x.shape
    step = max(STRIP_ENTRIES // (count * width * layers), 1)
    return [slice(top, top + step) for top in range(0, height, step)]


def allowed(rows: Classes, columns: Classes, strip: slice) -> torch.Tensor:
    """Return a mask of a strip's entries that are in the support, and are not padding."""
    return (rows.colour[:, strip] == columns.colour) & (rows.size[:, strip] > 0) & (columns.size > 0)


class Rounding(NamedTuple):
    """A doubly stochastic matrix, kept as the iterate that it was rounded from, which takes half the memory.

    Z is scaled by rows and by columns. Each row's `deficit` is then divided among its allowed columns by `shares`.
    """

    z: torch.Tensor
    rows: Classes
    columns: Classes
    row_scale: torch.Tensor
    column_scale: torch.Tensor
    deficit: torch.Tensor
    shares: torch.Tensor

    @classmethod
    def of(cls, z: torch.Tensor, rows: Classes, columns: Classes) -> "Rounding":
        """Round Z, which must not be negative."""
        row_scale, deficit = torch.empty_like(rows.size), torch.empty_like(rows.size)
        sums = torch.zeros_like(columns.size)
        for strip in strips_of(z):
            mass = (z[:, strip] * columns.size).sum(2, keepdim=True)
            row_scale[:, strip] = torch.where(mass > EMPTY_ROW, 1 / mass, 0.0)
            sums += (z[:, strip] * (row_scale[:, strip] * rows.size[:, strip])).sum(1, keepdim=True)
        # The problems are laid end to end, and no two may seem to share a colour. Padding gets one of its own.
        colours = (
            torch.where(columns.size > 0, columns.colour, -1) * 2 + torch.arange(len(z)).to(z.device)[:, None, None] % 2
        )
        repairs = column_repairs(*(download(vector).ravel() for vector in (sums, columns.size, colours)))
        column_scale, shares = (upload(vector, z.device).view_as(sums) for vector in repairs)
        for strip in strips_of(z):
            mass = (z[:, strip] * (column_scale * columns.size)).sum(2, keepdim=True)
            deficit[:, strip] = (1 - row_scale[:, strip] * mass).clamp(min=0)
        return cls(z, rows, columns, row_scale, column_scale, deficit, shares)

    def strip(self, strip: slice) -> torch.Tensor:
        """Return some rows of the matrix."""
        filled = (self.z[:, strip] * self.row_scale[:, strip]).mul_(self.column_scale)
        filled.addcmul_(self.deficit[:, strip], self.shares)
        return filled.masked_fill_(~allowed(self.rows, self.columns, strip), 0.0)

    def fetch(self) -> Floats:
        """Return the whole matrix as a flat NumPy array."""
        matrix = np.empty(self.z.shape)
        for strip in strips_of(self.z):
            torch.from_numpy(matrix)[:, strip] = self.strip(strip)
        return matrix.ravel()


class DenseProblems(NamedTuple):
    """A batch of scaled problems of one shape, in double precision.

    Attributes
    ----------
    rows, columns
        The classes of a and of b.
    cost
        The scaled λD, or None for zeros.
    forward, adjoint
        L and L*, each with a method `rows`.
    layers
        The number of layers, which lie side by side in a row of the terms.
    """

    rows: Classes
    columns: Classes
    cost: torch.Tensor | None
    forward: Any
    adjoint: Any
    layers: int

    def _term_sizes(self, strip: slice) -> torch.Tensor:
        return self.rows.size[:, strip] * self.columns.size.repeat(1, 1, self.layers)

    def lower_bounds(self, y: torch.Tensor, v: torch.Tensor, q: float, norms: Any) -> Floats:
        """Return each problem's lower bound, from Y and the column duals `v`. `norms` is each one's ‖A‖ + ‖B‖."""
        rows, columns, strips = self.rows, self.columns, strips_of(y)
        scale = 1 / _joined((norm_of(y[:, strip], self._term_sizes(strip), q) for strip in strips), q).clamp(min=1.0)
        of_rows, of_columns = torch.empty_like(rows.size), torch.full_like(columns.size, math.inf)
        for strip in strips:
            slopes = self.adjoint.rows(y, strip).mul_(scale[:, None, None])
            if self.cost is not None:
                slopes += self.cost[:, strip]
            slopes.masked_fill_(~allowed(rows, columns, strip), math.inf)
            of_rows[:, strip] = torch.where(rows.size[:, strip] > 0, (slopes + v).amin(2, keepdim=True), 0.0)
            of_columns = of_columns.minimum(slopes.sub_(of_rows[:, strip]).amin(1, keepdim=True))
        of_columns = torch.where(columns.size > 0, of_columns, 0.0)
        prices = torch.cat(((of_rows * rows.size)[:, :, 0], (of_columns * columns.size)[:, 0]), 1)
        return np.asarray(allowing_for_rounding(download(prices.sum(1)), download(prices.abs().sum(1)), norms))

    def objectives(self, rounding: Rounding, p: float, matrix: torch.Tensor) -> Floats:
        """Return each problem's objective at its rounded matrix, which is written to the scratch array `matrix`."""
        strips = strips_of(matrix, self.layers)
        linear_term = matrix.new_zeros(len(matrix))
        for strip in strips:
            matrix[:, strip] = rounding.strip(strip)
            if self.cost is not None:
                paid = self.cost[:, strip].nan_to_num(posinf=0.0).mul_(matrix[:, strip])
                linear_term += paid.mul_(self.rows.size[:, strip]).mul_(self.columns.size).sum((1, 2))
        norms = (norm_of(self.forward.rows(matrix, strip), self._term_sizes(strip), p) for strip in strips)
        return np.asarray(download(linear_term + _joined(norms, p)))

"""The operator L or its adjoint on the GPU, in the three ways of `kernels.products`.

Each way has `start`, which begins the product for a step, in the precision of the steps. Those of the dense form also
have `rows`, which gives a strip of the product in double precision for the certificate.
"""

from typing import NamedTuple

import torch
import triton

from ...jit.simd import WIDTH
from ...numerics import Csr
from ..kernels.products import SylvesterOperator
from .device import launch, upload
from .kernels import COLUMNS, ROWS, Product, SparseMatrix, mix_rows, multiply_vector

# A program of a sparse product has this many entries in flight, and takes a row by one of these numbers of lanes.
_ENTRIES_IN_FLIGHT, _LANES = 512, (1, 8, 32)


def tiles_over(height: int, width: int) -> tuple[int, int]:
    """Return how many tiles cover a matrix, down and across."""
    return triton.cdiv(height, ROWS.value), triton.cdiv(width, COLUMNS.value)


def warps_for(dtype: torch.dtype) -> int:
    """Return the warps that take a tile. In double precision, four would have too few registers for it."""
    return int(dtype.itemsize)


def _mix_rows(
    out: torch.Tensor, matrix: SparseMatrix, x: torch.Tensor, height: int, width: int, transposes: bool
) -> None:
    """Write the height × width product matrix·X, or its transpose. The rows of X are padded to whole SIMD vectors."""
    vectors = padded_length(width) // WIDTH, (height if transposes else width) // WIDTH
    constants = {"TRANSPOSES": transposes, "num_warps": warps_for(out.dtype)}
    launch(mix_rows, tiles_over(height, width), out, matrix, x, height, width, *vectors, **constants)


def padded_length(length: int) -> int:
    """Round a length up to whole SIMD vectors."""
    return int(triton.cdiv(length, WIDTH)) * WIDTH


def _uploaded(matrix: Csr, device: torch.device) -> SparseMatrix:
    """Return the matrix on the device. It gets a spare entry, since a kernel cannot take an empty array."""
    starts, *entries = (upload(part, device) for part in matrix)
    return SparseMatrix(starts, *(torch.cat((part, part.new_zeros(1))) for part in entries))


def transpose_into(transposed: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    """Write the transpose of a matrix at the start of a flat array, with padded rows, and return that part of it."""
    height, width = x.shape
    part = transposed[: width * padded_length(height)].view(width, -1)
    part[:, :height], part[:, height:] = x.T, 0.0
    return part


class SparseProduct:
    """A product with one sparse matrix, which is the whole operator in the sparse form."""

    def __init__(self, matrix: Csr, device: torch.device) -> None:
        self._matrix, self.height = _uploaded(matrix, device), len(matrix.starts) - 1
        mean_length = len(matrix.columns) / max(self.height, 1)
        self._lanes = max(lanes for lanes in _LANES if lanes <= max(mean_length, 1))

    def write(self, x: torch.Tensor, out: torch.Tensor) -> torch.Tensor:
        """Write the product with a vector at the start of `out`, in its precision, and return that part of it."""
        block = _ENTRIES_IN_FLIGHT // self._lanes
        grid = (triton.cdiv(self.height, block),)
        launch(multiply_vector, grid, out, self._matrix, x, self.height, BLOCK=block, LANES=self._lanes)
        return out[: self.height]

    def start(self, x: torch.Tensor, transposed: torch.Tensor | None, out: torch.Tensor) -> Product:
        return Product(self.write(x, out), None, None)


class SparseGraphs:
    """The dense form's product with sparse graphs. X·rightᵀ is found from Xᵀ, so that both halves gather whole rows."""

    def __init__(self, operator: SylvesterOperator, width: int, device: torch.device) -> None:
        self._left, self._right = _uploaded(operator.left, device), _uploaded(operator.right, device)
        self._height, self._width, self._layers = operator.shared_rows, width, operator.layers_out

    def _mix_columns(self, transposed: torch.Tensor, height: int, out: torch.Tensor) -> None:
        """Write X·rightᵀ, from the transpose of so many rows of X."""
        _mix_rows(out, self._right, transposed, self._layers * self._width, height, transposes=True)

    def start(self, x: torch.Tensor, transposed: torch.Tensor | None, out: torch.Tensor) -> Product:
        assert transposed is not None
        self._mix_columns(transposed, self._height, out)
        return Product(out, self._left, x)

    def rows(self, x: torch.Tensor, rows: slice) -> torch.Tensor:
        strip = x[0, rows]
        by_left, by_right = x.new_empty((2, 1, len(strip), self._layers * self._width), dtype=torch.float64)
        left = self._left._replace(starts=self._left.starts[rows.start * self._layers :])
        _mix_rows(by_left, left, x, len(strip) * self._layers, self._width, transposes=False)
        transposed = transpose_into(x.new_empty(strip.shape[1] * padded_length(len(strip))), strip)
        self._mix_columns(transposed, len(strip), by_right)
        return by_left.sub_(by_right)


class FullMatrices(NamedTuple):
    """The dense form's product X ↦ left·X − X·right by full matrices, for each problem of a batch."""

    left: torch.Tensor
    right: torch.Tensor

    def rows(self, x: torch.Tensor, rows: slice) -> torch.Tensor:
        (count, height, _), x = x.shape, x.to(self.left.dtype)
        left = self.left.view(count, height, -1, self.left.shape[2])[:, rows].flatten(1, 2)
        by_left = (left @ x.reshape(count, left.shape[2], -1)).view(count, -1, self.right.shape[2])
        return by_left.baddbmm_(x[:, rows], self.right, alpha=-1)


class FullGraphs:
    """The dense form's product with graphs that are so dense that full matrices are faster."""

    def __init__(self, operator: SylvesterOperator, width: int, device: torch.device) -> None:
        self._height = height = operator.shared_rows
        full = operator.for_blas()
        left = upload(full.full_left, device).view(1, -1, height * operator.layers_in)
        self._exact = FullMatrices(left, upload(full.full_right, device).view(1, width * operator.layers_in, -1))
        self._working = self._exact

    def start(self, x: torch.Tensor, transposed: torch.Tensor | None, out: torch.Tensor) -> Product:
        if self._working.left.dtype != x.dtype:
            self._working = FullMatrices(*(matrix.to(x.dtype) for matrix in self._exact))
        return Product(self._working.rows(x.view(1, self._height, -1), slice(None)), None, None)

    def rows(self, x: torch.Tensor, rows: slice) -> torch.Tensor:
        return self._exact.rows(x, rows)

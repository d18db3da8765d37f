"""Lossless compression of the constant part of a block, which every task of the rdd layout reads from the JVM anew."""

from dataclasses import dataclass, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Csr, Floats
from ..blocks import TermBlock
from ..kernels.products import SylvesterOperator, multiply_transposed

# A shorter array costs less to send than to pack.
_WORTH_PACKING = 1 << 12


@dataclass
class _TermsWithoutAdjoint(TermBlock):
    """Sparse terms that apply L* through the coefficients of L. `source_sizes` are those of the source's entries."""

    source_sizes: Floats

    def apply_adjoint(self, name: str, dtype: Any = np.float64) -> Floats:
        sums = np.zeros(len(self.source_sizes))
        multiply_transposed(self.layout, self.forward.left, self.arrays[name], sums)
        return (sums / self.source_sizes.clip(1)).astype(dtype, copy=False)


def compact(block: TermBlock, source_sizes: Floats) -> TermBlock:
    """Return a block of sparse terms in half the bytes: without its adjoint, and with sizes in place of columns."""
    nothing = Csr(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0))
    block = block.with_sizes_for_columns()
    return _TermsWithoutAdjoint(
        block.first_row, block.layout, block.source_rows, block.source, block.forward,
        SylvesterOperator(nothing, nothing, 0), source_sizes,
    )  # fmt: skip


class _Packed(NamedTuple):
    """An array in a narrower type.

    Attributes
    ----------
    values, dtype
        The narrow values, and the type to restore.
    as_steps
        Whether the values are the differences between consecutive entries.
    """

    values: Any
    dtype: Any
    as_steps: bool


def _pack_array(array: Any) -> Any:
    """Return the array in the narrowest type that holds it exactly, or unchanged if there is nothing to gain."""
    if len(array) < _WORTH_PACKING:
        return array
    as_steps = array.dtype == np.int64  # these are offsets, which grow by little
    values = np.diff(array, prepend=0) if as_steps else array
    for small in (np.int8, np.uint16, np.int32, np.float32):
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = values.astype(small)
        if narrow.itemsize < array.itemsize and np.array_equal(narrow, values):
            return _Packed(narrow, array.dtype, as_steps)
    return array


def _each_array(value: Any, change: Any) -> Any:
    """Return a copy of nested named tuples and dataclasses, with `change` applied to each array, packed or not."""
    if isinstance(value, np.ndarray | _Packed):
        return change(value)
    if isinstance(value, tuple):
        return type(value)(*(_each_array(part, change) for part in value))
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{name: _each_array(part, change) for name, part in vars(value).items()})
    return value


def pack(block: Any) -> Any:
    """Return the block with each long array in the narrowest type that holds it exactly."""
    return _each_array(block, _pack_array)


def unpack(block: Any) -> Any:
    """Return the block that `pack` was given."""

    def widen(array: Any) -> Any:
        if not isinstance(array, _Packed):
            return array
        wide = array.values.astype(array.dtype)
        return wide.cumsum(out=wide) if array.as_steps else wide

    return _each_array(block, widen)

"""How much of the GPU's memory a problem takes."""

from typing import Any

import numpy as np

from ..plan import StoragePlan
from .bounds import STRIP_ARRAYS, STRIP_ENTRIES
from .device import find_device, free_bytes

# A product of full matrices is taken once the graphs fill about a twentieth of them, and have this many classes.
_FULL_SHARE, _FULL_ROWS = 0.1, 32
# The partial sums of the tiles, in bytes for each entry.
_PARTIAL_SUMS = 0.4
# The sparse form keeps what the local engine does, and each entry's size.
_SPARSE_FACTOR = 1.25


def suits_full_matrices(plan: StoragePlan) -> bool:
    """Return whether the products of the dense form are taken with full matrices."""
    sparse, full = plan.multiplications
    return plan.dense and min(plan.reduced.shape) >= _FULL_ROWS and sparse > _FULL_SHARE * full


def dense_bytes(entries: float, layers: int, has_costs: bool, dtype: Any) -> float:
    """Estimate the memory of the accelerated method on so many variables in the dense form, with sparse graphs.

    Z and Y have three arrays each, a product two more like Y's, and the best matrix one like Z's.
    """
    arrays = 4 + 5 * layers
    strips = 8 * STRIP_ARRAYS * min(entries * layers, STRIP_ENTRIES)
    return float(entries * (arrays * np.dtype(dtype).itemsize + 8 * has_costs + _PARTIAL_SUMS) + strips)


def bytes_on_device(plan: StoragePlan, dtype: Any) -> float:
    """Estimate the memory of the accelerated method, with its steps in this precision."""
    if not plan.dense:
        return _SPARSE_FACTOR * plan.estimated_bytes()
    layers, variables = plan.reduced.layers, plan.stored_variables
    needed = dense_bytes(variables, layers, plan.has_costs, dtype)
    if suits_full_matrices(plan):  # L and L* in both precisions, a product, and its input in double precision
        needed += layers * (24 * (plan.reduced.shape[0] ** 2 + plan.width**2) + 16 * variables)
    return needed


def fits_on_device(needed: float) -> bool:
    """Return whether so many more bytes are free on the GPU."""
    return needed <= free_bytes(find_device())

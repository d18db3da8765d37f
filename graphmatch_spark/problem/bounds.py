"""A lower bound that needs no solving."""

import numpy as np

from ..arrays import Csr, dual_exponent, p_norm
from ..core.claims import rounding_error
from ..graphs.stacks import layer_totals


def bound_by_totals(a: Csr, b: Csr, layers: int, size: int, p: float) -> float:
    """For every doubly stochastic Z, the size² entries of a layer's AZ − ZB add up to ΣA − ΣB."""
    apart = np.abs(layer_totals(a, layers) - layer_totals(b, layers))
    apart -= rounding_error(p_norm(a.values, 1) + p_norm(b.values, 1))
    return p_norm(apart.clip(0), p) / float(size) ** (2 / dual_exponent(p))

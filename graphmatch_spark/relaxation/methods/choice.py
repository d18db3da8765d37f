"""Choosing the method for a problem, and the precision that it starts in.

The method auto takes the spectral method where that applies and a count of multiplications says that it is faster.
Otherwise it takes the accelerated one.
"""

import math
from typing import NamedTuple

from ...runtime.errors import InputError
from ...runtime.machine import fits_in_memory
from ...runtime.notes import Note
from ...runtime.options import Settings
from ...runtime.storage.checkpoints import Record
from ..plan import StoragePlan
from ..precision import LEAST_SINGLE_GAP
from . import method_named

# A spectral step is worth this many accelerated ones, times the root of the mean degree: at p = 2, and at other p.
_WORTH_AT_2, _WORTH = 2.1, 1.65
# Times are in those of a multiplication of `StoragePlan.row_work`, of which BLAS does this many at once.
_BLAS_SPEED = 3.6
# What a spectral step takes besides its products: for each variable, and as its share of the set-up and the restarts.
_PASSES, _UPKEEP = 22.0, 3e4
# Above this a step waits for memory, and single precision halves what it reads.
_LARGE_WORK = 4e6


class MethodChoice(NamedTuple):
    """The method and the precision that a run starts with.

    Attributes
    ----------
    method, precision
        Their names. Neither is "auto".
    work
        The multiplications of a step, for the spectral method. It is None where the plan's estimate holds.
    """

    method: str
    precision: str
    work: float | None = None


def _why_not_spectral(plan: StoragePlan) -> str | None:
    """Return why the spectral method cannot take this problem, in words for an error, or None if it can."""
    if plan.reduced.layers > 1:
        return "it needs one layer, since each layer has eigenvectors of its own"
    if not plan.dense or plan.masked:
        return "it needs all pairs allowed, with no support and no seeds"
    return None if plan.is_symmetric else "it needs symmetric matrices, and a graph is directed"


def _spectral_work(plan: StoragePlan) -> float:
    """Estimate the time of a spectral step, in the multiplications of the accelerated method."""
    rows = plan.reduced.shape[0]
    products = 2 if plan.reduced.p == 2 else 4
    return rows * plan.width * (products * (rows + plan.width) / _BLAS_SPEED + _PASSES)


def _spectral_pays(plan: StoragePlan) -> bool:
    """Return whether a spectral step costs less than the accelerated steps that it is worth."""
    (rows, columns), a, b = plan.reduced.shape, plan.reduced.a.outgoing.sums, plan.reduced.b.outgoing.sums
    degree = (len(a.columns) + len(b.columns)) / (rows + columns)
    step = min(plan.row_work.sum(), rows * plan.width * (2 * (rows + plan.width) / _BLAS_SPEED + _PASSES))
    return bool(_spectral_work(plan) + _UPKEEP < (_WORTH_AT_2 if plan.reduced.p == 2 else _WORTH) * degree**0.5 * step)


def _best_method(plan: StoragePlan, settings: Settings, fits: bool) -> str:
    """Return the method that auto takes. `fits` says whether the problem's numbers suit single precision."""
    # With no tolerance, or for a rough relaxation, the work is counted in steps, and those must be alike everywhere.
    is_counted = settings.tol == 0 or settings.enough_iter < math.inf
    # Small eigenvalues drown beside very large ones, so what is too wide for single precision is left out too.
    if settings.engine == "spark" or is_counted or not fits or _why_not_spectral(plan) or not _spectral_pays(plan):
        return "accelerated"
    factor = method_named("spectral").memory_factor
    if settings.engine == "gpu":
        from ..gpu.memory import bytes_on_device, fits_on_device

        return "spectral" if fits_on_device(factor * bytes_on_device(plan, float)) else "accelerated"
    return "spectral" if fits_in_memory(factor * plan.estimated_bytes()) else "accelerated"


def _single_pays(plan: StoragePlan, settings: Settings) -> bool:
    """Return whether starting in single precision should save time.

    A large problem gains by reading less memory. A small one must be dense, and able to end in single precision.
    """
    return plan.work > _LARGE_WORK or (plan.dense and settings.tol >= LEAST_SINGLE_GAP)


def choose(plan: StoragePlan, settings: Settings, saved: Record | None, notes: list[str]) -> MethodChoice:
    """Settle the method and the precision, or raise InputError if the method cannot take the problem.

    A run with a `saved` state goes on in that state's method and precision.
    """
    method, precision = settings.method, settings.precision
    fits = plan.fits_single
    if method == "auto":
        method = _best_method(plan, settings, fits) if saved is None else saved.get("method", "accelerated")
    if method == "spectral" and (reason := _why_not_spectral(plan)):
        raise InputError(f"the spectral method cannot take this problem: {reason}; use the method auto")
    if saved is not None:
        precision = saved.get("precision", "double")
    elif precision == "auto":
        precision = "single" if method != "nested" and fits and _single_pays(plan, settings) else "double"
    elif precision == "single" and not fits:
        precision = "double"
        notes.append(
            Note(
                "double_precision",
                "the weights or costs span too wide a range for single precision, so double was used",
            )
        )
    return MethodChoice(method, precision, _spectral_work(plan) if method == "spectral" else None)

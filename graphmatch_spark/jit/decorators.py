"""The decorators that compile functions with numba.

Compiled code releases the GIL, follows NumPy's rules for division by zero, and checks no indices.
"""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from ..runtime import machine
from ..runtime.errors import EngineError
from .cache import KernelCache, native_target, shipped_target, why_shipped_misfit
from .numba_internals import forget_code, ignore_literals, use_store

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
# After so many seconds, a run is likely to go on for long enough to repay compiling its kernels anew.
LONG_RUN = 60.0
# Those of all the kernels that have been imported.
KERNEL_CACHES: list[KernelCache] = []


def _refuse(*_: Any) -> NoReturn:
    """Stand in for a kernel when numba's compiler is switched off."""
    raise EngineError("graphmatch's kernels exist only as compiled code: unset NUMBA_DISABLE_JIT")


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    """Return numba's dispatcher for a function, with its code kept on disk if it is `cached`."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    ignore_literals(dispatcher)
    if cached:
        KERNEL_CACHES.append(KernelCache(dispatcher))
        use_store(dispatcher, KERNEL_CACHES[-1])
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile and cache a function that allocates nothing, and so pays for no reference counts."""
    return _compile(function, cached=True, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile and cache a function that may create arrays. It must take no arrays back from the other two kinds."""
    return _compile(function, cached=True, _nrt=True)


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it. Python cannot call it."""
    return _compile(function, cached=False, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def also_compiled(function: Function) -> Function:
    """Let kernels call a function that stays a plain one for Python."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def prefer_native() -> None:
    """Recompile the kernels for a long run, if this processor has wider vectors than the shipped ones use."""
    shipped = shipped_target()
    if KernelCache.uses_shipped and shipped is not None and native_target().has_wider_vectors(shipped):
        KernelCache.uses_shipped = False
        forget_code([cache.dispatcher for cache in KERNEL_CACHES if cache.has_loaded_shipped])


def _say_why_compiling() -> None:
    """Log that kernels are being compiled, as a warning if the shipped ones do not suit this machine."""
    log = logging.getLogger(_PACKAGE)
    if misfit := why_shipped_misfit():
        log.warning("compiling kernels, since those that came installed are for %s; later runs reuse them", misfit)
    else:
        log.info("compiling kernels for this machine; later runs reuse them")


class _CompileWatch(event.Listener):
    """A listener that says once that kernels are being compiled, and stops the run's clock meanwhile."""

    def __init__(self) -> None:
        self._pauses: list[ExitStack] = []
        self._has_said = False

    def on_start(self, started: Any) -> None:
        if self._is_ours(started):
            if not self._has_said:
                self._has_said = True
                _say_why_compiling()
            self._pauses.append(ExitStack())
            self._pauses[-1].enter_context(machine.paused())

    def on_end(self, ended: Any) -> None:
        if self._is_ours(ended):
            self._pauses.pop().close()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith(_PACKAGE)


event.register("numba:compile", _CompileWatch())

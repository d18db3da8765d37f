"""Decorators for compiled code."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types.misc import unliteral
from numba.extending import register_jitable

from ..core import clock
from ..core.errors import EngineError
from .cache import KernelCache
from .folders import shipped_target, why_shipped_misfit
from .targets import native_target

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
# After so many seconds, a run is likely to go on for long enough to repay compiling its kernels anew.
LONG_RUN = 60.0
_kernels: list[Any] = []
# Code that was replaced. Another thread may still be running it.
_retired: list[Any] = []


def _refuse(*_: Any) -> NoReturn:
    raise EngineError("graphmatch's kernels exist only as compiled code: unset NUMBA_DISABLE_JIT")


def _keep_on_disk(dispatcher: Any) -> None:
    dispatcher._cache = KernelCache(dispatcher)
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with global_compiler_lock:
            try:
                return load_or_compile(signature)
            finally:
                dispatcher._cache.release()

    dispatcher.compile = compile_once
    _kernels.append(dispatcher)


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Otherwise every constant argument at a call site compiles one more copy of the callee.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(unliteral(arg) for arg in args), kws)
    if cached:
        _keep_on_disk(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """A cached function that allocates nothing, and so pays for no reference counts."""
    return _compile(function, cached=True, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """A cached function that may create arrays."""
    return _compile(function, cached=True)


def inlined(function: Function) -> Function:
    """A small piece of a kernel, not callable from Python."""
    return _compile(function, cached=False, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def also_compiled(function: Function) -> Function:
    """It stays a plain function, and kernels may call it too."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def prefer_native() -> None:
    """For a long run. If this processor has wider vectors than the shipped kernels use, they are compiled anew."""
    shipped = shipped_target()
    if KernelCache.uses_shipped and shipped is not None and native_target().has_wider_vectors(shipped):
        with global_compiler_lock:
            KernelCache.uses_shipped = False
            for dispatcher in _kernels:
                if dispatcher._cache.has_loaded_shipped:
                    _retired.extend(dispatcher.overloads.values())
                    dispatcher._reset_overloads()


def _say_why_compiling() -> None:
    log = logging.getLogger(_PACKAGE)
    if misfit := why_shipped_misfit():
        log.warning("compiling kernels, since those that came installed are for %s; later runs reuse them", misfit)
    else:
        log.info("compiling kernels for this machine; later runs reuse them")


class _CompileWatch(event.Listener):
    """Says once that kernels are being compiled, and stops the clock meanwhile."""

    def __init__(self) -> None:
        self._pauses: list[ExitStack] = []
        self._has_said = False

    def on_start(self, started: Any) -> None:
        if self._is_ours(started):
            if not self._has_said:
                self._has_said = True
                _say_why_compiling()
            self._pauses.append(ExitStack())
            self._pauses[-1].enter_context(clock.paused())

    def on_end(self, ended: Any) -> None:
        if self._is_ours(ended):
            self._pauses.pop().close()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith(_PACKAGE)


event.register("numba:compile", _CompileWatch())

"""Decorators for compiled code, and where it is cached."""

import hashlib
import logging
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
_SHARED_SOURCES = ("compiled", "solver/kernels")


@cache
def _cache_folder() -> str:
    """A writable folder named after the kernels' source.

    numba notices a change only in a function's own file, not in the files of the functions it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in _SHARED_SOURCES:
        for source in sorted(files(_PACKAGE).joinpath(folder).iterdir(), key=lambda entry: entry.name):
            if source.name.endswith(".py"):
                digest.update(source.read_bytes())
    name = digest.hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else None
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for root in (numba.config.CACHE_DIR, home / "graphmatch", Path(tempfile.gettempdir(), f"graphmatch-{user}")):
        if root:
            with suppress(OSError):
                Path(root).mkdir(mode=0o700, parents=True, exist_ok=True)
                # Cached code is executed, so a folder that another user made will not do.
                if user in (None, Path(root).stat().st_uid) and os.access(root, os.W_OK):
                    return str(Path(root, name))
    return ""


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Otherwise every constant argument at a call site compiles one more copy of the callee.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(unliteral(arg) for arg in args), kws)
    if cached:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
        try:
            with suppress(RuntimeError, OSError):  # nowhere to write: compile in each process
                dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_folder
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


class _CompileWatch(event.Listener):
    """Says once that kernels are being compiled, and adds up how long that takes."""

    seconds = 0.0
    _depth = 0
    _began = 0.0

    def on_start(self, started: Any) -> None:
        if self._is_ours(started):
            if not self._began:
                logging.getLogger(_PACKAGE).info("compiling kernels for this machine; later runs reuse them")
            if self._depth == 0:
                self._began = time.perf_counter()
            self._depth += 1

    def on_end(self, ended: Any) -> None:
        if self._is_ours(ended):
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._began

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith(_PACKAGE)


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def working_clock() -> float:
    """Seconds on a clock that stands still during compilation, which must not use up a time limit."""
    return time.perf_counter() - _watch.seconds

"""Decorators for compiled code, and where it is cached."""

import hashlib
import logging
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import event
from numba.core.codegen import get_host_cpu_features
from numba.core.types.misc import unliteral

from ..core import clock
from ..core.errors import EngineError

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]


def _sources(folder: Any) -> Iterator[Any]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith(".py"):
            yield entry


@cache
def _cache_folder(package: str) -> str:
    """A writable folder named after the processor and the source of `package` and of this one.

    A kernel may call only those of its own top-level package and of this one.
    numba notices a change only in a function's own file, not in the files of the functions it calls. And two kinds
    of processor that share a home folder and compile at once could be handed each other's code.
    """
    config = numba.config
    features = get_host_cpu_features()
    processor = platform.machine(), config.CPU_NAME or get_host_cpu_name(), config.CPU_FEATURES or features
    digest = hashlib.sha256(repr((numba.__version__, processor)).encode())
    for folder in (__package__, package):
        for source in _sources(files(folder)):
            digest.update(source.read_bytes())
    name = digest.hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else None
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for find_root in (
        lambda: numba.config.CACHE_DIR,
        lambda: home / "graphmatch",
        lambda: Path(tempfile.gettempdir(), f"graphmatch-{user}"),
    ):
        with suppress(OSError):
            if (root := find_root()) and not str(root).startswith("~"):  # a user with no home folder
                Path(root).mkdir(mode=0o700, parents=True, exist_ok=True)
                # Cached code is executed, so a folder that another user made will not do.
                if user in (None, Path(root).stat().st_uid) and os.access(root, os.W_OK):
                    return str(Path(root, name))
    return ""


def _save_if_possible(save: Callable[..., None], *compiled: Any) -> None:
    with suppress(OSError):  # a full disk must not end a run
        save(*compiled)


def _refuse(*_: Any) -> NoReturn:
    raise EngineError("graphmatch's kernels exist only as compiled code: unset NUMBA_DISABLE_JIT")


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Otherwise every constant argument at a call site compiles one more copy of the callee.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(unliteral(arg) for arg in args), kws)
    if cached:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = _cache_folder(".".join(function.__module__.split(".")[:2]))
        try:
            with suppress(RuntimeError, OSError):  # nowhere to write: compile in each process
                dispatcher.enable_caching()
                dispatcher._cache.save_overload = partial(_save_if_possible, dispatcher._cache.save_overload)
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
    """Says once that kernels are being compiled, and stops the clock meanwhile."""

    _depth = 0
    _has_said = False

    def on_start(self, started: Any) -> None:
        if self._is_ours(started):
            if not self._has_said:
                self._has_said = True
                logging.getLogger(_PACKAGE).info("compiling kernels for this machine; later runs reuse them")
            if self._depth == 0:
                clock.pause()
            self._depth += 1

    def on_end(self, ended: Any) -> None:
        if self._is_ours(ended):
            self._depth -= 1
            if self._depth == 0:
                clock.resume()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith(_PACKAGE)


event.register("numba:compile", _CompileWatch())

"""A kernel's compiled code on disk, in the place of numba's own cache.

Each signature is one file, named after its recipe. So files can be moved and shipped, and need no index.
"""

import os
import pickle
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, ClassVar

from llvmlite.binding import address_of_symbol
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ..core import clock
from .folders import cache_folders, shipped_folder
from .recipes import name_of_signature, recipe

SUFFIX = ".kernel"
# No kernel takes this long to compile, so whoever still has its lock has been suspended.
_LONGEST_WAIT, _SECONDS_BETWEEN_TRIES = 120.0, 0.05


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _wait_for_lock(descriptor: int) -> None:
    import fcntl

    for _ in range(int(_LONGEST_WAIT / _SECONDS_BETWEEN_TRIES)):
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_SECONDS_BETWEEN_TRIES)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where files cannot be locked, each process compiles for itself.

    A kernel's lock is taken before those of the kernels that it calls, so no two processes wait for each other.
    """
    with ExitStack() as held:
        if sys.platform != "win32":
            with suppress(OSError), clock.paused():
                _wait_for_lock(held.enter_context(path.open("w")).fileno())
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def _symbols_needed(compiled: Any) -> list[str]:
    module = compiled.library._get_module_for_linking()
    declared = (one.name for one in (*module.functions, *module.global_variables) if one.is_declaration)
    return [name for name in declared if not name.startswith("llvm.")]


def _can_link(symbols: list[str], context: Any) -> bool:
    """LLVM would abort the process at a missing symbol."""

    def are_known() -> bool:
        return all(address_of_symbol(name) or context.codegen()._engine.is_symbol_defined(name) for name in symbols)

    for make_known in (bool, lambda: rtsys.initialize(context), context.refresh):  # the last takes a third of a second
        make_known()
        if are_known():
            return True
    return False


class KernelCache(NullCache):
    """After a miss it holds the file's lock, until `release`. Other processes wait, and then load what was saved."""

    uses_shipped: ClassVar = True

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._locks = ExitStack()
        self.has_loaded_shipped = False

    @cached_property
    def stem(self) -> str:
        function = self._dispatcher.py_func
        return f"{function.__module__.partition('.')[2]}.{function.__name__}-{recipe(self._dispatcher)}"

    def _file_name(self, signature: Any) -> str:
        return f"{self.stem}-{name_of_signature(signature)}{SUFFIX}"

    @staticmethod
    def _read(folder: Traversable, name: str, context: Any) -> Any:
        try:
            content = folder.joinpath(name).read_bytes()
        except OSError:
            return None
        if content[:4] != _checksum(content[4:]) or not content[4:]:
            return None
        try:
            symbols, reduced = pickle.loads(content[4:])
        except Exception:  # it names something that this environment lacks
            return None
        return CompileResult._rebuild(context, *reduced) if _can_link(symbols, context) else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature)
        readable, writable = cache_folders()
        for folder in readable:
            if compiled := self._read(folder, name, context):
                return compiled
        if self.uses_shipped and (shipped := shipped_folder()) and (compiled := self._read(shipped, name, context)):
            self.has_loaded_shipped = True
            return compiled
        if writable is None:
            return None
        with suppress(OSError):  # the cache may be deleted at any time
            writable.parent.mkdir(mode=0o700, exist_ok=True)
            writable.mkdir(mode=0o755, exist_ok=True)
        self._locks.enter_context(_locked(writable / f"{name}.lock"))
        return self._read(writable, name, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        writable = cache_folders()[1]
        if writable is None or compiled.library.has_dynamic_globals:
            return
        *reduced, _ = compiled._replace(type_annotation="")._reduce()
        # Only a wrapper for Python reads its environment, and to load the callees' would import much of numba.
        content = dumps((_symbols_needed(compiled), (*reduced, ())))
        draft = writable / f"{uuid.uuid4().hex}.draft"
        try:
            draft.write_bytes(_checksum(content) + content)
            os.replace(draft, writable / self._file_name(signature))
        except OSError:  # a full disk must not end a run
            with suppress(OSError):
                draft.unlink()

    def release(self) -> None:
        self._locks.close()

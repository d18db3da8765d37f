"""Long arrays of which every executor has a copy, and their stand-ins on the driver."""

import io
import math
import os
import pickle
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyspark import cloudpickle

from ..core.errors import BlocksLost, CannotPlace
from .scratch import path_in

# A shorter array goes to the driver, and comes back with each task that reads it.
_LONG_BYTES = 1 << 10
_SLAB_BYTES = 1 << 20


class Stored(NamedTuple):
    """Where an array is: in the file `name`, or else in these `pieces` laid end to end."""

    name: str
    dtype: Any
    shape: tuple[int, ...]
    pieces: tuple[str, ...] = ()

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * int(np.dtype(self.dtype).itemsize)


@dataclass(frozen=True, eq=False)
class Replica:
    """The driver's stand-in. The copies go when it does."""

    stored: Stored

    def __len__(self) -> int:
        return self.stored.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("only the executors hold this array")


class Slab(NamedTuple):
    """Some bytes of a file."""

    name: str
    offset: int
    data: Any


def slabs_of(name: str, offset: int, array: Any) -> Iterator[Slab]:
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    for start in range(0, len(data), _SLAB_BYTES):
        yield Slab(name, offset + start, data[start : start + _SLAB_BYTES])


def dumped(value: Any, identify: Callable[[Any], Any]) -> bytes:
    """Pickled, but for the objects that `identify` gives a `Stored` for."""

    class Pickler(cloudpickle.CloudPickler):
        def persistent_id(self, own: Any) -> Any:
            return identify(own)

    Pickler(stream := io.BytesIO(), 5).dump(value)
    return stream.getvalue()


def loaded(data: bytes, resolve: Callable[[Stored], Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, stored: Stored) -> Any:
            return resolve(stored)

    return Unpickler(io.BytesIO(data)).load()


class Copies:
    """The arrays as one task sees them."""

    def __init__(self) -> None:
        self._opened: dict[str, Any] = {}
        self._stored: dict[int, Stored] = {}

    def _bytes_of(self, stored: Stored) -> Any:
        raise NotImplementedError

    def array(self, stored: Stored) -> Any:
        if stored.name not in self._opened:
            array = self._opened[stored.name] = self._bytes_of(stored).view(stored.dtype).reshape(stored.shape)
            self._stored[id(array)] = stored
        return self._opened[stored.name]

    def published(self, value: Any, stem: str) -> tuple[bytes, list[Iterator[Slab]]]:
        """The value without its long arrays, and the slabs of those that are new."""
        new: list[Any] = []

        def identify(own: Any) -> Stored | None:
            if type(own) is not np.ndarray or own.dtype.hasobject:
                return None
            if id(own) not in self._stored and own.nbytes >= _LONG_BYTES:
                self._stored[id(own)] = Stored(f"{stem}-{len(new)}", own.dtype, own.shape)
                new.append(own)
            return self._stored.get(id(own))

        data = dumped(value, identify)
        return data, [slabs_of(self._stored[id(own)].name, 0, own) for own in new]


class CopiesInMemory(Copies):
    """From the slabs that were sent to the task."""

    def __init__(self, slabs: Iterable[Slab]) -> None:
        super().__init__()
        self._slabs: dict[str, list[Slab]] = {}
        for slab in slabs:
            self._slabs.setdefault(slab.name, []).append(slab)

    def _bytes_of(self, stored: Stored) -> Any:
        whole = np.empty(stored.nbytes, np.uint8)
        start = 0
        for name in stored.pieces or (stored.name,):
            slabs = self._slabs.pop(name)
            for _, offset, data in slabs:
                whole[start + offset : start + offset + len(data)] = data
            start += sum(len(slab.data) for slab in slabs)
        return whole


class CopiesInFiles(Copies):
    """Mapped from the run's folder on this executor, so that all its tasks share one copy."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder = folder
        self._path = partial(path_in, folder)

    def write(self, slab: Slab) -> None:
        """A task that runs twice writes the same bytes twice."""
        try:
            with open(os.open(self._path(slab.name), os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.seek(slab.offset)
                file.write(slab.data)
        except FileNotFoundError:
            raise BlocksLost(f"its files in {self._folder} are gone") from None
        except OSError as error:
            raise CannotPlace(f"the scratch folder {self._folder} cannot be used: {error.strerror}") from None

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            self._path(name).unlink(missing_ok=True)

    def _join(self, stored: Stored) -> None:
        import fcntl

        with open(self._path("joining"), "ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (path := self._path(stored.name)).exists():
                with open(draft := path.with_name(uuid.uuid4().hex), "wb") as whole:
                    for name in stored.pieces:
                        with open(self._path(name), "rb") as piece:
                            shutil.copyfileobj(piece, whole, _SLAB_BYTES)
                draft.rename(path)
                self.remove(stored.pieces)

    def _bytes_of(self, stored: Stored) -> Any:
        path = self._path(stored.name)
        try:
            if stored.pieces and not path.exists():
                self._join(stored)
            # A private mapping, since numba compiles anew for read-only arrays.
            return np.asarray(np.memmap(path, np.uint8, "c", shape=stored.nbytes))
        except (FileNotFoundError, ValueError):
            raise BlocksLost(f"its files in {self._folder} are gone") from None
        except OSError as error:
            raise CannotPlace(f"the scratch folder {self._folder} cannot be used: {error.strerror}") from None

"""Large arrays of which every executor has a copy, and the stand-ins that the driver has for them.

Values are pickled without their large arrays. Each array is replaced by a reference, and its bytes travel separately in
slabs.
"""

import io
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyspark import cloudpickle

from ..runtime.array_executor import Appended, PartRows

# A shorter array goes to the driver, and comes back with each task that reads it.
_LARGE_BYTES = 1 << 10
_SLAB_BYTES = 1 << 20


class ArrayRef(NamedTuple):
    """A reference to an array on the executors. Its bytes are stored under `name`, or else under the names in `pieces`,
    end to end.
    """

    name: str
    dtype: Any
    shape: tuple[int, ...]
    pieces: tuple[str, ...] = ()

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * int(np.dtype(self.dtype).itemsize)


@dataclass(frozen=True, eq=False)
class Replica:
    """The driver's stand-in for an array on the executors, with only its shape. The copies are removed once it is
    collected.
    """

    stored: ArrayRef

    def __len__(self) -> int:
        return self.stored.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("only the executors hold this array")


class Slab(NamedTuple):
    """Some bytes of an array: the `data` that belongs at `offset` under the stored `name`."""

    name: str
    offset: int
    data: Any


def bytes_of(array: Any) -> Any:
    """Return an array's bytes as a flat array, which shares its memory where it can."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def slabs_of(name: str, offset: int, array: Any) -> Iterator[Slab]:
    """Cut an array into slabs of a megabyte, the first of which belongs at `offset`."""
    data = bytes_of(array)
    for start in range(0, len(data), _SLAB_BYTES):
        yield Slab(name, offset + start, data[start : start + _SLAB_BYTES])


def dump_with_refs(value: Any, identify: Callable[[Any], Any]) -> bytes:
    """Pickle a value, with a reference in place of each object for which `identify` returns one."""

    class Pickler(cloudpickle.CloudPickler):
        def persistent_id(self, item: Any) -> Any:
            return identify(item)

    Pickler(stream := io.BytesIO(), 5).dump(value)
    return stream.getvalue()


def load_with_refs(data: bytes, resolve: Callable[[ArrayRef], Any]) -> Any:
    """Unpickle what `dump_with_refs` made, with `resolve(reference)` in place of each reference."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, stored: ArrayRef) -> Any:
            return resolve(stored)

    return Unpickler(io.BytesIO(data)).load()


class ReplicaReader:
    """One task's access to the stored arrays. Subclasses say where the bytes come from."""

    def __init__(self) -> None:
        self._opened: dict[str, Any] = {}
        self._stored: dict[int, ArrayRef] = {}

    def _bytes_of(self, stored: ArrayRef) -> Any:
        """Return a stored array's bytes, as a flat array."""
        raise NotImplementedError

    def array(self, stored: ArrayRef) -> Any:
        """Return the array that a reference stands for, which is the same object at each call."""
        if stored.name not in self._opened:
            array = self._opened[stored.name] = self._bytes_of(stored).view(stored.dtype).reshape(stored.shape)
            self._stored[id(array)] = stored
        return self._opened[stored.name]

    def published(self, value: Any, stem: str) -> tuple[bytes, dict[str, Any]]:
        """Pickle a value without its large arrays. Also return the new ones, by names that begin with `stem`."""
        new: dict[str, Any] = {}

        def identify(item: Any) -> ArrayRef | None:
            if type(item) is not np.ndarray or item.dtype.hasobject:
                return None
            if id(item) not in self._stored and item.nbytes >= _LARGE_BYTES:
                self._stored[id(item)] = stored = ArrayRef(f"{stem}-{len(new)}", item.dtype, item.shape)
                new[stored.name] = item
            return self._stored.get(id(item))

        return dump_with_refs(value, identify), new


class ReplicasInSlabs(ReplicaReader):
    """Arrays that are put together from the slabs that were sent to the task."""

    def __init__(self, slabs: Iterable[Slab]) -> None:
        super().__init__()
        self._slabs: dict[str, list[Slab]] = {}
        for slab in slabs:
            self._slabs.setdefault(slab.name, []).append(slab)

    def _bytes_of(self, stored: ArrayRef) -> Any:
        whole = np.empty(stored.nbytes, np.uint8)
        start = 0
        for name in stored.pieces or (stored.name,):
            slabs = self._slabs.pop(name)
            for _, offset, data in slabs:
                whole[start + offset : start + offset + len(data)] = data
            start += sum(len(slab.data) for slab in slabs)
        return whole


class ReplicasByName(ReplicaReader):
    """Arrays whose bytes a worker keeps in a dictionary."""

    def __init__(self, kept: dict[str, Any]) -> None:
        super().__init__()
        self._kept = kept

    def _bytes_of(self, stored: ArrayRef) -> Any:
        return self._kept[stored.name]


class PickledValue(NamedTuple):
    """A pickled value in which references replace the stand-ins, and the list of the arrays that it `reads`."""

    data: bytes
    reads: list[ArrayRef]

    def opened(self, store: ReplicaReader) -> Any:
        """Unpickle the value in a task, with the real arrays in it."""
        return load_with_refs(self.data, store.array)


class PieceShape(NamedTuple):
    """The type and shape of one part's piece of a new array, and whether it is `Appended` or `PartRows`."""

    is_appended: bool
    dtype: Any
    shape: tuple[int, ...]


def shapes_for_arrays(outcomes: Iterable[Any]) -> list[Any]:
    """Return the outcomes of a step's part as the driver gets them, with a `PieceShape` for each piece of an array."""
    return [
        PieceShape(isinstance(outcome, Appended), outcome.values.dtype, outcome.values.shape)
        if isinstance(outcome, Appended | PartRows)
        else outcome
        for outcome in outcomes
    ]

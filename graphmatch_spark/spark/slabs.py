"""Large records as several small ones. Spark moves records of a megabyte three times as fast as those of a hundred."""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

_SLAB_BYTES = 1 << 19

Record = tuple[int, Any]


class _Head(NamedTuple):
    """A pickled value without its long arrays, and their sizes. Their bytes follow it."""

    frame: bytes
    sizes: list[int]


def _apart(value: Any) -> tuple[bytes, list[memoryview]]:
    long_arrays = []

    def is_short(buffer: pickle.PickleBuffer) -> bool:
        if len(raw := buffer.raw()) > _SLAB_BYTES:
            long_arrays.append(raw)
        return len(raw) <= _SLAB_BYTES

    return pickle.dumps(value, 5, buffer_callback=is_short), long_arrays


def in_slabs(records: Iterable[Record]) -> Iterator[Record]:
    """A record without long arrays stays as it is."""
    for key, value in records:
        frame, long_arrays = _apart(value)
        yield key, _Head(frame, list(map(len, long_arrays))) if long_arrays else value
        for raw in long_arrays:
            yield from ((key, bytes(raw[start : start + _SLAB_BYTES])) for start in range(0, len(raw), _SLAB_BYTES))


def whole(records: Iterable[Record]) -> Iterator[Record]:
    records = iter(records)
    for key, value in records:
        buffers = [np.empty(size, np.uint8) for size in value.sizes] if isinstance(value, _Head) else []
        for buffer in buffers:
            filled = 0
            while filled < len(buffer):
                slab = np.frombuffer(next(records)[1], np.uint8)
                buffer[filled : filled + len(slab)] = slab
                filled += len(slab)
        yield key, pickle.loads(value.frame, buffers=buffers) if buffers else value

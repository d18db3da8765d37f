"""The memory that this process and its children hold."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


def held_bytes(with_spark: bool) -> int:
    """Spark's JVM outlives its sessions, so it counts only when asked. Its workers share pages, which count once."""
    held = 0
    process = psutil.Process()
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            if with_spark:
                held += getattr(memory := member.memory_full_info(), "pss", memory.rss)
            elif member.name() != "java":
                held += member.memory_info().rss
    return held


@contextmanager
def peak_memory(with_spark: bool, every: float = 0.2) -> Iterator[list[int]]:
    """The most that was held at once, sampled `every` so many seconds; more seldom where counting pages is slow."""
    peak = [0]
    over = threading.Event()

    def watch() -> None:
        while not over.wait(max(every, 1.0) if with_spark else every):
            peak[0] = max(peak[0], held_bytes(with_spark))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield peak
    finally:
        over.set()
        watcher.join()
        peak[0] = max(peak[0], held_bytes(with_spark))

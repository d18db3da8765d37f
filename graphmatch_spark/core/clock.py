"""The one clock that limits, checkpoints and reported times are measured on."""

from time import perf_counter

_compiling_seconds = 0.0


def working_clock() -> float:
    """Seconds on a clock that stands still during compilation, which must not use up a time limit."""
    return perf_counter() - _compiling_seconds


def discount(seconds: float) -> None:
    """Take the time of a compilation off the clock."""
    global _compiling_seconds
    _compiling_seconds += seconds

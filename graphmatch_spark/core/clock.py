"""The one clock that limits, checkpoints and reported times are measured on."""

from time import perf_counter

_paused_seconds = 0.0
_paused_at: float | None = None


def working_clock() -> float:
    """Seconds on a clock that stands still during compilation, which must not use up a time limit."""
    return (_paused_at or perf_counter()) - _paused_seconds


def pause() -> None:
    global _paused_at
    _paused_at = perf_counter()


def resume() -> None:
    global _paused_at, _paused_seconds
    _paused_at, _paused_seconds = None, _paused_seconds + perf_counter() - (_paused_at or perf_counter())

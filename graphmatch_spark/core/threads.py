"""Short pieces of work, shared between the calling thread and helpers."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")


def shared_out(work: Callable[[Piece], Outcome], pieces: Sequence[Piece], threads: int) -> list[Outcome]:
    """In order. The caller is one of the `threads`, since work can be so short that waiting for another shows."""
    if threads == 1 or len(pieces) < 2:
        return list(map(work, pieces))
    pool = ThreadPoolExecutor(threads - 1)
    try:
        offers = [pool.submit(work, piece) for piece in pieces]
        # Only a piece that no helper has begun can be cancelled.
        own = {place: work(pieces[place]) for place, offer in enumerate(offers) if offer.cancel()}
        return [own[place] if place in own else offer.result() for place, offer in enumerate(offers)]
    finally:
        pool.shutdown(cancel_futures=True)

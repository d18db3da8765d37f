"""The Spark engine of consensus: blocks of sites, each of which hears its neighbours' rows in an exchange."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...runtime.recovery import Recovery
from ...runtime.run import Run
from ...spark.block_sets import BlockSet, BlockSource, Exchange
from ...spark.layouts import Cluster
from .sites import SiteBlock


def _started(sites: SiteBlock) -> SiteBlock:
    """Return the block, which is started where it stays, since that evaluates its functions."""
    return sites if hasattr(sites, "points") else sites.start()


def _rows_to_send(name: str, sites: SiteBlock) -> Iterator[tuple[int, Any]]:
    return ((to, getattr(_started(sites), name)[rows]) for to, rows in sites.outlets.items())


def _hear(work: Callable[..., Any], args: tuple[Any, ...], sites: SiteBlock, rows: list[Any]) -> None:
    work(sites, np.concatenate(rows), *args)


def _answer(work: Callable[..., Any], args: tuple[Any, ...], number: int, _: None, sites: SiteBlock) -> Any:
    return work(_started(sites), *args)


class SitesOnSpark:
    """Blocks of sites on Spark, with the methods of `LocalSites`. `cut(count)` returns so many blocks."""

    def __init__(self, cut: Callable[[int], Sequence[SiteBlock]], run: Run) -> None:
        cluster = Cluster(run.settings, Recovery(run.settings.layout, run.notes))
        blocks = cut(run.settings.partitions or cluster.context.defaultParallelism)

        def neighbours(number: int) -> list[int]:
            return [*blocks[number].outlets, *(k for k, block in enumerate(blocks) if number in block.outlets)]

        self._blocks = BlockSet(cluster, BlockSource("consensus", None, neighbours), blocks)

    def exchange(self, name: str, work: Callable[..., Any], *args: Any) -> None:
        self._blocks.exchange(Exchange(partial(_rows_to_send, name), partial(_hear, work, args)))

    def ask(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        return self._blocks.ask(partial(_answer, work, args))

    def close(self) -> None:
        self._blocks.close()

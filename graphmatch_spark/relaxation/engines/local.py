"""The local engine: one block of each kind, shared by a team of threads."""

from collections.abc import Callable
from typing import Any

from ...numerics import Floats
from ...runtime.machine import default_threads, require_memory
from ...runtime.storage.folder import Folder
from ..blocks import Blocks, BlockWorkers, Result, TermBlock, VariableBlock, keep_only_best
from ..plan import StoragePlan

# Below this many multiplications a step, another thread costs more than it saves. The second number is for the
# spectral method, which has its own count, and more barriers in a step.
_WORK_FOR_A_THREAD, _SPECTRAL_WORK_FOR_A_THREAD = 1.8e5, 3e5


def threads_for(work: float, threads: int | None, work_for_a_thread: float = _WORK_FOR_A_THREAD) -> int:
    """Return how many of the `threads`, by default of all the cores, a step of so much work repays."""
    members = int(work / work_for_a_thread)
    return min(threads or default_threads(), members) if members > 1 else 1


class WholeBlocks(Blocks):
    """An engine whose two blocks each have all the rows. Work runs at once, and an exchange copies nothing."""

    variables: VariableBlock
    terms: TermBlock

    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return [work(self.variables, *args)]

    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return [work(self.terms, *args)]

    def change_variables(self, work: Callable[..., Any], *args: Any) -> None:
        work(self.variables, *args)

    def change_terms(self, work: Callable[..., Any], *args: Any) -> None:
        work(self.terms, *args)

    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        return [work(self.terms, self.variables.arrays[name], *args)]

    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        return [work(self.variables, produce(self.terms), *args)]

    def gather(self, name: str) -> Floats:
        return self.variables.arrays[name]

    def close(self) -> None:
        """Do nothing: memory goes with the last reference, and idle threads with their pool."""

    def commit(self) -> None:
        """Do nothing: changes are made at once."""

    def require_shared(self, folder: Folder) -> None:
        folder.create()


class LocalBlocks(WholeBlocks):
    """The engine for the cores of one process. `workers` are the threads that share the blocks."""

    name = "local"

    def __init__(
        self, plan: StoragePlan, threads: int | None = None, overhead: float = 1.0, work: float | None = None
    ) -> None:
        """Build the blocks, or raise InputError if they would not fit in memory.

        They get up to `threads` threads, as far as the work repays them. `overhead` multiplies the plan's memory, and
        `work` replaces its multiplications in a step.
        """
        require_memory(
            plan.estimated_bytes() * overhead,
            f"this problem ({int(plan.reduced.partner_ranges[1].sum()):,} variables after presolve)",
            "narrow the support (auto finds likely pairs; or degree, wl:K, labels), or use Spark on a cluster",
        )
        rows = plan.reduced.shape[0]
        self.variables = plan.variable_block(0, rows)
        self.terms = plan.term_block(0, rows)
        if plan.suits_blas:
            self.terms.forward = self.terms.forward.for_blas()
            is_own_adjoint = plan.is_symmetric and plan.reduced.layers == 1
            self.terms.adjoint = self.terms.forward if is_own_adjoint else self.terms.adjoint.for_blas()
        members = threads_for(work, threads, _SPECTRAL_WORK_FOR_A_THREAD) if work else threads_for(plan.work, threads)
        self.workers = BlockWorkers.for_products(
            plan.cuts(members), self.terms.forward, self.variables.layout, self.terms.layout
        )
        self.variables.workers = self.terms.workers = self.workers

    def release(self) -> None:
        self.workers.team.close()
        self.variables.workers = None
        self.variables.cost = self.variables.cost[:0].copy()
        keep_only_best(self.variables)
        del self.terms, self.workers

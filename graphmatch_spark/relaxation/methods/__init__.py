"""The iterative methods, and the interface that the solver's loop drives them by.

- `accelerated` is restarted Halpern PDHG. It takes every problem, on every engine.
- `spectral` is Douglas-Rachford splitting in the eigenbases, for symmetric graphs with all pairs allowed.
- `nested` is the paper's ADMM as published, for reproducing it.

To add one, write a module here with a `METHOD`, and name it in the options' `METHODS`.
"""

from importlib import import_module
from typing import Any, ClassVar, Protocol

from ...numerics import Floats
from ...runtime.options import Settings
from ..blocks import Blocks
from ..plan import StoragePlan


class Method(Protocol):
    """An iteration that keeps its state in the blocks.

    A *recorded* step leaves a Z and a Y for the certificate in the blocks' arrays "stepped", and measures the
    residuals.

    Attributes
    ----------
    presolves
        Whether it runs on classes of nodes, in either storage form. If not, it runs on the nodes, in the sparse form.
    steps_are_cheap
        Whether a step costs so little that several restart checks may pass between certificates.
    memory_factor
        Its memory, as a multiple of the plan's estimate.
    saved_variables, saved_terms
        The names of the blocks' arrays that a checkpoint must hold.
    """

    presolves: ClassVar[bool]
    steps_are_cheap: ClassVar[bool]
    memory_factor: ClassVar[float]
    saved_variables: tuple[str, ...]
    saved_terms: ClassVar[tuple[str, ...]]

    def __init__(self, blocks: Blocks, plan: StoragePlan, settings: Settings, terms: int, dtype: Any) -> None:
        """Put the starting point into the blocks, in this precision. `terms` is the paper's |I|."""

    def advance(self, count: int, record: bool) -> None:
        """Take `count` steps, and record the last if asked to."""

    @staticmethod
    def next_restart_check(iteration: int) -> int:
        """Return the next iteration that must end on a recorded step, and be followed by `check_restart`."""

    def check_restart(self, iteration: int) -> None:
        """Restart if the method's rules say so, and adapt its parameters."""

    def column_duals(self) -> Floats:
        """Return the multipliers of the column sums. Any values give a valid lower bound, and good ones a tight one."""

    def residuals(self) -> tuple[float, float]:
        """Return the primal and the dual residual at the last recorded step."""

    def promote_to_double(self) -> None:
        """Go on in double precision."""

    def driver_state(self) -> dict[str, Floats]:
        """Return what a checkpoint must hold besides the blocks, which hold all the rest once this returns."""

    def restore(self, state: dict[str, Floats]) -> None:
        """Go on from a saved `driver_state`. The blocks already hold their saved arrays."""


def method_named(name: str, blocks: Blocks | None = None) -> type[Method]:
    """Import and return the method's class, as it runs on these blocks.

    The GPU has classes of its own, and in Spark's rdd layout the nested method has an iteration of its own.
    """
    module = f".{name}"
    if blocks is not None and blocks.name == "gpu":
        module = f"..gpu.{name}"
    elif blocks is not None and (name, blocks.layout) == ("nested", "rdd"):
        module = ".nested_on_rdds"
    method: type[Method] = import_module(module, __name__).METHOD
    return method

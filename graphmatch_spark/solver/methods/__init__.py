"""The ways to iterate. To add one, write a module here with a `METHOD`, and name it in `options.METHODS`."""

from importlib import import_module
from typing import Any, ClassVar, Protocol

from ...core.options.general import Settings
from ...numerics.arrays import Floats
from ..blocks import Blocks
from ..build import Plan


class Method(Protocol):
    """It keeps its state in the blocks. After a recorded step, their arrays "stepped" hold Z and Y to certify."""

    # Whether it runs on classes of nodes, in either storage form; if not, on the nodes, in the sparse form.
    presolves: ClassVar[bool]
    # Whether a step costs so little that several reviews may pass between certificates.
    steps_are_cheap: ClassVar[bool]
    # Its memory, over `Plan.estimated_bytes`.
    memory_factor: ClassVar[float]
    # The arrays of the blocks that a checkpoint must hold.
    saved_variables: tuple[str, ...]
    saved_terms: ClassVar[tuple[str, ...]]

    def __init__(self, blocks: Blocks, plan: Plan, settings: Settings, terms: int, dtype: Any) -> None:
        """Put the starting point into the blocks, in this precision. `terms` is the paper's |I|."""

    def advance(self, count: int, record: bool) -> None:
        """Take `count` steps, and record the last if asked to."""

    @staticmethod
    def next_review(iteration: int) -> int:
        """The next iteration that must end on a recorded step, and be followed by `review`."""

    def review(self, iteration: int) -> None:
        """Restart, or adapt parameters."""

    def column_duals(self) -> Floats:
        """The multipliers of the column sums. Any values give a valid lower bound, and good ones a tight one."""

    def residuals(self) -> tuple[float, float]:
        """Primal and dual, at the last recorded step."""

    def widen(self) -> None:
        """Go on in double precision."""

    def driver_state(self) -> dict[str, Floats]:
        """What a checkpoint must hold besides the blocks, which hold all the rest once this returns."""

    def restore(self, state: dict[str, Floats]) -> None: ...


def method_named(name: str, layout: str | None = None) -> type[Method]:
    module = "paper" if (name, layout) == ("nested", "rdd") else name
    method: type[Method] = import_module(f".{module}", __name__).METHOD
    return method

"""The spectral method: restarted Halpern Douglas-Rachford splitting in the eigenbases of A and B.

It needs one layer of symmetric matrices with all pairs allowed, and runs in one process. In the eigenbases, L(Z) = AZ −
ZB is diagonal, so the projection on {R = L(Z), Z1 = 1, Zᵀ1 = 1} is exact. A step costs four dense products at p = 2 and
eight otherwise, and does as much as three to twenty steps of the accelerated method. The kernels' module
`douglas_rachford` states it. This one has the set-up, and `penalties` the rules of the restarts.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import asdict, dataclass
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import lapack

from ...jit.simd import aligned_zeros
from ...numerics import Floats
from ...runtime.options import Settings
from ..blocks import Block, Blocks
from ..engines.local import LocalBlocks
from ..kernels.douglas_rachford import (
    BasisChange,
    ProjectionFactors,
    SpectralSteps,
    Spectrum,
    SplitIterate,
    SplitWorkspace,
    drifts,
    restart,
    take_spectral_steps,
)
from ..kernels.pdhg import TeamBuffers
from ..kernels.penalties import cycle_after, first_penalties, moved_penalties, schur_complement
from ..plan import StoragePlan
from ..problem.presolve import QuotientGraph
from . import Method

_RESTARTS = list(accumulate(range(250), lambda last, _: last + cycle_after(last), initial=0))
# The names of the fields of a `SplitIterate` in a block, and so in a checkpoint.
ARRAYS = ("current", "part", "anchor", "anchor_part")


@dataclass
class SpectralState:
    """The scalars that the spectral method adapts as it goes. Checkpoints store them under these names.

    Attributes
    ----------
    rho
        The terms' penalty ρ. That of the variables is ρθ.
    first_theta, shift
        θ at the start, and the factor by which it has changed since.
    wanted_shift
        The factor that the restarts ask for. `shift` follows it only once they are far apart.
    mu
        The multiplier of the last projection on the dual ball, from which the next search starts.
    iteration, since_restart
        The number of steps in all, and since the last restart.
    moved_z, moved_w
        How far the last step moved each iterate, squared.
    """

    rho: float
    first_theta: float
    shift: float = 1.0
    wanted_shift: float = 1.0
    mu: float = 0.0
    iteration: int = 0
    since_restart: int = 0
    moved_z: float = 0.0
    moved_w: float = 0.0

    @property
    def theta(self) -> float:
        return self.first_theta * self.shift


def _split(block: Block) -> SplitIterate:
    """Return the block's four arrays of z or of w."""
    return SplitIterate(*(block.arrays[name] for name in ARRAYS))


class SpectralMethod(ABC):
    """Douglas-Rachford splitting in the eigenbases, as a `Method` that lacks only its passes over the arrays.

    The set-up is written in what NumPy's arrays and PyTorch's tensors have in common. `which` is 0 for z and 1 for w.
    """

    presolves: ClassVar = True
    steps_are_cheap: ClassVar = True
    memory_factor: ClassVar = 3.5
    saved_variables: tuple[str, ...] = ("current", "anchor", "anchor_part")
    saved_terms: ClassVar[tuple[str, ...]] = ("current", "anchor", "anchor_part")

    def __init__(
        self, blocks: Blocks, plan: StoragePlan, settings: Settings, terms: int, dtype: Any = np.float64
    ) -> None:
        """Diagonalise both graphs, choose the first penalties, and start at the uniform matrix."""
        self.blocks, self.plan, self.dtype = blocks, plan, dtype
        a, b, q = plan.reduced.a, plan.reduced.b, plan.reduced.q
        self._w_in_eigenbases = q == 2
        self._roots = self._placed(np.sqrt(a.size)), self._placed(np.sqrt(b.size))
        self._take_bases(*self._eigenbasis(a, self._roots[0]), *self._eigenbasis(b, self._roots[1]))
        nodes = len(a.of_node)
        squares = self._squares.ravel()
        image = (self._values[0][:, None] - self._values[1]) * (self._ones[0][:, None] * (self._ones[1] / nodes))
        mean, length = float(squares.sum()) / len(squares), float(image.ravel() @ image.ravel())
        self.parameters = SpectralState(*first_penalties(mean, self._median(squares), length, nodes, q))
        if not self._w_in_eigenbases:
            left, right = self._basis_changes()[1]
            image = left @ image @ right
        self._start(1 / nodes, self.parameters.rho * image)
        self._prepare()
        self._steps(0, record=True, restarts=False)
        self._restart(0, 1.0)
        self._restart(1, 1.0)

    @abstractmethod
    def _placed(self, array: Any) -> Any:
        """Return a NumPy array as the engine holds it."""

    @abstractmethod
    def _on_host(self, array: Any) -> Floats:
        """Return one of the engine's arrays as a NumPy array."""

    @abstractmethod
    def _eigh(self, matrix: Any) -> tuple[Any, Any]:
        """Return the eigenvalues and the eigenvectors of a symmetric matrix."""

    @abstractmethod
    def _inverted(self, matrix: Any) -> Any:
        """Return the inverse of a matrix."""

    @abstractmethod
    def _median(self, values: Any) -> float:
        """Return the median of a vector: of two middle values, the larger."""

    @abstractmethod
    def _start(self, z: float, w: Any) -> None:
        """Give the blocks their arrays, with these values of the two iterates."""

    @abstractmethod
    def _prepare(self) -> None:
        """Make what the steps need, from the blocks' arrays and in their precision, and `_factorise`."""

    @abstractmethod
    def _take_factors(self, diagonal: Any, coupling: Any, inverse: Any) -> None:
        """Keep the fields of `ProjectionFactors` for the present θ."""

    @abstractmethod
    def _steps(self, count: int, record: bool, restarts: bool) -> None:
        """Take `count` steps, and update μ and how far the last one moved. `restarts` says that a restart follows."""

    @abstractmethod
    def _last_multipliers(self) -> Any:
        """Return t, the last projection's multipliers of the column sums in the eigenbasis."""

    @abstractmethod
    def _drifts(self, which: int) -> tuple[float, float]:
        """Return how far an iterate's part, and the rest of it, have moved since the last restart, squared."""

    @abstractmethod
    def _restart(self, which: int, factor: float) -> None:
        """Make an iterate its own anchor. That leaves its part, and multiplies the rest by `factor`."""

    def _eigenbasis(self, side: QuotientGraph, roots: Any) -> tuple[Any, Any]:
        """Return the eigenvalues and eigenvectors of a graph's matrix between classes.

        That matrix is symmetric once each class is weighed by the root of its size.
        """
        return self._eigh(self._placed(side.outgoing.sums.to_array(len(roots))) * (roots[:, None] / roots))

    def _take_bases(self, alpha: Any, u: Any, beta: Any, v: Any) -> None:
        """Keep the eigendecompositions, with all (α_i − β_j)² and the vectors of ones in the eigenbases."""
        self._values, self._vectors = (alpha, beta), (u, v)
        self._squares, self._ones = (alpha[:, None] - beta) ** 2, (self._roots[0] @ u, self._roots[1] @ v)

    def _basis_changes(self) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        """Return the left and the right factor that take a matrix into the eigenbases, and those that take it back."""
        (u, v), (of_a, of_b) = self._vectors, self._roots
        return (u.T * of_a, v * of_b[:, None]), (u / of_a[:, None], v.T / of_b)

    def _factorise(self) -> None:
        """Factorise the equations for the projection's multipliers at the present θ, by their Schur complement."""
        diagonal, scaled, of_columns, complement = schur_complement(self._squares, *self._ones, self.parameters.theta)
        indices = self._placed(np.arange(len(of_columns)))
        complement[indices, indices] += of_columns
        self._take_factors(diagonal, scaled, self._inverted(complement))

    @staticmethod
    def next_restart_check(iteration: int) -> int:
        return _RESTARTS[bisect_right(_RESTARTS, iteration)]

    def column_duals(self) -> Floats:
        """Return −ρVt: the last projection's multipliers of the column sums, in the nodes' basis."""
        return self._on_host(-self.parameters.rho * (self._vectors[1] @ self._last_multipliers()) / self._roots[1])

    def residuals(self) -> tuple[float, float]:
        """Return how far the two halves of the last step disagree: in R and Z, and in their multipliers."""
        parameters = self.parameters
        of_terms = parameters.moved_w / parameters.rho**2
        return math.sqrt(of_terms + parameters.moved_z), parameters.rho * math.sqrt(
            of_terms + parameters.theta**2 * parameters.moved_z
        )

    def advance(self, count: int, record: bool) -> None:
        parameters = self.parameters
        self._steps(count, record, parameters.iteration + count == self.next_restart_check(parameters.iteration))
        parameters.iteration += count
        parameters.since_restart += count

    def check_restart(self, iteration: int) -> None:
        """Restart, and move each penalty towards the ratio of how far its dual and its primal part have moved."""
        parameters = self.parameters
        before = parameters.shift
        growth, (parameters.shift, parameters.wanted_shift) = moved_penalties(
            parameters.rho, parameters.theta, (before, parameters.wanted_shift), self._drifts(0), self._drifts(1),
            self.plan.reduced.q,
        )  # fmt: skip
        if parameters.shift != before:
            self._factorise()
        self._restart(0, before / (growth * parameters.shift))
        self._restart(1, growth)
        parameters.rho, parameters.mu, parameters.since_restart = parameters.rho * growth, parameters.mu * growth, 0

    def promote_to_double(self) -> None:
        self.dtype = np.float64
        self.blocks.promote_to_double()
        self._prepare()

    def driver_state(self) -> dict[str, Floats]:
        """Return the scalars and the eigendecompositions.

        Another machine may find other eigenvectors, and at p = 2 the terms' arrays are in the basis of these.
        """
        bases = zip(("alpha", "beta", "u", "v"), map(self._on_host, (*self._values, *self._vectors)), strict=True)
        return {**{name: np.array(value) for name, value in asdict(self.parameters).items()}, **dict(bases)}

    def restore(self, state: dict[str, Floats]) -> None:
        self.parameters = SpectralState(**{name: state[name].item() for name in asdict(self.parameters)})  # type: ignore[arg-type]
        self._take_bases(*(self._placed(state[name]) for name in ("alpha", "u", "beta", "v")))
        self._prepare()


class Spectral(SpectralMethod):
    """The spectral method on the local engine, whose steps are one compiled call on each thread."""

    blocks: LocalBlocks

    def _placed(self, array: Floats) -> Floats:
        return array

    _on_host = _placed

    def _eigh(self, matrix: Floats) -> tuple[Floats, Floats]:
        values, vectors, failed = lapack.dsyevd(matrix)
        if failed:
            raise ArithmeticError("LAPACK found no eigenvectors")
        return values, vectors

    def _inverted(self, matrix: Floats) -> Any:
        return lapack.dgetri(*lapack.dgetrf(matrix)[:2], lwork=64 * len(matrix))[0]

    def _median(self, values: Floats) -> float:
        return float(np.partition(values, len(values) // 2)[len(values) // 2])

    def _start(self, z: float, w: Floats) -> None:
        arrays = aligned_zeros(2 * len(ARRAYS) * len(w) * self.plan.width, self.dtype).reshape(2, len(ARRAYS), -1)
        starts = arrays[:, 0].reshape(2, len(w), -1)[:, :, : w.shape[1]]
        starts[0], starts[1] = z, w
        for block, of_block in zip((self.blocks.variables, self.blocks.terms), arrays, strict=True):
            block.arrays.update(zip(ARRAYS, of_block, strict=True))

    def _prepare(self) -> None:
        blocks, dtype, width = self.blocks, self.dtype, self.plan.width
        w_in_eigenbases, (rows, columns) = self._w_in_eigenbases, self._squares.shape
        lefts = np.empty((2, rows, rows), dtype)
        rights = np.zeros((2, width, width), dtype)
        for k, change in enumerate(self._basis_changes()):
            lefts[k], rights[k, :columns, :columns] = change
        into, back = (BasisChange(lefts[k].ravel(), rights[k].ravel()) for k in (0, 1))
        by_row = np.ones((3, rows), dtype)
        by_column = np.zeros((4, width), dtype)
        by_row[0], by_row[1] = self._values[0], self._ones[0]
        by_column[0, :columns], by_column[1, :columns], by_column[2] = self._values[1], self._ones[1], 1
        self._spectrum = Spectrum(by_row[0], by_column[0], by_row[1], by_column[1], into, back)
        variables = blocks.variables.layout.in_precision(dtype)
        terms = variables._replace(row_preconditioner=by_row[2], column_preconditioner=by_column[3])
        self._layouts = (
            variables,
            terms._replace(row_size=by_row[2], column_size=by_column[2]) if w_in_eigenbases else terms,
        )
        self._iterates = _split(blocks.variables), _split(blocks.terms)
        spare = list(aligned_zeros((6 + w_in_eigenbases) * rows * width, dtype).reshape(6 + w_in_eigenbases, -1))
        self._workspaces = SplitWorkspace(*spare[:3]), SplitWorkspace(*spare[3:6])
        blocks.variables.arrays["stepped"] = self._iterates[0].part
        blocks.terms.arrays["stepped"] = spare[6] if w_in_eigenbases else self._iterates[1].part
        team = blocks.workers.team
        self._buffers = TeamBuffers.of(team, np.arange(team.members + 1) * rows // team.members, rows, width, dtype)
        self._multipliers = [(np.zeros(width), np.zeros(width)) for _ in range(team.members)]
        self._coupling, self._inverse = np.zeros((rows, width)), np.zeros((width, width))
        self._factorise()

    def _take_factors(self, diagonal: Floats, coupling: Floats, inverse: Floats) -> None:
        columns = len(inverse)
        self._coupling[:, :columns], self._inverse[:columns, :columns] = coupling, inverse
        theta = self.parameters.theta
        self._projection = ProjectionFactors(theta, diagonal, self._coupling.ravel(), self._inverse.ravel())

    def _steps(self, count: int, record: bool, restarts: bool) -> None:
        parameters, blocks = self.parameters, self.blocks
        schedule = SpectralSteps(count, parameters.since_restart, record, restarts, parameters.rho, self.plan.reduced.q)
        fixed = self._buffers, *self._layouts, self._spectrum, self._projection, blocks.variables.cost
        state = *self._iterates, *self._workspaces, blocks.terms.arrays["stepped"]
        results = blocks.workers.team.run(
            lambda k: take_spectral_steps(k, schedule, parameters.mu, *fixed, *state, *self._multipliers[k])
        )
        parameters.mu = results[0][0]
        parameters.moved_z, parameters.moved_w = sum(r[1] for r in results), sum(r[2] for r in results)

    def _last_multipliers(self) -> Floats:
        return self._multipliers[0][1][: len(self._ones[1])]

    def _drifts(self, which: int) -> tuple[float, float]:
        return drifts(self._layouts[which], self._iterates[which])

    def _restart(self, which: int, factor: float) -> None:
        restart(self._iterates[which], factor)


METHOD: type[Method] = Spectral

"""The input and the interface of a linear solver, which never sees the model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, BlockMatrix, Pattern


class CoarseSpace(NamedTuple):
    """A subset of the block rows, and the matrix that interpolates from them, on the host."""

    rows: HostArray
    pattern: Pattern
    weights: HostArray  # a number for each block, or whole blocks


@dataclass(frozen=True, eq=False)
class System:
    """A family of symmetric matrices with one pattern, and a few hints about them.

    The row and column of an entry that is not `free` hold only a positive diagonal.
    """

    backend: Backend
    stiffest: BlockMatrix  # the elastic matrix. It is positive definite, but bounds no other
    free: HostArray  # (block rows, block size), boolean
    points: HostArray  # (block rows, dimension): the position of each row's node
    near_kernel: Callable[[HostArray | slice], Array]
    """Gives the motions of little energy, such as rigid ones, in the chosen block rows.

    The result is (rows, block size, modes), in a new array of the back end.
    """
    coarse_space: Callable[[], CoarseSpace | None]
    cycle_precision: Any = np.float32
    turned_kernel: Callable[[HostArray | slice], Array] | None = None
    """At finite strain, `near_kernel` for the deformed body. Tangents may then be indefinite."""
    has_gaps: bool = False
    """Whether each matrix closes gaps that `stiffest` leaves open, and so is far stiffer there."""


class BeyondSinglePrecisionError(Exception):
    """The softest motion of the system would drown in the rounding of its matrix."""


class Solution(NamedTuple):
    x: Array
    iterations: int
    converged: bool
    """If false, `x` may still serve as a search direction, but never as an answer."""
    multiplier: float = 0.0
    is_hopeless: bool = False
    """Whether the solver gave up early, for the sake of its `most_condition`."""
    is_indefinite: bool = False
    """Whether the matrix showed a negative pivot, or a direction of negative curvature."""


class Border(NamedTuple):
    """A constraint that turns A x = b into A x = b + multiplier · normal, with normal · x = 0."""

    normal: Array
    mode: Array
    """A vector with normal · mode = 1 and b · mode = 0.

    CG converges best if it is near A⁻¹ normal, the direction in which A is softest.
    """


class LinearSolver(ABC):
    name: str
    max_iterations = 0
    most_condition = math.inf
    """Beyond this condition number, multigrid gives up on the elastic matrix as hopeless."""
    most_negative: float = 0
    """Through how many directions of negative curvature CG goes on. It stops at the next."""
    is_outdated = False
    """Whether it should be made anew, from a tangent and the `turned_kernel`."""
    has_recordable_preconditioner = False
    """Whether `precondition` calls only the back end's kernels, on arrays fixed for each matrix."""
    _backend: Backend

    @abstractmethod
    def prepare(self, matrix: BlockMatrix) -> None:
        """Take the matrix for the solves that follow. Its values must not change until then."""

    @abstractmethod
    def solve(self, rhs: Array, tolerance: float) -> Solution:
        """Reduce the residual to `tolerance` times the norm of `rhs`, or further."""

    @abstractmethod
    def precondition(self, residual: Array) -> Array:
        """Approximate A⁻¹ r by a linear map."""

    def count(self, solution: Solution, tolerance: float) -> None:  # noqa: B027
        """Record how a solve that used `precondition` went, so that the solver can adapt."""

    def solve_bordered(self, rhs: Array, tolerance: float, border: Border) -> Solution:
        """Solve under the constraint of a `Border`, by default as the sum of two plain solves."""
        first, second = self.solve(rhs, tolerance), self.solve(border.normal, tolerance)
        excess, compliance = (
            self._backend.dot(border.normal, solution.x) for solution in (first, second)
        )
        if not abs(compliance) > 0:
            return first._replace(converged=False)
        multiplier, converged = -excess / compliance, first.converged and second.converged
        return Solution(first.x + multiplier * second.x, 0, converged, multiplier)

    def memory(self) -> dict[str, Array]:
        """The state that earlier solves left and that affects later ones, for a checkpoint."""
        return {}

    def recall(self, memory: Mapping[str, HostArray]) -> None:  # noqa: B027
        """Restore the `memory` of a solver of the same system."""

"""What a linear solver sees, and what it offers. It never sees the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, BlockMatrix, Pattern


class CoarseSpace(NamedTuple):
    """Some block rows, and the matrix that interpolates from them. It is on the host."""

    rows: HostArray
    pattern: Pattern
    weights: HostArray  # a number for each block, or whole blocks


@dataclass(frozen=True, eq=False)
class System:
    """A family of symmetric matrices with one pattern, and a few hints about them.

    The row and column of an entry that is not `free` hold only a positive diagonal.
    """

    backend: Backend
    stiffest: BlockMatrix  # positive definite, and no member is stiffer: the elastic matrix
    free: HostArray  # (block rows, block size), boolean
    points: HostArray  # (block rows, dimension): where they lie
    near_kernel: Callable[[HostArray | slice], Array]
    """Gives (rows, block size, modes): the motions of little energy in those block rows, in a new
    array of the back end."""
    coarse_space: Callable[[], CoarseSpace | None]
    cycle_precision: Any = np.float32


class BeyondSinglePrecisionError(Exception):
    """The softest motion of the system would drown in the rounding of its matrix."""


class Solution(NamedTuple):
    x: Array
    iterations: int
    converged: bool
    """If not, `x` may still serve as a search direction, but never as an answer."""
    multiplier: float = 0.0


class Border(NamedTuple):
    """It turns A x = b into A x = b + multiplier · normal, with normal · x = 0."""

    normal: Array
    mode: Array
    """With normal · mode = 1 and b · mode = 0. It is best near A⁻¹ normal, where A is softest."""


class LinearSolver(ABC):
    name: str
    max_iterations = 0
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
        """About A⁻¹ r, by a linear map."""

    def count(self, solution: Solution, tolerance: float) -> None:  # noqa: B027
        """Learn how a solve with that preconditioner went."""

    def solve_bordered(self, rhs: Array, tolerance: float, border: Border) -> Solution:
        first, second = self.solve(rhs, tolerance), self.solve(border.normal, tolerance)
        excess, compliance = (self._backend.dot(border.normal, each.x) for each in (first, second))
        if not abs(compliance) > 0:
            return first._replace(converged=False)
        multiplier, converged = -excess / compliance, first.converged and second.converged
        return Solution(first.x + multiplier * second.x, 0, converged, multiplier)

    def memory(self) -> dict[str, Array]:
        """What earlier solves have left behind that bears on later ones."""
        return {}

    def recall(self, memory: Mapping[str, HostArray]) -> None:  # noqa: B027
        """Go on from the `memory` of a solver of the same system."""

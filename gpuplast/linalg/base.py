"""What a linear solver sees, and what it offers. It never sees the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, BlockMatrix, Pattern


class CoarseSpace(NamedTuple):
    """Some block rows, and the scalar matrix that interpolates from them. It is on the host."""

    rows: HostArray
    pattern: Pattern
    weights: HostArray


@dataclass(frozen=True, eq=False)
class System:
    """A family of symmetric matrices with one pattern, and a few hints about them.

    The row and column of an entry that is not `free` hold only a positive diagonal.
    """

    backend: Backend
    stiffest: BlockMatrix  # positive definite, and no member is stiffer: the elastic matrix
    free: HostArray  # (block rows, block size), boolean
    near_kernel: Callable[[HostArray | slice], HostArray]
    """Gives (rows, block size, modes): the motions of little energy, in the block rows asked."""
    coarse_space: Callable[[], CoarseSpace | None]
    cycle_precision: Any = np.float32


class BeyondSinglePrecisionError(Exception):
    """The softest motion of the system would drown in the rounding of its matrix."""


class Solution(NamedTuple):
    x: Array
    iterations: int
    converged: bool
    """If not, `x` may still serve as a search direction, but never as an answer."""


class LinearSolver(ABC):
    name: str
    max_iterations = 0

    @abstractmethod
    def prepare(self, matrix: BlockMatrix) -> None:
        """Take the matrix for the solves that follow. Its values must not change until then."""

    @abstractmethod
    def solve(self, rhs: Array, tolerance: float) -> Solution:
        """Reduce the residual to `tolerance` times the norm of `rhs`, or further."""

    def memory(self) -> dict[str, Array]:
        """What earlier solves have left behind that bears on later ones."""
        return {}

    def recall(self, memory: Mapping[str, HostArray]) -> None:  # noqa: B027
        """Go on from the `memory` of a solver of the same system."""

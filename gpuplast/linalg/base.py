"""What a linear solver sees, and what it offers. It never sees the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, BlockMatrix

CoarseSpace = tuple[HostArray, Any]  # some block rows, and a scalar matrix interpolating from them


@dataclass(frozen=True, eq=False)
class System:
    """A family of symmetric matrices with one pattern, and a few hints about them.

    The row and column of an entry that is not `free` hold only a positive diagonal.
    """

    backend: Backend
    stiffest: BlockMatrix  # positive definite, and no member is stiffer: the elastic matrix
    diagonal_blocks: Array  # the place of each row's diagonal block
    free: HostArray  # (block rows, block size), boolean
    near_kernel: Callable[[HostArray], HostArray]
    """Gives (rows, block size, modes): the motions of little energy, in the block rows asked."""
    coarse_space: Callable[[], CoarseSpace | None]


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    iterations: int
    converged: bool
    """If not, `x` may still serve as a search direction, but never as an answer."""


class LinearSolver(ABC):
    name: str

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

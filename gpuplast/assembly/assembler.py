"""What an assembler offers, and the one that does it with the back end's kernels."""

from abc import ABC, abstractmethod

from gpuplast.arrays import Array
from gpuplast.assembly.layout import Layout, Part
from gpuplast.backend import BlockMatrix


class Assembler(ABC):
    """The three products with B. `Backend` gives their shapes."""

    def __init__(self, layout: Layout, free: Array) -> None:
        self.layout = layout
        self.backend = layout.backend
        self.free = free  # 1 for an unknown, 0 for a prescribed displacement

    @abstractmethod
    def strain(self, part: Part, displacement: Array, out: Array) -> None:
        """out = B u."""

    @abstractmethod
    def add_internal_force(self, part: Part, stress: Array, out: Array) -> None:
        """out += Bᵀ w σ."""

    @abstractmethod
    def add_stiffness(self, part: Part, chosen: Array, tangent: Array, out: BlockMatrix) -> None:
        """out += Bᵀ w D B over the `chosen` cells, in the rows and columns of the unknowns."""


class FusedAssembler(Assembler):
    """Computes B cell by cell as it is needed, and adds straight into the fixed pattern."""

    def strain(self, part: Part, displacement: Array, out: Array) -> None:
        self.backend.strain(part.cells, displacement, out)

    def add_internal_force(self, part: Part, stress: Array, out: Array) -> None:
        self.backend.add_internal_force(part.cells, stress, out)

    def add_stiffness(self, part: Part, chosen: Array, tangent: Array, out: BlockMatrix) -> None:
        self.backend.add_stiffness(part.cells, chosen, tangent, self.free, out)

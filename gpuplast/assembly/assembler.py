"""What an assembler offers, and the one that does it with the back end's kernels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from gpuplast.arrays import Array
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.backend import BlockMatrix, CellSet


@dataclass(frozen=True, eq=False)
class Batch:
    """A run of an element block's cells. Strains and tangents exist for one batch at a time."""

    block: ElementBlock
    cut: slice
    cells: CellSet

    @property
    def points(self) -> slice:
        per_cell = self.block.points_per_cell
        return slice(self.cut.start * per_cell, self.cut.stop * per_cell)

    @property
    def point_count(self) -> int:
        return len(self.cells.nodes) * self.block.points_per_cell

    def deformed(self, displacement: Array) -> "Batch":
        """The batch at that nodal displacement: B is that of the new shape, but w the old one."""
        cells = self.cells.deformed(displacement, self.block.volumes[self.points])
        return replace(self, cells=cells)


class Assembler(ABC):
    """Forms strains, forces and stiffness, batch by batch. `Backend` gives their shapes."""

    is_recordable: bool
    """Whether the assembler calls nothing but the back end's kernels."""

    def __init__(self, layout: Layout, free: Array) -> None:
        self.layout = layout
        self.backend = layout.backend
        self.free = free  # 1 for an unknown, 0 for a prescribed displacement
        self.batches = [
            Batch(block, cut, block.cells[cut])
            for block in layout.blocks
            for cut in block.cells.cuts(self._batch_cells(block))
        ]

    def _batch_cells(self, block: ElementBlock) -> int:
        total = sum(each.point_count for each in self.layout.blocks)
        return self.backend.batch_points(total) // block.points_per_cell

    @abstractmethod
    def strain(self, batch: Batch, displacement: Array, out: Array, only: Array = None) -> None:
        """out = B u, at the points that `only` flags at least."""

    @abstractmethod
    def gradient(self, batch: Batch, displacement: Array, out: Array) -> None:
        """out = ∂u/∂X, with no B-bar."""

    @abstractmethod
    def add_internal_force(self, batch: Batch, stress: Array, out: Array) -> None:
        """out += Bᵀ w σ."""

    @abstractmethod
    def add_stiffness(
        self, batch: Batch, tangent: Array, out: BlockMatrix, only: Array = None
    ) -> None:
        """out += Bᵀ w D B, in the rows and columns of the unknowns."""


class FusedAssembler(Assembler):
    """Computes B cell by cell as it is needed, and adds straight into the fixed pattern."""

    is_recordable = True

    def strain(self, batch: Batch, displacement: Array, out: Array, only: Array = None) -> None:
        self.backend.strain(batch.cells, displacement, out, only)

    def gradient(self, batch: Batch, displacement: Array, out: Array) -> None:
        self.backend.gradient(batch.cells, displacement, out)

    def add_internal_force(self, batch: Batch, stress: Array, out: Array) -> None:
        self.backend.add_internal_force(batch.cells, stress, out)

    def add_stiffness(
        self, batch: Batch, tangent: Array, out: BlockMatrix, only: Array = None
    ) -> None:
        self.backend.add_stiffness(batch.cells, tangent, self.free, out, only)

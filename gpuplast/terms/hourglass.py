"""The stiffness that keeps cells with one integration point from hourglassing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.enhanced import hourglass_gauges
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.mapping import block_matrix
from gpuplast.assembly.region import Region, young_moduli
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import inner_product
from gpuplast.mesh import CellBlock
from gpuplast.terms.base import Term
from gpuplast.terms.finite.hourglass import TurningRest


class _Rest(NamedTuple):
    """For an element block that begins after time 0: the G u at which its control has no force."""

    stretches: Array  # (cells, modes × d)
    scatter: BlockMatrix  # Gᵀ
    turning: TurningRest | None  # at finite strain


class HourglassControl(Term):
    """A linear term: the force of each active element block is Gᵀ (G u − rest).

    `energy` holds the parts of that of the accepted step on this rank, and `trace` is that of Gᵀ G.
    """

    def __init__(self, layout: Layout, blocks: list[ElementBlock]) -> None:
        self._layout, self._backend, self._blocks = layout, layout.backend, blocks
        self._alone = layout.backend.alone()  # the body adds up the totals of the ranks
        self._force = layout.backend.xp.zeros(layout.size)
        self._active, self._ended = blocks, list[ElementBlock]()
        self._rests: dict[ElementBlock, _Rest] = {}
        self.total_rows = 1 + len(blocks)  # the matrix's, and one for each rest
        self.energy, self.trace = layout.backend.xp.zeros(1), self._assemble()

    @classmethod
    def of(cls, layout: Layout) -> "HourglassControl | None":
        """The control of all reduced element blocks, or None if there are none."""
        blocks = [block for block in layout.blocks if block.region.formulation.name == "reduced"]
        return cls(layout, blocks) if blocks else None

    # Forces and stiffness

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._backend.multiply(self._matrix, nodal, self._force)
        self._alone.fused(_add_with_work, self._force, nodal, force, totals=totals[0, 1:])
        self._add_force_of_rests(nodal, force)

    def commit(self, nodal: Array, totals: Array) -> None:
        half_force = self._backend.multiply(self._matrix, nodal, self._force, 0.5)
        self._subtract_rests(nodal, half_force)
        self._alone.fused(inner_product, half_force, nodal, totals=totals[0, :1])
        for rest, row in zip(self._active_rests(), totals[1:], strict=False):
            self._alone.fused(_half_square, rest.stretches.reshape(-1), totals=row[:1])
        self.energy = totals[:, 0]

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        self._backend.multiply(self._matrix, nodal, force, 1.0, force)

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        self.add_elastic_force(nodal, force)
        self._add_force_of_rests(nodal, force)

    def cell_forces(self, block: ElementBlock, rows: HostArray, nodal: Array) -> HostArray | None:
        if block not in self._active:
            return None
        backend, nodes, d = self._backend, block.nodes[rows], self._layout.dimension
        apart = CellBlock(block.connectivity.type, np.arange(nodes.size).reshape(nodes.shape))
        points, stiffness = self._layout.points[nodes.ravel()], _stiffness(block)[rows]
        gauges = hourglass_gauges(points, apart, stiffness, block.region.formulation)
        moved = nodal.reshape(-1, d).take(backend.to_device(nodes.ravel()), axis=0)
        stretches = gauges @ backend.to_host(moved)
        forces = np.zeros((*nodes.shape, d))
        if block in self._rests:
            rest = self._rest_at(block, nodal).take(backend.to_device(rows), axis=0)
            stretches -= backend.to_host(rest).reshape(-1, d)
            if turning := self._rests[block].turning:
                forces += turning.cell_forces(rows)
        return np.asarray(forces + (gauges.T @ stretches).reshape(forces.shape))

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        """The control resists no translation."""

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        if self._active:
            scatter = BlockScatter(self._layout, self._matrix.pattern)
            scatter.add(self._matrix.values, free, matrix)

    # Stages and state

    def expect_later(self, block: ElementBlock) -> None:
        if block in self._blocks:
            gauges = self._gauges(block)
            stretches = self._backend.xp.zeros(gauges.shape[0]).reshape(block.point_count, -1)
            layout, turning = self._layout, None
            if layout.kinematics.is_finite:
                turning = TurningRest(layout, block, gauges, stretches)
            self._rests[block] = _Rest(stretches, block_matrix(layout, gauges.T), turning)

    def enter(self, regions: Sequence[Region]) -> bool:
        active = [block for block in self._blocks if block.region in regions]
        self._ended = [block for block in self._active if block not in active]
        if active == self._active:
            return False
        self._active = active
        self._assemble()
        return True

    def activate(self, added: Sequence[Region], nodal: Array) -> None:
        """A cell that only changes its material keeps its hourglass force, like its stress."""
        if not (beginning := [block for block in self._active if block.region in added]):
            return
        displacement = self._backend.to_host(nodal)
        for new in beginning:
            stretches, new_roots = self._stretches(new, displacement), np.sqrt(_stiffness(new))
            for old in self._ended:
                old_cells, new_cells = (block.region.cells[block.order] for block in (old, new))
                _, old_rows, new_rows = np.intersect1d(old_cells, new_cells, return_indices=True)
                strained = self._stretches(old, displacement)
                if old in self._rests:
                    strained -= self._backend.to_host(self._rest_at(old, nodal))
                ratios = np.sqrt(_stiffness(old))[old_rows] / new_roots[new_rows]
                stretches[new_rows] -= ratios[:, None] * strained[old_rows]
            self._rests[new].stretches[...] = self._backend.to_device(stretches)
            if turning := self._rests[new].turning:
                turning.set_arms(nodal)

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        if not (rest := self._rests.get(block)):
            return {}
        return {"hourglass_rest": (rest.turning.arms if rest.turning else rest.stretches).T}

    def _active_rests(self) -> list[_Rest]:
        return [self._rests[block] for block in self._active if block in self._rests]

    def _rest_at(self, block: ElementBlock, nodal: Array) -> Array:
        if turning := self._rests[block].turning:
            turning.follow(nodal)
        return self._rests[block].stretches

    def _add_force_of_rests(self, nodal: Array, force: Array) -> None:
        self._subtract_rests(nodal, force)
        for rest in self._active_rests():
            if rest.turning:
                rest.turning.add_force(force)

    def _subtract_rests(self, nodal: Array, force: Array) -> None:
        for rest in self._active_rests():
            if rest.turning:
                rest.turning.follow(nodal)
            self._backend.multiply(rest.scatter, rest.stretches.reshape(-1), force, -1.0, force)

    def _assemble(self) -> float:
        """Make the matrix Gᵀ G of the active blocks. Returns its trace."""
        from scipy.sparse import eye_array, kron

        layout = self._layout
        products = (each.T @ each for each in map(self._gauges_along_axis, self._active))
        along_axis = sum(products, 0.0 * eye_array(layout.row_count, format="csr"))
        matrix = kron(along_axis, eye_array(layout.dimension), format="csr")
        self._matrix = block_matrix(layout, matrix)
        return float(matrix.trace())

    def _gauges_along_axis(self, block: ElementBlock) -> Any:
        formulation = block.region.formulation
        return hourglass_gauges(
            self._layout.points, block.connectivity, _stiffness(block), formulation
        )

    def _gauges(self, block: ElementBlock) -> Any:
        from scipy.sparse import eye_array, kron

        return kron(self._gauges_along_axis(block), eye_array(self._layout.dimension), "csr")

    def _stretches(self, block: ElementBlock, displacement: HostArray) -> HostArray:
        """G u, with a row for each cell."""
        return np.asarray(self._gauges(block) @ displacement).reshape(block.point_count, -1)


def _add_with_work(xp: Namespace, control_force: Array, nodal: Array, force: Array) -> list[Sum]:
    force += control_force
    return [Sum(control_force * nodal)]


def _half_square(xp: Namespace, values: Array) -> list[Sum]:
    return [Sum(values * values / 2)]


def _stiffness(block: ElementBlock) -> HostArray:
    """E V of each cell."""
    return np.asarray((young_moduli(block.region) * block.region.volumes[:, 0])[block.order])

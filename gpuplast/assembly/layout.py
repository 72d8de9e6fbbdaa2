"""The mesh as a back end holds it: renumbered for locality, coloured, with the matrix pattern."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import Array, HostArray, chunks
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.region import Region
from gpuplast.backend import Backend, BlockMatrix, CellSet
from gpuplast.backend.cpu.graph import block_pattern, colour_order
from gpuplast.materials import Material
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.locality import z_order


@dataclass(frozen=True, eq=False)
class Part:
    """A region on a back end, with its cells in the order in which kernels take them."""

    region: Region
    order: HostArray  # the region's row for each of our cells
    block: CellBlock  # on the host, with the layout's node numbers
    cells: CellSet
    volumes: Array  # (points,)
    material: Material  # with its parameters on the back end

    @property
    def points_per_cell(self) -> int:
        return len(self.region.rule)

    @property
    def point_count(self) -> int:
        return len(self.volumes)

    def to_region(self, values: HostArray) -> HostArray:
        """Values at our points, as (..., cells, points per cell) in the region's order."""
        by_cell = values.reshape(*values.shape[:-1], -1, self.points_per_cell)
        return by_cell.take(np.argsort(self.order), axis=-2)


class Layout:
    """Vectors on the back end follow this numbering of nodes; all that users see follows theirs."""

    def __init__(
        self, backend: Backend, mesh: Mesh, regions: Sequence[Region], kinematics: Kinematics
    ) -> None:
        self.backend, self.kinematics = backend, kinematics
        self.dimension, self.node_count = mesh.dimension, mesh.node_count
        self.components = 2 * mesh.dimension
        self.size = mesh.points.size
        self.user_nodes = z_order(mesh.points)
        self.own_nodes = np.argsort(self.user_nodes).astype(np.int32)
        self.points = mesh.points[self.user_nodes]

        sortings = [self._sorted(mesh, region) for region in regions]
        pattern = block_pattern(self.node_count, [block.nodes for _, block, _ in sortings])
        self.diagonal_blocks = backend.to_device(pattern.diagonal)
        self.row_starts = backend.to_device(pattern.row_starts)
        self.columns = backend.to_device(pattern.columns)
        self._device_points = backend.to_device(self.points)
        self.parts = [
            self._part(region, *sorting, slots)
            for region, sorting, slots in zip(regions, sortings, pattern.slots, strict=True)
        ]

    def zero_matrix(self) -> BlockMatrix:
        values = self.backend.xp.zeros((len(self.columns), self.dimension, self.dimension))
        return BlockMatrix(self.row_starts, self.columns, values, self.node_count)

    def from_user(self, nodal: HostArray) -> Array:
        """The back end's vector for values (nodes, d) in the user's numbering."""
        return self.backend.to_device(nodal[self.user_nodes].ravel())

    def to_user(self, vector: Array) -> HostArray:
        return self.backend.to_host(vector).reshape(-1, self.dimension)[self.own_nodes]

    def own_dofs(self, user_dofs: HostArray) -> HostArray:
        nodes, axes = np.divmod(user_dofs, self.dimension)
        return np.asarray(self.own_nodes[nodes].astype(np.int64) * self.dimension + axes)

    def point_chunks(self, part: Part) -> Iterator[slice]:
        return chunks(part.point_count, self.backend.chunk_points)

    def _sorted(self, mesh: Mesh, region: Region) -> tuple[HostArray, CellBlock, HostArray]:
        nearby = z_order(mesh.centroids[region.cells])
        nodes = self.own_nodes[region.block.nodes[nearby]]
        task_cells = self.backend.task_cells(len(nodes))
        by_colour, colour_starts = colour_order(self.node_count, nodes, task_cells)
        return nearby[by_colour], CellBlock(region.block.type, nodes[by_colour]), colour_starts

    def _part(
        self,
        region: Region,
        order: HostArray,
        block: CellBlock,
        colour_starts: HostArray,
        slots: HostArray,
    ) -> Part:
        to_device, at = self.backend.to_device, region.rule.points
        volumes = region.volumes[order]
        modes = self.kinematics.volume_modes(self.points, block, volumes)
        cells = CellSet(
            points=self._device_points,
            nodes=to_device(block.nodes),
            shapes=to_device(np.dstack([block.type.slopes(at), block.type.values(at)])),
            weights=to_device(region.rule.weights * self.kinematics.depth),
            colour_starts=colour_starts,
            slots=to_device(slots),
            volume_modes=to_device(modes.reshape(len(modes), volumes.size)),
            axisymmetric=self.kinematics.axisymmetric,
        )
        material = region.material.with_parameters(
            lambda _, value: (
                value
                if isinstance(value, float)
                else to_device(value.reshape(volumes.shape)[order].ravel())
            )
        )
        return Part(region, order, block, cells, to_device(volumes.ravel()), material)

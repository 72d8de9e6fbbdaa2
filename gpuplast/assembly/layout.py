"""The mesh as a back end holds it: renumbered for locality, coloured, with the matrix pattern."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.enhanced import shape_tables
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.assembly.region import Region
from gpuplast.backend import Backend, BlockMatrix, CellSet, graphs
from gpuplast.materials import Material
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.locality import z_order
from gpuplast.parallel.halo import Halo
from gpuplast.parallel.share import Share


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """A region on a back end, with its cells in the order in which kernels take them."""

    index: int  # of the region
    region: Region
    order: HostArray  # the region's row for each cell of the block
    connectivity: CellBlock  # on the host, with the layout's node numbers
    nodes: HostArray  # likewise, with the cells' inner ones
    cells: CellSet
    volumes: Array  # (points,)
    material: Material  # with its parameters on the back end

    @property
    def points_per_cell(self) -> int:
        return len(self.region.rule)

    @property
    def point_count(self) -> int:
        return len(self.volumes)

    def from_region(self, values: HostArray) -> HostArray:
        """The reverse of `to_region`, for values whose last axis runs over the region's points."""
        by_cell = values.reshape(*values.shape[:-1], -1, self.points_per_cell)
        return by_cell.take(self.order, axis=-2).reshape(*values.shape[:-1], -1)

    def to_region(self, values: HostArray) -> HostArray:
        """Values at the block's points, as (..., cells, points per cell) in the region's order."""
        by_cell = values.reshape(*values.shape[:-1], -1, self.points_per_cell)
        return by_cell.take(np.argsort(self.order), axis=-2)


class Layout:
    """The element blocks, the matrix pattern, and the numbering that the back end's vectors follow.

    All that users see follows the user's numbering. In that, the rows of the mesh's nodes come
    first, then those inside cells, then `references`, then the `term_rows` of terms' own unknowns.

    A rank has only its `share`, with the rows that it owns first. A vector is zero on its ghosts,
    unless it is called nodal, so that sums over all ranks count each row once.
    """

    def __init__(
        self, backend: Backend, formulations: CellFormulations, regions: Sequence[Region],
        references: HostArray | None = None, springs: HostArray | None = None,
        share: Share | None = None, term_points: HostArray | None = None,
    ) -> None:  # fmt: skip
        """`references` are the places of their rows, and `springs` pairs of joined rows."""
        self.backend, self.kinematics, mesh = backend, formulations.kinematics, formulations.mesh
        self.dimension, self.node_count = mesh.dimension, mesh.node_count
        self.mesh = mesh  # in the user's numbering, for messages
        self.components = 2 * mesh.dimension
        points = np.vstack([mesh.points, formulations.inner_points])
        first_reference = len(points)
        points = points if references is None else np.vstack([points, references])
        first_term_row = len(points)
        points = points if term_points is None else np.vstack([points, term_points])
        self.regions, self.whole_row_count = regions, len(points)
        self.halo: Halo | None = None
        if share:
            order = z_order(points[share.rows])
            order = order[np.argsort(share.owners[order] != backend.ranks.index, kind="stable")]
            self.halo = Halo(backend, share.rows[order], share.owners[order])
        self.user_nodes = share.rows[order] if share else z_order(points)
        self.row_count = len(self.user_nodes)
        self.owned_count = int(self.halo.is_owned.sum()) if self.halo else self.row_count
        self.size = self.row_count * self.dimension
        # The inverse of `user_nodes`. It is −1 for a row that this rank lacks.
        self.rows_of_user = np.full(len(points), -1, dtype=np.int32)
        self.rows_of_user[self.user_nodes] = np.arange(self.row_count)
        # Each reference is followed by its rotation.
        self.references = self.rows_of_user[first_reference:first_term_row]
        self.term_rows = self.rows_of_user[first_term_row:]
        self.points, self.bounds = points.take(self.user_nodes, axis=0), mesh.bounds
        self.extent = float(np.ptp(self.bounds, axis=0).max())  # the longest side of the body's box
        self.has_cell = share.has_cell if share else None

        sortings = {
            index: self._sorted(mesh, region)
            for index, region in enumerate(regions)
            if len(region.cells)
        }
        self.springs = self.rows_of_user[
            np.empty((0, 2), dtype=int) if springs is None else springs
        ]
        joined = [nodes for _, nodes, _ in sortings.values()]
        in_no_cell = self.rows_of_user[first_reference:]
        alone = np.arange(self.row_count, dtype=np.int32) if share else in_no_cell
        self._lasting = [each for each in (alone[:, None], self.springs) if len(each)]
        slots = self._make_pattern(joined + self._lasting)
        self._device_points = backend.to_device(self.points)
        self.blocks = [
            self._element_block(index, *sorting, block_slots)
            for (index, sorting), block_slots in zip(sortings.items(), slots, strict=False)
        ]

    def zero_matrix(self, precision: Any = float) -> BlockMatrix:
        shape = len(self.pattern.columns), self.dimension, self.dimension
        return BlockMatrix(self.pattern, self.backend.xp.zeros(shape, dtype=precision))

    def joins(self, pairs: HostArray) -> bool:
        """Whether the pattern has a block for each of those pairs of rows."""
        pattern, count = self.pattern.host, np.int64(self.row_count)
        keys = pattern.block_rows() * count + pattern.columns
        wanted = pairs.min(axis=1) * count + pairs.max(
            axis=1
        )  # those above the diagonal are stored
        return bool((keys[keys.searchsorted(wanted).clip(max=len(keys) - 1)] == wanted).all())

    def widen(self, pairs: HostArray) -> None:
        """Give the first pattern those pairs of rows too. All matrices must then be made anew."""
        joined = [*(block.nodes for block in self.blocks), *self._lasting, pairs]
        for block, slots in zip(self.blocks, self._make_pattern(joined), strict=False):
            block.cells.slots[...] = self.backend.to_device(slots)

    def from_user(self, nodal: HostArray) -> Array:
        """The back end's vector for values (nodes, d) in the user's numbering."""
        values = nodal.take(self.user_nodes, axis=0)
        values[self.owned_count :] = 0
        return self.backend.to_device(values.ravel())

    def update_ghosts(self, vector: Array) -> Array:
        """The vector with its ghosts' values: the same array, where there are no other ranks."""
        return self.halo.update_ghosts(vector.copy()) if self.halo else vector

    def gathered(self, vector: Array) -> HostArray:
        """A vector as (nodes, d) on the host, in the user's numbering. Only rank 0 gets rows."""
        backend, owned = self.backend, slice(self.owned_count)
        if not self.halo:
            return backend.to_host(self.in_user_order(vector))
        whole = np.empty((0 if backend.ranks.index else self.whole_row_count, self.dimension))
        values = backend.to_host(vector).reshape(-1, self.dimension)
        for rows, piece in backend.ranks.in_turn((self.user_nodes[owned], values[owned])):
            whole[rows] = piece
        return whole

    def in_user_order(self, vector: Array) -> Array:
        """A vector as a new array (nodes, d) of the back end, in the user's numbering."""
        return self.backend.take_rows(vector.reshape(-1, self.dimension), self._device_order)

    def owns(self, rows: HostArray) -> HostArray:
        """Whether this rank owns each row. They are in the layout's numbering, or −1 if absent."""
        return (rows >= 0) & (rows < self.owned_count)

    def owned_terms(self, user_dofs: HostArray, weights: HostArray) -> tuple[Array, Array]:
        """The entries and weights of the sum `weights` @ vector[`user_dofs`] that this rank owns.

        The arrays are never empty, even on a rank that owns none.
        """
        nodes, axes = np.divmod(user_dofs, self.dimension)
        rows = self.rows_of_user[nodes].astype(np.int64)
        kept = self.owns(rows)
        dofs, weights = (rows * self.dimension + axes)[kept], weights[:, kept]
        if not len(dofs):
            dofs, weights = np.zeros(1, dtype=np.int64), np.zeros((len(weights), 1))
        return self.backend.to_device(dofs), self.backend.to_device(weights)

    def renumbered(self, matrix: Any) -> Any:
        """A square sparse matrix, taken from the user's numbering into the layout's."""
        order = self.user_nodes[:, None] * self.dimension + np.arange(self.dimension)
        return matrix.tocsr()[order.ravel()][:, order.ravel()]

    @cached_property
    def _device_order(self) -> Array:
        return self.backend.to_device(self.rows_of_user)

    def _make_pattern(self, joined: Sequence[HostArray]) -> list[HostArray]:
        """Set the pattern that joins those groups of rows, and return their slots in it."""
        tile = self.backend.tile(self.row_count)
        pattern, slots = graphs.stiffness_pattern(self.row_count, joined, tile)
        self.pattern = pattern.moved(self.backend.to_device)
        return slots

    def _sorted(self, mesh: Mesh, region: Region) -> tuple[HostArray, HostArray, HostArray]:
        """A region's cells by colour: their order, their nodes, and where each colour starts."""
        nearby = z_order(mesh.centroids.take(region.cells, axis=0))
        nodes = self.rows_of_user[region.nodes.take(nearby, axis=0)]
        task_cells = self.backend.task_cells(len(nodes), len(region.rule))
        by_colour, colour_starts = graphs.colour_order(self.row_count, nodes, task_cells)
        return nearby[by_colour], nodes.take(by_colour, axis=0), colour_starts

    def _element_block(
        self,
        index: int,
        order: HostArray,
        nodes: HostArray,
        colour_starts: HostArray,
        slots: HostArray,
    ) -> ElementBlock:
        region = self.regions[index]
        to_device, volumes = self.backend.to_device, region.volumes.take(order, axis=0)
        block = CellBlock(region.block.type, nodes[:, : region.block.type.node_count])
        modes = region.formulation.volume_modes(self.points, block, volumes)
        cells = CellSet(
            points=self._device_points,
            nodes=to_device(nodes),
            shapes=to_device(shape_tables(self.points, block, volumes, region.formulation)),
            weights=to_device(region.rule.weights * self.kinematics.depth),
            colour_starts=colour_starts,
            task_cells=self.backend.task_cells(*volumes.shape),
            slots=to_device(slots),
            volume_modes=to_device(modes.swapaxes(0, 1)),
            axisymmetric=self.kinematics.axisymmetric,
        )
        material = region.material.with_parameters(
            lambda _, value: (
                value
                if isinstance(value, float)
                else to_device(value.reshape(region.volumes.shape)[order].ravel())
            )
        )
        return ElementBlock(
            index, region, order, block, nodes, cells, to_device(volumes.ravel()), material
        )

"""The matrix of Darcy's flow, whose cells may each conduct a share of what they can."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import Array, HostArray, chunks
from gpuplast.assembly.coarse import corner_space
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import Backend, BlockMatrix, graphs
from gpuplast.backend.structures import MIRRORED
from gpuplast.linalg.base import LinearSolver, Solution, System
from gpuplast.mesh import CellBlock
from gpuplast.mesh.geometry import gradients, point_volumes
from gpuplast.parallel.choice import solver_for
from gpuplast.parallel.halo import Halo
from gpuplast.parallel.partition import partition
from gpuplast.parallel.share import Share


class Conduction:
    """The conductivity matrix. Each of `blocks` comes with its cells' permeabilities (cells, d).

    Each rank has the matrix of its own cells, but takes and gives values for all.
    """

    def __init__(
        self, backend: Backend, points: HostArray, blocks: Sequence[tuple[CellBlock, HostArray]],
        kinematics: Kinematics, up: HostArray, solver: str,
    ) -> None:  # fmt: skip
        from scipy.sparse import csc_array, hstack

        is_few = sum(len(block) for block, _ in blocks) < backend.ranks.size
        self._backend = backend = backend.alone() if is_few else backend
        self._name, self._whole_count, self._halo = solver, len(points), None
        self._cells: HostArray | slice = slice(None)
        self._nodes: HostArray | slice = slice(None)
        if backend.ranks.size > 1:
            blocks, self._halo = self._divide(points, blocks)
        self._points = points = points[self._nodes]
        count = len(points)
        self._solver: LinearSolver | None = None
        cells = [(block.type, block.nodes) for block, _ in blocks]
        pattern, slots = graphs.stiffness_pattern(count, [n for _, n in cells], backend.tile(count))
        self._pattern, self._rows = pattern.moved(backend.to_device), pattern.block_rows()
        self._space = corner_space(count, cells, np.empty(0, dtype=int))
        whole, upright = list[object](), list[object]()
        for (block, permeabilities), block_slots in zip(blocks, slots, strict=True):
            is_stored = block_slots != MIRRORED
            places = (pattern.row_starts[block.nodes][:, :, None] + block_slots)[is_stored]
            starts = np.append(0, np.cumsum(is_stored.sum(axis=(1, 2))))
            both = _cell_matrices(points, block, permeabilities, kinematics, up)
            for listed, values in zip((whole, upright), both, strict=True):
                listed.append(
                    csc_array((values[is_stored], places, starts), (len(self._rows), len(block)))
                )
        self._whole, self._upright = hstack(whole, format="csc"), hstack(upright, format="csc")

    def matrix(self, shares: HostArray, upright: HostArray) -> HostArray:
        """The matrix's stored values. Each cell also has the vertical permeability `upright`."""
        return np.asarray(self._whole @ shares[self._cells] + self._upright @ upright[self._cells])

    def inflows(self, matrix: HostArray, heads: HostArray) -> HostArray:
        """The inflow at each node, summed from differences so that the datum costs no digits."""
        pattern, heads = self._pattern.host, heads[self._nodes]
        count = len(heads)
        flows = matrix * (heads[pattern.columns] - heads[self._rows])
        mirrored = np.bincount(
            pattern.columns[pattern.mirror_places], flows[pattern.mirror_places], count
        )
        return self._summed(np.bincount(self._rows, flows, count) - mirrored)

    def solve(
        self, matrix: HostArray, free: HostArray, inflows: HostArray, tolerance: float
    ) -> Solution:
        """The change of the `free` heads that causes those inflows. It is on the host."""
        backend, pattern = self._backend, self._pattern.host
        # With a unit diagonal, the residual weighs clay and gravel alike.
        modes = np.sqrt(self._summed(matrix[pattern.diagonal])[self._nodes])
        free, is_owned = free[self._nodes], self._halo.is_owned if self._halo else True
        scales = free / modes
        values = matrix * scales[self._rows] * scales[pattern.columns]
        values[pattern.diagonal] = is_owned
        scaled = BlockMatrix(self._pattern, backend.to_device(values[:, None, None]))
        # A direct solver keeps its analysis, since a held head only has a row of its own.
        if not self._solver or self._solver.max_iterations:
            if space := self._space:
                ratios = (
                    modes[space.pattern.block_rows()] / modes[space.rows][space.pattern.columns]
                )
                space = space._replace(weights=space.weights * ratios)
            unknowns = (free | ("cg" not in self._name))[:, None]

            def near_kernel(rows: HostArray | slice) -> Array:
                return backend.to_device(modes[rows, None, None].copy())

            hints = self._points, near_kernel, lambda: space
            system = System(backend, scaled, unknowns, *hints, np.float64)
            self._solver = solver_for(system, self._name, self._halo)
        self._solver.prepare(scaled)
        rhs = backend.to_device(is_owned * scales * inflows[self._nodes])
        solution = self._solver.solve(rhs, tolerance)
        return solution._replace(x=self._summed(scales * backend.to_host(solution.x)))

    def _summed(self, values: HostArray) -> HostArray:
        """The sum over the ranks at all nodes, from each rank's values at the nodes it has."""
        whole = np.zeros(self._whole_count)
        whole[self._nodes] = values
        return np.asarray(self._backend.ranks.reduce(whole))

    def _divide(
        self, points: HostArray, blocks: Sequence[tuple[CellBlock, HostArray]]
    ) -> tuple[list[tuple[CellBlock, HostArray]], Halo]:
        ranks, sizes = self._backend.ranks, [len(block) for block, _ in blocks]
        self._cells = has_cell = partition(ranks, points, [b for b, _ in blocks]) == ranks.index
        masks = np.split(has_cell, np.cumsum(sizes[:-1], dtype=int))
        held = [(b.type, b.nodes[m], k[m]) for (b, k), m in zip(blocks, masks, strict=True)]
        share = Share.of(ranks, has_cell, [nodes for _, nodes, _ in held], (len(points), 1))
        order = np.argsort(share.owners != ranks.index, kind="stable")
        self._nodes, numbers = share.rows[order], np.empty(len(points), dtype=np.int32)
        numbers[self._nodes] = np.arange(len(order))
        blocks = [(CellBlock(kind, numbers[nodes]), k) for kind, nodes, k in held if len(nodes)]
        return blocks, Halo(self._backend, share.rows[order], share.owners[order])


def _cell_matrices(
    points: HostArray, block: CellBlock, permeabilities: HostArray, kinematics: Kinematics,
    up: HostArray,
) -> HostArray:  # fmt: skip
    """Cell matrices (2, cells, nodes, nodes): for `permeabilities`, and a unit one along `up`."""
    rule, found = block.type.rule(), np.empty((2, len(block), *[block.type.node_count] * 2))
    for chunk in chunks(len(block), 4096):
        cells = CellBlock(block.type, block.nodes[chunk])
        volumes = point_volumes(points, cells.type, cells.nodes, rule) * kinematics.extent(
            points, cells, rule
        )
        slopes = gradients(points, cells.type, cells.nodes, rule.points).swapaxes(1, 2)
        slopes = slopes * np.sqrt(volumes)[:, None, :, None]
        weighted = slopes * np.sqrt(permeabilities[chunk, None, None])
        for k, rows in enumerate(
            [weighted.reshape(len(cells), cells.type.node_count, -1), slopes @ up]
        ):
            found[k, chunk] = rows @ rows.swapaxes(1, 2)
    return found

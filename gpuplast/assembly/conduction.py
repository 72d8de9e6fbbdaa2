"""The matrix of Darcy's flow, whose cells may each conduct a share of what they can."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.assembly.coarse import corner_space
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import Backend, BlockMatrix, graphs
from gpuplast.backend.structures import MIRRORED
from gpuplast.linalg.base import LinearSolver, Solution, System
from gpuplast.linalg.choice import linear_solver
from gpuplast.mesh import CellBlock
from gpuplast.mesh.geometry import gradients, point_volumes


class Conduction:
    """Each of `blocks` comes with the permeabilities (cells, d) of its cells."""

    def __init__(
        self, backend: Backend, points: HostArray, blocks: Sequence[tuple[CellBlock, HostArray]],
        kinematics: Kinematics, up: HostArray, solver: str,
    ) -> None:  # fmt: skip
        from scipy.sparse import csc_array, hstack

        self._backend, self._name, count = backend, solver, len(points)
        self._solver: LinearSolver | None = None
        cells = [(block.type, block.nodes) for block, _ in blocks]
        pattern, slots = graphs.stiffness_pattern(count, [n for _, n in cells], backend.tile(count))
        self._pattern, self._rows = pattern.moved(backend.to_device), pattern.block_rows()
        self._space = corner_space(count, cells, np.empty(0, dtype=int))
        whole, upright = list[object](), list[object]()
        for (block, permeabilities), own in zip(blocks, slots, strict=True):
            is_stored = own != MIRRORED
            places = (pattern.row_starts[block.nodes][:, :, None] + own)[is_stored]
            starts = np.append(0, np.cumsum(is_stored.sum(axis=(1, 2))))
            both = _cell_matrices(points, block, permeabilities, kinematics, up)
            for listed, values in zip((whole, upright), both, strict=True):
                listed.append(
                    csc_array((values[is_stored], places, starts), (len(self._rows), len(block)))
                )
        self._whole, self._upright = hstack(whole, format="csc"), hstack(upright, format="csc")

    def matrix(self, shares: HostArray, upright: HostArray) -> HostArray:
        """Its stored values. Each cell also has the permeability `upright`, up and down only."""
        return np.asarray(self._whole @ shares + self._upright @ upright)

    def inflows(self, matrix: HostArray, heads: HostArray) -> HostArray:
        """By node. They are sums of differences, so that no digits are lost to the datum."""
        pattern, count = self._pattern.host, len(heads)
        flows = matrix * (heads[pattern.columns] - heads[self._rows])
        mirrored = np.bincount(
            pattern.columns[pattern.mirror_places], flows[pattern.mirror_places], count
        )
        return np.asarray(np.bincount(self._rows, flows, count) - mirrored)

    def solve(
        self, matrix: HostArray, free: HostArray, inflows: HostArray, tolerance: float
    ) -> Solution:
        """The change of the `free` heads that causes those inflows. It is on the host."""
        backend, pattern = self._backend, self._pattern.host
        # With a unit diagonal, the residual weighs clay and gravel alike.
        scales = free / np.sqrt(matrix[pattern.diagonal])
        values = matrix * scales[self._rows] * scales[pattern.columns]
        values[pattern.diagonal] = 1.0
        scaled = BlockMatrix(self._pattern, backend.to_device(values[:, None, None]))
        # A direct solver keeps its analysis, since a held head only has a row of its own.
        if not self._solver or self._solver.max_iterations:
            modes, space = np.sqrt(matrix[pattern.diagonal]), self._space
            if space:
                ratios = (
                    modes[space.pattern.block_rows()] / modes[space.rows][space.pattern.columns]
                )
                space = space._replace(weights=space.weights * ratios)
            unknowns = (free | ("cg" not in self._name))[:, None]
            hints = lambda rows: modes[rows, None, None].copy(), lambda: space
            system = System(backend, scaled, unknowns, *hints, np.float64)
            self._solver = linear_solver(system, self._name)
        self._solver.prepare(scaled)
        solution = self._solver.solve(backend.to_device(scales * inflows), tolerance)
        return solution._replace(x=scales * backend.to_host(solution.x))


def _cell_matrices(
    points: HostArray, block: CellBlock, permeabilities: HostArray, kinematics: Kinematics,
    up: HostArray,
) -> HostArray:  # fmt: skip
    """(2, cells, nodes, nodes): for those permeabilities, and for a unit one along `up`."""
    rule, found = block.type.rule(), np.empty((2, len(block), *[block.type.node_count] * 2))
    for chunk in chunks(len(block), 4096):
        own = CellBlock(block.type, block.nodes[chunk])
        volumes = point_volumes(points, own.type, own.nodes, rule) * kinematics.extent(
            points, own, rule
        )
        slopes = gradients(points, own.type, own.nodes, rule.points).swapaxes(1, 2)
        slopes = slopes * np.sqrt(volumes)[:, None, :, None]
        weighted = slopes * np.sqrt(permeabilities[chunk, None, None])
        for k, rows in enumerate(
            [weighted.reshape(len(own), own.type.node_count, -1), slopes @ up]
        ):
            found[k, chunk] = rows @ rows.swapaxes(1, 2)
    return found

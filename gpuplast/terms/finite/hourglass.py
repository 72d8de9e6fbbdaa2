"""The rest of the hourglass control, for cells that begin in a body at finite strain.

The control's stretches G u turn with a cell, since G is blind to every linear field. So their rest
must turn too: it is F ρ, with the cell's mean F and fixed arms ρ.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.enhanced import cell_shapes
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.mapping import block_matrix


class TurningRest:
    """Keeps `rest` (cells, modes × d) at F ρ, and gives the force that comes of its motion.

    The tangent leaves that motion out. It takes no part in the stiffness of an hourglass mode.
    """

    def __init__(self, layout: Layout, block: ElementBlock, gauges: Any, rest: Array) -> None:
        from scipy.sparse import csr_array, eye_array, kron

        self._backend, self._rest, d = layout.backend, rest, layout.dimension
        slopes = cell_shapes(layout.points, block.connectivity, block.region.formulation)[0]
        self._slopes = slopes[:, 0]
        columns, (count, nodes, _) = np.repeat(block.nodes, d, axis=0), self._slopes.shape
        arrays = (
            self._slopes.swapaxes(1, 2).ravel(),
            columns.ravel(),
            np.arange(count * d + 1) * nodes,
        )
        gradient = kron(csr_array(arrays, shape=(count * d, layout.row_count)), eye_array(d), "csr")
        self._gauges, self._gradient, self._scatter = (
            block_matrix(layout, matrix) for matrix in (gauges, gradient, gradient.T)
        )
        self.arms, self._stretches = (self._backend.xp.zeros_like(rest) for _ in range(2))
        self._by_axis = self._backend.xp.zeros((count, d * d))  # ∂u/∂X_j, and then what pulls on it

    def set_arms(self, nodal: Array) -> None:
        """Choose the arms that give the present `rest` at that displacement."""
        backend, d = self._backend, self._slopes.shape[2]
        backend.multiply(self._gradient, nodal, self._by_axis.reshape(-1))
        images = backend.to_host(self._by_axis).reshape(-1, d, d) + np.eye(d)
        arms = backend.to_host(self._rest).reshape(len(images), -1, d) @ np.linalg.pinv(images)
        self.arms[...] = backend.to_device(arms.reshape(len(images), -1))

    def follow(self, nodal: Array) -> None:
        """Bring `rest` to that displacement."""
        backend, d = self._backend, self._slopes.shape[2]
        backend.multiply(self._gauges, nodal, self._stretches.reshape(-1))
        backend.multiply(self._gradient, nodal, self._by_axis.reshape(-1))
        arrays = self.arms, self._stretches, self._by_axis, self._rest
        backend.fused(_follow, *(a.reshape(len(a), -1, d).transpose(1, 2, 0) for a in arrays))

    def add_force(self, force: Array) -> None:
        """Add the force of the motion of the rest, at the displacement that it last followed."""
        self._backend.multiply(self._scatter, self._by_axis.reshape(-1), force, -1.0, force)

    def cell_forces(self, rows: HostArray) -> HostArray:
        """The same force (cells, nodes, d), for some cells and by cell."""
        backend, d = self._backend, self._slopes.shape[2]
        pulls = backend.to_host(self._by_axis.take(backend.to_device(rows), axis=0))
        return np.asarray(-self._slopes[rows] @ pulls.reshape(-1, d, d))


def _follow(xp: Namespace, arms: Array, stretches: Array, by_axis: Array, rest: Array) -> None:
    rest[...] = arms + (arms[:, :, None] * by_axis[None]).sum(axis=1)
    by_axis[...] = (arms[:, :, None] * (stretches - rest)[:, None]).sum(axis=0)

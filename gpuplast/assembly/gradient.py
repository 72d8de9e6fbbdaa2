"""The sparse assembly at finite strain: B on the deformed cells, as a product of sparse matrices.

G gives the gradient by the undeformed coordinates, and never changes. Blocks of F⁻¹ turn that into
the gradient l by the deformed ones. A last constant matrix adds B-bar's g I to l, and appends g.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.enhanced import cell_shapes
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.matrices import matrix_on, tangent_matrix
from gpuplast.backend import Backend
from gpuplast.backend.structures import GRADIENT_AXES
from gpuplast.materials import voigt
from gpuplast.materials.finite.tensors import gradient_rows, inverse, plus_identity, unpacked
from gpuplast.mesh import CellBlock

_COMPONENT_OF_ROW = [int(voigt.PLACES[pair]) for pair in GRADIENT_AXES]


class SparseGradient:
    """The operators of some cells. `shape` is the displacement at which they are deformed."""

    def __init__(
        self, backend: Backend, points: HostArray, block: CellBlock, volumes: HostArray,
        formulation: Formulation, nodes: HostArray,
    ) -> None:  # fmt: skip
        self._backend, self._components = backend, 2 * points.shape[1]
        self._rows = gradient_rows(self._components)
        modes = formulation.volume_modes(points, block, volumes)
        self._gradient, self._gradient_back, self._barring, self._barring_back = (
            matrix_on(backend, each)
            for matrix in (
                gradient_matrix(points, block, formulation, nodes),
                barring_matrix(modes, volumes, self._rows),
            )
            for each in (matrix, matrix.T.tocsr())
        )

    def of(self, displacement: Array) -> Array:
        """The gradient (rows, points)."""
        return (self._gradient @ displacement).reshape(-1, self._rows).T

    def spatial(self, shape: Array, displacement: Array) -> Array:
        """Likewise, by the deformed coordinates."""
        blocks = spatial_blocks(self._backend.xp, self.of(shape))
        return (blocks * self.of(displacement)[None]).sum(axis=1)

    def strain(self, shape: Array, displacement: Array) -> Array:
        xp, spatial = self._backend.xp, self.spatial(shape, displacement)
        barred = (self._barring @ spatial.T.ravel()).reshape(-1, self._rows + 1).T
        return xp.concatenate([barred[:3], barred[3:-1:2] + barred[4:-1:2]])

    def force(self, shape: Array, weighted_stress: Array) -> Array:
        xp, stress = self._backend.xp, weighted_stress
        rows = xp.stack([*(stress[k] for k in _COMPONENT_OF_ROW[: self._rows]), 0 * stress[0]])
        projected = (self._barring_back @ rows.T.ravel()).reshape(-1, self._rows).T
        nominal = (spatial_blocks(xp, self.of(shape)) * projected[:, None]).sum(axis=0)
        return self._gradient_back @ nominal.T.ravel()

    def stiffness_factors(self, shape: Array, weighted_tangent: Array) -> list[Any]:
        """The matrices whose product is the stiffness, from right to left."""
        xp, count = self._backend.xp, weighted_tangent.shape[1]
        turning = spatial_blocks(xp, self.of(shape))
        moduli = moduli_blocks(xp, weighted_tangent, self._components)
        forward, middle, back = (
            tangent_matrix(self._backend, blocks, xp.arange(count), count)
            for blocks in (turning, moduli, turning.transpose(1, 0, 2))
        )
        there = [self._gradient, forward, self._barring]
        return [*there, middle, self._barring_back, back, self._gradient_back]


def gradient_matrix(
    points: HostArray, block: CellBlock, formulation: Formulation, nodes: HostArray
) -> Any:
    """G on the host. Its rows run point by point, then through `GRADIENT_AXES`."""
    d, (slopes, values) = points.shape[1], cell_shapes(points, block, formulation)
    count, hoop = gradient_rows(2 * d), np.zeros(slopes.shape[:3])
    if formulation.kinematics.axisymmetric:
        hoop += values / (values * points[nodes, 0][:, None]).sum(axis=2, keepdims=True)
    axes = GRADIENT_AXES[:count]
    entries = np.stack([slopes[..., j] if i < d else hoop for i, j in axes], axis=2)
    along = np.array([i % d for i, _ in axes])
    columns = nodes[:, None, None].astype(np.int64) * d + along[:, None]
    rows = np.arange(entries[..., 0].size).reshape(*entries.shape[:3], 1)
    return _sparse(entries, rows, columns, (rows.size, points.size))


def barring_matrix(modes: HostArray, volumes: HostArray, count: int) -> Any:
    """From l, with `count` rows for each point, to l + g I and g. With no `modes`, g is zero."""
    points = np.arange(volumes.size).reshape(volumes.shape)
    shape, within = (volumes.size * (count + 1), volumes.size * count), np.arange(count)
    places = points[..., None]
    copying = _sparse(np.ones(1), places * (count + 1) + within, places * count + within, shape)
    if not len(modes):
        return copying
    gaps = (np.einsum("kcq,kcp->cqp", modes, modes * volumes) - np.eye(volumes.shape[1])) / 3
    rows = points[:, :, None, None, None] * (count + 1) + np.array([0, 1, 2, count])[:, None]
    columns = points[:, None, :, None, None] * count + np.arange(3)
    return copying + _sparse(gaps[..., None, None], rows, columns, shape)


def spatial_blocks(xp: Namespace, gradient: Array) -> Array:
    """The blocks (rows, rows, points) that multiply a gradient by F⁻¹, for F − I in `gradient`."""
    undoing, count = inverse(xp, plus_identity(unpacked(xp, gradient))), len(gradient)
    blocks = xp.zeros((count, count, gradient.shape[1]))
    for row, (i, j) in enumerate(GRADIENT_AXES[:count]):
        for column, (other, k) in enumerate(GRADIENT_AXES[:count]):
            if other == i:
                blocks[row, column] = undoing[k, j]
    return blocks


def moduli_blocks(xp: Namespace, tangent: Array, components: int) -> Array:
    """The stiffness between two of (l + g I, g), from the triangle of c with τ after it."""
    count, stress = gradient_rows(components), tangent[-components:]
    blocks, places = (
        xp.zeros((count + 1, count + 1, tangent.shape[1])),
        voigt.triangle_places(components),
    )
    for row, (i, j) in enumerate(GRADIENT_AXES[:count]):
        for column, (other, k) in enumerate(GRADIENT_AXES[:count]):
            blocks[row, column] = tangent[int(places[voigt.PLACES[i, j], voigt.PLACES[other, k]])]
            if other == i:
                blocks[row, column] += stress[int(voigt.PLACES[j, k])]
        blocks[row, count] = blocks[count, row] = stress[_COMPONENT_OF_ROW[row]]
    blocks[count, count] = -voigt.trace(stress)
    return blocks


def _sparse(entries: HostArray, rows: HostArray, columns: HostArray, shape: tuple[int, int]) -> Any:
    """A matrix in sorted, compressed rows, from arrays that broadcast. Repeats add up."""
    from scipy.sparse import coo_array

    entries, rows, columns = (each.ravel() for each in np.broadcast_arrays(entries, rows, columns))
    return coo_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape).tocsr()

"""The paper's sparse matrices B and D. Their rows run point by point, then by component."""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.enhanced import cell_shapes
from gpuplast.assembly.formulation import Formulation
from gpuplast.backend import Backend
from gpuplast.materials.voigt import AXES
from gpuplast.mesh import CellBlock


def strain_matrix(
    points: HostArray, block: CellBlock, volumes: HostArray, formulation: Formulation,
    nodes: HostArray | None = None,
) -> Any:  # fmt: skip
    """B on the host, for cells whose integration points have `volumes` (cells, points).

    Cells that have inner nodes need `nodes`, which lists those too.
    """
    from scipy.sparse import csr_array

    d, nodes = points.shape[1], block.nodes if nodes is None else nodes
    by_node = np.argsort(nodes, axis=1)  # so that each row's columns come out sorted
    gradient, values = cell_shapes(points, block, formulation)
    gradient = np.take_along_axis(gradient, by_node[:, None, :, None], axis=2)
    entries = np.zeros((*volumes.shape, 2 * d, nodes.shape[1], d))
    stored = np.zeros(entries.shape[2:], dtype=bool)
    for row, (i, j) in enumerate(AXES[: 2 * d]):
        if i < d:
            entries[:, :, row, :, i], entries[:, :, row, :, j] = gradient[..., j], gradient[..., i]
            stored[row, :, [i, j]] = True
    if formulation.kinematics.axisymmetric:
        hoop = values / (values * points[nodes, 0][:, None]).sum(axis=2, keepdims=True)
        entries[:, :, 2, :, 0] = np.take_along_axis(hoop, by_node[:, None], axis=2)
        stored[2, :, 0] = True
    modes = formulation.volume_modes(points, block, volumes)
    if len(modes):
        divergence = entries[:, :, :3].sum(axis=2)
        amplitudes = np.einsum("kcq,cqai->kcai", modes * volumes, divergence)
        projected = np.einsum("kcq,kcai->cqai", modes, amplitudes)
        entries[:, :, :3] += (projected - divergence)[:, :, None] / 3
        stored[:3] = True

    _, local_nodes, axes = np.nonzero(stored)
    columns = np.sort(nodes, axis=1)[:, local_nodes].astype(np.int64) * d + axes
    row_ends = np.cumsum(np.tile(stored.sum(axis=(1, 2)), volumes.size))
    index = np.int32 if max(row_ends[-1], points.size) < 2**31 else np.int64
    arrays = (
        entries.reshape(volumes.size, -1).take(np.flatnonzero(stored), axis=1).ravel(),
        np.repeat(columns.astype(index), volumes.shape[1], axis=0).ravel(),
        np.append(0, row_ends).astype(index),
    )
    matrix = csr_array(arrays, shape=(len(row_ends), points.size))
    matrix.sum_duplicates()  # a collapsed cell names a node twice
    return matrix


def tangent_matrix(backend: Backend, blocks: Array, at: Array, point_count: int) -> Any:
    """The block-diagonal D with `blocks` (components, components, n) at the ascending points `at`.

    The rows of all other points hold a zero on the diagonal. They must not be empty: cuSPARSE's
    product of two matrices fails where a few entries are spread over 60,000 rows.
    """
    xp, components = backend.xp, len(blocks)
    size, added = components * point_count, components * (components - 1)
    every = xp.arange(point_count + 1)
    point_starts = components * every + added * xp.searchsorted(at, every)
    within = xp.diff(point_starts)[:, None] // components * xp.arange(1, components + 1)
    row_ends = (point_starts[:-1, None] + within).ravel()
    values = xp.zeros(size + added * len(at))
    columns = xp.zeros(len(values), dtype=np.int32)
    columns[row_ends - 1] = xp.arange(size).astype(np.int32)
    in_block = xp.arange(components**2)
    places = (point_starts[at][:, None] + in_block).ravel()
    values[places] = blocks.transpose(2, 0, 1).ravel()
    columns[places] = (at[:, None] * components + in_block % components).ravel().astype(np.int32)
    arrays = values, columns, xp.concatenate([point_starts[:1], row_ends]).astype(np.int32)
    return backend.sparse.csr_matrix(arrays, shape=(size, size))


def matrix_on(backend: Backend, matrix: Any) -> Any:
    """A host CSR matrix as one of the back end's."""
    arrays = tuple(map(backend.to_device, (matrix.data, matrix.indices, matrix.indptr)))
    return backend.sparse.csr_matrix(arrays, shape=matrix.shape)

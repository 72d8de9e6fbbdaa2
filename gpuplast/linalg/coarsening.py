"""Coarsening from one level of multigrid to the next.

Second-order cells are reduced to first order. Other levels use smoothed aggregation (Vaněk, Mandel
and Brezina 1996). The host finds the patterns. All values are computed on the back end.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import Backend, BlockMatrix, Pattern, graphs
from gpuplast.backend.base import Work
from gpuplast.backend.vectors import combine
from gpuplast.linalg.base import CoarseSpace
from gpuplast.linalg.small import by_entry, inverse_factor, product
from gpuplast.linalg.smoothing.smoother import Smoother

_SLAB_VALUES = 2**20  # values in a slab of Pᵀ A, which is larger than A and so is made in slabs
_MOST_SLABS = 16


class Transfer:
    """The prolongation P and the restriction Pᵀ between two levels, and the coarse matrix."""

    def __init__(self, backend: Backend, fine: Pattern, prolongation: BlockMatrix) -> None:
        self._backend, self.prolongation = backend, prolongation
        to_device, values = backend.to_device, prolongation.values
        pattern = prolongation.pattern.host
        transposed = graphs.transposed(pattern)
        self.restriction = BlockMatrix(transposed.moved(to_device), values, is_transposed=True)
        halfway = graphs.product(transposed, fine.host)
        tile = backend.tile(pattern.column_count)
        coarse = graphs.product(halfway, pattern, tile).moved(to_device)
        height, width = prolongation.block_shape
        self.coarse = _matrix(backend, coarse, (width, width), values.dtype)
        self._slabs = _slabs(backend, halfway, height * width)
        self._replays: dict[BlockMatrix, Work] = {}

    def project(self, matrix: BlockMatrix) -> None:
        """Compute the Galerkin product, coarse = Pᵀ A P."""
        backend, longest = self._backend, max(len(slab.columns) for _, slab in self._slabs)

        def work() -> None:
            for rows, slab in self._slabs:
                halfway = BlockMatrix(slab, self._room)
                backend.multiply_matrices(self.restriction.rows(rows), matrix, halfway)
                backend.multiply_matrices(halfway, self.prolongation, self.coarse.rows(rows))

        if not self._replays:
            shape = longest, *self.restriction.block_shape
            self._room = backend.xp.empty(shape, dtype=self.coarse.values.dtype)
        if matrix not in self._replays:
            self._replays[matrix] = backend.recorded(work)
        self._replays[matrix]()


def interpolation(
    backend: Backend, space: CoarseSpace, free: HostArray, precision: Any
) -> BlockMatrix:
    """The prolongation from a given coarse space. Scalar weights act on free entries only."""
    d, pattern = free.shape[1], space.pattern.moved(backend.to_device)
    if space.weights.ndim > 1:
        return BlockMatrix(pattern, backend.to_device(space.weights.astype(precision)))
    kept = free[space.pattern.block_rows()] & free[space.rows][space.pattern.columns]
    matrix = _matrix(backend, pattern, (d, d), precision)
    given = backend.to_device(space.weights), backend.to_device(kept.T)
    backend.fused(_as_diagonal, *given, by_entry(matrix.values))
    return matrix


def hubs_of(pattern: Pattern) -> HostArray:
    """Mark the hubs: rows with far more neighbours than a mesh gives a node.

    The reference node of a rigid body is one.
    """
    lengths = np.diff(pattern.row_starts) + np.diff(pattern.mirror_starts)
    return np.asarray(lengths > 4 * np.quantile(lengths, 0.9))


def block_sizes(backend: Backend, matrix: BlockMatrix) -> HostArray:
    """Frobenius's norm of each stored block, in a new array on the host."""
    sizes = backend.xp.empty(len(matrix.values), dtype=matrix.values.dtype)
    backend.fused(_size, by_entry(matrix.values), sizes)
    return backend.to_host(sizes)


class Aggregates(NamedTuple):
    """The aggregate of each row of a level, or −1, and the rows that are hubs."""

    of_row: HostArray
    is_hub: HostArray

    @property
    def is_coarse_hub(self) -> HostArray:
        marks = np.zeros(max(int(self.of_row.max()) + 1, 1), dtype=bool)
        marks[self.of_row[self.is_hub]] = True
        return marks


def find_aggregates(
    backend: Backend, matrix: BlockMatrix, weak: float, is_hub: HostArray
) -> Aggregates:
    """Links below the share `weak` of the diagonal are cut, and a hub stays by itself."""
    sizes, fine = block_sizes(backend, matrix), matrix.pattern.host
    if 10 * is_hub.sum() > len(is_hub):  # too many to keep, since the next level must be smaller
        is_hub = np.zeros_like(is_hub)
    if is_hub.any():
        rows = fine.block_rows()
        sizes[(is_hub[rows] | is_hub[fine.columns]) & (rows != fine.columns)] = 0
    aggregate = graphs.aggregates(fine, sizes, weak)
    aggregate[is_hub] = aggregate.max() + 1 + np.arange(is_hub.sum())
    return Aggregates(aggregate, is_hub)


def aggregation(
    backend: Backend, level: Smoother, modes: Array, aggregates: Aggregates
) -> tuple[BlockMatrix, Array]:
    """The prolongation of smoothed aggregation, with the modes of the coarse level.

    It is (I − ω D⁻¹ A) T with ω = 4 / (3 λ_max), where T moves each aggregate of nodes by the
    `modes`, (rows, height, modes). A hub's row is not smoothed, which would join all its
    neighbours. The pattern depends on no values.
    """
    matrix, precision, (aggregate, is_hub) = level.matrix, level.matrix.values.dtype, aggregates
    fine, hubs = matrix.pattern.host, np.flatnonzero(is_hub)
    tentative, coarse_modes = _tentative(backend, aggregate, modes, precision)
    reach = graphs.product(fine, tentative.pattern.host)
    if len(hubs):
        rows = reach.block_rows()
        kept = ~is_hub[rows] | (reach.columns == aggregate[rows])
        starts = np.append(0, np.cumsum(kept))[reach.row_starts]
        reach = Pattern.stored(starts, reach.columns[kept], reach.column_count)
    pattern = reach.moved(backend.to_device)
    image, smoothed = (_matrix(backend, pattern, modes.shape[1:], precision) for _ in range(2))
    backend.multiply_matrices(matrix, tentative, image)
    damped = replace(level.scaling, values=backend.xp.empty_like(level.scaling.values))
    backend.fused(_scale, -4 / 3, level.scaling.values.reshape(-1), damped.values.reshape(-1))
    backend.multiply_matrices(damped, image, smoothed)
    del image
    tentative_places = np.flatnonzero(
        pattern.host.columns == np.repeat(aggregate, np.diff(pattern.host.row_starts))
    )
    if len(hubs):
        smoothed.values[backend.to_device(reach.row_starts[hubs])] = 0.0
    places = backend.to_device(tentative_places)
    blocks = backend.take_rows(smoothed.values, places)
    backend.fused(
        combine, blocks.reshape(-1), 1.0, tentative.values.reshape(-1), blocks.reshape(-1)
    )
    backend.put_rows(blocks, places, smoothed.values)
    return smoothed, coarse_modes


def _tentative(
    backend: Backend, aggregate: HostArray, modes: Array, precision: Any
) -> tuple[BlockMatrix, Array]:
    """The tentative prolongation Q and the coarse modes R, where Q R = an aggregate's modes.

    R is Cholesky's factor of the modes' Gram matrix.
    """
    to_device, (_, height, width) = backend.to_device, modes.shape
    rows, count = np.flatnonzero(aggregate >= 0), max(int(aggregate.max()) + 1, 1)
    pattern = Pattern.stored(np.append(0, np.cumsum(aggregate >= 0)), aggregate[rows], count)
    raw = BlockMatrix(pattern.moved(to_device), backend.take_rows(modes, to_device(rows)))
    turned = BlockMatrix(
        graphs.transposed(pattern).moved(to_device), raw.values, is_transposed=True
    )
    gram = _matrix(backend, Pattern.identity(count).moved(to_device), (width, width), float)
    backend.multiply_matrices(turned, raw, gram)
    coarse_modes = backend.xp.empty_like(gram.values)
    backend.fused(_orthonormalise, by_entry(gram.values), by_entry(coarse_modes))
    tentative = _matrix(backend, raw.pattern, (height, width), float)
    backend.multiply_matrices(raw, gram, tentative)
    del raw, turned
    rounded = _matrix(backend, tentative.pattern, (height, width), precision)
    backend.copy(tentative.values, rounded.values)
    return rounded, coarse_modes


def _slabs(backend: Backend, pattern: Pattern, block_size: int) -> list[tuple[slice, Pattern]]:
    """Runs of a pattern's rows with equally many blocks, each with a pattern on the back end."""
    starts, blocks = pattern.row_starts, len(pattern.columns)
    most = min(_MOST_SLABS, max(pattern.row_count // backend.busy_rows, 1))
    count = min(blocks * block_size // _SLAB_VALUES + 1, most)
    bounds = np.unique(
        [0, *np.searchsorted(starts, np.arange(1, count) * blocks // count), len(starts) - 1]
    )
    slabs = []
    for first, end in pairwise(bounds.tolist()):
        columns = pattern.columns[starts[first] : starts[end]]
        slab = Pattern.stored(
            starts[first : end + 1] - starts[first], columns, pattern.column_count
        )
        slabs.append((slice(first, end), slab.moved(backend.to_device)))
    return slabs


def _matrix(backend: Backend, pattern: Pattern, block_shape: Any, precision: Any) -> BlockMatrix:
    return BlockMatrix(
        pattern, backend.xp.empty((len(pattern.columns), *block_shape), dtype=precision)
    )


def _as_diagonal(xp: Namespace, weights: Array, kept: Array, blocks: Array) -> None:
    blocks[...] = 0.0
    for k in range(len(blocks)):
        blocks[k, k] = weights * kept[k]


def _scale(xp: Namespace, factor: Array, values: Array, out: Array) -> None:
    out[...] = factor * values


def _size(xp: Namespace, blocks: Array, sizes: Array) -> None:
    sizes[...] = xp.sqrt((blocks * blocks).sum(axis=(0, 1)))


def _orthonormalise(xp: Namespace, gram: Array, coarse_modes: Array) -> None:
    """Factorise `gram` as Rᵀ R, put R in `coarse_modes`, and overwrite `gram` with R⁻¹."""
    factor = inverse_factor(xp, gram, 1e-13)
    coarse_modes[...] = product(factor, gram)
    gram[...] = factor.transpose(1, 0, 2)

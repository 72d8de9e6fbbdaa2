"""The matrix N, which takes the pressure unknowns in a vector to the points of an element block."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import MIXED
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix, Pattern, graphs
from gpuplast.materials.wrappers.base import law_of
from gpuplast.ranks import Ranks
from gpuplast.terms.mixed.numbering import Pressures, shape_values


class Interpolation(NamedTuple):
    """N and its transpose.

    N includes a factor G / h for each unknown: its shear modulus over the size of its cells. So an
    unknown is a length and its equation a force, as for displacements.
    """

    to_points: BlockMatrix
    to_unknowns: BlockMatrix


def interpolations(layout: Layout, pressures: Pressures) -> dict[ElementBlock, Interpolation]:
    """Those of this rank's blocks of the mixed form. All ranks must call it."""
    blocks, found = {block.region: block for block in layout.blocks}, {}
    entries = entries_in(layout, pressures)
    for region in (each for each in layout.regions if each.formulation.name == MIXED):
        numbers = pressures.numbers_in(region)
        moduli = _shear_moduli(region, numbers, pressures.count, layout.backend.ranks)
        if block := blocks.get(region):
            factors = (moduli / pressures.sizes[numbers])[block.order]
            weights = shape_values(region.formulation) * factors[:, None]
            found[block] = _matrices(layout, entries[numbers[block.order]], weights)
    return found


def entries_in(layout: Layout, pressures: Pressures) -> HostArray:
    """The place of each unknown in the layout's vectors. It is negative if this rank lacks it."""
    rows, axes = np.divmod(pressures.entries(layout.whole_row_count), layout.dimension)
    return np.asarray(layout.rows_of_user[rows].astype(np.int64) * layout.dimension + axes)


def _shear_moduli(region: Region, numbers: HostArray, count: int, ranks: Ranks) -> HostArray:
    """For each of a region's `numbers`, the mean shear modulus of the cells around that unknown."""
    by_cell = np.zeros(0)
    if len(region.cells):
        by_point = np.broadcast_to(law_of(region.material).shear, region.volumes.size)
        by_cell = by_point.reshape(region.volumes.shape).mean(axis=1)
    places = numbers.ravel()
    if ranks.size == 1:  # then the work follows the size of the region, and not that of the mesh
        places, count = np.unique(places, return_inverse=True)[1], 0
    weights = by_cell.repeat(numbers.shape[1]), np.ones(len(places))
    sums, counts = ranks.reduce(np.array([np.bincount(places, w, count) for w in weights], float))
    return np.asarray(sums[places] / counts[places]).reshape(numbers.shape)


def _matrices(layout: Layout, entries: HostArray, weights: HostArray) -> Interpolation:
    """From the `entries` (cells, functions) and their `weights` (cells, points, functions)."""
    from scipy.sparse import csr_array

    columns = np.broadcast_to(entries[:, None], weights.shape).flatten()
    starts = np.arange(0, weights.size + 1, entries.shape[1])
    matrix = csr_array((weights.ravel(), columns, starts), shape=(len(starts) - 1, layout.size))
    matrix.sum_duplicates()  # it sorts the columns too
    pattern = Pattern.stored(matrix.indptr, matrix.indices, layout.size)
    to_device = layout.backend.to_device
    values = to_device(matrix.data.reshape(-1, 1, 1))
    return Interpolation(
        BlockMatrix(pattern.moved(to_device), values),
        BlockMatrix(graphs.transposed(pattern).moved(to_device), values, is_transposed=True),
    )

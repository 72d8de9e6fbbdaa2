"""The matrices that take the pressure unknowns in a vector to the points of an element block.

N interpolates them. Where pressures and displacements are both linear, as in a tet4, some pressures
that alternate from node to node do no work. There D gives the pressure less its mean over each
cell, and Dᵀ D is added to the compliance (Dohrmann and Bochev 2004).
"""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import MIXED
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.mapping import transposed
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.materials.wrappers.base import law_of
from gpuplast.ranks import Ranks
from gpuplast.terms.mixed.numbering import Pressures, shape_values


class Interpolation(NamedTuple):
    """N or D, and its transpose.

    Each includes a factor G / h for each unknown: its shear modulus over the size of its cells. So
    an unknown is a length and its equation a force, as for displacements.
    """

    to_points: BlockMatrix
    to_unknowns: BlockMatrix


ByBlock = dict[ElementBlock, Interpolation]


def interpolations(layout: Layout, pressures: Pressures) -> tuple[ByBlock, ByBlock]:
    """N for this rank's blocks of the mixed form, and D for those with one. All ranks call it."""
    blocks, values, fluctuations = {block.region: block for block in layout.blocks}, {}, {}
    entries = entries_in(layout, pressures)
    for region in (each for each in layout.regions if each.formulation.name == MIXED):
        numbers = pressures.numbers_in(region)
        moduli = _shear_moduli(region, numbers, pressures.count, layout.backend.ranks)
        if block := blocks.get(region):
            factors = (moduli / pressures.sizes[numbers])[block.order]
            formulation, columns = region.formulation, entries[numbers[block.order]]
            values[block] = _matrices(layout, columns, shape_values(formulation) * factors[:, None])
            if formulation.has_corner_pressures and not formulation.cell_type.linear_type:
                weights = _fluctuation_weights(region)[block.order] * factors[:, None]
                fluctuations[block] = _matrices(layout, columns, weights)
    return values, fluctuations


def _fluctuation_weights(region: Region) -> HostArray:
    """The rows (cells, points · corners, corners) of D, with the mass matrix of a simplex."""
    count = region.formulation.cell_type.corner_count
    scales = np.sqrt(region.volumes / _shear_at_points(region) / (count * (count + 1)))
    return (scales[..., None, None] * (np.eye(count) - 1 / count)).reshape(len(scales), -1, count)


def _shear_at_points(region: Region) -> HostArray:
    by_point = np.broadcast_to(law_of(region.material).shear, region.volumes.size)
    return by_point.reshape(region.volumes.shape)


def entries_in(layout: Layout, pressures: Pressures) -> HostArray:
    """The place of each unknown in the layout's vectors. It is negative if this rank lacks it."""
    rows, axes = np.divmod(pressures.entries(layout.whole_row_count), layout.dimension)
    return np.asarray(layout.rows_of_user[rows].astype(np.int64) * layout.dimension + axes)


def _shear_moduli(region: Region, numbers: HostArray, count: int, ranks: Ranks) -> HostArray:
    """For each of a region's `numbers`, the mean shear modulus of the cells around that unknown."""
    by_cell = _shear_at_points(region).mean(axis=1) if len(region.cells) else np.zeros(0)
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
    forward = BlockMatrix(pattern.moved(to_device), to_device(matrix.data.reshape(-1, 1, 1)))
    return Interpolation(forward, transposed(layout.backend, forward))

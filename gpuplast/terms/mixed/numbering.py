"""The pressure unknowns of the whole mesh, on the host, and their shape functions."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import MIXED, CellFormulations, Formulation
from gpuplast.assembly.region import Region
from gpuplast.mesh.locality import z_order


class Pressures:
    """One unknown for each linear quadrilateral or brick, and one at each corner of other cells.

    Cells share those at their corners if they have the same formulation, and the same material in
    the same stages. A row of the vectors holds d unknowns that lie close together, at `points`.
    """

    def __init__(
        self, formulations: CellFormulations, materials: HostArray, present: HostArray
    ) -> None:
        """`materials` has the number of each cell's material at each time, as `present` does."""
        mesh, cells = formulations.mesh, formulations.cells_with(MIXED)
        self._dimension = mesh.dimension
        courses = np.vstack([present[:, cells], materials[:, cells]])
        _, first, kind = np.unique(courses, return_index=True, return_inverse=True, axis=1)
        group = np.zeros(mesh.cell_count, dtype=np.int64)  # the first cell of those that are alike
        group[cells] = cells[first][kind.ravel()]
        numbered, places, sizes, count = {}, [], [], 0
        for formulation, members in formulations.split(cells):
            cell_type = formulation.cell_type
            corners = mesh.block_of(cell_type, members).nodes[:, : cell_type.corner_count]
            keys = members[:, None]
            if formulation.has_corner_pressures:
                keys = group[members, None] * mesh.node_count + corners
            distinct, numbers = np.unique(keys, return_inverse=True)
            numbers = numbers.reshape(keys.shape)
            if formulation.has_corner_pressures:
                places.append(mesh.points[distinct % mesh.node_count])
            else:
                places.append(mesh.centroids[members])
            sizes.append(_mean_by(numbers, np.ptp(mesh.points[corners], axis=1).mean(axis=1)))
            numbered[formulation], count = (members, count + numbers), count + len(distinct)
        order = z_order(np.vstack(places))
        self.count, self.points = count, np.vstack(places)[order[:: mesh.dimension]]
        self.sizes = np.concatenate(sizes)[order]  # of the cells around each unknown
        new_numbers = np.argsort(order)
        self._by_formulation = {
            formulation: (members, new_numbers[numbers])
            for formulation, (members, numbers) in numbered.items()
        }

    def entries(self, row_count: int) -> HostArray:
        """The place of each unknown in a flat vector, of whose rows they fill the last."""
        return (row_count - len(self.points)) * self._dimension + np.arange(self.count)

    def numbers_in(self, region: Region) -> HostArray:
        """The unknowns (cells, functions) of a region of the mixed form."""
        cells, numbers = self._by_formulation[region.formulation]
        return np.asarray(numbers[cells.searchsorted(region.cells)])

    def rows_in(self, regions: list[Region], row_count: int) -> list[HostArray]:
        """The rows that hold the unknowns of those regions."""
        mixed = (region for region in regions if region.formulation.name == MIXED)
        rows = self.entries(row_count) // self._dimension
        return [rows[self.numbers_in(region)] for region in mixed]


def shape_values(formulation: Formulation) -> HostArray:
    """The pressure's shape functions (points, functions) at a cell's integration points."""
    cell_type, points = formulation.cell_type, formulation.rule.points
    if not formulation.has_corner_pressures:
        return np.ones((len(points), 1))
    return (cell_type.linear_type or cell_type).values(points)


def _mean_by(numbers: HostArray, by_cell: HostArray) -> HostArray:
    """For each of the `numbers` (cells, n), the mean of a value over the cells that have it."""
    flat = numbers.ravel()
    return np.asarray(np.bincount(flat, by_cell.repeat(numbers.shape[1])) / np.bincount(flat))

"""Finding tangled cells."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.mesh.geometry import checked_volumes
from gpuplast.mesh.mesh import Mesh
from gpuplast.ranks import ALONE, Ranks

_REMEDY = "Mesh the body again, finer where it is curved (in Gmsh, set Mesh.HighOrderOptimize = 2)."


def tangled_cells(mesh: Mesh, cells: HostArray) -> HostArray:
    """The `cells` whose Jacobian is negative at a node.

    Zero is allowed, as in a collapsed brick.
    """
    found = []
    for numbers, block in mesh.split(cells):
        least, greatest = checked_volumes(mesh.points, block.type, block.nodes, block.type.nodes)[1]
        found.append(numbers[least < -1e-6 * greatest])
    return np.concatenate(found)


def warn_of_tangled_cells(
    mesh: Mesh, has_cell: HostArray | None = None, ranks: Ranks = ALONE
) -> None:
    checked = np.arange(mesh.cell_count) if has_cell is None else np.flatnonzero(has_cell)
    if len(cells := np.sort(np.concatenate(ranks.listed(tangled_cells(mesh, checked))))):
        log.warning(
            "The mesh is tangled near the nodes of %s. Stresses there are unreliable. %s",
            name_cells(mesh, cells),
            _REMEDY,
        )


def refuse_tangled_cells(mesh: Mesh, cells: HostArray, extremes: HostArray) -> None:
    """Raise an error for tangled or flat cells.

    `extremes` (2, cells) are the least and the greatest Jacobian determinant at each cell's
    integration points.
    """
    size = np.abs(extremes).max(axis=0)
    wrong = extremes[0] <= 1e-10 * size
    if size.min() <= 1e-12 * size.max():  # the median takes longer to find
        wrong |= size <= 1e-12 * np.median(size)
    if wrong.any():
        raise InputError(
            "the mesh is tangled or flat: the Jacobian is not positive at an integration point of "
            f"{name_cells(mesh, cells[wrong])}. {_REMEDY}",
            "mesh",
        )


def name_cells(mesh: Mesh, cells: HostArray, most: int = 5) -> str:
    """Name cells by the file's numbers, as in "2 cells: 17 at (0, 1), 18 at (1, 1)"."""
    named = [f"{mesh.cell_label(c)} at {mesh.place(mesh.centroids[c])}" for c in cells[:most]]
    if len(cells) == 1:
        return f"cell {named[0]}"
    more = ", ..." if len(cells) > most else ""
    return f"{len(cells)} cells: {', '.join(named)}{more}"

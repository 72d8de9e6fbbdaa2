"""Finding tangled cells."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.mesh.geometry import determinants
from gpuplast.mesh.mesh import Mesh

_REMEDY = "Mesh the body again, finer where it is curved (in Gmsh, set Mesh.HighOrderOptimize = 2)."


def tangled_cells(mesh: Mesh) -> HostArray:
    """Cells whose Jacobian is negative at a node. It may be zero there, as in a collapsed brick."""
    found = []
    for first, block in mesh.numbered_blocks():
        at_nodes = determinants(mesh.points, block.type, block.nodes, block.type.nodes)
        found.append(first + np.flatnonzero(at_nodes.min(axis=1) < -1e-6 * at_nodes.max(axis=1)))
    return np.concatenate(found)


def warn_of_tangled_cells(mesh: Mesh) -> None:
    if len(cells := tangled_cells(mesh)):
        log.warning(
            "The mesh is tangled near the nodes of %s. Stresses there are unreliable. %s",
            name_cells(mesh, cells),
            _REMEDY,
        )


def refuse_tangled_cells(mesh: Mesh, cells: HostArray, jacobians: HostArray) -> None:
    """`jacobians` (cells, points) are the determinants at the integration points of `cells`."""
    size = np.abs(jacobians).max(axis=1)
    wrong = (jacobians.min(axis=1) <= 1e-10 * size) | (size <= 1e-12 * np.median(size))
    if wrong.any():
        raise InputError(
            "the mesh is tangled or flat: the Jacobian is not positive at an integration point of "
            f"{name_cells(mesh, cells[wrong])}. {_REMEDY}",
            "mesh",
        )


def name_cells(mesh: Mesh, cells: HostArray, most: int = 5) -> str:
    """As in "2 cells: 17 at (0, 1), 18 at (1, 1)", by the numbers of the mesh file."""
    named = [f"{mesh.cell_label(c)} at {mesh.place(mesh.centroids[c])}" for c in cells[:most]]
    if len(cells) == 1:
        return f"cell {named[0]}"
    return f"{len(cells)} cells: {', '.join(named)}{', ...' * (len(cells) > most)}"

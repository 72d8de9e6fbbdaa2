"""Naming the cells that turn inside out, once Newton's method has failed."""

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.errors import ConvergenceError
from gpuplast.mesh.quality import name_cells
from gpuplast.terms.body import Body
from gpuplast.terms.finite.solid import FiniteSolid


def inverted_cells(body: Body, nodal: Array) -> HostArray:
    """The mesh's numbers of the active cells, on all ranks, that have a point with J ≤ 0."""
    backend, solid, found = body.backend, body.solid, [np.empty(0, dtype=int)]
    assert isinstance(solid, FiniteSolid)
    for batch, marks in solid.inverted_points(nodal):
        block = batch.block
        is_inverted = marks.reshape(-1, block.points_per_cell).any(axis=1)
        found.append(block.region.cells[block.order[batch.cut][is_inverted]])
    return np.unique(np.concatenate(backend.ranks.listed(np.concatenate(found))))


def raise_if_inverted(body: Body, nodal: Array) -> None:
    if len(cells := inverted_cells(body, nodal)):
        raise ConvergenceError(
            f"the mesh turns inside out in {name_cells(body.layout.mesh, cells)}, even in the "
            "smallest steps. Spread a load or a support that acts on few nodes, round a sharp "
            "corner there, or shape the cells so that they can take the deformation."
        )

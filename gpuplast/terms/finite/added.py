"""The shape in which cells join a deformed body.

Their new corners lie where the mesh has them, while those that they share have moved. A node that
stayed behind between the two would fold its cell over, so it goes along with the corners.
"""

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.errors import InputError
from gpuplast.mesh.quality import name_cells
from gpuplast.terms.body import Body
from gpuplast.terms.finite.inversion import inverted_cells


def shape_added_cells(body: Body, was_present: HostArray) -> None:
    """Move the new nodes on edges and inside cells. `was_present` marks the earlier cells."""
    layout, backend, displacement = body.layout, body.backend, body.accepted.displacement
    nodal = backend.to_host(body.nodal(displacement)).reshape(-1, layout.dimension)
    shifts, counts, is_old = (np.zeros(nodal.shape) for _ in range(3))
    for block in body.solid.present:
        if was_present[block.region.cells[0]]:
            is_old[block.nodes] = 1.0
            continue
        cell_type = block.connectivity.type
        corners, others = np.split(block.nodes, [cell_type.corner_count], axis=1)
        weights = np.full((others.shape[1], corners.shape[1]), 1 / corners.shape[1])
        on_cell = cell_type.corner_weights[cell_type.corner_count :]
        weights[: len(on_cell)] = on_cell
        shifts[others], counts[others] = weights @ nodal[corners] - nodal[others], 1.0

    def summed(values: HostArray) -> Array:
        vector = backend.to_device(values.ravel())
        return layout.halo.collect(vector) if layout.halo else vector

    if body.mapping:
        shifts = body.mapping.in_nodal_axes(shifts[..., None])
    # An unknown that leads an earlier node through a constraint must stay too. Weights that all
    # differ cannot cancel.
    is_old *= 2 + np.sin(np.arange(is_old.size)).reshape(is_old.shape)
    may_move = body.free * (body.gathered(backend.to_device(is_old.ravel())) == 0)
    displacement += may_move * summed(shifts) / backend.xp.maximum(summed(counts), 1.0)
    if len(cells := inverted_cells(body, body.nodal(displacement))):
        raise InputError(
            f"the body has moved past the new nodes of {name_cells(layout.mesh, cells)}, which "
            "would begin inside out. Make the added cells thicker than that movement.",
            "stage",
        )

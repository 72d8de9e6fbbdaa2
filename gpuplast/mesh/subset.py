"""Some of a mesh's cells, as a mesh with all the same nodes."""

from dataclasses import replace

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.facets import facet_corners, facets_with_corners
from gpuplast.mesh.mesh import Group, Mesh


def only_cells(mesh: Mesh, present: HostArray) -> Mesh:
    """The mesh of the cells in the mask `present`.

    A group's facet that loses its cell passes to the cell on its other side.
    """
    if present.all():
        return mesh
    cells, numbers = np.flatnonzero(present), np.cumsum(present) - 1
    labels = cells if mesh.cell_labels is None else mesh.cell_labels[cells]
    blocks = tuple(block for _, block in mesh.split(cells))
    subset = replace(mesh, blocks=blocks, groups={}, cell_labels=labels)

    def kept(group: Group) -> Group:
        stays = present[group.facets[:, 0]]
        facets = np.column_stack([numbers[group.facets[stays, 0]], group.facets[stays, 1]])
        if not (stays.all() or group.is_sided):
            corners = facet_corners(mesh._closed, group.facets[~stays])
            passed = facets_with_corners(subset._closed, corners)[:, 0]
            facets = np.vstack([facets, passed[passed[:, 0] >= 0]])
        is_gone = len(group.facets) and not len(facets)
        group_cells = numbers[group.cells[present[group.cells]]]
        nodes = group.nodes[:0] if is_gone else group.nodes
        return replace(group, nodes=nodes, cells=group_cells, facets=facets)

    return replace(subset, groups={name: kept(group) for name, group in mesh.groups.items()})

"""Telling a mesh that folds over itself from one whose cells are merely listed inside out."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.mesh.facets import facets_within, node_set_classes
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.quality import name_cells


def refuse_folds(mesh: Mesh, is_turned: HostArray) -> None:
    """Refuse a mesh in which a cell that was turned right side out overlaps its neighbour.

    Two sound cells lie on opposite sides of the facet that they share, so they run round it in
    opposite senses. Only facets between a turned cell and one that was not can break that rule.
    """
    if is_turned.all() or not is_turned.any():
        return
    touches = np.zeros((2, mesh.node_count), dtype=bool)  # a cell as listed, and a turned one
    for first, block in mesh.numbered_blocks():
        touches[is_turned[first : first + len(block), None].astype(int), block.corners] = True
    facets, corners = facets_within(mesh, np.asarray(touches.all(axis=0)))
    ordered = np.sort(corners, axis=1)
    is_collapsed = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    cells, corners = facets[~is_collapsed, 0], corners[~is_collapsed]
    sides = 2 * node_set_classes(corners) + _runs_upwards(corners)
    is_folded = is_turned[cells] & np.isin(sides, sides[~is_turned[cells]])
    if is_folded.any():
        raise InputError(
            "the mesh is tangled: it folds over itself, so that neighbours overlap "
            f"{name_cells(mesh, np.unique(cells[is_folded]))}. Correct the nodes there, or mesh "
            "the body again."
        )


def _runs_upwards(corners: HostArray) -> HostArray:
    """The sense of each facet, from its padded corners. It changes if they are reversed."""
    counts, rows = (corners >= 0).sum(axis=1), np.arange(len(corners))
    highest = corners.argmax(axis=1)
    before, after = (corners[rows, (highest + shift) % counts] for shift in (-1, 1))
    return np.asarray(np.where(counts == 2, highest == 1, before > after))

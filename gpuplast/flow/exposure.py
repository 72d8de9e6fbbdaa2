"""Which of the selected nodes lie on the boundary in each stage, and which stay buried."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.errors import EmptySelectionError, InputError
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import (
    facet_blocks,
    facet_nodes,
    facets_within,
    node_set_classes,
    whole_facets,
)
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.selection import Selection, find_group, select_cells, select_nodes
from gpuplast.model.model import Model


def selected_in_stages(
    whole: Mesh, meshes: Sequence[Mesh], selection: Selection
) -> dict[Mesh, HostArray]:
    """The mask of the nodes that a selection picks in each of the `meshes`, absent or not."""
    if find_group(whole, selection):  # water does not ask which cell a group's facet belongs to
        return dict.fromkeys(meshes, node_mask(whole, select_nodes(whole, selection)))
    selected = {mesh: np.zeros(whole.node_count, dtype=bool) for mesh in meshes}
    for mesh, is_selected in selected.items():
        with suppress(EmptySelectionError) if mesh is not whole else nullcontext():
            is_selected[select_nodes(mesh, selection)] = True
    return selected


def exposed_and_buried(
    model: Model, selection: Selection, selected: dict[Mesh, HostArray], present: HostArray
) -> tuple[dict[Mesh, HostArray], HostArray]:
    """The nodes of each stage's whole boundary facets, and those that are buried on purpose.

    The latter are on no such facet in any stage. Nor are they joined, through other selected
    nodes, to a facet that is dug free or covered, or to a whole cell that comes or goes.
    `present` marks the cells of each mesh in `selected`, and then those before the first stage.
    """
    whole, ever = model.mesh, np.logical_or.reduce(list(selected.values()))
    facets, corners = facets_within(whole, ever)
    classes, has_cell = node_set_classes(corners), present[:, facets[:, 0]]
    cell_counts = np.array([np.bincount(classes, each)[classes] for each in has_cell])
    comes_or_goes = present.any(axis=0) & ~present.all(axis=0)
    has_all_nodes = np.concatenate([ever[block.nodes].all(axis=1) for block in whole.blocks])
    is_enclosed = comes_or_goes & has_all_nodes
    # A selection of a pit's volume also catches the plane of symmetry that cuts through it.
    is_in_volume = _volume_around(whole, is_enclosed, has_all_nodes & _is_inside(whole, selection))
    is_cut = is_in_volume[facets[:, 0]] & (np.bincount(classes)[classes] == 1)
    if is_cut.any():
        is_cut[is_cut] = _is_supported_across(model, facets[is_cut])
    is_outer = has_cell & (cell_counts == 1) & ~is_cut
    exposed = {
        mesh: node_mask(whole, facet_nodes(whole, whole_facets(whole, facets[outer], chosen)))
        for (mesh, chosen), outer in zip(selected.items(), is_outer[:-1], strict=True)
    }
    is_freed = is_outer.any(axis=0) & (cell_counts == 2).any(axis=0)
    is_changing = node_mask(whole, facet_nodes(whole, whole_facets(whole, facets[is_freed], ever)))
    is_changing[whole.nodes_of(np.flatnonzero(is_enclosed))] = True
    pieces = _pieces(whole, ever)
    is_buried = ever & ~np.isin(pieces, pieces[is_changing])
    return exposed, is_buried & ~np.logical_or.reduce(list(exposed.values()))


def _is_inside(mesh: Mesh, selection: Selection) -> HostArray:
    """The mask of the cells whose inside a selection may hold, and not just their faces."""
    if group := find_group(mesh, selection):
        return np.full(mesh.cell_count, len(group.cells) or not len(group.facets), dtype=bool)
    is_inside = np.zeros(mesh.cell_count, dtype=bool)
    with suppress(EmptySelectionError):
        is_inside[select_cells(mesh, selection)] = True
    return is_inside


def _volume_around(mesh: Mesh, is_seed: HostArray, is_selected: HostArray) -> HostArray:
    """The mask of the seed cells, and of the selected cells that are connected to those."""
    is_either = is_seed | is_selected
    pieces = _pieces(mesh, node_mask(mesh, mesh.nodes_of(np.flatnonzero(is_either))))
    piece_of_cell = np.concatenate([pieces[block.nodes[:, 0]] for block in mesh.blocks])
    return np.asarray(is_either & np.isin(piece_of_cell, piece_of_cell[is_seed]))


def _is_supported_across(model: Model, facets: HostArray) -> HostArray:
    """Whether supports hold all nodes of each facet, along the axis nearest its normal."""
    mesh, found = model.mesh, np.zeros(len(facets), dtype=bool)
    is_held = np.zeros(mesh.points.shape, dtype=bool)
    if model.kind == "axisymmetric":
        is_held[:, 0] = mesh.points[:, 0] <= mesh.slack
    for support in model.supports:
        is_turned = support.axes is not None or support.cylinder is not None
        along = [is_turned or value is not None for value in (support.ux, support.uy, support.uz)]
        with suppress(InputError):  # it is on a reference point, or its mistake is raised later
            is_held[select_nodes(mesh, support.on)] |= along[: mesh.dimension]
    for rows, block in facet_blocks(mesh, facets):
        normals = area_vectors(mesh.points, block.type, block.nodes, block.type.rule()).sum(axis=1)
        found[rows] = is_held[block.nodes, np.abs(normals).argmax(axis=1)[:, None]].all(axis=1)
    return found


def _pieces(mesh: Mesh, chosen: HostArray) -> HostArray:
    """A number for each node, which is equal for `chosen` nodes that cells join."""
    firsts, others = [], []
    for block in mesh.blocks:
        is_chosen = chosen[block.nodes]
        cells, places = is_chosen.nonzero()
        firsts.append(block.nodes[cells, is_chosen.argmax(axis=1)[cells]])
        others.append(block.nodes[cells, places])
    return graphs.components(mesh.node_count, np.concatenate(firsts), np.concatenate(others))


def node_mask(mesh: Mesh, nodes: HostArray) -> HostArray:
    mask = np.zeros(mesh.node_count, dtype=bool)
    mask[nodes] = True
    return mask

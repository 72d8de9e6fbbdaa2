"""How a mesh hangs together: its pieces, and where pieces touch without being joined."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.backend import graphs
from gpuplast.mesh.facets import boundary_facets, facet_blocks, facet_nodes
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.search.locate import invert_map


def rigid_pieces(mesh: Mesh) -> HostArray:
    """The number of each cell's rigid piece. Cells that share d corners move as one."""
    corners = [block.corners for block in mesh.blocks]
    return graphs.joined_cells(mesh.node_count, corners, mesh.dimension)


def memberships(mesh: Mesh, pieces: HostArray) -> tuple[HostArray, HostArray]:
    """The distinct pairs (node, piece), sorted by node."""
    count = int(pieces.max()) + 1
    if count == 1:
        nodes = mesh.distinct_nodes([block.nodes for block in mesh.blocks])
        return nodes, np.zeros(len(nodes), dtype=int)
    keys = [
        block.nodes.astype(np.int64) * count + pieces[first : first + len(block), None]
        for first, block in mesh.numbered_blocks()
    ]
    return np.divmod(np.unique(np.concatenate([block_keys.ravel() for block_keys in keys])), count)


def find_contact(mesh: Mesh, bodies: HostArray) -> tuple[int, int] | None:
    """A node that lies on or in a cell of another body, and that cell. `bodies` is by cell."""
    body_of_node = np.empty(mesh.node_count, dtype=int)
    for first, block in mesh.numbered_blocks():
        body_of_node[block.nodes] = bodies[first : first + len(block), None]
    return _find_on_cell(mesh, lambda nodes, cells: body_of_node[nodes] != bodies[cells])


def find_open_seam(mesh: Mesh, parts: HostArray) -> tuple[int, int] | None:
    """A node that lies on a cell of another part, though the two parts share other nodes.

    `parts` is by cell. Returns the node and the cell.
    """
    nodes, owners = memberships(mesh, parts)
    is_shared = np.bincount(nodes) > 1
    if not is_shared.any():
        return None
    part_of_node, count = np.empty(mesh.node_count, dtype=int), int(parts.max()) + 1
    part_of_node[nodes] = owners
    bodies = graphs.components(count, part_of_node[nodes], owners)

    def is_foreign(nodes: HostArray, cells: HostArray) -> HostArray:
        own, other = part_of_node[nodes], parts[cells]
        return np.asarray(~is_shared[nodes] & (own != other) & (bodies[own] == bodies[other]))

    return _find_on_cell(mesh, is_foreign)


def _find_on_cell(
    mesh: Mesh, are_foreign: Callable[[HostArray, HostArray], HostArray]
) -> tuple[int, int] | None:
    """A node of the surface that lies on or in a cell which is foreign to it, and that cell."""
    for nodes, cells in _neighbours(mesh):
        is_foreign = are_foreign(nodes, cells)
        nodes, cells = nodes[is_foreign], cells[is_foreign]
        for first, block in mesh.numbered_blocks():
            pairs = np.flatnonzero((cells >= first) & (cells < first + len(block)))
            if not len(pairs):
                continue
            cell_points = mesh.points[block.nodes[cells[pairs] - first]]
            relative = cell_points - mesh.points[nodes[pairs], None]
            _, outside = invert_map(block.type, relative)
            if outside.min() < 1e-5:
                closest = pairs[outside.argmin()]
                return int(nodes[closest]), int(cells[closest])
    return None


def _neighbours(mesh: Mesh) -> Iterator[tuple[HostArray, HostArray]]:
    """Pairs of a node of the surface and a cell near it.

    The nearest cells find a body within another. The reach of each facet finds a finely meshed body
    that stands on a coarse one.
    """
    from scipy.spatial import KDTree

    facets = boundary_facets(mesh)
    surface, tree = facet_nodes(mesh, facets), KDTree(mesh.centroids)
    for chunk in chunks(len(surface), 1024):
        _, nearest = tree.query(mesh.points[surface[chunk]], k=min(16, mesh.cell_count))
        yield np.repeat(surface[chunk], nearest.shape[1]), nearest.ravel()
    tree = KDTree(mesh.points[surface])
    for rows, block in facet_blocks(mesh, facets):
        for chunk in chunks(len(rows), 1024):
            points = mesh.points[block.nodes[chunk]]
            centres = points.mean(axis=1)
            radii = 1.01 * np.linalg.norm(points - centres[:, None], axis=2).max(axis=1)
            near = tree.query_ball_point(centres, radii, return_sorted=False)
            counts = np.fromiter(map(len, near), int)
            yield (
                surface[np.fromiter(chain.from_iterable(near), int)],
                np.repeat(facets[rows[chunk], 0], counts),
            )

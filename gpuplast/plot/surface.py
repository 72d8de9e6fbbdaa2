"""The triangles by which a mesh is drawn: its cells in 2D, and its boundary in 3D."""

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.facets import boundary_facets, facet_blocks, facet_corners, node_set_classes

_TRIANGLES = {
    "tri3": "012",
    "tri6": "035 314 542 345",
    "quad4": "012 023",
    "quad8": "047 415 526 637 456 467",
    "quad9": "048 087 415 458 852 826 786 763",
}
_FINE_FACES = 5000  # beyond that, mid-side nodes would not show


def faces(mesh: Mesh) -> list[CellBlock]:
    if mesh.dimension == 2:
        return list(mesh.blocks)
    facets = boundary_facets(mesh)
    # Two that lie on each other, as on a seam between materials, are hidden.
    corners = facet_corners(mesh, facets)
    places = np.unique(
        mesh.points[used := distinct([corners[corners >= 0]])], axis=0, return_inverse=True
    )[1]
    classes = node_set_classes(
        np.where(corners < 0, -1, places.ravel()[used.searchsorted(corners)])
    )
    return [block for _, block in facet_blocks(mesh, facets[np.bincount(classes)[classes] == 1])]


def triangles(blocks: list[CellBlock]) -> HostArray:
    is_fine = sum(map(len, blocks)) > _FINE_FACES
    pieces = []
    for block in blocks:
        words = _TRIANGLES[(block.type.linear if is_fine else block.type).name].split()
        pieces.append(block.nodes[:, [list(map(int, word)) for word in words]].reshape(-1, 3))
    return np.vstack(pieces)


def outlines(blocks: list[CellBlock]) -> HostArray:
    """The corners of each face, as rows of four."""
    return np.vstack(
        [np.pad(b.corners, ((0, 0), (0, 4 - b.corners.shape[1])), "edge") for b in blocks]
    )

"""The triangles by which a mesh is drawn: its cells in 2D, and in 3D its boundary and its cut."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import notices
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.cut import depths_behind
from gpuplast.mesh.facets import (
    boundary_facets,
    facet_blocks,
    facet_corners,
    node_set_classes,
)

_TRIANGLES = {
    "tri3": "012",
    "tri6": "035 314 542 345",
    "quad4": "012 023",
    "quad8": "047 415 526 637 456 467",
    "quad9": "048 087 415 458 852 826 786 763",
}
_FINE_FACES = 20_000  # beyond that, mid-side nodes would not show
_CREASE = np.radians(30)


class Surface:
    """The triangles to draw. Vertices are the mesh's nodes, and then the points that cuts add.

    `edges` are its creases and borders. A mesh that is split between materials has borders there.
    """

    def __init__(
        self, mesh: Mesh, cut: str | None = None, faces: list[CellBlock] | None = None
    ) -> None:
        """With `faces`, it has only those facets."""
        self.mesh, self._count = mesh, mesh.node_count
        self._additions: list[Callable[[HostArray], HostArray]] = []
        self.faces, seams = (faces, []) if faces else _faces(mesh)
        self._is_fine = sum(map(len, self.faces)) > _FINE_FACES
        self.triangles = self._triangles(self.faces)
        self.edges = _feature_edges(mesh.points, self.triangles)
        self.section = slice(0, 0)  # the triangles of the cut
        if cut is not None:
            depths = depths_behind(cut, mesh)
            if any((depths > 0)[block.nodes].any() for block in mesh.blocks):
                self._cut(depths, self._triangles(seams))
            else:
                notices.warning("The cut %r leaves no cell of this stage, so all are drawn.", cut)
        self.shown_vertices = np.flatnonzero(np.bincount(self.triangles.ravel()))

    def at_vertices(self, nodal: HostArray) -> HostArray:
        for added in self._additions:
            nodal = np.concatenate([nodal, added(nodal)])
        return nodal

    def contour(self, nodal: HostArray) -> HostArray:
        """The segments on which the `nodal` values pass through zero. Their vertices are added."""
        values = self.at_vertices(nodal)
        return self._crossings(self.triangles, values - 1e-9 * np.abs(values).max())[1]

    def cell_edges(self) -> HostArray:
        """The segments along the edges of the cells, for a surface with no cut."""
        order = [0, 1] if self._is_fine else [0, 2, 2, 1]
        sides = [
            block.nodes[:, edge if len(edge) == 2 else edge[order]]
            for block in self.faces
            for _, edge in block.type.facets
        ]
        return np.concatenate(sides, axis=None).reshape(-1, 2)

    def _triangles(self, blocks: list[CellBlock]) -> HostArray:
        pieces = [np.empty((0, 3), dtype=np.int64)]
        for block in blocks:
            words = _TRIANGLES[(block.type.linear if self._is_fine else block.type).name].split()
            pieces.append(block.nodes[:, [list(map(int, word)) for word in words]].reshape(-1, 3))
        return np.vstack(pieces)

    def _cut(self, depths: HostArray, seams: HostArray) -> None:
        stays = depths > 0
        (alone, second, third), ends = self._crossings(self.triangles, depths)
        tip, base = stays[alone], ~stays[alone]
        kept = [
            self.triangles[stays[self.triangles].all(axis=1)],
            np.column_stack([alone, *ends.T])[tip],
            np.column_stack([ends[:, 0], second, third])[base],
            np.column_stack([ends[:, 0], third, ends[:, 1]])[base],
        ]
        edges = self.edges[stays[self.edges].any(axis=1)]
        rows, places = np.nonzero(~stays[edges])
        edges[rows, places] = self._between(edges[rows, 1 - places], edges[rows, places], depths)
        self.edges = np.vstack([edges, ends, self._crossings(seams, depths)[1]])
        self.section = slice(sum(map(len, kept)), None)
        self.triangles = np.vstack([*kept, *(self._section(b, depths) for b in self.mesh.blocks)])

    def _section(self, block: CellBlock, depths: HostArray) -> HostArray:
        """In each cell, a fan from its middle to where the cut crosses the cell's sides."""
        stays = (depths > 0)[block.nodes]
        crossed = block.nodes[stays.any(axis=1) & ~stays.all(axis=1)]
        if block.type.dimension == 2 or not len(crossed):
            return np.empty((0, 3), dtype=np.int64)
        sides = [self._triangles([CellBlock(kind, crossed[:, n])]) for kind, n in block.type.facets]
        cells = np.concatenate([np.arange(len(side)) * len(crossed) // len(side) for side in sides])
        triangles = np.vstack(sides)
        ends = self._crossings(triangles, depths)[1]
        _, fans, counts = np.unique(
            cells[_is_crossed(triangles, depths)], return_inverse=True, return_counts=True
        )

        def middles(values: HostArray) -> HostArray:
            sums = np.zeros((len(counts), *values.shape[1:]))
            np.add.at(sums, fans, values[ends].mean(axis=1))
            return (sums.T / counts).T

        return np.column_stack([self._add(len(counts), middles)[fans], ends])

    def _crossings(self, triangles: HostArray, depths: HostArray) -> tuple[HostArray, HostArray]:
        """Find the triangles on which `depths` changes sign, and add vertices where it is zero.

        Returns their corners, first the one that is alone on its side, and their two new vertices.
        """
        crossed = triangles[_is_crossed(triangles, depths)]
        signs = depths[crossed] > 0
        odd = (signs == (signs.sum(axis=1, keepdims=True) == 1)).argmax(axis=1)
        corners = np.take_along_axis(crossed, (odd[:, None] + np.arange(3)) % 3, axis=1).T
        return corners, np.column_stack([self._between(corners[0], c, depths) for c in corners[1:]])

    def _between(self, first: HostArray, second: HostArray, depths: HostArray) -> HostArray:
        shares = depths[first] / (depths[first] - depths[second])
        return self._add(len(first), lambda v: v[first] + (shares * (v[second] - v[first]).T).T)

    def _add(self, count: int, values: Callable[[HostArray], HostArray]) -> HostArray:
        self._additions.append(values)
        self._count += count
        return np.arange(self._count - count, self._count)


def segments_of(blocks: Sequence[CellBlock]) -> HostArray:
    """The pairs of neighbouring nodes on facets of a 2D mesh, in the direction of those."""
    orders = {2: [0, 1], 3: [0, 2, 2, 1]}
    return np.vstack([b.nodes[:, orders[b.type.node_count]].reshape(-1, 2) for b in blocks])


def normals_of(points: HostArray, triangles: HostArray) -> HostArray:
    """The normal of each triangle, whose length is twice the triangle's area."""
    first, second, third = (points.take(corners, axis=0) for corners in triangles.T)
    return np.asarray(np.cross(second - first, third - first))


def unit(vectors: HostArray) -> HostArray:
    return np.asarray(vectors / np.maximum(lengths_of(vectors)[..., None], 1e-300))


def lengths_of(vectors: HostArray) -> HostArray:
    """The norms along the last axis. `np.linalg.norm` takes several times as long."""
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))


def _is_crossed(triangles: HostArray, depths: HostArray) -> HostArray:
    return np.asarray((depths > 0)[triangles].sum(axis=1) % 3 > 0)


def _faces(mesh: Mesh) -> tuple[list[CellBlock], list[CellBlock]]:
    """The outer faces, and the faces that lie on each other, as on a seam between materials."""
    if mesh.dimension == 2:
        return list(mesh.blocks), []
    facets = boundary_facets(mesh)
    corners = facet_corners(mesh, facets)
    used = distinct([corners[corners >= 0]])
    order, places = np.lexsort(mesh.points[used].T), np.zeros(len(used), dtype=np.int64)
    places[order[1:]] = np.cumsum(np.diff(mesh.points[used[order]], axis=0).any(axis=1))
    classes = node_set_classes(np.where(corners < 0, -1, places[used.searchsorted(corners)]))
    _, firsts, counts = np.unique(classes, return_index=True, return_counts=True)
    outer, seams = (
        [block for _, block in facet_blocks(mesh, facets[firsts[is_chosen]])]
        for is_chosen in (counts == 1, counts > 1)
    )
    return outer, seams


def _feature_edges(points: HostArray, triangles: HostArray) -> HostArray:
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    classes = node_set_classes(edges)
    is_feature = np.bincount(classes) != 2
    if points.shape[1] == 3:
        sums = [
            np.bincount(classes, np.repeat(n, 3)) for n in unit(normals_of(points, triangles)).T
        ]
        is_feature |= np.linalg.norm(sums, axis=0) < 2 * np.cos(_CREASE / 2)
    return np.asarray(edges[is_feature[classes]])

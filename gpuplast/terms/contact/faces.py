"""One surface of a contact: its facets, and the lengths at its nodes that set all scales."""

from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.search.projection import unit_vectors


class Face:
    """The `facets` of a surface, and its `nodes`, which rise.

    `incidence` (facets, nodes) has a 1 for each node of each facet. `sizes` are the facets' widths,
    and `depths` how far their cells reach behind them.
    """

    def __init__(self, mesh: Mesh, facets: HostArray) -> None:
        from scipy.sparse import csr_array

        self.mesh, self.facets = mesh, facets
        self._blocks = list(facet_blocks(mesh, facets))
        rows = np.concatenate([each.repeat(block.type.node_count) for each, block in self._blocks])
        listed = np.concatenate([block.nodes.ravel() for _, block in self._blocks])
        self.nodes, places = np.unique(listed, return_inverse=True)
        shape = len(facets), len(self.nodes)
        self.incidence = csr_array((np.ones(len(rows)), (rows, places)), shape)
        vectors = self._area_vectors(mesh.points)
        self.sizes = np.linalg.norm(vectors, axis=1) ** (1 / (mesh.dimension - 1))
        self.depths = self._cell_depths(unit_vectors(vectors))

    @cached_property
    def node_sizes(self) -> HostArray:
        return self.at_nodes(self.sizes)

    @cached_property
    def spacings(self) -> HostArray:
        """At each node, the distance between nodes along the surface or, if less, below it."""
        is_quadratic = self._blocks[0][1].type.linear_type is not None
        return self.at_nodes(np.minimum(self.sizes, self.depths)) / (1 + is_quadratic)

    @cached_property
    def neighbours(self) -> HostArray:
        """For each node, another of one of its facets, in the mesh's numbering."""
        found = np.empty(len(self.nodes), dtype=np.int64)
        for _, block in self._blocks:
            found[self.nodes.searchsorted(block.nodes)] = np.roll(block.nodes, 1, axis=1)
        return found

    @cached_property
    def adjacency(self) -> Any:
        """The sparse matrix (nodes, nodes) of those that share a facet."""
        return (self.incidence.T @ self.incidence).tocsr()

    def at_nodes(self, by_facet: HostArray) -> HostArray:
        """The mean over the facets around each node."""
        return np.asarray(self.incidence.T @ by_facet / self.incidence.sum(axis=0))

    def node_vectors(self, points: HostArray) -> HostArray:
        """The sum of the area vectors of the facets around each node, with nodes at `points`."""
        return np.asarray(self.incidence.T @ self._area_vectors(points))

    def distortions(self, motion: HostArray) -> HostArray:
        """How far the facets around each node turn or stretch under `motion` (nodes, d)."""
        facets, nodes = self.incidence.nonzero()
        means = self.incidence @ motion / self.incidence.sum(axis=1)[:, None]
        shares = 2 * np.linalg.norm(motion[nodes] - means[facets], axis=1)
        largest = np.zeros(len(self.nodes))
        np.maximum.at(largest, nodes, shares / np.maximum(self.sizes[facets], 1e-300))
        return largest

    def _area_vectors(self, points: HostArray) -> HostArray:
        vectors = np.empty((len(self.facets), self.mesh.dimension))
        for rows, block in self._blocks:
            rule = block.type.rule()
            vectors[rows] = area_vectors(points, block.type, block.nodes, rule).sum(axis=1)
        return vectors

    def _cell_depths(self, normals: HostArray) -> HostArray:
        depths, cells = np.empty(len(self.facets)), self.facets[:, 0]
        for first, block in self.mesh.numbered_blocks():
            rows = np.flatnonzero((cells >= first) & (cells < first + len(block)))
            corners = self.mesh.points[block.corners[cells[rows] - first]]
            depths[rows] = np.ptp(np.einsum("fci,fi->fc", corners, normals[rows]), axis=1)
        return depths

"""Straight segments, and the cells in which their points lie."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.mesh import Mesh
from gpuplast.mesh.search.embedding import Embedding, embed
from gpuplast.mesh.search.locate import locate


class Segment(NamedTuple):
    start: HostArray
    direction: HostArray  # of unit length
    length: float

    def points(self, distances: HostArray) -> HostArray:
        return np.asarray(self.start + distances[:, None] * self.direction)

    def distances(self, points: HostArray) -> HostArray:
        """How far along the segment the foot of each point lies."""
        return np.asarray((points - self.start) @ self.direction)


def embedded_near(mesh: Mesh, points: HostArray, priorities: HostArray | None = None) -> Embedding:
    """As `embed`, but the points at either end may lie on a curved face that the facets cut off."""
    cells, weights = embed(mesh, points, priorities)
    if (cells >= 0).all():
        return Embedding(cells, weights)
    weights = weights.tolil()
    ranks = np.zeros(mesh.cell_count) if priorities is None else priorities
    for inwards in (range(len(points)), reversed(range(len(points)))):
        for row in inwards:
            if cells[row] >= 0:
                break
            try:
                cells[row], shapes = locate(mesh, points[row], ranks)
            except InputError:
                break
            weights[row, next(mesh.split(cells[row : row + 1]))[1].nodes[0]] = shapes
    return Embedding(cells, weights.tocsr())

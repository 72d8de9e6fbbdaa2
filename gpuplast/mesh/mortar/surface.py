"""A set of facets as the mortar integrals need it: tables that hold for any coordinates."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.mortar.pieces import PieceTable, piece_table


class Placed(NamedTuple):
    """The pieces of a surface at given coordinates. All else is measured from their `centres`."""

    centres: HostArray  # (pieces, d)
    corners: HostArray  # (pieces, 2 or 4, d)
    expansions: HostArray  # (pieces, terms, d): see `PieceTable`
    frames: HostArray  # (pieces, d, d): unit tangents as columns, then the outward normal
    radii: HostArray  # zero for a piece that has collapsed
    coordinates: HostArray  # (pieces, width, d): the nodes of its facet


class Surface:
    """The `facets` (cell, side) of a mesh, of any mix of types.

    `facet_nodes` (facets, width) has the nodes of each. A short row repeats its first node, whose
    shape functions are zero there. `nodes` are the distinct ones, sorted.
    """

    def __init__(self, mesh: Mesh, facets: HostArray) -> None:
        blocks = list(facet_blocks(mesh, facets))
        self.facets, self.dimension = facets, mesh.dimension - 1
        self.types: list[CellType] = list(dict.fromkeys(block.type for _, block in blocks))
        self.width = max(facet.node_count for facet in self.types)
        self.type_of = np.empty(len(facets), dtype=int)  # places in `types`
        self.facet_nodes = np.empty((len(facets), self.width), dtype=np.int64)
        for rows, block in blocks:
            self.type_of[rows] = self.types.index(block.type)
            self.facet_nodes[rows] = block.nodes[:, :1]
            self.facet_nodes[rows, : block.type.node_count] = block.nodes
        self.nodes = mesh.distinct_nodes([self.facet_nodes])
        self.is_curved = any(facet.linear_type for facet in self.types)

        tables = [piece_table(facet) for facet in self.types]
        self.table = PieceTable(
            np.vstack([self._widened(table.corners) for table in tables]),
            np.vstack([self._widened(table.position) for table in tables]),
            np.vstack([table.reference for table in tables]),
            np.vstack([self._widened(table.hats) for table in tables]),
        )
        counts = np.array([len(table.corners) for table in tables])
        type_of_row = np.repeat(np.arange(len(tables)), counts)
        # For each piece: its facet, and its row of the table.
        self.facet_of, self.row_of = np.nonzero(self.type_of[:, None] == type_of_row)

        self._powers = np.unique(np.vstack([facet.powers for facet in self.types]), axis=0)
        self._coefficients = np.array([self._coefficients_of(facet) for facet in self.types])

    def placed(self, points: HostArray) -> Placed:
        coordinates = points[self.facet_nodes[self.facet_of]]
        origins = coordinates[:, :1].copy()
        coordinates -= origins  # so that a mesh far from the origin keeps its digits
        expansions = self.table.position[self.row_of] @ coordinates
        centres = origins[:, 0] + expansions[:, 0]
        shifts = centres[:, None] - origins  # as rounded
        coordinates -= shifts
        expansions[:, :1] -= shifts
        corners = self.table.corners[self.row_of] @ coordinates
        along = expansions[:, 1]
        normals = outward(np.moveaxis(expansions[:, 1 : 1 + self.dimension], 0, 2)).T
        radii = np.linalg.norm(corners, axis=2).max(axis=1)
        sizes = np.linalg.norm(normals, axis=1)
        radii[sizes <= 1e-12 * radii**self.dimension] = 0
        normals = normals / np.maximum(sizes, 1e-300)[:, None]
        along = along / np.maximum(np.linalg.norm(along, axis=1), 1e-300)[:, None]
        axes = (
            [along, normals] if self.dimension == 1 else [along, np.cross(normals, along), normals]
        )
        return Placed(centres, corners, expansions, np.stack(axes, axis=2), radii, coordinates)

    def shapes(self, facets: HostArray, at: HostArray) -> HostArray:
        """Shape functions (patches, width, points) `at` (patches, dimension, points) `facets`."""
        return np.asarray(self._coefficients_at(facets) @ self.monomials(at))

    def slopes(self, facets: HostArray, at: HostArray) -> HostArray:
        """The derivatives (dimension, patches, width, points) of `shapes`, by the coordinates."""
        by_axis = [self.monomials(at, axis) for axis in range(self.dimension)]
        return np.stack([self._coefficients_at(facets) @ each for each in by_axis])

    def polynomials(self, facets: HostArray, coordinates: HostArray) -> HostArray:
        """The facets with nodes at `coordinates` (patches, width, d), as factors of `monomials`."""
        return np.asarray(coordinates.swapaxes(1, 2) @ self._coefficients_at(facets))

    def monomials(self, at: HostArray, axis: int | None = None) -> HostArray:
        """(patches, monomials, points), or with an `axis` their derivatives along it."""
        factors = []
        for index, value in enumerate(at.swapaxes(0, 1)):
            factors.append((0, 1, 2 * value) if index == axis else (1, value, value * value))
        found = np.empty((len(self._powers), len(at), at.shape[2]))
        for out, powers in zip(found, self._powers.tolist(), strict=True):
            second = factors[1][powers[1]] if len(powers) > 1 else 1
            np.multiply(factors[0][powers[0]], second, out=out)
        return found.swapaxes(0, 1)

    def _coefficients_at(self, facets: HostArray) -> HostArray:
        return np.asarray(self._coefficients[self.type_of[facets] if len(self.types) > 1 else 0])

    def _coefficients_of(self, facet: CellType) -> HostArray:
        """(width, monomials): the shape functions of one type, in the monomials of all."""
        own = np.linalg.inv(np.prod(facet.nodes[:, None] ** facet.powers, axis=2)).round(9)
        is_same = (self._powers[:, None] == facet.powers).all(axis=2)
        return self._widened(is_same @ own).T

    def _widened(self, by_node: HostArray) -> HostArray:
        lacking = self.width - by_node.shape[-1]
        return np.pad(by_node, [(0, 0)] * (by_node.ndim - 1) + [(0, lacking)])


def outward(tangents: HostArray) -> HostArray:
    """The normal (d, ...) times the Jacobian, from a facet's `tangents` (dimension, d, ...)."""
    if len(tangents) == 1:
        return np.stack([tangents[0, 1], -tangents[0, 0]])
    (a, b, c), (d, e, f) = tangents
    return np.stack([b * f - c * e, c * d - a * f, a * e - b * d])

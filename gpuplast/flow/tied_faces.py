"""Where ties join faces in seepage. No water crosses there, and none stands between the faces."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.flow.exposure import node_mask
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import FACET_KEY, facet_blocks, facet_nodes, is_inner, whole_facets
from gpuplast.mesh.geometry import map_points
from gpuplast.mesh.search.joints import pairs_across
from gpuplast.mesh.selection import select_facets, select_nodes
from gpuplast.model.ties import Tie

PressureIn = Callable[[HostArray, HostArray], HostArray]
"""From the nodes of facets and their shape functions at some points, the pressure at those."""


@dataclass(frozen=True, eq=False)
class TiedFaces:
    """What one tie joins on the `mesh` of the active cells."""

    mesh: Mesh
    links: tuple[HostArray, HostArray]  # pairs of a tied node and a node that it follows
    weights: HostArray  # of each link
    first: HostArray  # the boundary facets whose nodes are all tied
    second: HostArray  # the facets that they follow, which may reach beyond them
    covered: HostArray  # those of `second` whose centre lies across from `first`
    reach: float

    @property
    def nodes(self) -> HostArray:
        """The nodes of both faces, where they meet."""
        return np.concatenate([*self.links, facet_nodes(self.mesh, self.covered)])

    def jumps(self, values: HostArray) -> HostArray:
        """By node: its value less that across from it, or 0 if it is not tied."""
        tied, followed = self.links
        return np.bincount(tied, self.weights * (values[tied] - values[followed]), len(values))

    def pressure_opposite(self, wet_facets: HostArray, levels: HostArray) -> PressureIn:
        """For points of the first face, the pressure of the free water on the second.

        Applied to the first, it cancels that exactly, even on facets that are only partly covered.
        """
        is_wet = is_among(self.second, wet_facets)

        def pressure_in(nodes: HostArray, shapes: HostArray) -> HostArray:
            points = (shapes @ self.mesh.points[nodes]).reshape(-1, self.mesh.dimension)
            pairs = pairs_across(self.mesh, self.second, points, self.reach)
            pressures = np.zeros(len(points))
            at_feet = (pairs.weights * levels[pairs.nodes]).sum(axis=1)
            pressures[pairs.points] = np.maximum(at_feet, 0) * is_wet[pairs.facets]
            return pressures.reshape(len(nodes), -1)

        return pressure_in


def tied_faces(mesh: Mesh, ties: Sequence[Tie]) -> list[TiedFaces]:
    """What the `ties` join on that mesh. Faces that several of them join are in the first."""
    found, taken = [], np.empty((0, 2), dtype=int)
    for tie in ties:
        with suppress(InputError):  # its cells are absent, or its mistake is raised later
            faces = _faces_of(mesh, tie)
            found.append(replace(faces, first=faces.first[~is_among(faces.first, taken)]))
            taken = np.vstack([taken, faces.first, faces.covered])
    return found


def _faces_of(mesh: Mesh, tie: Tie) -> TiedFaces:
    on = np.intersect1d(select_nodes(mesh, tie.on), mesh.nodes_of(np.arange(mesh.cell_count)))
    joint = tie._joint(mesh, on, select_facets(mesh, tie.to, tie.side))
    first = whole_facets(mesh, joint.own_facets, node_mask(mesh, joint.nodes[joint.is_tied]))
    first, covered = first[~is_inner(mesh, first)], joint.facets[:0]
    if len(first):
        centres = np.empty((len(joint.facets), mesh.dimension))
        for rows, block in facet_blocks(mesh, joint.facets):
            at_centre = map_points(mesh.points, block.type, block.nodes, block.type.centre)
            centres[rows] = at_centre[:, 0]
        covered = joint.facets[pairs_across(mesh, first, centres, joint.reach).points]
    weights = joint.weights.tocoo()
    links = joint.nodes[weights.row], weights.col
    return TiedFaces(mesh, links, weights.data, first, joint.facets, covered, joint.reach)


def is_among(facets: HostArray, others: HostArray) -> HostArray:
    """For each of the `facets`, whether it is one of the `others`."""
    return np.isin(facets @ FACET_KEY, others @ FACET_KEY)

"""The force and the moment through a section, from the nodal forces of the cells beside it."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import (
    FACET_KEY,
    facet_corners,
    facet_nodes,
    node_set_classes,
)
from gpuplast.problem.reports import ResolvedSection
from gpuplast.results.bearing import Bearing
from gpuplast.results.free_bodies import FreeBodies, StepForces, cells_touching, moments, sums_by

_NOISE = 1e-3  # of the largest force in a cell nearby: a section with less carries next to nothing


class Resultant(NamedTuple):
    """What the rest of the body exerts through a section, and the section's shape."""

    force: HostArray
    moment: HostArray  # about the centroid. In 2D it has only the component z
    centroid: HostArray
    area: float
    normal: HostArray  # the mean outward one
    doubt: float = 0.0  # the share of its nodal forces that the mesh leaves uncertain

    @classmethod
    def of_nothing(cls, dimension: int) -> "Resultant":
        """That of a section whose cells are absent."""
        zeros = np.zeros(dimension)
        return cls(zeros, np.zeros(2 * dimension - 3), zeros, 0.0, zeros)


def cells_near(section: ResolvedSection, mesh: Mesh, present: HostArray) -> HostArray:
    """The active cells that have a node of the section's active facets."""
    nodes = facet_nodes(mesh, section.facets[present[section.facets[:, 0]]])
    return np.flatnonzero(cells_touching(mesh, nodes) & present)


class SectionForces:
    """One section in one stage. Its `near` cells are among those that `bodies` watches.

    At each of its nodes, the force through it is that of the cells on its side, less what acts on
    those from elsewhere: loads, bars, and their share of a reaction. The section lies just inside
    its side, so whatever acts on the section itself, or on its nodes alone, passes through it.
    """

    def __init__(self, section: ResolvedSection, near: HostArray, bodies: FreeBodies) -> None:
        mesh, self._bodies = bodies.mesh, bodies
        self._facets = section.facets[bodies.present[section.facets[:, 0]]]
        self._nodes = bodies.nodes.searchsorted(facet_nodes(mesh, self._facets))
        facets, across = _facets_and_neighbours(mesh, near)
        is_own = np.isin(facets @ FACET_KEY, self._facets @ FACET_KEY)
        is_own |= (across >= 0) & is_own[across]
        self._own_keys = facets[is_own] @ FACET_KEY
        self._is_side = is_side = self._side(section, near, facets, across, is_own)
        self._is_near = np.isin(np.arange(mesh.cell_count), near)

        is_flank = is_side[facets[:, 0]] & ~is_own
        outer = facets[across < 0]
        self._bearing = Bearing(bodies, outer, across[across < 0])
        self._bears_on_flank = is_flank[across < 0][self._bearing.rows.facets, None]
        # What a stage leaves out of balance fades at the nodes, and all cells there share it.
        slots = np.column_stack([is_side[bodies.cell_of_slot], np.ones(len(bodies.cell_of_slot))])
        on_side, in_all = bodies.summed(bodies.node_of_slot, slots).T
        by_count = np.where(on_side < in_all, on_side / in_all, 0.0)[:, None]
        # What holds cells in their volume is theirs, also at the nodes that they share with others.
        is_driven = bodies.is_driven[bodies.watched.copy_of_slot]
        driven_on_side, driven_in_all = (
            bodies.summed(bodies.node_of_slot, is_driven * column[:, None]) for column in slots.T
        )
        is_ours = (driven_on_side > 0) & (driven_on_side == driven_in_all) & (by_count > 0)
        self._side_shares = np.where(bodies.is_held, 1.0 * is_ours, by_count)
        inner = np.flatnonzero(is_own & (across >= 0))
        pairs = bodies.watched.cells.searchsorted(facets[[inner, across[inner]], 0])
        self.cuts_driven_cells = bool(bodies.is_driven[pairs].all(axis=(0, 2)).any())

        # Where the section ends inside the body, its side also meets other cells beyond its rim.
        is_beyond_rim = is_flank & (across >= 0) & ~is_side[facets[across, 0]]
        self._beyond_rim = facets[is_beyond_rim]
        self._across_rim = facets[across[is_beyond_rim], 0]
        self._is_disputed = self._bearing.is_disputed(self._bears_on_flank)
        self._is_disputed[bodies.facet_nodes(self._beyond_rim).nodes] = True
        self._links, self._link_signs, self._link_stations = self._crossing_links()

    def resultant(self, forces: StepForces) -> Resultant:
        bodies, nodes, is_side = self._bodies, self._nodes, self._is_side
        by_slot, loaded = forces.of_cells - forces.of_bars, forces.on_facets
        on_flanks = is_side[loaded.facets[:, 0]] & ~np.isin(
            loaded.facets @ FACET_KEY, self._own_keys
        )
        unknown = self._unknown(forces)
        through = bodies.summed(bodies.node_of_slot, by_slot * is_side[bodies.cell_of_slot, None])
        through -= bodies.summed(loaded.nodes, loaded.forces * on_flanks[:, None])
        borne, bearers = self._bearing.divided(unknown, forces), self._bearing.rows.nodes
        through -= bodies.summed(bearers, borne * self._bears_on_flank)
        through -= self._side_shares * (unknown - bodies.summed(bearers, borne))
        if len(self._beyond_rim):  # statics does not tell their part from the section's
            through -= bodies.summed(*bodies.by_stress(self._beyond_rim, self._across_rim, forces))
        pulls = self._link_signs[:, None] * forces.in_links[self._links]
        acting = np.vstack([through[nodes], pulls])
        places = np.vstack([forces.places[nodes], forces.stations[self._link_stations]])
        shape = bodies.facet_nodes(self._facets, forces)
        area, normal = shape.areas.sum(), shape.normals.sum(axis=0)
        centroid = places[0] + shape.areas @ (forces.places[shape.nodes] - places[0]) / area
        return Resultant(
            acting.sum(axis=0), moments(places - centroid, acting).sum(axis=0), centroid,
            float(area), normal / (np.linalg.norm(normal) or 1.0), self._doubt(through, forces),
        )  # fmt: skip

    def _doubt(self, through: HostArray, forces: StepForces) -> float:
        """Where statics cannot divide a node's force: how far it is from that of the stress.

        The two agree in a uniform stress, and come together as the cells shrink.
        """
        bodies, nodes = self._bodies, self._nodes
        if not (is_disputed := self._is_disputed[nodes]).any():
            return 0.0
        by_stress = bodies.summed(*bodies.by_stress(self._facets, self._facets[:, 0], forces))
        misfit = np.linalg.norm((through - by_stress)[nodes] * is_disputed, axis=1).sum()
        size = np.linalg.norm(through[nodes], axis=1).sum() + _NOISE * abs(forces.of_cells).max()
        return float(misfit / size) if size else 0.0

    def joining_forces(self, forces: StepForces) -> HostArray:
        """By watched node, what constraints and terms exert on a section along an interface.

        That leaves out loads, reactions and bars. Water presses on the faces of interfaces as a
        load, so it is the effective stress that divides the force where two of them meet.
        """
        unknown, bearing = self._unknown(forces), self._bearing
        dry = forces._replace(pore_pressure=0 * forces.pore_pressure)
        on_flanks = bearing.divided_without_reactions(unknown, dry) * self._bears_on_flank
        on_flanks = self._bodies.summed(bearing.rows.nodes, on_flanks)
        return np.asarray(unknown - forces.reactions - on_flanks)

    def _unknown(self, forces: StepForces) -> HostArray:
        """By watched node, the force that is no load: that of supports, constraints and terms."""
        bodies, loaded = self._bodies, forces.on_facets
        of_cells = bodies.summed(bodies.node_of_slot, forces.of_cells - forces.of_bars)
        return np.asarray(of_cells - forces.on_nodes - bodies.summed(loaded.nodes, loaded.forces))

    def _side(
        self, section: ResolvedSection, near: HostArray, facets: HostArray, across: HostArray,
        is_own: HostArray,
    ) -> HostArray:  # fmt: skip
        """The mask of the near cells on the section's side. Some meet it only at a node."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        mesh = self._bodies.mesh
        is_side, owners = np.zeros(mesh.cell_count, dtype=bool), self._facets[:, 0]
        joins = (across >= 0) & ~is_own
        pairs = near.searchsorted(facets[joins, 0]), near.searchsorted(facets[across[joins], 0])
        pieces = connected_components(coo_array((joins[joins], pairs), (len(near),) * 2))[1]
        is_joined = np.isin(pieces, pieces[near.searchsorted(owners)])
        opposite = np.setdiff1d(facets[is_own, 0], owners)
        cuts_through = not is_joined[near.searchsorted(opposite)].any()
        if cuts_through and (len(opposite) or section.side is None):
            is_side[near] = is_joined
        elif section.side is not None:
            is_side[near] = np.isin(near, section.side)
        else:
            is_side[near] = self._heights(mesh.centroids[near]) < 0
            is_side[opposite] = False
        is_side[owners] = True
        return is_side

    def _heights(self, points: HostArray) -> HostArray:
        """How far each point lies outside the side, from the nearest facet of the section."""
        from scipy.spatial import KDTree

        bodies, count = self._bodies, len(self._facets)
        shape = bodies.facet_nodes(self._facets)
        places = bodies.mesh.points[bodies.nodes[shape.nodes]]
        centres = sums_by(shape.facets, places, count) / np.bincount(shape.facets)[:, None]
        nearest = KDTree(centres).query(points)[1]
        normals = sums_by(shape.facets, shape.normals, count)[nearest]
        return np.asarray(((points - centres[nearest]) * normals).sum(axis=1))

    def _crossing_links(self) -> tuple[HostArray, HostArray, HostArray]:
        """The links of bars that cross, 1 or −1 as they start or end on the side, and their starts.

        A station in a near cell is on the side if that cell is, since that is where its force went.
        """
        if not (bars := self._bodies.problem.bars):
            return np.empty(0, dtype=int), np.empty(0), np.empty(0, dtype=int)
        chains, mesh = bars.chains, self._bodies.mesh
        ends = np.column_stack([chains.links, chains.links + 1])
        links, shares, outwards = _piercings(mesh, self._facets, chains.points[ends])
        is_near, is_side = (
            mask[chains.cells[ends[links]]] for mask in (self._is_near, self._is_side)
        )
        is_behind = (np.array([0.0, 1.0]) < shares[:, None]) == outwards[:, None]
        is_reached = (shares > -1e-6) & (shares < 1 + 1e-6)
        is_inside = np.where(is_near, is_side, is_behind)
        signs = 1.0 * is_inside[:, 0] - is_inside[:, 1]
        crosses = (is_reached | is_near.all(axis=1)) & (signs != 0)
        # A link through an edge meets two facets, but counts once.
        distinct = np.unique(np.column_stack([links, signs])[crosses].astype(int), axis=0)
        return distinct[:, 0], 1.0 * distinct[:, 1], chains.links[distinct[:, 0]]


def _facets_and_neighbours(mesh: Mesh, cells: HostArray) -> tuple[HostArray, HostArray]:
    """All facets of the cells, and for each the row of that which lies on it, or −1."""
    facets = np.vstack([
        np.column_stack([numbers, np.full(len(numbers), side)])
        for numbers, block in mesh.split(cells)
        for side in range(len(block.type.sides))
    ])  # fmt: skip
    classes = node_set_classes(facet_corners(mesh, facets))
    rows, sums = np.arange(len(facets)), np.bincount(classes, np.arange(len(facets))).astype(int)
    return facets, np.where(np.bincount(classes)[classes] == 2, sums[classes] - rows, -1)


def _piercings(
    mesh: Mesh, facets: HostArray, segments: HostArray
) -> tuple[HostArray, HostArray, HostArray]:
    """Where the lines of `segments` (n, 2, d) pass through flat images of the facets.

    Returns the segment, the share of its length from its start, and whether it runs outwards.
    """
    corners, d = facet_corners(mesh, facets), mesh.dimension
    simplices = np.vstack([corners[:, :d], corners[corners[:, 3] >= 0][:, [0, 2, 3][:d]]])
    vertices = mesh.points[simplices]
    lows, highs, reach = vertices.min(axis=1), vertices.max(axis=1), np.ptp(vertices, axis=1).max()
    starts, ends = segments.min(axis=1) - reach / 4, segments.max(axis=1) + reach / 4
    nearby = np.flatnonzero(
        ((starts <= highs.max(axis=0)) & (ends >= lows.min(axis=0))).all(axis=1)
    )
    rows, met = np.nonzero(((starts[nearby, None] <= highs) & (ends[nearby, None] >= lows)).all(2))
    rows, first = nearby[rows], vertices[met, 0]
    along = segments[rows, 1] - segments[rows, 0]
    axes = np.concatenate([along[:, None], first[:, None] - vertices[met, 1:]], axis=1)
    volumes = np.linalg.det(axes) * (-1) ** (d - 1)  # the line's direction · the outward normal
    is_oblique = abs(volumes) > 1e-9 * np.linalg.norm(axes, axis=2).prod(axis=1)
    rows, gaps = rows[is_oblique], (first - segments[rows, 0])[is_oblique]
    shares, *weights = np.linalg.solve(axes[is_oblique].swapaxes(1, 2), gaps[..., None])[..., 0].T
    is_within = (np.min(weights, axis=0) > -1e-6) & (np.sum(weights, axis=0) < 1 + 1e-6)
    return rows[is_within], shares[is_within], volumes[is_oblique][is_within] > 0

"""The axial force, shear and bending moment along a member, by the statics of its free body.

At each station, they balance all that acts on the member before it. No cells need to end there: a
force on a facet or in a cell is spread evenly over the stretch of the axis that this covers.
"""

from typing import Literal, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.mesh.facets import FACET_KEY, facet_corners, facets_with_corners, surface_of
from gpuplast.mesh.subset import only_cells
from gpuplast.problem.reports import ResolvedDiagram
from gpuplast.problem.reports.segments import embedded_near
from gpuplast.results.bearing import Bearing
from gpuplast.results.columns import Table, named
from gpuplast.results.free_bodies import FreeBodies, StepForces, moments, sums_by

_MOST_STATIONS = 201
_JUMP = 1e-6  # of the largest force: a smaller one gets no second row


class _Spread(NamedTuple):
    """Forces on the member, each spread over the axis from `starts` to `ends`."""

    starts: HostArray
    ends: HostArray
    forces: HostArray
    moments: HostArray  # about the start of the axis
    leads: HostArray  # the sum of the forces, each times its distance from `starts`


class DiagramForces:
    """One diagram in one stage. `bodies` watches its active `cells`, and those beside them."""

    def __init__(self, diagram: ResolvedDiagram, cells: HostArray, bodies: FreeBodies) -> None:
        mesh, self._bodies, self._axis = bodies.mesh, bodies, diagram.axis
        self._is_member = is_member = np.isin(np.arange(mesh.cell_count), cells)
        self._slots = np.flatnonzero(is_member[bodies.cell_of_slot])
        self._cell_of_slot = cells.searchsorted(bodies.cell_of_slot[self._slots])
        self._nodes = np.unique(bodies.node_of_slot[self._slots])
        self._distances = self._axis.distances(mesh.points[bodies.nodes])  # of the watched nodes
        self._cell_spans = self._spans(self._cell_of_slot, bodies.node_of_slot[self._slots])

        surface = surface_of(mesh, is_member)
        sides = facets_with_corners(mesh, facet_corners(mesh, surface))[..., 0]
        is_inner = (sides[:, 0] != sides[:, 1]) & bodies.present[sides].all(axis=1)
        self._bearing = Bearing(
            bodies, surface, np.where(is_inner, sides.sum(1) - surface[:, 0], -1)
        )
        self._surface = self._bearing.rows
        self._surface_spans = self._spans(self._surface.facets, self._surface.nodes)
        # What holds a cell in its volume stays at the nodes, and is not spread over its facets.
        owners = bodies.watched.cells.searchsorted(surface[self._surface.facets, 0])
        self._can_bear = ~bodies.is_driven[owners]
        is_rigid = bodies.is_rigid[bodies.watched.cells.searchsorted(cells)]
        self.has_rigid_cells = bool(is_rigid.all(axis=1).any())
        # Round the axis of symmetry, the radial forces and their moments cancel.
        radii = self._axis.points(np.array([0, self._axis.length]))[:, 0]
        is_ring = bodies.problem.kinematics.axisymmetric
        self._is_revolved = is_ring and abs(radii).max() <= mesh.slack

        self._links, self._link_signs, self._link_stations = self._leaving_links()
        # The moment may peak between two stations, so each gap has further ones that are searched.
        listed = self._choose_stations(cells)
        self._stride = max(_MOST_STATIONS // len(listed), 1)
        steps = np.arange((len(listed) - 1) * self._stride + 1) / self._stride
        self._stations = np.interp(steps, np.arange(len(listed)), listed)
        on_axis = embedded_near(only_cells(mesh, is_member), self._axis.points(self._stations))
        self._is_embedded, self._weights = on_axis.cells >= 0, on_axis.weights[:, bodies.nodes]

    def table(self, forces: StepForces) -> Table:
        """A row for each station, two where a force acts at it alone, and one at a peak between."""
        axis, stations, slack = self._axis, self._stations, self._bodies.mesh.slack
        places = axis.points(stations)
        tangents, centres = np.tile(axis.direction, (len(stations), 1)), places
        if self._bodies.problem.kinematics.is_finite and self._is_embedded.sum() > 1:
            known, moved = stations[self._is_embedded], (self._weights @ forces.places)
            centres = np.column_stack(
                [np.interp(stations, known, x) for x in moved[self._is_embedded].T]
            )
            order: Literal[1, 2] = 2 if len(stations) > 2 else 1
            tangents = np.gradient(centres, stations, axis=0, edge_order=order)
            tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        spread = self._spread(forces)
        before, after = (self._resultants(spread, centres, tangents, by) for by in (-slack, slack))
        if self._is_revolved:
            for force, moment in (before, after):
                force[:, 0] = moment[:] = 0.0
        is_kept = np.ones((len(stations), 2), dtype=bool)
        jumps = abs(after[0] - before[0]).max(axis=1)
        is_kept[:, 1] = jumps > _JUMP * max(abs(before[0]).max(), abs(after[0]).max())
        is_kept[0], is_kept[-1] = (False, True), (True, False)
        rows = np.nonzero(is_kept)[0]
        force, moment = (
            np.stack(pair, axis=1)[is_kept] for pair in zip(before, after, strict=True)
        )
        motion = np.where(self._is_embedded[:, None], self._weights @ forces.displacement, np.nan)
        table = {"distance": stations[rows], **named("", "xyz", places[rows].T)}
        table |= named("u", "xyz", motion[rows].T) | _in_member_axes(force, moment, tangents[rows])
        is_listed, sizes = rows % self._stride == 0, abs(table["moment"])
        noise = _JUMP * (sizes.max() + axis.length * abs(force).max())
        is_listed[sizes.argmax()] |= sizes.max() > sizes[is_listed].max() + noise
        return {key: column[is_listed] for key, column in table.items()}

    def _resultants(
        self, spread: _Spread, centres: HostArray, tangents: HostArray, shift: float
    ) -> tuple[HostArray, HostArray]:
        """What the rest exerts just before or after each station, with the moment about that."""
        force, moment = np.zeros_like(centres), np.zeros((len(centres), spread.moments.shape[1]))
        lengths, is_point = spread.ends - spread.starts, spread.ends - spread.starts <= abs(shift)
        for chunk in chunks(len(centres), 2**21 // max(len(lengths), 1)):
            passed = self._stations[chunk, None] - spread.starts
            shares = (passed / np.where(is_point, 1.0, lengths)).clip(0, 1)
            shares[:, is_point] = passed[:, is_point] + shift > 0
            force[chunk] = -shares @ spread.forces
            # The part of a force that has been passed acts nearer to the start than the whole.
            nearer = moments(tangents[chunk], (shares * (1 - shares)) @ spread.leads)
            moment[chunk] = nearer - shares @ spread.moments
        return force, moment - moments(centres - self._axis.start, force)

    def _spread(self, forces: StepForces) -> _Spread:
        bodies, slots, surface = self._bodies, self._slots, self._surface
        slot_nodes, of_cells = bodies.node_of_slot[slots], forces.of_cells[slots]
        is_own = self._is_member[forces.on_facets.facets[:, 0]]
        facets, loaded, loads = (each[is_own] for each in forces.on_facets)
        external = bodies.summed(slot_nodes, of_cells - forces.of_bars[slots])
        external -= bodies.summed(loaded, loads)
        borne = self._bearing.divided(external - forces.on_nodes, forces) * self._can_bear
        at_nodes = (external - bodies.summed(surface.nodes, borne))[self._nodes]
        by_facet = np.unique(facets @ FACET_KEY, return_inverse=True)[1]
        # A cell's forces sum to the opposite of its loads, and of the hoop force on a ring.
        in_cells = self._grouped(
            forces, self._cell_of_slot, slot_nodes, -of_cells, self._cell_spans
        )
        halves = (in_cells.ends - in_cells.starts)[:, None] / 2
        parts = [
            in_cells._replace(leads=halves * in_cells.forces),
            self._grouped(forces, by_facet, loaded, loads, self._spans(by_facet, loaded)),
            self._grouped(forces, surface.facets, surface.nodes, borne, self._surface_spans),
            self._at_points(self._distances[self._nodes], forces.places[self._nodes], at_nodes),
        ]
        if bars := bodies.problem.bars:
            distances = self._axis.distances(bars.chains.points[self._link_stations])
            pulls = self._link_signs[:, None] * forces.in_links[self._links]
            parts.append(self._at_points(distances, forces.stations[self._link_stations], pulls))
        return _Spread(*map(np.concatenate, zip(*parts, strict=True)))

    def _grouped(
        self, step: StepForces, groups: HostArray, nodes: HostArray, forces: HostArray,
        spans: HostArray,
    ) -> _Spread:  # fmt: skip
        """The `forces` at some `nodes`, summed over the cells or facets that are their `groups`."""
        about_start = moments(step.places[nodes] - self._axis.start, forces)
        leads = (self._distances[nodes] - spans[0, groups])[:, None] * forces
        sums = (sums_by(groups, each, spans.shape[1]) for each in (forces, about_start, leads))
        return _Spread(spans[0], spans[1], *sums)

    def _at_points(self, distances: HostArray, places: HostArray, forces: HostArray) -> _Spread:
        about_start = moments(places - self._axis.start, forces)
        return _Spread(distances, distances, forces, about_start, np.zeros_like(forces))

    def _spans(self, groups: HostArray, nodes: HostArray) -> HostArray:
        """The least and the greatest distance (2, groups) of the nodes of each group."""
        spans = np.outer([np.inf, -np.inf], np.ones(groups.max(initial=-1) + 1))
        np.minimum.at(spans[0], groups, self._distances[nodes])
        np.maximum.at(spans[1], groups, self._distances[nodes])
        return spans

    def _leaving_links(self) -> tuple[HostArray, HostArray, HostArray]:
        """The links with one end in the member, 1 or −1 as that is their start, and that station.

        Bars that lie within the member are part of it.
        """
        if not (bars := self._bodies.problem.bars):
            return np.empty(0, dtype=int), np.empty(0), np.empty(0, dtype=int)
        chains, is_inside = bars.chains, 1.0 * self._is_member[bars.chains.cells]
        signs = is_inside[chains.links] - is_inside[chains.links + 1]
        links = np.flatnonzero(signs)
        return links, signs[links], chains.links[links] + (signs[links] < 0)

    def _choose_stations(self, cells: HostArray) -> HostArray:
        """The distances of the corners of the cells, if they are few, and of the ends of bars."""
        axis, mesh, bars = self._axis, self._bodies.mesh, self._bodies.problem.bars
        corners = mesh.distinct_nodes([block.corners for _, block in mesh.split(cells)])
        stations = _distinct(axis.distances(mesh.points[corners]), axis.length, mesh.slack)
        if len(stations) > _MOST_STATIONS:
            stations = np.linspace(0, axis.length, _MOST_STATIONS)
        if bars:
            stations = np.append(stations, axis.distances(bars.chains.points[self._link_stations]))
        return _distinct(stations, axis.length, mesh.slack)


def _distinct(distances: HostArray, length: float, slack: float) -> HostArray:
    """0, the `length`, and the distances between that are clearly apart."""
    inner = np.sort(distances[(distances > 2 * slack) & (distances < length - 2 * slack)])
    return np.concatenate([[0.0], inner[np.diff(inner, prepend=0.0) > 2 * slack], [length]])


def _in_member_axes(force: HostArray, moment: HostArray, tangents: HostArray) -> Table:
    axial, across = (force * tangents).sum(axis=1), moments(tangents, force)
    if tangents.shape[1] == 2:
        return {"axial": axial, "shear": across[:, 0], "moment": moment[:, 0]}
    return {
        "axial": axial,
        "shear": np.linalg.norm(across, axis=1),
        "moment": np.linalg.norm(moments(tangents, moment), axis=1),
        "torque": (moment * tangents).sum(axis=1),
        **named("f", "xyz", force.T),
        **named("m", "xyz", moment.T),
    }

"""The nodal forces of some cells, each by itself, from which any free body of them is summed.

They are the very forces that the solver has balanced. So a free body is in equilibrium to the
solver's tolerance, however coarse the mesh, and whatever the material does.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, distinct
from gpuplast.materials import voigt
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors
from gpuplast.problem.constraints import BARS
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage
from gpuplast.results.bars import EndedLinks, link_pulls
from gpuplast.results.cell_loads import Copies, FacetForces, StageLoads
from gpuplast.terms.body import Body


class StepForces(NamedTuple):
    """The forces of an accepted step on the watched cells. Nodes count among `FreeBodies.nodes`."""

    displacement: HostArray  # by node, as it is reported
    places: HostArray  # by node: where the forces act, which at finite strain is the deformed place
    of_cells: HostArray  # by slot: the internal force, less the loads in the cell's volume
    of_bars: HostArray  # by slot: what the bars in a cell exert on it
    on_facets: FacetForces
    on_nodes: HostArray
    reactions: HostArray  # by node: the force of the supports
    in_links: HostArray  # by link: its pull on its start, for all the bars that it stands for
    stations: HostArray  # the places of the stations of bars, which move as `places` do
    pore_pressure: HostArray  # by cell


class FacetNodes(NamedTuple):
    """A row for each node of some facets."""

    facets: HostArray  # the row of its facet
    nodes: HostArray
    areas: HostArray  # ∫ N dA
    normals: HostArray  # ∫ N n dA
    sizes: HostArray  # the area of its facet


class FreeBodies:
    """Reads the forces of the active `cells` of one stage. All ranks get all of them."""

    def __init__(
        self, problem: Problem, body: Body, stage: int, resolved: ResolvedStage, cells: HostArray,
        ended_links: EndedLinks,
    ) -> None:  # fmt: skip
        self._ended_links = ended_links
        self.problem, self.mesh, self.present = problem, problem.mesh, resolved.active.present
        self._body, self._stage, self._resolved = body, stage, resolved
        self.watched = watched = Copies.of(problem.mesh, cells)
        self.nodes = distinct([watched.nodes])
        self.node_of_slot = self.nodes.searchsorted(watched.nodes)
        self.cell_of_slot = cells[watched.copy_of_slot]
        self._loads = StageLoads(problem, stage, resolved.active, watched, body.backend.ranks)
        self._rows = {}  # of the watched cells in each element block
        for block in body.solid.present:
            if len(rows := np.flatnonzero(np.isin(block.region.cells[block.order], cells))):
                self._rows[block] = rows

    def read(self, time: float, load_factor: float, force: Array) -> StepForces:
        """`force` is the external one that the step has balanced."""
        body, watched, d = self._body, self.watched, self.mesh.dimension
        vars(self).pop("_mean_stresses", None)
        moved = body.at_nodes(self.nodes, body.nodal_displacement())
        places, deformed = self.mesh.points[self.nodes], None
        internal, nodal = np.zeros((len(watched.nodes), d)), body.nodal(body.accepted.displacement)
        if self.problem.kinematics.is_finite:
            places = places + body.at_nodes(self.nodes, nodal)
            deformed = self._deformed(places)
        for block, rows in self._rows.items():
            count = block.connectivity.type.node_count  # inner nodes are in balance by themselves
            slots = watched.slots_of(block.region.cells[block.order[rows]], count)
            for term in body.terms:
                if (forces := term.cell_forces(block, rows, nodal)) is not None:
                    internal[slots] += forces[:, :count]
        loads = self._loads.at(time, load_factor, deformed)
        on_nodes = np.zeros_like(places)
        on_nodes[self.node_of_slot] = loads.on_nodes
        none = FacetForces(np.empty((0, 2), dtype=int), np.empty(0, dtype=int), np.empty((0, d)))
        facets, nodes, forces = map(np.concatenate, zip(none, *loads.on_facets, strict=True))
        in_links, stations = link_pulls(self.problem, body)
        self._ended_links.add_fading_pulls(self._stage, time, in_links)
        reactions = body.at_nodes(self.nodes, body.reaction(force))
        return StepForces(
            moved, places, body.backend.ranks.reduce(internal) - loads.in_cells,
            self._of_bars(in_links), FacetForces(facets, self.nodes.searchsorted(nodes), forces),
            on_nodes, reactions, in_links, stations, loads.pore_pressure,
        )  # fmt: skip

    @cached_property
    def _mean_stresses(self) -> HostArray:
        """The mean effective stress (cells, components) of each watched cell."""
        body, backend = self._body, self._body.backend
        means = np.zeros((len(self.watched.cells), body.layout.components))
        for block, rows in self._rows.items():
            count, in_region = block.points_per_cell, block.order[rows]
            points = backend.to_device((rows[:, None] * count + np.arange(count)).ravel())
            stress = body.solid.points[body.layout.blocks.index(block)].stress.take(points, axis=1)
            by_cell = backend.to_host(stress).reshape(-1, len(rows), count)
            volumes = block.region.volumes[in_region]
            places = self.watched.cells.searchsorted(block.region.cells[in_region])
            means[places] = ((by_cell * volumes).sum(axis=2) / volumes.sum(axis=1)).T
        return np.asarray(backend.ranks.reduce(means))

    def _deformed(self, places: HostArray) -> HostArray:
        """The points of the mesh, with the watched nodes at `places`."""
        points = self.mesh.points.copy()
        points[self.nodes] = places
        return points

    def summed(self, nodes: HostArray, values: HostArray) -> HostArray:
        """The sums (watched nodes, columns) of rows that belong to those `nodes`."""
        return sums_by(nodes, values, len(self.nodes))

    def facet_nodes(self, facets: HostArray, step: StepForces | None = None) -> FacetNodes:
        """The nodes of facets of the watched cells: undeformed, or as they are in a `step`."""
        kinematics, d = self.problem.kinematics, self.mesh.dimension
        points = self._deformed(step.places) if step and kinematics.is_finite else self.mesh.points
        none = np.empty(0, dtype=int)
        found = [FacetNodes(none, none, np.empty(0), np.empty((0, d)), np.empty(0))]
        for rows, block in facet_blocks(self.mesh, facets):
            rule, count = block.type.finest_rule, block.type.node_count
            vectors = area_vectors(points, block.type, block.nodes, rule)
            vectors *= np.asarray(kinematics.extent(points, block, rule))[..., None]
            shapes, sizes = block.type.values(rule.points), np.linalg.norm(vectors, axis=2)
            nodes = self.nodes.searchsorted(block.nodes.ravel())
            by_node = (sizes @ shapes).ravel(), (shapes.T @ vectors).reshape(-1, d)
            found.append(
                FacetNodes(rows.repeat(count), nodes, *by_node, sizes.sum(1).repeat(count))
            )
        return FacetNodes(*map(np.concatenate, zip(*found, strict=True)))

    def by_stress(
        self, facets: HostArray, cells: HostArray, step: StepForces
    ) -> tuple[HostArray, HostArray]:
        """The nodes of the facets, and their forces under the mean total stress of the `cells`."""
        d, places = self.mesh.dimension, self.watched.cells.searchsorted(cells)
        stresses = self._mean_stresses[places]
        stresses[:, :3] -= step.pore_pressure[places, None]
        rows = self.facet_nodes(facets, step)
        tensors = stresses[rows.facets][:, voigt.PLACES[:d, :d]]
        return rows.nodes, np.einsum("nij,nj->ni", tensors, rows.normals)

    @property
    def is_held(self) -> HostArray:
        """The mask (watched nodes, d) of where a support, a constraint or a term can act."""
        return np.asarray(self.is_supported | self.is_attached)

    @cached_property
    def is_supported(self) -> HostArray:
        """The mask (watched nodes, d) of where a support can act."""
        directions = self.problem.stages.supported_directions(self._stage)[self.nodes]
        return np.asarray(directions.diagonal(axis1=1, axis2=2) > 1e-12)

    @cached_property
    def is_attached(self) -> HostArray:
        """The mask (watched nodes, 1) of where a constraint or a term can act."""
        stages, resolved, d = self.problem.stages, self._resolved, self.mesh.dimension
        is_attached = np.asarray(resolved.is_eliminated.any(axis=1))
        if resolved.elimination:
            followed = resolved.elimination.constraint_matrix[resolved.is_eliminated.ravel()]
            is_attached[followed.tocoo().col // d] = True
        for key, is_acting in resolved.acting_elements.items():
            if key != BARS:
                is_attached[stages.constraints.terms[key].incidence[is_acting].indices] = True
        return np.asarray(is_attached[self.nodes, None])

    @cached_property
    def is_rigid(self) -> HostArray:
        """The mask (watched cells, d) of where all nodes of a cell follow a reference point."""
        resolved, d = self._resolved, self.mesh.dimension
        follows = np.zeros(resolved.is_eliminated.size, dtype=bool)
        if resolved.elimination:
            entries = resolved.elimination.constraint_matrix.tocoo()
            follows[entries.row[entries.col // d >= self.mesh.node_count]] = True
        return self._at_all_nodes(follows.reshape(-1, d)[self.nodes])

    @cached_property
    def is_driven(self) -> HostArray:
        """The mask (watched cells, d) of where a cell is rigid, or supported at all its nodes.

        What holds such a cell acts in its volume, and takes the place of its stress.
        """
        return np.asarray(self.is_rigid | self._at_all_nodes(self.is_supported))

    def _at_all_nodes(self, by_node: HostArray) -> HostArray:
        lacking = 1.0 * ~by_node[self.node_of_slot]
        return np.asarray(sums_by(self.watched.copy_of_slot, lacking, len(self.watched.cells)) == 0)

    def _of_bars(self, in_links: HostArray) -> HostArray:
        """Each station passes the forces of its two links on to the nodes of its cell."""
        slots, d = len(self.watched.nodes), self.mesh.dimension
        if not self.problem.bars:
            return np.zeros((slots, d))
        chains = self.problem.bars.chains
        pulls = np.zeros_like(chains.points)
        pulls[chains.links] += in_links
        pulls[chains.links + 1] -= in_links
        stations = np.flatnonzero(np.isin(chains.cells, self.watched.cells))
        weights = chains.weights[stations].tocoo()
        stations, count = stations[weights.row], np.int64(self.mesh.node_count)
        keys = self.cell_of_slot * count + self.watched.nodes
        order = np.argsort(keys)
        at = order[keys[order].searchsorted(chains.cells[stations] * count + weights.col)]
        return sums_by(at, weights.data[:, None] * pulls[stations], slots)


def sums_by(groups: HostArray, values: HostArray, count: int) -> HostArray:
    """The sums (count, columns) of the rows of `values` in each group."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T]) * 1.0


def moments(arms: HostArray, forces: HostArray) -> HostArray:
    """The cross products, which in 2D have the one component z."""
    if arms.shape[-1] == 3:
        return np.asarray(np.cross(arms, forces))
    return np.asarray(arms[..., :1] * forces[..., 1:] - arms[..., 1:] * forces[..., :1])


def cells_touching(mesh: Mesh, nodes: HostArray) -> HostArray:
    """The mask of the cells that have any of the `nodes`."""
    is_chosen = np.zeros(mesh.node_count, dtype=bool)
    is_chosen[nodes] = True
    return np.concatenate([is_chosen[block.nodes].any(axis=1) for block in mesh.blocks])

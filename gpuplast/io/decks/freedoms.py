"""What a deck's nodes and directions mean in its model. Those of no cell become references."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import GLOBAL, System, transform_of
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.model.nodes import Reference
from gpuplast.model.rules import FormerRule

DIRECTIONS = 6
"""A deck's node times this, plus a direction from 0, is the key of a degree of freedom."""
_NO_COMPONENT = 1e-9  # of a unit vector


class Gauges(NamedTuple):
    """Degrees of freedom, as `vectors` · u[`rows`] in the terms of `Nodes`. Angles are radians.

    The row is −1 where the model has no such freedom.
    """

    rows: HostArray
    vectors: HostArray


class Freedoms:
    """A deck's degrees of freedom. Its nodes go by their row in the whole deck."""

    def __init__(self, numbering: Numbering, formulations: CellFormulations, dialect: str) -> None:
        self._numbering, mesh = numbering, numbering.mesh
        self.first_reference = mesh.node_count + len(formulations.inner_points)
        self.is_axisymmetric = formulations.kinematics.axisymmetric
        self.is_finite = formulations.kinematics.is_finite
        self.turns_as_ccx = self.is_finite and dialect == "calculix"
        """Whether a moment works on the rotation vector, and a coupling keeps its directions."""
        self.references: list[Reference] = []
        self.is_rigid_centre = np.zeros(len(numbering.points), dtype=bool)
        """Which nodes stand for a body that turns, though they lack the directions 4 to 6."""
        # For directions 1 to 3, and for 4 to 6: the model's row, or −1.
        self.rows = np.column_stack([numbering.mesh_nodes, np.full(len(numbering.points), -1)])
        self.systems: list[System] = [GLOBAL]
        self.system_of = np.zeros(len(numbering.points), dtype=int)

    def transform(self, keyword: Keyword) -> None:
        self.systems.append(transform_of(keyword))
        nodes = self._numbering.nodes(keyword, [keyword.option("NSET")])[1]
        self.system_of[nodes] = len(self.systems) - 1

    def reference(self, node: int | None, turns: bool, label: str = "") -> str:
        """The name of the reference point that a node is from now on, or of a new one."""
        if node is not None and self.rows[node, 0] >= self.first_reference:
            row = int(self.rows[node, 0])
        else:
            row = self.first_reference + 2 * len(self.references)
            name = label if node is None else f"node {self._numbering.labels[node]}"
            at = (
                self._numbering.mesh.bounds.mean(axis=0)
                if node is None
                else self._numbering.points[node]
            )
            is_taken = self._numbering.shares_labels or node is None
            name += f" ({len(self.references) + 1})" * is_taken
            self.references.append(
                Reference(name, tuple(at[: self._numbering.mesh.dimension].tolist()))
            )
        if node is not None:
            self.rows[node] = row, row + 1 if turns else self.rows[node, 1]
            self.is_rigid_centre[node] = self.rows[node, 1] < 0
        return self.name(row)

    def include(self, nodes: HostArray) -> None:
        """Make a reference point of each node that is in no cell."""
        for node in np.unique(nodes[self.rows[nodes, 0] < 0]).tolist():
            self.reference(node, turns=False)
            self.is_rigid_centre[node] = False

    def name(self, row: int) -> str:
        return self.references[(row - self.first_reference) // 2].name

    def is_turn(self, rows: HostArray) -> HostArray:
        return np.asarray((rows >= self.first_reference) & ((rows - self.first_reference) % 2 == 1))

    def rows_of(self, keys: HostArray, system: System | None = None) -> HostArray:
        """The model's row for each key: −1 for a solid node's rotation, or out of the plane.

        The directions are those of `system`, or by default those of each node's *TRANSFORM.
        """
        nodes, directions = np.divmod(keys, DIRECTIONS)
        rows = self.rows[nodes, directions // 3]
        if self._numbering.mesh.dimension == 3:
            return np.asarray(rows)
        if FormerRule.DECK_SUPPORTS in self._numbering.former_rules:
            return np.where(self.is_turn(rows) == (directions % 3 == 2), rows, -1)
        is_along_plane, is_across = self._parts(keys, system)
        return np.where(np.where(self.is_turn(rows), is_across, is_along_plane), rows, -1)

    def is_oblique(self, keys: HostArray) -> HostArray:
        """Which directions of a 2D model are neither in its plane nor normal to it."""
        if self._numbering.mesh.dimension == 3:
            return np.zeros(len(keys), dtype=bool)
        return np.asarray(np.logical_and(*self._parts(keys, None)))

    def axes(self, nodes: HostArray) -> HostArray:
        """The axes (nodes, 3, 3) of each node's *TRANSFORM."""
        found = np.empty((len(nodes), 3, 3))
        for index, places in rows_by_value(self.system_of[nodes]):
            found[places] = self.systems[index].at(self._numbering.points[nodes[places]])
        return found

    def gauges(self, keys: HostArray, system: System | None = None) -> Gauges:
        mesh = self._numbering.mesh
        rows, vectors = self.rows_of(keys, system), self._directions(keys, system)
        turns = self.is_turn(rows)
        vectors[turns] = vectors[turns][:, :: 1 if mesh.dimension == 3 else -1] / mesh.diagonal
        return Gauges(rows, vectors[:, : mesh.dimension])

    def _directions(self, keys: HostArray, system: System | None) -> HostArray:
        """The unit vector (keys, 3) along or about which each key moves."""
        nodes, directions = np.divmod(keys, DIRECTIONS)
        axes = self.axes(nodes) if system is None else system.at(self._numbering.points[nodes])
        return np.asarray(axes[np.arange(len(keys)), directions % 3])

    def _parts(self, keys: HostArray, system: System | None) -> tuple[HostArray, HostArray]:
        """Whether the direction of each key has a part in the x-y plane, and one along z."""
        has_part = np.abs(self._directions(keys, system)) > _NO_COMPONENT
        return has_part[:, 0] | has_part[:, 1], has_part[:, 2]

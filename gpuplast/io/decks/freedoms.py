"""What a deck's nodes and directions mean in its model. Those of no cell become references."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import GLOBAL, System, transform_of
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.model.nodes import Reference

DIRECTIONS = 6
"""A deck's node times this, plus a direction from 0, is the key of a degree of freedom."""


class Gauges(NamedTuple):
    """Degrees of freedom, as `vectors` · u[`rows`] in the terms of `Nodes`. Angles are radians.

    The row is −1 where the model has no such freedom.
    """

    rows: HostArray
    vectors: HostArray


class Freedoms:
    """A deck's degrees of freedom. Its nodes go by their row in the whole deck."""

    def __init__(self, numbering: Numbering, formulations: CellFormulations) -> None:
        self._numbering, mesh = numbering, numbering.mesh
        self.first_reference = mesh.node_count + len(formulations.inner_points)
        self.references: list[Reference] = []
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
        return self.name(row)

    def include(self, nodes: HostArray) -> None:
        """Make a reference point of each node that is in no cell."""
        for node in np.unique(nodes[self.rows[nodes, 0] < 0]).tolist():
            self.reference(node, turns=False)

    def name(self, row: int) -> str:
        return self.references[(row - self.first_reference) // 2].name

    def is_turn(self, rows: HostArray) -> HostArray:
        return np.asarray((rows >= self.first_reference) & ((rows - self.first_reference) % 2 == 1))

    def rows_of(self, keys: HostArray) -> HostArray:
        """The model's row for each key: −1 for a solid node's rotation, or out of the plane."""
        nodes, directions = np.divmod(keys, DIRECTIONS)
        rows = self.rows[nodes, directions // 3]
        if self._numbering.mesh.dimension == 2:
            rows[self.is_turn(rows) != (directions % 3 == 2)] = -1
        return np.asarray(rows)

    def axes(self, nodes: HostArray) -> HostArray:
        """The axes (nodes, 3, 3) of each node's *TRANSFORM."""
        found = np.empty((len(nodes), 3, 3))
        for index, places in rows_by_value(self.system_of[nodes]):
            found[places] = self.systems[index].at(self._numbering.points[nodes[places]])
        return found

    def gauges(self, keys: HostArray, system: System | None = None) -> Gauges:
        (nodes, directions), mesh = np.divmod(keys, DIRECTIONS), self._numbering.mesh
        rows = self.rows_of(keys)
        axes = self.axes(nodes) if system is None else system.at(self._numbering.points[nodes])
        vectors = axes[np.arange(len(keys)), directions % 3]
        turns = self.is_turn(rows)
        vectors[turns] = vectors[turns][:, :: 1 if mesh.dimension == 3 else -1] / mesh.diagonal
        return Gauges(rows, vectors[:, : mesh.dimension])

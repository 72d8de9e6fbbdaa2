"""All that has a displacement: the mesh's nodes, those inside its cells, and reference points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.axes import local_axes
from gpuplast.errors import InputError, suggest, under_key
from gpuplast.mesh.selection import Selection, select_nodes

AXES = ("ux", "uy", "uz")
TURNS = ("rx", "ry", "rz")


@dataclass(frozen=True)
class Reference:
    """A point outside the mesh that moves and turns. Its `name` selects it, wherever `on` is."""

    name: str
    at: Sequence[float]


class Nodes:
    """The rows of u, each of d entries. A reference has a second, for its rotation times `arm`.

    So all entries are lengths, and norms do not depend on the units. The last rows, at
    `term_points`, hold unknowns of terms that no rigid motion changes, such as the slips of bars.
    """

    def __init__(
        self, formulations: CellFormulations, references: Sequence[Reference],
        term_points: HostArray | None = None, pressure_count: int = 0,
    ) -> None:  # fmt: skip
        """The very last rows hold the `pressure_count` unknowns of the mixed form, d in each."""
        self.formulations, mesh = formulations, formulations.mesh
        self.mesh, self.kinematics, self.arm = mesh, formulations.kinematics, mesh.diagonal
        inner, places = formulations.inner_points, []
        self.first_reference = mesh.node_count + len(inner)
        self.references: dict[str, int] = {}
        for index, reference in enumerate(references):
            with under_key(f"reference[{index}]"):
                name = checks.text(reference.name, "name")
                if name in self.references or name in mesh.groups:
                    raise InputError(f"{name!r} is taken. Give it a name of its own.", "name")
                self.references[name] = self.first_reference + 2 * index
                places += [checks.number_list(reference.at, "at", [mesh.dimension])] * 2
        self.reference_points = np.reshape(places, (-1, mesh.dimension))
        self.first_term_row = self.first_reference + len(places)
        self.term_points = mesh.points[:0] if term_points is None else term_points
        more = inner, self.reference_points, self.term_points
        self.points = np.vstack([mesh.points, *more]) if any(map(len, more)) else mesh.points
        self.shape, self.size = self.points.shape, self.points.size
        self._pressure_count = pressure_count
        self.first_pressure_row = len(self.points) - math.ceil(pressure_count / mesh.dimension)

    def pressure_restraints(self) -> Any:
        """A sparse row for each pressure unknown, as a term's restraints: none is loose."""
        from scipy.sparse import csr_array

        count, first = self._pressure_count, self.first_pressure_row * self.shape[1]
        arrays = np.ones(count), first + np.arange(count), np.arange(count + 1)
        return csr_array(arrays, shape=(count, self.size))

    def is_reference(self, on: Selection) -> bool:
        return isinstance(on, str) and on in self.references

    def select(self, on: Selection) -> HostArray:
        if self.is_reference(on):
            return np.array([self.references[str(on)]])
        return select_nodes(self.mesh, on)

    def reference(self, name: object, key: str) -> int:
        if not (isinstance(name, str) and name in self.references):
            others = suggest(name, self.references) if self.references else "Add a [[reference]]."
            raise InputError(f"there is no reference point {checks.shown(name)}. {others}", key)
        return self.references[name]

    def along(
        self, rows: HostArray, key: str, axes: Any = None, cylinder: Any = None
    ) -> tuple[HostArray, HostArray]:
        """The rows and the unit directions (rows, d) that a key such as "ux" or "rz" means."""
        d, axis, is_turn = self.shape[1], "xyz".index(key[1]), key in TURNS
        if is_turn and (rows < self.first_reference).any():
            raise InputError("only a reference point turns. Couple the nodes to one.", key)
        directions = local_axes(axes, cylinder, self.points[rows])[:, axis]
        if d == 2 and np.abs(directions[:, :2] if is_turn else directions[:, 2]).max() > 1e-9:
            noun = "rotation" if is_turn else "displacement"
            raise InputError(f"a 2D model has no such {noun}. Remove it.", key)
        return rows + is_turn, directions[:, [2, 1]] if d == 2 and is_turn else directions[:, :d]

    def describe(self, row: int) -> str:
        if row >= self.first_term_row:
            return f"the bar at {self.mesh.place(self.points[row])}"
        if row >= self.first_reference:
            return f"the reference {list(self.references)[(row - self.first_reference) // 2]!r}"
        if row >= self.mesh.node_count:
            return f"the cell at {self.mesh.place(self.points[row])}"
        labels = self.mesh.node_labels
        return (
            f"node {row if labels is None else labels[row]} at {self.mesh.place(self.points[row])}"
        )

    def listing(self, rows: HostArray, most: int = 5) -> str:
        rows = np.unique(rows)
        named = ", ".join(dict.fromkeys(map(self.describe, rows[:most].tolist())))
        return named + f" and {len(rows) - most:,} more" * (len(rows) > most)

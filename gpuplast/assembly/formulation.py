"""The element formulation of each cell: how its strain is formed, and where it is integrated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.elements import CellType, Rule
from gpuplast.materials import Material
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.geometry import map_points

FORMULATIONS = ("displacement", "b-bar", "reduced", "incompatible")
"""Those that differ in how a cell's strain is formed."""

MIXED = "mixed"
"""The formulation of cells whose pressure has unknowns of its own: see `terms/mixed/`."""


class Unset(str):
    """The name of a formulation that the user has not chosen, so that a material may."""

    __slots__ = ()


DEFAULT = Unset("displacement")


def applies_to(name: str, cell_type: CellType) -> bool:
    """Whether cells of that type can have the formulation of that name."""
    if name in ("reduced", "incompatible"):
        return cell_type.name in ("quad4", "hex8")
    return name in ("displacement", MIXED) or cell_type.shape in ("quad", "hex")


@dataclass(frozen=True)
class Formulation:
    """A finite element: a cell type, `MIXED` or one of `FORMULATIONS`, and a count of points."""

    cell_type: CellType
    kinematics: Kinematics
    name: str
    point_count: int

    @classmethod
    def of(
        cls, cell_type: CellType, kinematics: Kinematics, name: str = "displacement",
        point_count: int | None = None,
    ) -> Self:  # fmt: skip
        """A cell type to which `name` does not apply gets the plain displacement formulation.

        In plane strain, a quadratic triangle keeps its volume under three constraints. The hoop
        strain makes them six, and a mesh locks (Sloan and Randolph 1982). So in axisymmetry it has
        B-bar, which leaves three, unless its rule is given. Three points would cure it too, but
        they do not balance the weight of ground exactly.
        """
        name = name if applies_to(name, cell_type) else "displacement"
        is_ring_triangle = cell_type.name == "tri6" and kinematics.axisymmetric
        if is_ring_triangle and point_count is None and name != MIXED:
            name = "b-bar"
        point_count = 1 if name == "reduced" else point_count or cell_type.rule_sizes[0]
        return cls(cell_type, kinematics, name, point_count)

    @property
    def rule(self) -> Rule:
        return self.cell_type.rule(self.point_count)

    @property
    def is_enhanced(self) -> bool:
        """Whether each cell has shape gradients of its own, which `enhanced.py` makes."""
        return self.name in ("reduced", "incompatible")

    @property
    def has_corner_pressures(self) -> bool:
        """Whether it is mixed, with a continuous pressure. Other mixed cells have a constant one.

        Only linear quadrilaterals and bricks are few enough for each to keep its own volume.
        """
        return self.name == MIXED and self.cell_type.name not in ("quad4", "hex8")

    @property
    def projects_volume(self) -> bool:
        """Whether its strain is B-bar's, as it is with a constant pressure at small strain."""
        is_mean = not (self.has_corner_pressures or self.kinematics.is_finite)
        return self.name == "b-bar" or (self.name == MIXED and is_mean)

    @property
    def augmentation(self) -> float:
        """The bulk modulus, in shear moduli, that the matrix of the mixed form is lent.

        More of it helps the pressures and hinders multigrid. It can be more where it acts on the
        mean volume alone, as the pressure does.
        """
        return 8.0 if self.projects_volume else 1.5

    def material_for(self, prepared: Material, point_count: int) -> Material:
        """A prepared material, as that many points of such cells call it."""
        if self.name != MIXED:
            return prepared
        from gpuplast.materials.mixed.wrapper import with_given_pressure

        components = 2 * self.cell_type.dimension
        return with_given_pressure(prepared, components, point_count, self.augmentation)

    def volume_modes(self, points: HostArray, block: CellBlock, volumes: HostArray) -> HostArray:
        """The functions (modes, cells, points) that span B-bar's volumetric strain, orthonormal.

        They are constant on a linear cell, and linear in space on a quadratic one.
        """
        if not self.projects_volume:
            return np.empty((0, *volumes.shape))
        modes = [np.ones_like(volumes)]
        if block.type.linear_type:
            at = map_points(points, block.type, block.nodes, self.rule.points)
            modes += list(np.moveaxis(at - at[:, :1], 2, 0))
        for k, mode in enumerate(modes):
            for earlier in modes[:k]:
                mode -= earlier * (volumes * mode * earlier).sum(axis=1, keepdims=True)
            mode /= np.sqrt((volumes * mode**2).sum(axis=1, keepdims=True))
        return np.array(modes)


class CellFormulations:
    """The formulation of every cell of a mesh, and the inner nodes that incompatible modes add.

    `listed` has the distinct formulations, in the order of the mesh's blocks. `of_cell` gives each
    cell's place in it, and `cell_counts` how many cells have each.
    """

    def __init__(self, mesh: Mesh, choices: Sequence[Formulation], of_cell: HostArray) -> None:
        """`of_cell` indexes `choices`, which may repeat each other or have no cells."""
        self.mesh, self.kinematics = mesh, choices[0].kinematics
        counts = np.bincount(of_cell, minlength=len(choices)).tolist()
        totals: dict[Formulation, int] = {}
        for formulation, count in zip(choices, counts, strict=True):
            totals[formulation] = totals.get(formulation, 0) + count
        used = (formulation for formulation, count in totals.items() if count)
        self.listed = sorted(used, key=lambda each: mesh.first_cell(each.cell_type))
        self.cell_counts = {formulation: totals[formulation] for formulation in self.listed}
        places = {formulation: place for place, formulation in enumerate(self.listed)}
        self.of_cell = np.array([places.get(each, 0) for each in choices], dtype=np.int8)[of_cell]

    @classmethod
    def uniform(
        cls, mesh: Mesh, kinematics: Kinematics, name: str = "displacement",
        point_counts: Mapping[str, int] | None = None,
    ) -> Self:  # fmt: skip
        """One formulation for each cell type. `point_counts` go by the type's name."""
        choices = [
            Formulation.of(block.type, kinematics, name, (point_counts or {}).get(block.type.name))
            for block in mesh.blocks
        ]
        places = np.arange(len(choices), dtype=np.int8)
        return cls(mesh, choices, places.repeat([len(block) for block in mesh.blocks]))

    def split(self, cells: HostArray) -> Iterator[tuple[Formulation, HostArray]]:
        """The given cells by formulation, each part in the order in which they are given."""
        if len(self.listed) == 1 and len(cells):
            yield self.listed[0], cells
            return
        for place, rows in rows_by_value(self.of_cell[cells]):
            yield self.listed[place], cells[rows]

    def renamed(self, cells: HostArray, name: str) -> Self:
        """The same, but with another formulation for those cells. They keep their points."""
        if not len(cells):
            return self
        of_cell = self.of_cell.astype(np.int32)
        of_cell[cells] += len(self.listed)
        others = [replace(formulation, name=name) for formulation in self.listed]
        return type(self)(self.mesh, [*self.listed, *others], of_cell)

    def cells_with(self, name: str) -> HostArray:
        """The cells whose formulation has that name, in rising order."""
        has_name = np.array([formulation.name == name for formulation in self.listed])
        return np.flatnonzero(has_name[self.of_cell] if has_name.any() else [])

    @property
    def inner_points(self) -> HostArray:
        """Where the inner nodes lie: d of them at the centre of each cell that has them."""
        mesh, cells = self.mesh, self._incompatible_cells
        if not len(cells):
            return mesh.points[:0]
        return np.repeat(mesh.centroids[cells], mesh.dimension, axis=0)

    def inner_rows(self, cells: HostArray) -> HostArray:
        """The inner nodes (n, d) of those among `cells` that have any. They follow the mesh's."""
        mesh, having = self.mesh, self._incompatible_cells
        places = having.searchsorted(cells[np.isin(cells, having)] if len(having) else having)
        return mesh.node_count + mesh.dimension * places[:, None] + np.arange(mesh.dimension)

    @cached_property
    def _incompatible_cells(self) -> HostArray:
        return self.cells_with("incompatible")

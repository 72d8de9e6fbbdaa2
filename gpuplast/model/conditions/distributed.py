"""The loads that are integrated over facets or cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.following.loads import (
    LoadedElements,
    pressed_facets,
    spinning_cells,
)
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import body_forces, nodal_areas, pressure_forces, traction_forces
from gpuplast.axes import local_axes
from gpuplast.errors import InputError, under_key
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import is_inner
from gpuplast.mesh.partial_facets import warn_of_partial_facets
from gpuplast.mesh.selection import Selection, find_group, select_cells, select_facets
from gpuplast.model.conditions.base import Load, components
from gpuplast.model.nodes import Nodes


@dataclass(frozen=True, kw_only=True)
class DistributedLoad(Load):
    """A load that is integrated over facets or cells. Only a deck gives the fields here."""

    _scales: HostArray | None = field(default=None, repr=False)
    """A factor on the load for each facet or cell of the group that it acts on."""
    _quadrature: tuple[tuple[str, int], ...] = field(default=(), repr=False)
    """The number of points by type of facet or cell, where that is not the finest rule."""

    def _forces(self, nodes: Nodes, mesh: Mesh) -> tuple[HostArray, str]:
        return self._nodal_forces(mesh, self._kinematics(nodes))

    def _kinematics(self, nodes: Nodes) -> Kinematics:
        return replace(nodes.kinematics, load_quadrature=self._quadrature)

    def _scales_on(self, members: HostArray) -> HostArray | None:
        """The factors for the selected facets or cells."""
        if self._scales is None:
            return None
        if len(self._scales) != len(members):
            raise InputError(
                f"its deck gives it {len(self._scales)} values, one for each facet or cell, but it "
                f"now acts on {len(members)}. Keep all that it acts on, or give a new load."
            )
        return self._scales

    def _scales_by_cell(self, cells: HostArray) -> HostArray | None:
        scales = self._scales_on(cells)
        return None if scales is None else np.bincount(cells, scales)


@dataclass(frozen=True)
class FacetLoad(DistributedLoad):
    """A load on facets. With `side`, they bound those cells, and may lie inside the body."""

    on: Selection
    side: Selection | None = field(default=None, kw_only=True)

    def _facets(self, mesh: Mesh) -> HostArray:
        facets = select_facets(mesh, self.on, self.side)
        warn_of_partial_facets(mesh, self.on, facets)
        return facets


@dataclass(frozen=True)
class Traction(FacetLoad):
    """A force per area on the facets of `on`. Its `value` has an entry for each axis.

    An entry is a number, a formula or a function of x, y and z. On an inner face, `side` selects
    the cells that carry the load.

    Like every load, it is multiplied by the load factor, or by its own `path`, and acts in its
    `stages`, by default all. If it is `held`, a limit-load or arc-length analysis applies it first
    and does not scale it.
    """

    value: Sequence[Field]

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        facets = self._facets(mesh)
        scales = self._scales_on(facets)
        with under_key("value"):
            forces = traction_forces(mesh, kinematics, facets, components(self.value, mesh), scales)
        return forces, checks.counted(len(facets), "facet")


@dataclass(frozen=True)
class TotalForce(FacetLoad):
    """A total force, spread evenly over the area of the facets of `on`.

    Its `value` has a number for each axis. The other arguments are as for a `Traction`.
    """

    value: Sequence[float]

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        facets = self._facets(mesh)
        total = checks.number_list(self.value, "value", [mesh.dimension])
        if not (areas := nodal_areas(mesh, kinematics, facets)).sum() > 0:
            raise InputError("it lies on the axis, and so has no area. Select a face.", "on")
        return np.outer(areas / areas.sum(), total), checks.counted(len(facets), "facet")


@dataclass(frozen=True)
class Pressure(FacetLoad):
    """A force per area along the normal of facets. It is positive into the body, or into `side`.

    At finite strain those are the area and the normal of the deformed facets.
    """

    value: Field

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        facets = self._facets(mesh)
        scales = self._scales_on(facets)
        with under_key("value"):
            forces = pressure_forces(mesh, kinematics, facets, self.value, scales)
        return forces, checks.counted(len(facets), "facet")

    def _following(self, nodes: Nodes, mesh: Mesh) -> Iterable[LoadedElements]:
        facets = select_facets(mesh, self.on, self.side)
        scales = self._scales_on(facets)
        return pressed_facets(mesh, self._kinematics(nodes), facets, self.value, scales)

    def _facets(self, mesh: Mesh) -> HostArray:
        facets, group = super()._facets(mesh), find_group(mesh, self.on)
        has_side = self.side is not None or (group and group.is_sided)
        if not has_side and (inner := is_inner(mesh, facets).sum()):
            raise InputError(
                f"{inner} of its facets are inside the body, where pressure has no direction. "
                'Name the cells that it pushes on, as in side = "x > 5" or side = "lining".',
                "on",
            )
        return facets


@dataclass(frozen=True)
class BodyForce(DistributedLoad):
    """A force per volume, in the cells of `region` (default: all)."""

    value: Sequence[Field]
    region: Selection | None = None

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        with under_key("region"):
            cells = select_cells(mesh, self.region)
        scales = self._scales_by_cell(cells)
        with under_key("value"):
            forces = body_forces(mesh, kinematics, cells, components(self.value, mesh), scales)
        return forces, checks.counted(len(cells), "cell")


@dataclass(frozen=True)
class Centrifugal(DistributedLoad):
    """The load on cells of a `density` that spin at `speed` radians a second about a `cylinder`.

    By default that is the z axis, or in axisymmetry the axis. The load factor scales the force.
    At finite strain, each mass is pulled by its present distance from the axis.
    """

    speed: float
    density: Field
    region: Selection | None = None
    cylinder: Any = None

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        square = checks.number(self.speed, "speed") ** 2
        origin, axial = self._axis(mesh, kinematics)

        def component(axis: int, *place: HostArray) -> HostArray:
            points = np.column_stack(place)
            across = np.eye(3)[axis] - axial[axis] * axial
            with under_key("density"):
                density = evaluate(self.density, points, mesh.slack)
            return np.asarray(square * density * ((points - origin) @ across))

        with under_key("region"):
            cells = select_cells(mesh, self.region)
        value = [partial(component, axis) for axis in range(mesh.dimension)]
        forces = body_forces(mesh, kinematics, cells, value, self._scales_by_cell(cells))
        return forces, checks.counted(len(cells), "cell")

    def _following(self, nodes: Nodes, mesh: Mesh) -> Iterable[LoadedElements]:
        cells, kinematics = select_cells(mesh, self.region), self._kinematics(nodes)
        axial, scales = self._axis(mesh, kinematics)[1], self._scales_by_cell(cells)
        for each in spinning_cells(mesh, kinematics, cells, self.density, axial, scales):
            yield each._replace(magnitudes=self.speed**2 * each.magnitudes)

    def _axis(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, HostArray]:
        """A point on the axis, and its direction."""
        usual = [[0, 0, 0], [0, 1, 0]] if kinematics.axisymmetric else [[0, 0]]
        cylinder = usual if self.cylinder is None else self.cylinder
        axial = local_axes(None, cylinder, mesh.points[:1])[0, 2]
        return np.pad(np.array(cylinder[0], dtype=float), (0, 3 - len(cylinder[0]))), axial

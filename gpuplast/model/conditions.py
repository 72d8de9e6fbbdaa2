"""Supports, loads and probes. Their fields are the keys of a case file."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.following.loads import (
    LoadedElements,
    moment_about_fixed_axes,
    pressed_facets,
    spinning_cells,
)
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import body_forces, pressure_forces, traction_forces
from gpuplast.axes import local_axes
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facets_within, is_inner, whole_facets
from gpuplast.mesh.partial_facets import warn_of_partial_facets
from gpuplast.mesh.selection import Selection, find_group, select_cells, select_facets, select_nodes
from gpuplast.model.amplitudes import TabularAmplitude
from gpuplast.model.nodes import Nodes

STARTS = ("in-place", "ramp", "sudden")
FEW_AMPLITUDES = 16
"""Up to this many, a deck's loads and supports have arrays by node, which scripts can edit. Beyond,
those would cost the mesh's size for each step, so they only have values for their own nodes."""


@dataclass(frozen=True)
class Support:
    """Prescribes displacements, scaled like a load. With a `name`, it reports its reaction.

    A value may be an array, with an entry for each node of the mesh. Supports must agree where they
    overlap, unless the later one `adds` its values. A reference point also has rotations.
    With `axes` or a `cylinder`, the directions are those: radial, tangential and axial for that.

    It acts in its `stages`, by default all. Its values count from where it finds the nodes, unless
    `start` is "ramp" or "sudden": then they are totals, reached over the stage or at once.
    """

    on: Selection
    _: KW_ONLY
    ux: Field | HostArray | None = None
    uy: Field | HostArray | None = None
    uz: Field | HostArray | None = None
    name: str | None = None
    path: Sequence[float] | TabularAmplitude | None = None
    adds: bool = False
    rx: Field | None = None
    ry: Field | None = None
    rz: Field | None = None
    axes: Any = None
    cylinder: Any = None
    stages: Sequence[str | int] | None = None
    start: str = "in-place"
    _scales: HostArray | None = field(default=None, repr=False)
    """A factor on the value for each node of the group that it acts on. Only a deck gives them."""


@dataclass(frozen=True)
class Probe:
    """Reports the displacement and the stress at any point of the body.

    Where materials meet, it is in the first of them, or in the cells of `region`.
    """

    name: str
    at: Sequence[float]
    _: KW_ONLY
    region: Selection | None = None


@dataclass(frozen=True, kw_only=True)
class Load:
    """A load follows its `path`, if it has one. A limit-load search does not scale a `held` one.

    It grows over the first of its `stages`, and fades over that after the last.
    """

    name: str | None = None
    path: Sequence[float] | TabularAmplitude | None = None
    held: bool = False
    stages: Sequence[str | int] | None = None

    def _forces(self, nodes: Nodes, mesh: Mesh) -> tuple[HostArray, str]:
        """The forces on the first rows at factor 1, and in words what they act on in `mesh`."""
        return self._nodal_forces(mesh, nodes.kinematics)

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        raise NotImplementedError

    def _following(self, nodes: Nodes, mesh: Mesh) -> Iterable[LoadedElements]:
        """The elements on which it follows the body at finite strain. Ask `_forces` first."""
        return ()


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
            forces = traction_forces(mesh, kinematics, facets, _vector(self.value, mesh), scales)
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
        if not (areas := _areas(mesh, kinematics, facets)).sum() > 0:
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
            forces = body_forces(mesh, kinematics, cells, _vector(self.value, mesh), scales)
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


@dataclass(frozen=True, eq=False)
class Temperature(Load):
    """A rise of the cells of `region` from the initial temperature, where they have no strain.

    The value may be an array, with an entry for each node of the mesh.
    """

    value: Field | HostArray
    region: Selection | None = None
    _is_multilinear: bool = field(default=False, repr=False, kw_only=True)
    """Whether quadratic quadrilaterals and bricks take the multilinear field that fits best."""
    _nodes: HostArray | None = field(default=None, repr=False, kw_only=True)
    """The only nodes that the array has entries for, as in a deck of many steps."""

    def _at_nodes(self, mesh: Mesh) -> HostArray:
        if isinstance(self.value, np.ndarray):
            return _on_all_nodes(self.value, self._nodes, (mesh.node_count,))
        with under_key("value"):
            return evaluate(self.value, mesh.points, mesh.slack)


@dataclass(frozen=True)
class Moment(Load):
    """A moment on a reference point: one value for each axis, or in 2D a number.

    It keeps its axis, however the point turns.
    """

    on: str
    value: Sequence[float] | float
    _is_on_rotation_vector: bool = field(default=False, repr=False, kw_only=True)
    """Whether it is instead the force that works on the rotation vector, as on a ROT NODE."""

    def _forces(self, nodes: Nodes, mesh: Mesh) -> tuple[HostArray, str]:
        forces, row = np.zeros(nodes.shape), nodes.reference(self.on, "on") + 1
        if nodes.shape[1] == 2:
            forces[row, 0] = checks.number(self.value, "value")
        else:
            forces[row] = checks.number_list(self.value, "value", [3])
        return forces / nodes.arm, "1 reference point"

    def _following(self, nodes: Nodes, mesh: Mesh) -> Iterable[LoadedElements]:
        if nodes.shape[1] == 3 and not self._is_on_rotation_vector:
            row, force = nodes.references[self.on] + 1, np.array(self.value, float) / nodes.arm
            yield moment_about_fixed_axes(row, nodes.arm, force)


@dataclass(frozen=True)
class Force(Load):
    """A total force, on a reference point or shared equally by the nodes of `on`.

    Its `value` has an entry for each axis. Equal shares load a face unevenly: use a `TotalForce`
    there.
    """

    on: Selection
    value: Sequence[Field]

    def _forces(self, nodes: Nodes, mesh: Mesh) -> tuple[HostArray, str]:
        if not nodes.is_reference(self.on):
            return super()._forces(nodes, mesh)
        forces = np.zeros(nodes.shape)
        forces[nodes.select(self.on)] = checks.number_list(self.value, "value", nodes.shape[1:])
        return forces, "1 reference point"

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        with under_key("on"):
            nodes = select_nodes(mesh, self.on)
        forces = np.zeros_like(mesh.points)
        with under_key("value"):
            for axis, component in enumerate(_vector(self.value, mesh)):
                total = evaluate(component, mesh.points[nodes], mesh.slack)
                forces[nodes, axis] = total / len(nodes)
        if _is_uneven(mesh, kinematics, nodes):
            log.warning(
                "The force on %r is shared equally by the nodes of a face, which loads the face "
                "unevenly and may make it yield early. To spread it by area, use type = "
                '"total-force".',
                self.on,
            )
        return forces, checks.counted(len(nodes), "node")


@dataclass(frozen=True, eq=False)
class NodalForces(Load):
    """A force for each node of the mesh, as an array (nodes, d)."""

    value: HostArray
    _nodes: HostArray | None = field(default=None, repr=False, kw_only=True)
    """The only nodes that the array has rows for, as in a deck of many steps."""

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        forces = _on_all_nodes(self.value, self._nodes, mesh.points.shape)
        return forces, checks.counted(int(forces.any(axis=1).sum()), "node")


LOAD_TYPES: dict[str, type[Load]] = {
    "traction": Traction,
    "pressure": Pressure,
    "body": BodyForce,
    "force": Force,
    "total-force": TotalForce,
    "moment": Moment,
    "centrifugal": Centrifugal,
    "temperature": Temperature,
}
"""The kinds of load, by their `type` in a case file."""


def by_node(given: object, shape: tuple[int, ...], key: str) -> HostArray:
    is_sound = isinstance(given, np.ndarray) and given.shape == shape and given.dtype.kind in "fiu"
    if not (is_sound and np.isfinite(values := np.asarray(given, dtype=float)).all()):
        raise InputError(f"give an array of finite numbers by node, of the shape {shape}.", key)
    return values


def _on_all_nodes(value: HostArray, nodes: HostArray | None, shape: tuple[int, ...]) -> HostArray:
    """A load's array by node. If it is only for some `nodes`, the others have zero."""
    if nodes is None:
        return by_node(value, shape, "value")
    whole = np.zeros(shape)
    whole[nodes] = by_node(value, (len(nodes), *shape[1:]), "value")
    return whole


def _vector(value: object, mesh: Mesh) -> tuple[Field, ...]:
    return checks.items(value, "", [mesh.dimension])


def _areas(mesh: Mesh, kinematics: Kinematics, facets: HostArray) -> HostArray:
    """Each node's share of the area of the facets."""
    return traction_forces(mesh, kinematics, facets, [1.0])[:, 0]


def _is_uneven(mesh: Mesh, kinematics: Kinematics, nodes: HostArray) -> bool:
    """Whether the nodes hold whole facets, and an even traction would load them unequally."""
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[nodes] = True
    facets = whole_facets(mesh, facets_within(mesh, chosen)[0], chosen)
    areas = _areas(mesh, kinematics, facets)[nodes]
    return not np.allclose(areas, areas.mean(), rtol=1e-3, atol=0)

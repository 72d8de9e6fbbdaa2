"""The loads that are given at nodes or at reference points: forces, moments and temperatures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.following.loads import (
    LoadedElements,
    moment_about_fixed_axes,
)
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import nodal_areas
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facets_within, whole_facets
from gpuplast.mesh.selection import Selection, select_nodes
from gpuplast.model.conditions.base import Load, components
from gpuplast.model.nodes import Nodes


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
            for axis, component in enumerate(components(self.value, mesh)):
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


@dataclass(frozen=True, eq=False)
class NodalForces(Load):
    """A force for each node of the mesh, as an array (nodes, d)."""

    value: HostArray
    _nodes: HostArray | None = field(default=None, repr=False, kw_only=True)
    """The only nodes that the array has rows for, as in a deck of many steps."""

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        forces = _on_all_nodes(self.value, self._nodes, mesh.points.shape)
        return forces, checks.counted(int(forces.any(axis=1).sum()), "node")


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


def by_node(given: object, shape: tuple[int, ...], key: str) -> HostArray:
    """The array that the user has `given` under `key`, checked to be finite and of that `shape`."""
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


def _is_uneven(mesh: Mesh, kinematics: Kinematics, nodes: HostArray) -> bool:
    """Whether the nodes hold whole facets, and an even traction would load them unequally."""
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[nodes] = True
    facets = whole_facets(mesh, facets_within(mesh, chosen)[0], chosen)
    areas = nodal_areas(mesh, kinematics, facets)[nodes]
    return not np.allclose(areas, areas.mean(), rtol=1e-3, atol=0)

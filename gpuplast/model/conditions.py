"""Supports, loads and probes. Their fields are the keys of a case file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import body_forces, pressure_forces, traction_forces
from gpuplast.errors import InputError, under_key
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import inner_facet_count
from gpuplast.mesh.selection import Selection, select_cells, select_facets, select_nodes


@dataclass(frozen=True)
class Support:
    """Prescribes displacements, scaled like a load. With a `name`, it reports its reaction."""

    on: Selection
    _: KW_ONLY
    ux: Field | None = None
    uy: Field | None = None
    uz: Field | None = None
    name: str | None = None
    path: Sequence[float] | None = None


@dataclass(frozen=True)
class Probe:
    """Reports the displacement and the stress at any point of the body."""

    name: str
    at: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Load(ABC):
    """It follows its own `path`, if it has one. A limit-load search does not scale a `held` one."""

    name: str | None = None
    path: Sequence[float] | None = None
    held: bool = False

    @abstractmethod
    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        """The forces (nodes, d) at factor 1, and in words what they act on."""


@dataclass(frozen=True)
class Traction(Load):
    """A force per area, on facets."""

    on: Selection
    value: Sequence[Field]

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        with under_key("on"):
            facets = select_facets(mesh, self.on)
        with under_key("value"):
            forces = traction_forces(mesh, kinematics, facets, _vector(self.value, mesh))
        return forces, checks.counted(len(facets), "facet")


@dataclass(frozen=True)
class Pressure(Load):
    """A force per area along the normal of boundary facets, positive inwards."""

    on: Selection
    value: Field

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        with under_key("on"):
            facets = select_facets(mesh, self.on)
            if inner := inner_facet_count(mesh, facets):
                raise InputError(
                    f"{inner} of its facets are inside the body, where pressure has no direction. "
                    "Select the boundary only, or use a traction."
                )
        with under_key("value"):
            forces = pressure_forces(mesh, kinematics, facets, self.value)
        return forces, checks.counted(len(facets), "facet")


@dataclass(frozen=True)
class BodyForce(Load):
    """A force per volume, in the cells of `region` (default: all)."""

    value: Sequence[Field]
    region: Selection | None = None

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        with under_key("region"):
            cells = select_cells(mesh, self.region)
        with under_key("value"):
            forces = body_forces(mesh, kinematics, cells, _vector(self.value, mesh))
        return forces, checks.counted(len(cells), "cell")


@dataclass(frozen=True)
class Force(Load):
    """A total force, shared equally by the nodes."""

    on: Selection
    value: Sequence[Field]

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        with under_key("on"):
            nodes = select_nodes(mesh, self.on)
        forces = np.zeros_like(mesh.points)
        with under_key("value"):
            for axis, field in enumerate(_vector(self.value, mesh)):
                forces[nodes, axis] = evaluate(field, mesh.points[nodes], mesh.slack) / len(nodes)
        return forces, checks.counted(len(nodes), "node")


LOAD_TYPES: dict[str, type[Load]] = {
    "traction": Traction,
    "pressure": Pressure,
    "body": BodyForce,
    "force": Force,
}
"""By their `type` in a case file."""


def _vector(value: object, mesh: Mesh) -> tuple[Field, ...]:
    return checks.items(value, "", [mesh.dimension])

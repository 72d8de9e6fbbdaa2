"""Supports, loads and probes. Their fields are the keys of a case file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import body_forces, pressure_forces, traction_forces
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facets_within, is_inner, whole_facets
from gpuplast.mesh.selection import Selection, find_group, select_cells, select_facets, select_nodes

AXES = ("ux", "uy", "uz")


@dataclass(frozen=True)
class Support:
    """Prescribes displacements, scaled like a load. With a `name`, it reports its reaction.

    A value may be an array, with an entry for each node of the mesh. Supports must agree where they
    overlap, unless the later one `adds` its values.
    """

    on: Selection
    _: KW_ONLY
    ux: Field | HostArray | None = None
    uy: Field | HostArray | None = None
    uz: Field | HostArray | None = None
    name: str | None = None
    path: Sequence[float] | None = None
    adds: bool = False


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
class Load(ABC):
    """It follows its own `path`, if it has one. A limit-load search does not scale a `held` one."""

    name: str | None = None
    path: Sequence[float] | None = None
    held: bool = False

    @abstractmethod
    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        """The forces (nodes, d) at factor 1, and in words what they act on."""


@dataclass(frozen=True)
class FacetLoad(Load):
    """With `side`, it acts on the surface of those cells, which may lie inside the body."""

    on: Selection
    side: Selection | None = field(default=None, kw_only=True)

    def _facets(self, mesh: Mesh) -> HostArray:
        return select_facets(mesh, self.on, self.side)


@dataclass(frozen=True)
class Traction(FacetLoad):
    """A force per area, on facets."""

    value: Sequence[Field]

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        facets = self._facets(mesh)
        with under_key("value"):
            forces = traction_forces(mesh, kinematics, facets, _vector(self.value, mesh))
        return forces, checks.counted(len(facets), "facet")


@dataclass(frozen=True)
class TotalForce(FacetLoad):
    """A total force, spread evenly over the area of facets."""

    value: Sequence[float]

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        facets = self._facets(mesh)
        total = checks.number_list(self.value, "value", [mesh.dimension])
        if not (areas := _areas(mesh, kinematics, facets)).sum() > 0:
            raise InputError("it lies on the axis, and so has no area. Select a face.", "on")
        return np.outer(areas / areas.sum(), total), checks.counted(len(facets), "facet")


@dataclass(frozen=True)
class Pressure(FacetLoad):
    """A force per area along the normal of facets. It is positive into the body, or into `side`."""

    value: Field

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        facets = self._facets(mesh)
        with under_key("value"):
            forces = pressure_forces(mesh, kinematics, facets, self.value)
        return forces, checks.counted(len(facets), "facet")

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
            for axis, own in enumerate(_vector(self.value, mesh)):
                forces[nodes, axis] = evaluate(own, mesh.points[nodes], mesh.slack) / len(nodes)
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

    def _nodal_forces(self, mesh: Mesh, kinematics: Kinematics) -> tuple[HostArray, str]:
        forces = by_node(self.value, mesh.points.shape, "value")
        return forces, checks.counted(int(forces.any(axis=1).sum()), "node")


LOAD_TYPES: dict[str, type[Load]] = {
    "traction": Traction,
    "pressure": Pressure,
    "body": BodyForce,
    "force": Force,
    "total-force": TotalForce,
}
"""By their `type` in a case file."""


def by_node(given: object, shape: tuple[int, ...], key: str) -> HostArray:
    is_sound = isinstance(given, np.ndarray) and given.shape == shape and given.dtype.kind in "fiu"
    if not (is_sound and np.isfinite(values := np.asarray(given, dtype=float)).all()):
        raise InputError(f"give an array of finite numbers by node, of the shape {shape}.", key)
    return values


def _vector(value: object, mesh: Mesh) -> tuple[Field, ...]:
    return checks.items(value, "", [mesh.dimension])


def _areas(mesh: Mesh, kinematics: Kinematics, facets: HostArray) -> HostArray:
    """Each node's share of them."""
    return traction_forces(mesh, kinematics, facets, [1.0])[:, 0]


def _is_uneven(mesh: Mesh, kinematics: Kinematics, nodes: HostArray) -> bool:
    """Whether the nodes hold whole facets, and an even traction would load them unequally."""
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[nodes] = True
    facets = whole_facets(mesh, facets_within(mesh, chosen)[0], chosen)
    areas = _areas(mesh, kinematics, facets)[nodes]
    return not np.allclose(areas, areas.mean(), rtol=1e-3, atol=0)

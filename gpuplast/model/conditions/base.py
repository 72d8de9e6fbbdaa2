"""What all loads share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.following.loads import (
    LoadedElements,
)
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.formula import Field
from gpuplast.mesh import Mesh
from gpuplast.model.amplitudes import TabularAmplitude
from gpuplast.model.nodes import Nodes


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


def components(value: object, mesh: Mesh) -> tuple[Field, ...]:
    """The entries of a load's `value`, which must have one for each axis."""
    return checks.items(value, "", [mesh.dimension])

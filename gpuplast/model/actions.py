"""Supports and loads, resolved on the mesh: nodal values, each scaled along a path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import evaluate, position
from gpuplast.mesh.selection import select_nodes
from gpuplast.model.conditions import AXES, Support, by_node
from gpuplast.model.model import Model

Path = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Action:
    """What follows one path, at factor 1. The arrays are (nodes, d)."""

    force: HostArray
    displacement: HostArray


class Actions:
    """`by_path` holds the actions. `fixed` (nodes, d) marks the prescribed displacements."""

    def __init__(self, model: Model, kinematics: Kinematics) -> None:
        self._model = model
        self.by_path: dict[Path, Action] = {}
        self.fixed = np.zeros(model.mesh.points.shape, dtype=bool)
        self.named_supports: dict[str, HostArray] = {}  # their degrees of freedom
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        self._owner = np.full(self.fixed.shape, -1)
        self._support_paths: list[Path] = []
        for index, support in enumerate(model.supports):
            with under_key(f"support[{index}]"):
                self._add_support(index, support)
        for index, load in enumerate(model.loads):
            with under_key(f"load[{index}]"):
                held = checks.flag(load.held, "held")
                if held and model.analysis.type == "load-path":
                    log.warning(
                        "load[%d] is held, which only a limit-load search heeds. To apply it first "
                        "here, give it a path of its own.",
                        index,
                    )
                forces, caught = load._nodal_forces(model.mesh, kinematics)
                self._action(self._path(load.path, held)).force[...] += forces
            self.caught[f"load[{index}]"] = f"{caught}, total force {_total(forces)}"

    def _path(self, own: Sequence[float] | None, held: bool) -> Path:
        """A limit-load search has two legs: what is held comes in the first, the rest after it."""
        analysis, common = self._model.analysis.type, self._model.steps.path
        if analysis == "load-path":
            return checks.number_list(common if own is None else own, "path", [len(common)])
        if own is not None:
            raise InputError(f"a {analysis} analysis finds its own path. Remove this one.", "path")
        return (0.0, 1.0, 1.0) if held or analysis == "strength-reduction" else (0.0, 0.0, 1.0)

    def _action(self, path: Path) -> Action:
        if path not in self.by_path:
            self.by_path[path] = Action(np.zeros(self.fixed.shape), np.zeros(self.fixed.shape))
        return self.by_path[path]

    def _add_support(self, index: int, support: Support) -> None:
        mesh = self._model.mesh
        with under_key("on"):
            nodes = select_nodes(mesh, support.on)
        path = self._path(support.path, held=True)
        self._support_paths.append(path)
        if (
            not (adds := checks.flag(support.adds, "adds"))
            and index
            and self._model.supports[index - 1].adds
        ):
            raise InputError("it follows a support that adds. List those last.")
        axes = [axis for axis, name in enumerate(AXES) if getattr(support, name) is not None]
        if not axes:
            raise InputError("it holds nothing. Give one or more of ux, uy and uz, as in ux = 0.")
        if axes[-1] >= mesh.dimension:
            raise InputError("a 2D model has no such displacement. Remove it.", "uz")
        for axis in axes:
            given, taken = getattr(support, AXES[axis]), self.fixed[nodes, axis]
            with under_key(AXES[axis]):
                if isinstance(given, np.ndarray) and given.ndim:
                    values = by_node(given, (mesh.node_count,), "")[nodes]
                else:
                    values = evaluate(given, mesh.points[nodes], mesh.slack)
                if not adds:
                    self._check_agreement(
                        nodes[taken], axis, values[taken], path, np.abs(values).max()
                    )
            self._action(path).displacement[nodes, axis] += values * (adds | ~taken)
            self._owner[nodes[~taken], axis] = index
            self.fixed[nodes, axis] = True
        self.caught[f"support[{index}]"] = checks.counted(len(nodes), "node")
        if support.name is not None:
            dofs = (nodes[:, None].astype(np.int64) * mesh.dimension + axes).ravel()
            earlier = self.named_supports.get(checks.text(support.name, "name"), dofs)
            self.named_supports[support.name] = np.union1d(earlier, dofs)

    def _check_agreement(
        self, nodes: HostArray, axis: int, values: HostArray, path: Path, largest: float
    ) -> None:
        for owner in np.unique(self._owner[nodes, axis]):
            shared = self._owner[nodes, axis] == owner
            other_path = self._support_paths[owner]
            other = self.by_path[other_path].displacement[:, axis]
            gap = np.outer(values[shared], path) - np.outer(other[nodes[shared]], other_path)
            scale = max(largest * max(map(abs, path)), abs(other).max() * max(map(abs, other_path)))
            differs = np.abs(gap).max(axis=1) > 1e-6 * scale
            if differs.any():
                where = self._model.mesh.place(
                    self._model.mesh.points[nodes[shared][differs.argmax()]]
                )
                raise InputError(
                    f"it contradicts support[{owner}], which prescribes another value at {where}. "
                    "Leave the shared nodes out of one selection, or make the values agree."
                )


def _total(forces: HostArray) -> str:
    total = forces.sum(axis=0)
    return position(np.where(np.abs(total) > 1e-12 * np.abs(forces).sum(), total, 0))

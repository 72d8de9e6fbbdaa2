"""The map u = T q of each stage, from the supports and the constraints that act in it."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import Mapping
from gpuplast.errors import log
from gpuplast.model.constraints import Relation
from gpuplast.model.nodes import Nodes
from gpuplast.problem.joints.leaders import with_held_leaders
from gpuplast.problem.supports import Held, Supports

if TYPE_CHECKING:
    from gpuplast.problem.elimination import Elimination

_NO_GAP = 0.01  # of a cell: about what facets of a curved surface leave between them


class ConstraintMap(NamedTuple):
    elimination: "Elimination | None"  # None where q is just u
    held: list[Held]  # the directions of all supports; those that act, as entries of q


class ConstraintMaps:
    """Makes each distinct map once, so that stages which are alike share it.

    A model has a map in every stage, or in none.
    """

    def __init__(
        self, nodes: Nodes, supports: Supports, relations: Sequence[Relation], is_needed: bool
    ) -> None:
        """`relations` are those of the whole mesh. Inclined supports need a map in any case."""
        self._nodes, self._supports = nodes, supports
        self._inclined = [each for each in supports.held if each.directions is not None]
        self._is_needed = is_needed or bool(self._inclined)
        self._made: dict[tuple[Any, ...], ConstraintMap] = {}
        self._turns = nodes.kinematics.is_finite and bool(nodes.references)
        self._steady: dict[str, Relation] | None = None  # as they have been since the first stage
        self._checked_ties: set[str] = set()
        # A support along x, y or z changes the map only where it holds one of these rows.
        rows = [each.rows for each in relations] + [each.rows for each in self._inclined]
        has_mean = any(each.kind == "mean" for each in relations)
        followed = [each.matrix.indices for each in relations if has_mean or each.is_weld]
        rows += [entries // nodes.shape[1] for entries in followed]
        self._contested = np.unique(np.concatenate([np.empty(0, dtype=int), *rows]))

    @property
    def eliminations(self) -> list["Elimination"]:
        """The distinct ones of the stages so far."""
        return [each.elimination for each in self._made.values() if each.elimination]

    @property
    def negligible_gap(self) -> float:
        """The widest gap of a tie that need not turn with the body."""
        mesh = self._nodes.mesh
        return float(_NO_GAP * mesh.diagonal / mesh.cell_count ** (1 / mesh.dimension))

    def in_stage(self, stage: int, relations: dict[str, Relation]) -> ConstraintMap:
        """The map of a stage with those `relations`, which are the same objects where alike."""
        if not self._is_needed:
            return ConstraintMap(None, self._supports.held)
        acts = self._supports.acting_in(stage)
        before = relations if self._steady is None or not stage else self._steady
        self._steady = {
            label: each for label, each in relations.items() if before.get(label) is each
        }
        late = [
            label
            for label, each in relations.items()
            if self._turns and each.kind == "mean" and label not in self._steady
        ]
        key = (
            tuple(late),
            tuple(map(id, relations.values())),
            tuple(acts[each.support] for each in self._inclined),
            self._supports.along_axes(stage)[self._contested].tobytes(),
        )
        if key not in self._made:
            self._made[key] = self.make(acts, relations, late)
        return self._made[key]

    def mapping(
        self, layout: Layout, elimination: "Elimination", has_stiffness: HostArray
    ) -> Mapping:
        """One of the maps on a back end. It has gaps only if the stages' maps differ."""
        gaps = elimination.gaps() if len(self.eliminations) > 1 else None
        matrices = elimination.constraint_matrix, elimination.frames
        if not self._turns:
            return Mapping(layout, *matrices, has_stiffness, gaps)
        from gpuplast.assembly.following.mapping import TurningMapping

        turning = elimination.offsets, self._nodes.arm
        return TurningMapping(layout, *matrices, has_stiffness, gaps, *turning)

    def make(
        self, acts: Sequence[bool], relations: dict[str, Relation], late: Collection[str] = ()
    ) -> ConstraintMap:
        """A new map, for those `relations` and the supports that `acts` marks.

        Those with `late` labels have begun or changed after the first stage.
        """
        # SciPy is slow to load.
        from gpuplast.problem.elimination import Elimination, Surplus, along

        frames, held = self._supports.in_nodal_axes(acts)
        relations = with_held_leaders(self._nodes, frames, relations)
        if self._turns:
            from gpuplast.problem.turning import TurningElimination

            elimination: Elimination = TurningElimination(self._nodes, frames, relations, late)
        else:
            elimination = Elimination(self._nodes, frames, relations)
        if self._nodes.kinematics.is_finite:
            self._warn_of_gaps(relations)
        for each in held:
            if acts[each.support] and each.directions is not None and (each.slots < 0).any():
                rows, directions = each.rows[each.slots < 0], each.directions[each.slots < 0]
                key = f"support[{each.support}].{each.key}"
                elimination.surplus.append(Surplus(key, rows, along(self._nodes, rows, directions)))
        return ConstraintMap(elimination, held)

    def _warn_of_gaps(self, relations: dict[str, Relation]) -> None:
        """A tie gives equal displacements, so the gap that it spans does not turn with the body."""
        points = self._nodes.points
        for label, tie in relations.items():
            if tie.kind != "tie" or tie.directions is not None or label in self._checked_ties:
                continue
            self._checked_ties.add(label)
            followed = (tie.matrix @ points.ravel()).reshape(len(tie.rows), -1)
            gaps = np.linalg.norm(followed - points[tie.rows], axis=1)
            if gaps.max(initial=0.0) > self.negligible_gap:
                log.warning(
                    "%s spans a gap of up to %.3g, at %s. At finite strain the gap keeps its "
                    "direction, so it strains the joint if that turns far. Close it in the mesh.",
                    label, gaps.max(), self._nodes.describe(int(tie.rows[gaps.argmax()])),
                )  # fmt: skip

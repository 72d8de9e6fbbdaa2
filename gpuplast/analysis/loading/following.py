"""The loads that follow the body: making their term, and giving it the magnitudes of a time."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from gpuplast.analysis.loading.combiner import Combiner
from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.backend import Backend
from gpuplast.model.amplitudes import Amplitude
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.loads.patterns import Patterns
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage

if TYPE_CHECKING:
    from gpuplast.terms.following.term import FollowingLoads


def following_loads(problem: Problem, layout: Layout) -> "FollowingLoads | None":
    """The term of the loads that follow the body, or that a reference point may turn."""
    followers, stages = problem.loads.followers, problem.stages
    if not (followers or (problem.kinematics.is_finite and problem.nodes.references)):
        return None
    from gpuplast.terms.following.term import FollowingLoads

    distinct = {
        (
            problem.loads.followers_key(stage, resolved.active),
            resolved.elimination,
            hash(resolved.free.tobytes()),
        ): (stage, resolved)
        for stage, resolved in [(0, stages.first), *enumerate(stages.listed)]
    }
    is_symmetric = all(_is_all_in_matrix(problem, *each) for each in distinct.values())
    return FollowingLoads(layout, [each[:3] for each in followers.sets], is_symmetric)


def _is_all_in_matrix(problem: Problem, stage: int, resolved: ResolvedStage) -> bool:
    """Whether the symmetric matrix has all the stiffness of a stage's loads and constraints."""
    loads, elimination = problem.loads, resolved.elimination
    for fits in elimination.offsets if elimination else ():
        if not fits.is_in_matrix:  # it has none, unless forces reach its offsets
            moved = abs(fits.spread).sum(axis=1).reshape(problem.nodes.shape) > 0
            forces = loads.nodal_forces[stage, resolved.active].values()
            if moved[problem.stages.has_stiffness].any() or any(f[moved].any() for f in forces):
                return False
    key, matrix = loads.followers_key(stage, resolved.active), None
    if elimination:
        matrix = elimination.constraint_matrix
    return not loads.followers or loads.followers.is_conservative(key, resolved.free, matrix)


class Magnitudes:
    """Fills the arrays that the `term` reads, with the loads of one stage on some cells."""

    def __init__(
        self, problem: Problem, layout: Layout, term: "FollowingLoads", stage: int,
        active: ActiveCells,
    ) -> None:  # fmt: skip
        loads, self._parts = problem.loads, term.parts
        key, none = loads.followers_key(stage, active), Patterns(())
        self._patterns = [each.magnitudes.get(key, none) for each in loads.followers.sets]
        self._filled: list[tuple[Combiner, Array]] = []
        for source, elements, part in term.parts:
            upload = partial(_of_elements, layout.backend, elements)
            self._filled.append((Combiner(self._patterns[source], upload), part.magnitudes))
        if term.nodal_loads is not None:
            self._patterns.append(loads.nodal_forces[stage, active])
            self._filled.append((Combiner(self._patterns[-1], layout.from_user), term.nodal_loads))

    def acting_in(self, knots: range) -> list[Amplitude]:
        """Loads may cancel on the undeformed unknowns, and yet act later. All ranks list them."""
        return [
            each for patterns in self._patterns for each in patterns.amplitudes.acting_in(knots)
        ]

    def set(self, factors: Mapping[Amplitude, float]) -> None:
        for combiner, magnitudes in self._filled:
            magnitudes.fill(0.0)
            combiner.add_to(magnitudes, factors)
        for part in self._parts:
            part.loads.refresh()


def _of_elements(backend: Backend, elements: HostArray, magnitudes: HostArray) -> Array:
    return backend.to_device(magnitudes[:, elements].reshape(len(magnitudes), -1))

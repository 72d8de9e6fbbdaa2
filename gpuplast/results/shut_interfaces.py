"""The force through a named interface, while its contact does not carry all of it.

Outside its stages a weld carries it. Over the stage in which the interface begins to act, the
weld's force fades as the contact takes over. Statics gives the sum of both, as for a section.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, distinct
from gpuplast.mesh.facets import facet_nodes
from gpuplast.problem.problem import Problem
from gpuplast.problem.reports import ResolvedSection
from gpuplast.problem.stages import ResolvedStage
from gpuplast.results.columns import named
from gpuplast.results.free_bodies import FreeBodies
from gpuplast.results.sections import SectionForces, cells_near
from gpuplast.terms.resolved_interface import ResolvedInterface


class _Side(NamedTuple):
    """The side of an interface on which its force is summed."""

    section: SectionForces
    nodes: HostArray  # among the watched ones, without those of tips, which both sides share
    sign: float  # −1 for the second side


class ShutInterfaces:
    """The named interfaces that are shut in one stage, or were in the stage before."""

    def __init__(
        self, problem: Problem, stage: int, resolved: ResolvedStage,
        reader_of: Callable[[HostArray], FreeBodies],
    ) -> None:  # fmt: skip
        """`reader_of` gives the reader of the forces of some cells."""
        self._timeline, self._stage, self._opening = problem.timeline, stage, set[str]()
        present, faces = resolved.active.present, dict[str, list[ResolvedSection]]()
        for name, interface, acts in _shut_or_opening(problem, stage):
            if (has_both := interface.has_both_cells(present)).any():
                both = interface.on, interface.to
                faces[name] = [ResolvedSection(face.facets[has_both], None) for face in both]
                if acts:
                    self._opening.add(name)
        if faces:
            near = [cells_near(f, problem.mesh, present) for both in faces.values() for f in both]
            self._bodies = reader_of(distinct(near))
        self._sides = {name: self._freer_side(both) for name, both in faces.items()}

    def observe(self, time: float, load_factor: float, force: Array) -> dict[str, float]:
        """The history's columns, in place of the contacts' own. `force` is the external one."""
        names = self._sides.keys() - self._opening
        if self._opening and self._timeline.stage_share(self._stage, time) != 1:
            names |= self._opening
        if not names:
            return {}
        forces, row = self._bodies.read(time, load_factor, force), dict[str, float]()
        for name in names:
            section, nodes, sign = self._sides[name]
            total = sign * section.joining_forces(forces)[nodes].sum(axis=0)
            row |= named(f"{name}.f", "xyz", total.tolist())
        return row

    def _freer_side(self, faces: list[ResolvedSection]) -> _Side:
        """The side that is held less, since statics cannot always tell that force from a weld's."""
        bodies, mesh = self._bodies, self._bodies.mesh
        near = [cells_near(face, mesh, bodies.present) for face in faces]
        counts = [bodies.is_held[np.isin(bodies.nodes, mesh.nodes_of(c))].sum() for c in near]
        side = int(counts[1] < counts[0])
        own, other = (facet_nodes(mesh, faces[k].facets) for k in (side, 1 - side))
        nodes = bodies.nodes.searchsorted(np.setdiff1d(own, other))
        return _Side(SectionForces(faces[side], near[side], bodies), nodes, (-1.0) ** side)


def _shut_or_opening(problem: Problem, stage: int) -> Iterator[tuple[str, ResolvedInterface, bool]]:
    """Each with its name, and whether it acts in the stage."""
    for index, given in enumerate(problem.model.interfaces):
        acts = problem.timeline.acting(given.stages)
        if given.name is not None and not (acts[stage] and acts[max(stage - 1, 0)]):
            interface = problem.stages.constraints.terms[f"interface[{index}]"]
            assert isinstance(interface, ResolvedInterface)
            yield given.name, interface, acts[stage]

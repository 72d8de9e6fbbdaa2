"""What is solved in each stage: the unknowns, and the forces and displacements that act on them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.model.loads import Loads
from gpuplast.model.model import Model
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Path, Timeline
from gpuplast.model.supports import Holds, Supports

if TYPE_CHECKING:
    from gpuplast.model.elimination import Elimination


@dataclass(frozen=True, eq=False)
class Phase:
    """Its arrays are (rows, d), and belong to q."""

    free: HostArray
    holds: Holds
    forces: dict[Path, HostArray]  # at factor 1
    reactions: dict[str, tuple[HostArray, HostArray]]  # as `Supports.reactions` gives them


class Phases:
    """`links` is None where q is just u. `is_sprung` marks the rows that a cell or spring holds."""

    def __init__(self, model: Model, nodes: Nodes, timeline: Timeline, loads: Loads) -> None:
        self._nodes = nodes
        self._supports = supports = Supports(
            model.supports, nodes, timeline, bool(model.constraints or model.references)
        )
        self.caught = dict(supports.caught)
        self.is_sprung = np.arange(nodes.shape[0]) < nodes.first_reference
        self.links: Elimination | None = self._eliminate(model) if supports.frames else None
        self.is_idle = np.zeros(nodes.shape, dtype=bool)  # it moves nothing that resists
        forces = loads.forces
        if self.links:
            self.is_sprung[self.links.springs.tocoo().col // nodes.shape[1]] = True
            resists = np.arange(nodes.size) < nodes.first_reference * nodes.shape[1]
            resists = resists | (abs(self.links.springs).sum(axis=0) > 0)
            self.is_idle = (abs(self.links.spread).T @ (1.0 * resists) == 0).reshape(nodes.shape)
            forces = {path: self._gathered(each) for path, each in forces.items()}
        self.listed = [self._phase(stage, forces) for stage in range(len(timeline.names))]

    def _eliminate(self, model: Model) -> "Elimination":
        from gpuplast.model.elimination import (  # SciPy is slow to import
            Elimination,
            Surplus,
            along,
        )

        nodes, supports, relations = self._nodes, self._supports, {}
        for index, constraint in enumerate(model.constraints):
            key = label = f"constraint[{index}]"
            label += f" {constraint.name!r}" * (constraint.name is not None)
            with under_key(label):
                relations[label] = constraint._relation(nodes)
            self.caught[key] = checks.counted(len(np.unique(relations[label].rows)), "node")
            if relations[label].kind == "mean":
                moved = np.unique(relations[label].matrix.indices // nodes.shape[1])
                self.caught[key] = checks.counted(len(moved), "node")
        assert supports.frames
        links = Elimination(nodes, supports.frames, relations)
        for each in supports.held:
            if each.directions is not None and (mixed := each.slots < 0).any():
                matrix = along(nodes, each.rows[mixed], each.directions[mixed])
                key, acting = f"support[{each.support}].{each.key}", supports.acting[each.support]
                links.surplus.append(Surplus(key, each.rows[mixed], matrix, acting))
        return links

    def _gathered(self, forces: HostArray) -> Any:
        assert self.links
        return (self.links.spread.T @ forces.ravel()).reshape(forces.shape)

    def _phase(self, stage: int, forces: dict[Path, HostArray]) -> Phase:
        holds, span = self._supports.holds(stage), self._supports.span(stage)
        free = ~(holds.fixed | self.is_idle)
        if self.links:
            prescribed: dict[Path, Any] = {}
            for path, values in holds.displacements.items():
                prescribed[path[span]] = prescribed.get(path[span], 0) + values
            self.links.check_surplus(stage, free, prescribed)
            for each in forces.values():
                is_lost = self.is_idle & ~holds.fixed & (np.abs(each) > 1e-9 * np.abs(each).max())
                if is_lost.any():
                    raise InputError(
                        f"nothing carries the load on {self._nodes.listing(is_lost.nonzero()[0])}. "
                        "Couple it to the body in that direction, or remove the load.",
                        "load",
                    )
        return Phase(free, holds, forces, self._supports.reactions(stage))

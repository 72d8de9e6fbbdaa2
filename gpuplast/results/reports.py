"""A model's sections, lines and diagrams, and the forces of its shut interfaces, step by step."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, distinct
from gpuplast.errors import log
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage
from gpuplast.results.bars import EndedLinks
from gpuplast.results.columns import Table, named
from gpuplast.results.diagrams import DiagramForces
from gpuplast.results.fields import Fields
from gpuplast.results.free_bodies import FreeBodies, cells_touching
from gpuplast.results.lines import LineValues
from gpuplast.results.sections import Resultant, SectionForces, cells_near
from gpuplast.results.shut_interfaces import ShutInterfaces
from gpuplast.terms.body import Body

_IN_HISTORY = ("axial", "shear", "moment", "torque")
_MOST_DOUBT = 0.02


class Reports:
    """`resultants` are those of the sections in the last step, by name."""

    def __init__(self, problem: Problem, body: Body, fields: Fields) -> None:
        self._problem, self._body, self._fields = problem, body, fields
        self._asked = problem.reports
        self.resultants: dict[str, Resultant] = {}
        # Of each diagram: its table at the last step of each stage, by the stage's number from 1.
        self._by_stage: dict[str, dict[int, Table]] = {name: {} for name in self._asked.diagrams}
        self._lines: tuple[Any, dict[str, LineValues]] = None, {}
        self._warned: set[str] = set()
        self._doubted: set[str] = set()
        self.ended_links = EndedLinks(problem, body)

    def enter(self, stage: int, resolved: ResolvedStage) -> None:
        self._stage, self._resolved = stage, resolved
        for name in ("_free_bodies", "_samplers", "_shut"):  # they are made at its first step
            vars(self).pop(name, None)

    def observe(self, time: float, load_factor: float, force: Array) -> dict[str, float]:
        """The history's columns for the accepted step, which has balanced that external `force`."""
        d, row = self._problem.mesh.dimension, dict[str, float]()
        bodies, sections, diagrams = self._free_bodies
        forces = bodies.read(time, load_factor, force) if bodies else None
        for name in self._asked.sections:
            found = Resultant.of_nothing(d)
            if forces and name in sections:
                found = sections[name].resultant(forces)
            self.resultants[name] = found
            self._warn_of_doubt(name, found.doubt)
            row |= named(f"{name}.f", "xyz", found.force.tolist())
            row |= named(f"{name}.m", "xyz" if d == 3 else "z", found.moment.tolist())
        if self._problem.kinematics.is_finite:  # the lines have moved
            vars(self).pop("_samplers", None)
        for name, samplers in self._samplers.items():
            line, (membrane, bending) = self._lines[1][name], map(self._sampled, samplers)
            row |= {f"{name}.{key}": v for key, v in line.linearised(membrane, bending).items()}
        for name in self._asked.diagrams:
            table = dict.fromkeys(_IN_HISTORY[: d + 1], np.zeros(1))
            if forces and name in diagrams:
                table = self._by_stage[name][self._stage + 1] = diagrams[name].table(forces)
            for key in _IN_HISTORY[: d + 1]:
                row[f"{name}.{key}"] = float(table[key][abs(table[key]).argmax()])
        return row | self._shut.observe(time, load_factor, force)

    def tables(self, fields: Mapping[str, HostArray] | None) -> dict[str, Table]:
        """The tables of the lines and diagrams by the stems of their files. Lines need `fields`."""
        tables, ranks = {}, self._body.backend.ranks
        for name, line in self._line_values().items() if fields else ():
            assert fields
            tables[f"line-{name}"] = line.table(fields, self._fields, ranks)
        for name, by_stage in self._by_stage.items():
            listed = [
                {"stage": np.full(len(table["distance"]), stage), **table}
                for stage, table in by_stage.items()
            ]
            if listed:
                joined = {key: np.concatenate([each[key] for each in listed]) for key in listed[0]}
                tables[f"diagram-{name}"] = joined
        return tables

    def numbers(self) -> dict[str, Any]:
        """What a checkpoint must hold: the diagrams of the stages so far, and the fading bars."""
        diagrams = {
            name: {
                stage: {k: v.tolist() for k, v in table.items()} for stage, table in each.items()
            }
            for name, each in self._by_stage.items()
        }
        return {"diagrams": diagrams, "ended_links": self.ended_links.numbers()}

    def restore(self, numbers: dict[str, Any]) -> None:
        if "ended_links" in numbers:
            self.ended_links.restore(numbers["ended_links"])
        for name, by_stage in numbers.get("diagrams", {}).items():
            for stage, table in by_stage.items():
                self._by_stage[name][int(stage)] = {k: np.array(v) for k, v in table.items()}

    @cached_property
    def _free_bodies(
        self,
    ) -> tuple[FreeBodies | None, dict[str, SectionForces], dict[str, DiagramForces]]:
        """The sections and diagrams that have active cells, and the reader of those cells."""
        asked, mesh, present = self._asked, self._problem.mesh, self._resolved.active.present
        near = {name: cells_near(each, mesh, present) for name, each in asked.sections.items()}
        members = {name: np.unique(d.cells[present[d.cells]]) for name, d in asked.diagrams.items()}
        beside = [cells_touching(mesh, mesh.nodes_of(each)) & present for each in members.values()]
        if not len(cells := distinct([*near.values(), *map(np.flatnonzero, beside)])):
            return None, {}, {}
        bodies = self._reader_of(cells)
        sections = {
            name: SectionForces(asked.sections[name], cells, bodies)
            for name, cells in near.items()
            if len(cells)
        }
        diagrams = {
            name: DiagramForces(asked.diagrams[name], cells, bodies)
            for name, cells in members.items()
            if len(cells)
        }
        blind = [f"section {name!r}" for name, each in sections.items() if each.cuts_driven_cells]
        blind += [f"diagram {name!r}" for name, each in diagrams.items() if each.has_rigid_cells]
        for subject in sorted(set(blind) - self._warned):
            log.warning(
                "The %s runs through cells that a rigid body or a support holds at all their "
                "nodes. Their stress does not carry the load, so the force there is left out. Keep "
                "to the cells beside them.",
                subject,
            )
        self._warned.update(blind)
        return bodies, sections, diagrams

    @cached_property
    def _shut(self) -> ShutInterfaces:
        return ShutInterfaces(self._problem, self._stage, self._resolved, self._reader_of)

    def _reader_of(self, cells: HostArray) -> FreeBodies:
        stage, resolved = self._stage, self._resolved
        return FreeBodies(self._problem, self._body, stage, resolved, cells, self.ended_links)

    def _warn_of_doubt(self, name: str, doubt: float) -> None:
        if doubt > _MOST_DOUBT and name not in self._doubted:
            self._doubted.add(name)
            log.warning(
                "The section %r is approximate: at its rim it shares nodes with other faces that "
                "carry force, and about %.0f%% of the forces at its nodes are in doubt. Refine the "
                "mesh there.",
                name,
                100 * doubt,
            )

    def _line_values(self) -> dict[str, LineValues]:
        if (active := self._fields.active) is not self._lines[0]:
            lines = {name: LineValues(line, active) for name, line in self._asked.lines.items()}
            self._lines = active, lines
        if self._problem.kinematics.is_finite:
            body = self._body
            for line in self._lines[1].values():
                line.deform(body.at_nodes(line.nodes, body.nodal(body.accepted.displacement)))
        return self._lines[1]

    @cached_property
    def _samplers(self) -> dict[str, list[list[tuple[Array, Array, HostArray]]]]:
        """For the membrane and the bending stress of each line: stresses, points and weights."""
        recovery, to_device = self._fields.recovery, self._body.backend.to_device
        return {
            name: [
                [
                    (values.stress, to_device(points), weights)
                    for values, (points, weights) in zip(
                        self._body.solid.points, recovery.sampler(line.nodes, shares), strict=True
                    )
                    if len(points)
                ]
                for shares in line.shares
            ]
            for name, line in self._line_values().items()
        }

    def _sampled(self, samplers: list[tuple[Array, Array, HostArray]]) -> HostArray:
        backend, total = self._body.backend, np.zeros(self._body.layout.components)
        for stress, points, weights in samplers:
            total += backend.to_host(stress.take(points, axis=1)) @ weights
        return np.asarray(backend.ranks.reduce(total))

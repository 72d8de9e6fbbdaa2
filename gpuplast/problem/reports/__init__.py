"""A model's sections, lines and diagrams, checked and found on the whole mesh."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import nodal_areas
from gpuplast.errors import InputError, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import is_inner
from gpuplast.mesh.partial_facets import warn_of_partial_facets
from gpuplast.mesh.selection import has_side, select_cells, select_facets
from gpuplast.model.model import Model, keyed_constraints
from gpuplast.model.reports import Diagram, Line, Section
from gpuplast.problem.reports.segments import Segment, embedded_near

LINE_POINTS = 201
_UNFIT_FOR_FILES = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f-\x9f\u2028\u2029]|.{101}')


class ResolvedSection(NamedTuple):
    facets: HostArray  # as sides of the cells on which the force acts
    side: HostArray | None  # the cells that the user named


class ResolvedLine(NamedTuple):
    segment: Segment
    has_normal_bending_only: bool


class ResolvedDiagram(NamedTuple):
    axis: Segment
    cells: HostArray


class ResolvedReports:
    """The `sections`, `lines` and `diagrams` by name, and in `caught` what each selected."""

    def __init__(self, model: Model, kinematics: Kinematics) -> None:
        self._mesh, self._kinematics = model.mesh, kinematics
        self.caught: dict[str, str] = {}
        self.sections: dict[str, ResolvedSection] = {}
        self.lines: dict[str, ResolvedLine] = {}
        self.diagrams: dict[str, ResolvedDiagram] = {}
        forces = {each.name for each in model.supports}
        forces |= {each.name for each in keyed_constraints(model).values()}
        for index, section in enumerate(model.sections):
            with under_key(key := f"section[{index}]"):
                if checks.text(section.name, "name") in {*forces, *self.sections}:
                    raise InputError(
                        f"{section.name!r} already names a force in the history. Give it another "
                        "name.",
                        "name",
                    )
                self.caught[key] = self._add_section(section)
        for index, line in enumerate(model.lines):
            with under_key(key := f"line[{index}]"):
                _check_name_of_file(line.name, self.lines)
                self.caught[key] = self._add_line(line)
        for index, diagram in enumerate(model.diagrams):
            with under_key(key := f"diagram[{index}]"):
                _check_name_of_file(diagram.name, self.diagrams)
                self.caught[key] = self._add_diagram(diagram)

    def _add_section(self, section: Section) -> str:
        mesh = self._mesh
        facets = select_facets(mesh, section.on, section.side)
        warn_of_partial_facets(mesh, section.on, facets)
        if not has_side(mesh, section.on, section.side) and is_inner(mesh, facets).any():
            raise InputError(
                "the section is inside the body, so its force needs a side to act on. Name those "
                'cells, as in side = "x < 50" or side = "shank".',
                "side",
            )
        area = nodal_areas(mesh, self._kinematics, facets).sum()
        if not area > 0:
            raise InputError("it lies on the axis, and so has no area. Select a face.", "on")
        side = None if section.side is None else select_cells(mesh, section.side)
        self.sections[section.name] = ResolvedSection(facets, side)
        return f"{checks.counted(len(facets), 'facet')}, with an area of {area:.6g}"

    def _add_line(self, line: Line) -> str:
        segment = _segment(line.from_, line.to, self._mesh)
        is_normal = checks.choice(line.bending, "bending", ("all", "normal")) == "normal"
        points = segment.points(np.linspace(0, segment.length, LINE_POINTS))
        if len(outside := np.flatnonzero(embedded_near(self._mesh, points).cells < 0)):
            key = "from" if outside[0] == 0 else "to" if outside[-1] == LINE_POINTS - 1 else ""
            place = self._mesh.place(points[-1 if key == "to" else outside[0]])
            remedy = "Move it in" if key else "Give a line for each part that it crosses"
            raise InputError(f"the line is outside the body at {place}. {remedy}.", key)
        self.lines[line.name] = ResolvedLine(segment, is_normal)
        return f"{LINE_POINTS} points, over a length of {segment.length:.6g}"

    def _add_diagram(self, diagram: Diagram) -> str:
        mesh, axis = self._mesh, _segment(diagram.from_, diagram.to, self._mesh)
        with under_key("region"):
            cells = select_cells(mesh, diagram.region)
        distances = axis.distances(mesh.points[mesh.nodes_of(cells)])
        overhangs = {"from": distances.min(), "to": axis.length - distances.max()}
        for key, overhang in overhangs.items():
            if overhang > 1e-3 * axis.length:
                raise InputError(
                    f"it lies {overhang:.4g} beyond the cells of the region. Move it in.", key
                )
        ends = axis.points(np.array([0, axis.length]))
        if self._kinematics.is_finite and (embedded_near(mesh, ends).cells < 0).any():
            raise InputError(
                "at finite strain the axis moves with the body, so it must lie inside that. Move "
                "it in, or use sections."
            )
        self.diagrams[diagram.name] = ResolvedDiagram(axis, cells)
        return f"{checks.counted(len(cells), 'cell')}, over a length of {axis.length:.6g}"


def _segment(start: Sequence[float], end: Sequence[float], mesh: Mesh) -> Segment:
    first, last = (
        np.array(checks.number_list(point, key, [mesh.dimension]))
        for key, point in (("from", start), ("to", end))
    )
    length = float(np.linalg.norm(last - first))
    if length <= mesh.slack:
        raise InputError("it ends where it starts. Give two different points.", "to")
    return Segment(first, (last - first) / length, length)


def _check_name_of_file(name: str, taken: Collection[str]) -> None:
    if _UNFIT_FOR_FILES.search(checks.text(name, "name")):
        raise InputError(
            f"{checks.shown(name)} cannot be part of a file's name. Give a short name with none of "
            '< > : " / \\ | ? *.',
            "name",
        )
    if name.casefold() in map(str.casefold, taken):
        raise InputError(f"{name!r} is taken. Give each its own.", "name")

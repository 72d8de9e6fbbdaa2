"""*CLOAD, *DLOAD and *DSLOAD, as the model's forces, pressures, tractions and body loads."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Group
from gpuplast.mesh.facets import FACET_KEY, facet_nodes, facets_of_keys
from gpuplast.model.amplitudes import TabularAmplitude
from gpuplast.model.conditions import (
    BodyForce,
    Centrifugal,
    Force,
    Load,
    Moment,
    NodalForces,
    Pressure,
    Traction,
)

_KEYWORDS = ("CLOAD", "DLOAD", "DSLOAD")


class _Kind(NamedTuple):
    """Loads of one kind on one place replace each other from step to step."""

    name: str  # CLOAD, P, TRVEC, GRAV, B or CENTRIF
    direction: tuple[float, ...] = ()
    origin: tuple[float, ...] = ()
    keyword: str = ""  # where that too keeps them apart


class Loads:
    """A deck's loads. The facets and cells that they act on become `groups`."""

    def __init__(
        self,
        numbering: Numbering,
        freedoms: Freedoms,
        schedule: Schedule,
        densities: HostArray,
        dialect: str,
        refusals: Refusals,
    ) -> None:
        self._numbering, self._mesh, self._densities = numbering, numbering.mesh, densities
        self._freedoms, self._dialect = freedoms, dialect
        self.groups: dict[str, Group] = {}
        self._group_names: dict[tuple[bool, bytes], str] = {}
        self._histories: dict[_Kind, History] = defaultdict(lambda: History(schedule, adds=True))
        for index, step in enumerate(schedule.steps):
            for name in _KEYWORDS:
                if renews(list(step.named(name)), dialect):
                    for kind, history in self._histories.items():
                        history.renewals |= {index} if self._removes(name, kind) else set()
            for keyword in step.named(*_KEYWORDS):
                with refusals.gathering():
                    read = self._concentrated if keyword.name == "CLOAD" else self._distributed
                    for kind, keys, values in read(keyword):
                        self._histories[kind].entries.append(Entry(index, keyword, keys, values))

    def resolved(self, quadrature: dict[str, int], formulations: CellFormulations) -> list[Load]:
        """The model's loads, which refer to `groups`. `quadrature` is the model's."""
        # Beside C3D20 cells, C3D20R ones have rules of their own. C3D8R ones have those of C3D8.
        by_formulation = [
            _load_rules(
                quadrature | ({} if each.is_enhanced else {each.cell_type.name: each.point_count})
            )
            for each in formulations.listed
        ]
        rules, loads = list(dict.fromkeys(by_formulation)), list[Load]()
        rules_of_cell = np.array(list(map(rules.index, by_formulation)))[formulations.of_cell]
        for kind, history in self._histories.items():
            every = history.keys()
            for values, amplitude in history.terms():
                keys, magnitudes = every[values != 0], values[values != 0]
                if kind.name == "CLOAD":
                    loads += self._point_loads(keys, magnitudes, amplitude)
                    continue
                cells = facets_of_keys(keys)[:, 0] if kind.name in ("P", "TRVEC") else keys
                for place, rows in rows_by_value(rules_of_cell[cells]):
                    common = {"path": amplitude, "_quadrature": rules[place]}
                    loads.append(self._distributed_load(kind, keys[rows], magnitudes[rows], common))
        return loads

    def _point_loads(
        self, keys: HostArray, magnitudes: HostArray, amplitude: TabularAmplitude
    ) -> Iterator[Load]:
        freedoms, mesh = self._freedoms, self._mesh
        rows, vectors = freedoms.gauges(keys)
        count = freedoms.first_reference + 2 * len(freedoms.references)
        forces = np.column_stack([np.bincount(rows, magnitudes * v, count) for v in vectors.T])
        if forces[: mesh.node_count].any():
            yield NodalForces(forces[: mesh.node_count], path=amplitude)
        pairs = forces[freedoms.first_reference :].reshape(-1, 2, mesh.dimension)
        for place in np.flatnonzero(pairs.any(axis=(1, 2))).tolist():
            name, (force, turn) = freedoms.references[place].name, pairs[place]
            if force.any():
                yield Force(name, force.tolist(), path=amplitude)
            if turn.any():
                moment = (turn * mesh.diagonal).tolist()
                yield Moment(name, moment if mesh.dimension == 3 else moment[0], path=amplitude)

    def _distributed_load(
        self, kind: _Kind, keys: HostArray, magnitudes: HostArray, common: dict[str, Any]
    ) -> Load:
        """A load with a magnitude for each facet or cell. `common` has its other arguments."""
        group = self._group(keys, has_facets=kind.name in ("P", "TRVEC"))
        if kind.name in ("GRAV", "CENTRIF"):
            magnitudes = magnitudes * self._densities[keys]
        if kind.name == "CENTRIF":  # the magnitudes are the density times the square of the speed
            origin = np.array(kind.origin)
            other = origin + max(np.abs(origin).max(), 1.0) * np.array(kind.direction)
            axis = [origin.tolist(), other.tolist()]
            return Centrifugal(1.0, 1.0, group, axis, _scales=magnitudes, **common)
        # One number goes into the load's value, if that rounds nothing.
        is_plain = not np.ptp(magnitudes) and np.count_nonzero(kind.direction) <= 1
        size, scales = (float(magnitudes[0]), None) if is_plain else (1.0, magnitudes)
        if kind.name == "P":
            return Pressure(group, size, _scales=scales, **common)
        vector: Any = size * np.array(kind.direction[: self._mesh.dimension])  # scripts scale it
        if kind.name == "TRVEC":
            return Traction(group, vector, _scales=scales, **common)
        return BodyForce(vector, group, _scales=scales, **common)

    def _group(self, keys: HostArray, has_facets: bool) -> str:
        """The name of the group of those facets or cells."""
        new_name = f"loaded set {len(self.groups) + 1}"
        name = self._group_names.setdefault((has_facets, keys.tobytes()), new_name)
        if name == new_name and has_facets:
            facets = facets_of_keys(keys)
            self.groups[name] = Group(facet_nodes(self._mesh, facets), facets=facets, is_sided=True)
        elif name == new_name:
            self.groups[name] = Group(self._mesh.nodes_of(keys), keys)
        return name

    def _removes(self, keyword: str, kind: _Kind) -> bool:
        if kind.keyword:
            return kind.keyword == keyword
        return keyword == "DLOAD" or (keyword == "DSLOAD" and kind.name == "P")

    def _concentrated(self, keyword: Keyword) -> Iterator[tuple[_Kind, HostArray, HostArray]]:
        rows = list(keyword.placed_rows())
        table = [[number(keyword, row, 1, None), number(keyword, row, 2)] for row in rows]
        places, nodes = self._numbering.nodes(keyword, [row[0] for row in rows])
        directions, values = np.reshape(table, (-1, 2))[places].T
        keys = nodes * DIRECTIONS + directions.clip(1, 6).astype(int) - 1
        acts = self._freedoms.rows_of(keys) >= 0
        if not np.isin(directions, range(1, 7)).all() or values[~acts].any():
            raise keyword.error(
                "a load on a node of no element, or in a direction that solids lack, would be lost",
                "Remove it.",
            )
        yield _Kind("CLOAD", keyword="CLOAD"), keys[acts], values[acts]

    def _distributed(self, keyword: Keyword) -> Iterator[tuple[_Kind, HostArray, HostArray]]:
        lines = defaultdict(list)
        for row in keyword.placed_rows():
            lines[self._kind(keyword, row)].append((row[0], number(keyword, row, 2)))
        for (kind, face), listed in lines.items():
            words, values = zip(*listed, strict=True)
            if keyword.name == "DSLOAD":
                places, keys = self._numbering.surfaces(keyword, words)
            elif face:
                places, keys = self._numbering.faces(keyword, words, face)
            else:
                places, keys = self._numbering.cells(keyword, words)
                if kind.name != "B" and np.isnan(self._densities[keys]).any():
                    raise keyword.error(
                        f"{kind.name} acts on a material with no *DENSITY", "Add it."
                    )
            yield kind, keys @ FACET_KEY if keys.ndim == 2 else keys, np.array(values)[places]

    def _kind(self, keyword: Keyword, row: list[str]) -> tuple[_Kind, int]:
        """The kind of load on a line, and the number of the face if it names one."""
        label, d = row[1].upper() if len(row) > 1 else "", self._mesh.dimension
        pattern = (
            r"(P|TRVEC)()" if keyword.name == "DSLOAD" else r"(P|TRVEC)([1-6])|GRAV|CENTRIF|B[XYZ]"
        )
        if not (match := re.fullmatch(pattern, label)):
            raise keyword.error(f"the load {label[:30]!r} is not supported", "")
        name, apart = match[1] or label, keyword.name * (self._dialect == "abaqus")
        if name == "P":
            return _Kind(name, keyword=apart), int(match[2] or 0)
        given = np.array([number(keyword, row, k) for k in range(3, 9)])
        origin, direction = (given[:3], given[3:]) if name == "CENTRIF" else (given[:0], given[:3])
        if name.startswith("B"):
            name, direction = "B", np.eye(3)["XYZ".index(label[1])]
        if not direction.any() or (name != "CENTRIF" and direction[d:].any()):
            raise keyword.error(f"{label} needs a direction in the model's space", "Correct it.")
        unit = tuple((direction / np.linalg.norm(direction)).round(12).tolist())
        return _Kind(name, unit, tuple(origin.tolist()), apart), int(match[2] or 0)


def _load_rules(cells: dict[str, int]) -> tuple[tuple[str, int], ...]:
    """CalculiX integrates loads no finer than stiffness, and on curved cells that shows."""
    faces = {"tri6": 3, "quad8": 9 if cells.get("hex20") == 27 else 4, "quad4": 4}
    return tuple((faces | {"line3": 3 if cells.get("quad8") == 9 else 2} | cells).items())

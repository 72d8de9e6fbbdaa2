"""*CLOAD, *DLOAD and *DSLOAD, as forces on nodes that follow paths."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import body_forces, pressure_forces, traction_forces
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh.facets import FACET_KEY, facets_of_keys
from gpuplast.model.conditions import Force, Load, Moment, NodalForces

_KEYWORDS = ("CLOAD", "DLOAD", "DSLOAD")


class _Kind(NamedTuple):
    """Loads of one kind on one place replace each other from step to step."""

    name: str  # CLOAD, P, TRVEC, GRAV, B or CENTRIF
    direction: tuple[float, ...] = ()
    origin: tuple[float, ...] = ()
    keyword: str = ""  # where that too keeps them apart


class Loads:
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

    def resolved(self, kinematics: Kinematics, quadrature: dict[str, int]) -> list[Load]:
        kinematics = replace(kinematics, load_quadrature=_load_rules(quadrature))
        by_path: dict[tuple[float, ...], HostArray] = {}
        rows = self._freedoms.first_reference + 2 * len(self._freedoms.references)
        shape = rows, self._mesh.dimension
        for kind, history in self._histories.items():
            keys = history.keys()
            for values, factors in history.terms():
                forces = self._forces(kind, kinematics, keys[values != 0], values[values != 0])
                path = tuple(factors.tolist())
                by_path.setdefault(path, np.zeros(shape))[: len(forces)] += forces
        return [load for path, forces in by_path.items() for load in self._loads(forces, path)]

    def _loads(self, forces: HostArray, path: tuple[float, ...]) -> Iterator[Load]:
        freedoms, mesh = self._freedoms, self._mesh
        if forces[: mesh.node_count].any():
            yield NodalForces(forces[: mesh.node_count], path=path)
        pairs = forces[freedoms.first_reference :].reshape(-1, 2, mesh.dimension)
        for place in np.flatnonzero(pairs.any(axis=(1, 2))).tolist():
            name, (force, turn) = freedoms.references[place].name, pairs[place]
            if force.any():
                yield Force(name, force.tolist(), path=path)
            if turn.any():
                moment = (turn * mesh.diagonal).tolist()
                yield Moment(name, moment if mesh.dimension == 3 else moment[0], path=path)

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
        for (kind, face), own in lines.items():
            words, values = zip(*own, strict=True)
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
        """And the number of the face, if it names one."""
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

    def _forces(
        self, kind: _Kind, kinematics: Kinematics, keys: HostArray, values: HostArray
    ) -> HostArray:
        mesh, d = self._mesh, self._mesh.dimension
        if kind.name == "CLOAD":
            rows, vectors = self._freedoms.gauges(keys)
            return np.column_stack([np.bincount(rows, values * own) for own in vectors.T])
        facets = facets_of_keys(keys)
        if kind.name == "P":
            return pressure_forces(mesh, kinematics, facets, 1.0, values)
        if kind.name == "TRVEC":
            return traction_forces(mesh, kinematics, facets, kind.direction[:d], values)
        scales = np.bincount(keys, values * (1 if kind.name == "B" else self._densities[keys]))
        if kind.name == "CENTRIF":
            return body_forces(mesh, kinematics, keys, [_arm(kind, k) for k in range(d)], scales)
        return body_forces(mesh, kinematics, keys, kind.direction[:d], scales)


def _load_rules(cells: dict[str, int]) -> tuple[tuple[str, int], ...]:
    """CalculiX integrates loads no finer than stiffness, and on curved cells that shows."""
    faces = {"tri6": 3, "quad8": 9 if cells.get("hex20") == 27 else 4, "quad4": 4}
    return tuple((faces | {"line3": 3 if cells.get("quad8") == 9 else 2} | cells).items())


def _arm(kind: _Kind, axis: int) -> Callable[..., HostArray]:
    """One component of the way from the axis of rotation to a point."""
    across = np.eye(3)[axis] - kind.direction[axis] * np.array(kind.direction)
    return lambda *place: np.asarray((np.column_stack(place) - kind.origin) @ across)

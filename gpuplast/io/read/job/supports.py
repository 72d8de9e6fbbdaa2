"""*BOUNDARY."""

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.io.read.abaqus.deck import Keyword
from gpuplast.io.read.job.audit import Refusals, number
from gpuplast.io.read.job.histories import Entry, History, renews
from gpuplast.io.read.job.numbering import Numbering
from gpuplast.io.read.job.schedule import Schedule
from gpuplast.mesh import Group
from gpuplast.model.conditions import AXES, Support

NAMED = {
    "ENCASTRE": (0, 1, 2), "PINNED": (0, 1, 2), "XSYMM": (0,), "YSYMM": (1,), "ZSYMM": (2,),
    "XASYMM": (1, 2), "YASYMM": (0, 2), "ZASYMM": (0, 1),
}  # fmt: skip


class Supports:
    """A set that is held reports its reaction under its own name."""

    def __init__(
        self, numbering: Numbering, schedule: Schedule, dialect: str, refusals: Refusals
    ) -> None:
        self._numbering, self._mesh = numbering, numbering.mesh
        self._history = history = History(schedule, adds=False)
        self._sets: dict[str, tuple[str, HostArray, set[int]]] = {}
        held = distinct([])
        for index, step in enumerate(schedule.steps):
            opening = step.keywords.index(next(step.named("STEP")))
            inside = [each for each in step.keywords[opening:] if each.name == "BOUNDARY"]
            if is_new := renews(inside, dialect):
                history.renewals.add(index)
            entries = []
            for keyword in inside if is_new else step.named("BOUNDARY"):
                with refusals.gathering():
                    entries.append(Entry(index, keyword, *self._values(keyword)))
            history.entries += entries
            now = distinct([*(entry.keys for entry in entries), held[: 0 if is_new else None]])
            if index and not np.array_equal(now, held):
                refusals.add(
                    step.keywords[opening],
                    "supports that start or end after the first step are not supported",
                )
            held = now

    def resolved(self) -> tuple[list[Support], dict[str, Group]]:
        """With the groups that they name."""
        supports, groups, d = [], {}, self._mesh.dimension

        def add(label: str, nodes: HostArray, **keys: object) -> None:
            if len(nodes):
                groups[label] = Group(nodes)
                supports.append(Support(label, **keys))  # type: ignore[arg-type]

        for name, nodes, axes in self._sets.values():
            add(f"boundary {name}", nodes, name=name, **{AXES[axis]: 0 for axis in axes})
        nodes, own_axes = np.divmod(self._history.keys(), d)
        for axis in range(d):
            add(f"held in {AXES[axis]}", nodes[own_axes == axis], **{AXES[axis]: 0})
        for values, path in self._history.terms():
            for axis in np.unique(own_axes[values != 0]).tolist():
                by_node = np.bincount(nodes, values * (own_axes == axis), self._mesh.node_count)
                add(
                    f"held in {AXES[axis]}",
                    nodes[own_axes == axis],
                    path=tuple(path.tolist()),
                    adds=True,
                    **{AXES[axis]: by_node},
                )
        return supports, groups

    def _values(self, keyword: Keyword) -> tuple[HostArray, HostArray]:
        """Degrees of freedom, in the order of the lines, and their values."""
        rows, d = list(keyword.placed_rows()), self._mesh.dimension
        is_held, values = np.zeros((len(rows), 3), dtype=bool), np.zeros(len(rows))
        for k, row in enumerate(rows):
            if len(row) > 1 and row[1].upper() in NAMED:
                is_held[k, list(NAMED[row[1].upper()])] = True
                continue
            first = number(keyword, row, 1, None)
            last, values[k] = number(keyword, row, 2) or first, number(keyword, row, 3)
            if not 1 <= first <= last <= 6 or first % 1 or last % 1:
                raise keyword.error(f"the directions {first:g} to {last:g} are not supported", "")
            is_held[k, int(first) - 1 : int(last)] = True  # solids have no rotations
        if (is_held[:, d:].any(axis=1) & (values != 0)).any():
            raise keyword.error("a plane model cannot move in direction 3", "Remove that line.")
        places, nodes = self._numbering.nodes(keyword, [row[0] for row in rows])
        order = np.flatnonzero(nodes >= 0)
        order = order[np.argsort(places[order], kind="stable")]
        places, nodes = places[order], nodes[order].astype(np.int64)
        for k, (name, *_) in enumerate(rows):
            if not name.rpartition(".")[2].isdecimal() and is_held[k, :d].any():
                own = distinct([nodes[slice(*places.searchsorted([k, k + 1]))]])
                self._sets.setdefault(name.upper(), (name, own, set()))[2].update(
                    np.flatnonzero(is_held[k, :d]).tolist()
                )
        own, axes = np.nonzero(is_held[places, :d])
        return nodes[own] * d + axes, values[places[own]]

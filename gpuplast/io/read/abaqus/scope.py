"""The nodes, elements and sets of one Abaqus instance, or of the level above the instances."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.read.abaqus.cells import ElementType, element_type
from gpuplast.io.read.abaqus.deck import Keyword
from gpuplast.mesh.labels import LabelIndex

NODES, ELEMENTS = "NSET", "ELSET"
SKIN = 0  # as a face: all that lie on the boundary


@dataclass(frozen=True, eq=False)
class Block:
    type: ElementType
    first: int  # the row of its first element, among those of the whole deck
    labels: HostArray
    nodes: HostArray  # rows of the whole deck's nodes


@dataclass(eq=False)
class Members:
    """All that goes by one name, as rows of the whole deck."""

    name: str
    rows: dict[str, HostArray] = field(default_factory=dict)  # by NODES and ELEMENTS
    faces: list[tuple[int, HostArray]] = field(default_factory=list)  # from 1, and the elements


class Scope:
    def __init__(self, name: str, keywords: list[Keyword], earlier: list["Scope"]) -> None:
        self.name = name
        self.named: dict[str, Members] = {}
        self.blocks: list[Block] = []
        self._instances = {} if name else {scope.name.upper(): scope for scope in earlier}
        self._first = earlier[-1].ends if earlier else {NODES: 0, ELEMENTS: 0}
        self._index: dict[str, LabelIndex] = {}
        self.ends: dict[str, int] = dict(self._first)
        self._read_nodes([each for each in keywords if each.name == "NODE"])
        self._read_elements([each for each in keywords if each.name == "ELEMENT"])
        for keyword in keywords:
            if keyword.name in (NODES, ELEMENTS):
                self._add(keyword.option(keyword.name), keyword.name, self._set_rows(keyword))
        for keyword in keywords:
            if keyword.name == "SURFACE":
                self._read_surface(keyword)

    def _read_nodes(self, keywords: list[Keyword]) -> None:
        tables = [np.empty((0, 4))]
        for keyword in keywords:
            if keyword.options.get("SYSTEM", "R").upper() != "R":
                raise keyword.error("only Cartesian coordinates are supported")
            table = keyword.table(float)
            tables.append(table.padded([0, 0, 0, 0]))
            if (wrong := (table.lengths < 3) | (tables[-1][:, 0] % 1 != 0)).any():
                raise table.error(int(wrong.argmax()), "a node needs a number and its coordinates")
            self._append(keyword, NODES, len(table.lengths))
        nodes = np.vstack(tables)
        self.node_labels, self.points = nodes[:, 0].astype(np.int64), nodes[:, 1:]
        self._make_index(NODES, self.node_labels, keywords)

    def _read_elements(self, keywords: list[Keyword]) -> None:
        for keyword in keywords:
            kind, first = element_type(keyword), self.ends[ELEMENTS]
            if kind.cell_type is None:
                labels = np.array([_label(keyword, row[0]) for row in keyword.rows()], dtype=int)
                nodes = labels[:0]
            else:
                records = _records(keyword, kind.name, 1 + kind.cell_type.node_count)
                labels = records[:, 0]
                nodes = self._rows(keyword, NODES, records[:, 1:][:, kind.node_order])
            self.blocks.append(Block(kind, first, labels, nodes))
            self._append(keyword, ELEMENTS, len(labels))
        every = np.concatenate([np.empty(0, dtype=int), *(block.labels for block in self.blocks)])
        self._make_index(ELEMENTS, every, keywords)

    def _append(self, keyword: Keyword, kind: str, count: int) -> None:
        if keyword.options.get(kind):
            self._add(keyword.options[kind], kind, self.ends[kind] + np.arange(count))
        self.ends[kind] += count

    def _make_index(self, kind: str, labels: HostArray, keywords: list[Keyword]) -> None:
        try:
            self._index[kind] = LabelIndex(labels, "node" if kind == NODES else "element")
        except InputError as error:
            raise keywords[-1].error(error.message.rstrip("."), "") from None

    def _rows(self, keyword: Keyword, kind: str, labels: HostArray) -> HostArray:
        try:
            return self._first[kind] + self._index[kind](labels)
        except InputError as error:
            raise keyword.error(error.message.rstrip("."), "") from None

    def _members(self, name: str) -> Members:
        return self.named.setdefault(name.upper(), Members(name))

    def _add(self, name: str, kind: str, rows: HostArray) -> None:
        own = self._members(name).rows
        own[kind] = np.union1d(own[kind], rows) if kind in own else rows

    def _set_rows(self, keyword: Keyword) -> HostArray:
        kind, scope = keyword.name, self
        if instance := keyword.options.get("INSTANCE"):
            if instance.upper() not in (*self._instances, self.name.upper()):
                raise keyword.error(f"there is no instance {instance!r}")
            scope = self._instances.get(instance.upper(), self)
        if kind == NODES and keyword.options.get(ELEMENTS):
            return self._nodes_of(scope._look_up(keyword, ELEMENTS, keyword.options[ELEMENTS]))
        if keyword.has_words() and "GENERATE" not in keyword.options:
            words = dict.fromkeys(word for row in keyword.rows() for word in row)
            found = [scope._look_up(keyword, kind, word) for word in words]
            return np.unique(np.concatenate([np.empty(0, dtype=int), *found]))
        table = keyword.table(np.int64)
        if "GENERATE" not in keyword.options:
            return scope._rows(keyword, kind, table.values)
        ranges = table.padded([0, -1, 1])
        if (wrong := (ranges[:, 1] < ranges[:, 0]) | (ranges[:, 2] < 1)).any():
            raise table.error(int(wrong.argmax()), "a range needs a first, a last and a step")
        return scope._first[kind] + scope._index[kind].in_ranges(ranges)

    def _look_up(self, keyword: Keyword, kind: str, word: str) -> HostArray:
        """The rows of a set or of a number, either of which may follow an instance and a dot."""
        if word.upper() in self.named and kind in self.named[word.upper()].rows:
            return self.named[word.upper()].rows[kind]
        instance, _, rest = word.upper().partition(".")
        if rest and instance in self._instances:
            return self._instances[instance]._look_up(keyword, kind, rest)
        if not word.isdecimal():
            raise keyword.error(f"the set {word[:80]!r} is used but not defined before")
        return self._rows(keyword, kind, np.array([_label(keyword, word)]))

    def _nodes_of(self, elements: HostArray) -> HostArray:
        found = [np.empty(0, dtype=int)]
        for scope in [self, *self._instances.values()]:
            for block in scope.blocks:
                own = elements[
                    (elements >= block.first) & (elements < block.first + len(block.nodes))
                ]
                found.append(block.nodes[own - block.first].ravel())
        return np.unique(np.concatenate(found))

    def _read_surface(self, keyword: Keyword) -> None:
        name, kind = keyword.option("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        members = self._members(name)  # an analytical surface stays empty
        if kind not in ("NODE", "ELEMENT") or {"COMBINE", "CROP"} & keyword.options.keys():
            return
        by_face: dict[int, list[HostArray]] = {}
        for word, *rest in keyword.rows():
            face = re.fullmatch(r"[SE]([1-6])", rest[0].upper()) if rest else None
            rows = self._look_up(keyword, NODES if kind == "NODE" else ELEMENTS, word)
            by_face.setdefault(int(face[1]) if face else SKIN, []).append(rows)
        for number, listed in by_face.items():
            if kind == "NODE":
                self._add(name, NODES, np.concatenate(listed))
            else:
                members.faces.append((number, np.concatenate(listed)))


def _label(keyword: Keyword, word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", word):
        raise keyword.error(f"{word[:30]!r} stands where a number belongs")
    return int(word)


def _records(keyword: Keyword, name: str, width: int) -> HostArray:
    """Rows of `width` numbers, each of which starts a line and may go on over several."""
    table = keyword.table(np.int64)
    firsts = table.firsts
    wrong = firsts // width != (firsts + table.lengths - 1) // width
    if len(table.values) % width:
        wrong[-1] = True
    if wrong.any():
        raise table.error(int(wrong.argmax()), f"a {name} element needs {width - 1} nodes")
    return table.values.reshape(-1, width)

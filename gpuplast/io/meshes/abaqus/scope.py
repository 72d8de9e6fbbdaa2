"""The nodes, elements and sets of one Abaqus instance, or of the level above the instances."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import InputError, log
from gpuplast.io.meshes.abaqus.cells import ElementType, element_type
from gpuplast.io.meshes.abaqus.deck import Keyword, joined
from gpuplast.io.meshes.abaqus.nodes import node_tables
from gpuplast.io.meshes.abaqus.tables import Table
from gpuplast.mesh.builders.labels import LabelIndex

NODES, ELEMENTS = "NSET", "ELSET"
# With its repeats, a set or the lines of a keyword may list this many, and this many times all.
_MOST_LISTED, _MOST_TIMES_ALL = 2_000_000, 20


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
    sets: dict[str, list[HostArray]] = field(default_factory=dict)  # by NODES and ELEMENTS
    # A surface has a name of its own, and is made of one of these.
    faces: dict[int, HostArray] = field(default_factory=dict)  # the elements, by their face
    surface_nodes: list[HostArray] = field(default_factory=list)
    is_surface: bool = False
    is_unsorted: bool = False  # whether the node set keeps the order in which it is listed
    sizes: Counter[str] = field(default_factory=Counter)  # of the `sets`, with their repeats
    _distinct: dict[str, tuple[int, HostArray]] = field(default_factory=dict)

    def rows(self, kind: str) -> HostArray:
        """The sorted, distinct rows of the node or element set, whereas `sets` keeps repeats."""
        pieces = self.sets.get(kind, [])
        known, rows = self._distinct.get(kind, (0, np.empty(0, dtype=np.int64)))
        if known < len(pieces):
            self._distinct[kind] = _, rows = len(pieces), distinct([rows, *pieces[known:]])
        return rows


class Scope:
    def __init__(self, name: str, keywords: list[Keyword], earlier: list["Scope"]) -> None:
        self.name = name
        self.named: dict[str, Members] = {}
        self.blocks: list[Block] = []
        self.instances = {} if name else {scope.name.upper(): scope for scope in earlier}
        self._first = earlier[-1].ends if earlier else {NODES: 0, ELEMENTS: 0}
        self._ambiguous: set[tuple[str, str]] = set()  # the kinds and names that drew a warning
        self._index: dict[str, LabelIndex] = {}
        self.ends: dict[str, int] = dict(self._first)
        self._read_nodes(keywords)
        self._read_elements([keyword for keyword in keywords if keyword.name == "ELEMENT"])
        seen = [self] if name else [*earlier, self]
        self._scopes_seen = seen
        self._seen = [block for scope in seen for block in scope.blocks if len(block.labels)]
        self._seen_starts = [block.first for block in self._seen]
        for keyword in keywords:
            if keyword.name in (NODES, ELEMENTS):
                name, kind = keyword.option(keyword.name), keyword.name
                self._add(name, kind, self._set_rows(keyword))
                self._require_within_limit(keyword, kind, self.members(name).sizes[kind])
            if keyword.name == NODES:
                self.members(keyword.option(NODES)).is_unsorted = "UNSORTED" in keyword.options

    def by_block(self, elements: HostArray) -> Iterator[tuple[Block, HostArray]]:
        """The blocks that hold these sorted elements, and their rows in each."""
        start = 0
        while start < len(elements):
            block = self._seen[bisect_right(self._seen_starts, elements[start]) - 1]
            end = int(elements.searchsorted(block.first + len(block.labels)))
            yield block, elements[start:end] - block.first
            start = end

    def members(self, name: str) -> Members:
        return self.named.setdefault(name.upper(), Members(name))

    def look_up(self, keyword: Keyword, kind: str, words: Iterable[str]) -> HostArray:
        return distinct([self.listed(keyword, kind, list(dict.fromkeys(words)))[1]])

    def listed(
        self, keyword: Keyword, kind: str, words: Sequence[str], keeps_repeats: bool = False,
        in_order: bool = False, numbers_first: bool = False,
    ) -> tuple[HostArray, HostArray]:  # fmt: skip
        """The rows that `words` name, and first for each row the place of its word.

        A word is a set or a number, perhaps after an instance and a dot. Nodes `in_order` follow
        their words, and within a set Abaqus's order: as listed if it is UNSORTED, else by number.
        With `numbers_first`, a number that also names a set stands for the node or the element.
        """
        places, rows = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)]
        labels = defaultdict[Scope, list[tuple[int, int]]](list)
        count = 0
        for place, word in enumerate(words):
            scope, key = self, word.upper()
            instance, _, rest = key.partition(".")
            if rest and instance in self.instances and not self._has_set(key, kind):
                scope, key = self.instances[instance], rest
            is_set = scope._has_set(key, kind)
            if is_set and not (numbers_first and scope._means_number(keyword, kind, key)):
                members = scope.named[key]
                as_listed = keeps_repeats or (in_order and members.is_unsorted)
                found = np.concatenate(members.sets[kind]) if as_listed else members.rows(kind)
                self._require_within_limit(keyword, kind, count := count + len(found))
                is_sorted = in_order and not members.is_unsorted
                rows.append(scope._by_number(found) if is_sorted else found)
                places.append(np.full(len(rows[-1]), place))
            elif key.isdecimal():
                labels[scope].append((place, _label(keyword, key)))
            else:
                raise keyword.error(f"the set {word[:80]!r} is used but not defined before")
        for scope, pairs in labels.items():
            word_places, numbers = np.array(pairs).T
            places.append(word_places)
            rows.append(scope._rows(keyword, kind, numbers))
        order = np.argsort(np.concatenate(places), kind="stable") if in_order else slice(None)
        return np.concatenate(places)[order], np.concatenate(rows)[order]

    def _means_number(self, keyword: Keyword, kind: str, name: str) -> bool:
        """Whether the name of a set is the number of a node or an element too. If so, it warns."""
        sets = (value for key, value in keyword.options.items() if key.endswith(kind))
        if not re.fullmatch(r"[0-9]{1,15}", name) or name in sets:
            return False
        if not len(self._index[kind].in_ranges(np.array([[int(name), int(name), 1]]))):
            return False
        if (kind, name) not in self._ambiguous:
            self._ambiguous.add((kind, name))
            noun = "node" if kind == NODES else "element"
            complaint = f"{name} is the name of a set too, but stands for that {noun} here"
            log.warning("%s", keyword.error(complaint, "If the set is meant, rename it."))
        return True

    def _require_within_limit(self, keyword: Keyword, kind: str, count: int) -> None:
        """A few lines that name sets again and again could fill any memory."""
        if count > (limit := _MOST_LISTED + _MOST_TIMES_ALL * self.ends[kind]):
            noun = "nodes" if kind == NODES else "elements"
            raise keyword.error(
                f"with their repeats, its sets are past the limit of {limit:,} {noun}",
                "Name each set once.",
            )

    def _by_number(self, nodes: HostArray) -> HostArray:
        """Some nodes, instance by instance, and in each by their number."""
        ranks = self._node_ranks[nodes - self._scopes_seen[0]._first[NODES]]
        return nodes[np.argsort(ranks, kind="stable")]

    @cached_property
    def _node_ranks(self) -> HostArray:
        ranks = [s._first[NODES] + s.node_labels.argsort().argsort() for s in self._scopes_seen]
        return np.concatenate(ranks)

    def _has_set(self, key: str, kind: str) -> bool:
        return key in self.named and kind in self.named[key].sets

    def _read_nodes(self, keywords: list[Keyword]) -> None:
        read, labels, points = [], [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
        for keyword, table_labels, table_points in node_tables(keywords):
            read.append(keyword)
            labels.append(table_labels)
            points.append(table_points)
            self._append(keyword, NODES, len(table_labels))
        self.node_labels, self.points = np.concatenate(labels), np.vstack(points)
        self._make_index(NODES, self.node_labels, read)

    def _read_elements(self, keywords: list[Keyword]) -> None:
        for kind, run in groupby(keywords, element_type):
            same_type, first = list(run), self.ends[ELEMENTS]
            try:
                labels, nodes, counts = self._elements(kind, same_type)
            except InputError:
                for keyword in same_type:  # to find the one that is at fault
                    self._elements(kind, [keyword])
                raise
            self.blocks.append(Block(kind, first, labels, nodes))
            for keyword, count in zip(same_type, counts, strict=True):
                self._append(keyword, ELEMENTS, count)
        every = np.concatenate([np.empty(0, dtype=int), *(block.labels for block in self.blocks)])
        self._make_index(ELEMENTS, every, keywords)

    def _elements(
        self, kind: ElementType, keywords: list[Keyword]
    ) -> tuple[HostArray, HostArray, list[int]]:
        """The elements' labels and nodes, and the count under each keyword.

        The keywords are parsed at one go, as there may be many.
        """
        if kind.cell_type is None:
            listed = [[_label(keyword, row[0]) for row in keyword.rows()] for keyword in keywords]
            labels = np.array(
                [label for keyword_labels in listed for label in keyword_labels], dtype=int
            )
            return labels, labels[:0], list(map(len, listed))
        width, (whole, ends) = 1 + kind.cell_type.node_count, joined(keywords)
        table = whole.table(np.int64)
        records = _records(table, kind.name, width)
        numbers = np.append(0, np.cumsum(table.lengths))
        if len(keywords) > 1:
            numbers = numbers[table.places[0][1].searchsorted([0, *ends])]
        counts, rests = np.divmod(
            np.diff(numbers if len(keywords) > 1 else numbers[[0, -1]]), width
        )
        if rests.any():
            raise whole.error(f"a {kind.name} element needs {width - 1} nodes")
        nodes = self._rows(whole, NODES, records[:, 1:][:, kind.node_order])
        return records[:, 0], nodes, counts.tolist()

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

    def _add(self, name: str, kind: str, rows: HostArray) -> None:
        self.members(name).sets.setdefault(kind, []).append(rows)
        self.members(name).sizes[kind] += len(rows)

    def _set_rows(self, keyword: Keyword) -> HostArray:
        kind, scope = keyword.name, self
        is_unsorted = kind == NODES and "UNSORTED" in keyword.options
        if instance := keyword.options.get("INSTANCE"):
            if instance.upper() not in self.instances and instance.upper() != self.name.upper():
                raise keyword.error(f"there is no instance {instance!r}")
            scope = self.instances.get(instance.upper(), self)
        if kind == NODES and keyword.options.get(ELEMENTS):
            elements = scope.look_up(keyword, ELEMENTS, [keyword.options[ELEMENTS]])
            nodes = distinct([b.nodes[rows] for b, rows in self.by_block(elements) if len(b.nodes)])
            return self._by_number(nodes) if is_unsorted else nodes
        if "GENERATE" in keyword.options:
            table = keyword.table(np.int64, has_places=True, width=3)
            ranges = table.padded([0, -1, 1])
            ranges[ranges[:, 2] == 0, 2] = 1
            if (wrong := (ranges[:, 1] < ranges[:, 0]) | (ranges[:, 2] < 1)).any():
                raise table.error(int(wrong.argmax()), "a range needs a first, a last and a step")
            parts = np.split(ranges, len(ranges)) if is_unsorted and len(ranges) else [ranges]
            by_part, count = [], 0
            for part in parts:
                by_part.append(scope._index[kind].in_ranges(part))
                self._require_within_limit(keyword, kind, count := count + len(by_part[-1]))
            return np.asarray(scope._first[kind] + np.concatenate(by_part))
        if keyword.has_words():
            words = dict.fromkeys(word for row in keyword.rows() for word in row)
            return scope.listed(keyword, kind, list(words), in_order=is_unsorted)[1]
        return scope._rows(keyword, kind, keyword.table(np.int64).values)


def _label(keyword: Keyword, word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", word):
        raise keyword.error(f"{word[:30]!r} stands where a number belongs")
    return int(word)


def _records(table: Table, name: str, width: int) -> HostArray:
    """Rows of `width` numbers, each of which starts a line and may go on over several."""
    if (table.lengths != width).any():
        firsts = table.firsts
        wrong = firsts // width != (firsts + table.lengths - 1) // width
        wrong[-1] |= bool(len(table.values) % width)
        if wrong.any():
            raise table.error(int(wrong.argmax()), f"a {name} element needs {width - 1} nodes")
    return table.values.reshape(-1, width)

"""Running a function on symbols, and keeping what its effects depend on.

The function takes `xp` and its arguments, changes some of them in place, and may return totals.
An argument is an array whose last axis runs over the points, a number (a float or an array with no
axis), None, or a dictionary of those.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend.tracing.graph import Graph, Node, UntraceableError
from gpuplast.backend.tracing.namespace import SymbolicNamespace
from gpuplast.backend.tracing.symbols import POINTS, Symbols


class Sum(NamedTuple):
    """The sum over the points, of each row of `values`."""

    values: Array


class Max(NamedTuple):
    """The largest of values that are not negative, over the points."""

    values: Array


Function = Callable[..., Sequence[Sum | Max] | None]


class Slot(NamedTuple):
    """What a kernel knows of an argument when it compiles."""

    dtype: str  # empty for a float, which is passed by value
    rows: tuple[int, ...]  # the shape without the points. Its strides are passed with the array
    step: int  # items from one point to the next; 0 for a number


class Store(NamedTuple):
    """The writing of a node's value into one row of an argument."""

    slot: int
    row: tuple[int, ...]
    node: int


@dataclass(frozen=True, eq=False)
class Trace:
    """The code for one point. Nodes come after their operands, and a `loop` after its body."""

    slots: tuple[Slot, ...]
    nodes: tuple[Node, ...]
    scopes: tuple[int, ...]  # for each node, the innermost loop in which it changes, or 0
    stores: tuple[Store, ...]
    totals: tuple[tuple[str, int], ...]  # "add" or "maximum", and a node
    constants: HostArray
    """What the nodes `tabled` and `lookup` read. Other values need no other kernel."""

    @property
    def structure(self) -> str:
        """A text that is equal for all traces which one compiled kernel serves."""
        return repr([[*map(tuple, part)] for part in (self.slots, self.nodes, self.stores)]) + repr(
            (self.scopes, self.totals)
        )

    def scope(self, loop: int) -> Iterator[tuple[int, Node]]:
        """The nodes to compute in a loop, or with 0 outside all."""
        return ((k, node) for k, node in enumerate(self.nodes) if self.scopes[k] == loop)

    def loop_parts(self, loop: Node) -> tuple[Sequence[int], Sequence[int], Sequence[int], int]:
        """A loop's carried values, their starts, their next values, and whether it goes on."""
        *values, goes_on = loop.operands
        count = len(values) // 3
        return values[:count], values[count : 2 * count], values[2 * count :], goes_on


def signature_of(arguments: Sequence[Any]) -> tuple[tuple[Any, ...], list[Any], int]:
    """All that a trace depends on, the arrays and numbers in order, and the count of points."""
    signature: list[Any] = []
    leaves: list[Any] = []
    counts = set()
    for argument in arguments:
        is_group = isinstance(argument, dict)
        signature.append(tuple(argument) if is_group else argument is None)
        leaves += argument.values() if is_group else [argument] * (argument is not None)
    for leaf in leaves:
        if isinstance(leaf, float):
            signature.append(Slot("", (), 0))
        elif shape := leaf.shape:
            counts.add(shape[-1])
            step = leaf.strides[-1] // leaf.dtype.itemsize if shape[-1] > 1 else 1
            signature.append(Slot(leaf.dtype.char, shape[:-1], step))
        else:
            signature.append(Slot(leaf.dtype.char, (), 0))
    (count,) = counts
    return tuple(signature), leaves, count


def trace(function: Function, arguments: Sequence[Any]) -> Trace:
    """Trace a function. It raises `UntraceableError` where no kernel can do what that does."""
    xp = SymbolicNamespace()
    graph = xp.graph
    slots = signature_of(arguments)[0][len(arguments) :]
    inputs = [_input(xp, place, slot) for place, slot in enumerate(slots)]
    before, unused = [each.codes.copy() for each in inputs], iter(inputs)
    symbolic = [
        {name: next(unused) for name in given}
        if isinstance(given, dict)
        else None
        if given is None
        else next(unused)
        for given in arguments
    ]
    try:
        results = function(xp, *symbolic) or ()
    except Exception as error:
        raise UntraceableError(graph.refusal or f"tracing it raised {error!r}") from error
    if graph.refusal:
        raise UntraceableError(graph.refusal)
    stores = [
        Store(place, row, _node_of(graph, now.codes[row]))
        for place, (now, old) in enumerate(zip(inputs, before, strict=True))
        for row in np.ndindex(slots[place].rows)
        if (now.codes[row] != old[row]).any()
    ]
    totals = [
        ("add" if isinstance(total, Sum) else "maximum", graph.as_number(_node_of(graph, row)))
        for total in results
        for row in Symbols.of(xp, total.values).codes.reshape(-1, len(POINTS))
    ]
    return _pruned(graph, slots, stores, totals)


def _input(xp: SymbolicNamespace, place: int, slot: Slot) -> Symbols:
    dtype = np.dtype(slot.dtype or float)
    if dtype.kind not in "bif" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
        raise UntraceableError(f"it keeps an array of {dtype}")
    nodes = [
        xp.graph.note("input", (), (place, row), dtype.kind == "b") for row in np.ndindex(slot.rows)
    ]
    codes = 4 * np.reshape(nodes, slot.rows).astype(np.int64)
    return Symbols(
        xp, codes[..., None] + POINTS if slot.step else codes, float if dtype.kind == "f" else dtype
    )


def _node_of(graph: Graph, codes: HostArray) -> int:
    """The one node that gives a result at each point, from that point's own inputs."""
    first, second = codes.tolist()
    if first >> 2 != second >> 2 or first & 2 or second & 1 or graph.loops[first >> 2]:
        raise UntraceableError("it does not treat each point by itself, and all alike")
    return int(first >> 2)


def _pruned(
    graph: Graph, slots: tuple[Slot, ...], stores: list[Store], totals: list[tuple[str, int]]
) -> Trace:
    needed = {store.node for store in stores} | {node for _, node in totals}
    for number in reversed(range(len(graph.nodes))):
        if number in needed:
            needed.update(graph.nodes[number].operands)
    kept = [old for old in sorted(needed) if graph.nodes[old].operation != "variable"]
    numbers = {old: new for new, old in enumerate(kept)}
    for variable in sorted(needed - numbers.keys()):
        numbers[variable] = numbers[graph.nodes[variable].operands[0]]
    constants: list[float] = []
    tables: dict[tuple[float, ...], int] = {}
    nodes = []
    for old in kept:
        operation, operands, detail, is_flag = graph.nodes[old]
        if (value := graph.value(old)) is not None:
            detail = value
            if not (abs(value) <= 4 and (2 * value).is_integer()):
                operation, detail = "tabled", len(constants)
                constants.append(value)
        elif operation == "lookup":
            if detail not in tables:
                tables[detail] = len(constants)
                constants += detail
            detail = tables[detail]
        nodes.append(Node(operation, tuple(numbers[each] for each in operands), detail, is_flag))
    return Trace(
        slots,
        tuple(nodes),
        tuple(max(graph.loops[old], default=0) for old in kept),
        tuple(store._replace(node=numbers[store.node]) for store in stores),
        tuple((kind, numbers[node]) for kind, node in totals),
        np.array([*constants, 0.0]),
    )

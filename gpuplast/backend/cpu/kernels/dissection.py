"""Cutting regions of a graph in two by the fewest nodes, and the rows of the resulting factor.

The fewest nodes that separate two sets are as many as the paths between them that share no node
(Menger's theorem). For finding those, a node has an entrance and an exit. A search goes through a
free node, and from the entrance of one on a path back to the exit of the node before it.
"""

from typing import TypeAlias

from gpuplast.backend.cpu.compiler import Array, kernel
from gpuplast.backend.cpu.compiler.values import variable

Graph: TypeAlias = tuple[Array, Array]

_LOW, _HIGH, _CUT, _BETWEEN = 0, 1, 2, 3
_NONE, _SOURCE = -1, -2
# The columns of `nodes`. `_BEFORE` is the previous node on a path. `_ENTERED_FROM`, `_LEFT_THROUGH`
# and `_ROOT` record the last search, and `_BEST` is the side in the best cut.
_SIDE, _BEFORE, _ENTERED_FROM, _LEFT_THROUGH, _ROOT, _BEST = range(6)
_HELD = 43  # percent of a region at either end, within which no cut is sought


@kernel
def _search(graph: Graph, nodes: Array, queue: Array, sources: int, count: int) -> int:
    """Search for more paths, breadth first from the first `sources` nodes of `queue` at once.

    It adds at most one path for each source, and returns their count.
    """
    starts, columns = graph
    for k in range(count):
        nodes[queue[k], _ENTERED_FROM] = nodes[queue[k], _LEFT_THROUGH] = _NONE
    exits, end, found = queue[count:], 0, 0
    for k in range(sources):
        source = queue[k]
        nodes[source, _ENTERED_FROM] = _SOURCE
        if nodes[source, _BEFORE] == _NONE:
            nodes[source, _LEFT_THROUGH] = nodes[source, _ROOT] = exits[end] = source
            end += 1
    first = 0
    while first < end:
        node, first = exits[first], first + 1
        root = nodes[node, _ROOT]
        if nodes[root, _BEFORE] != _NONE:  # it has its path now
            continue
        if nodes[node, _SIDE] == _HIGH:
            _add_path(nodes, node)
            found += 1
            continue
        for k in range(starts[node], starts[node + 1]):  # the node itself is among them
            other = columns[k]
            if nodes[other, _SIDE] & 1 and nodes[other, _ENTERED_FROM] == _NONE:
                before = nodes[other, _BEFORE]
                nodes[other, _ENTERED_FROM], left = node, other if before == _NONE else before
                if nodes[left, _LEFT_THROUGH] == _NONE:
                    nodes[left, _LEFT_THROUGH], nodes[left, _ROOT], exits[end] = other, root, left
                    end += 1
    return found


@kernel
def _add_path(nodes: Array, node: int) -> None:
    while node != _SOURCE:
        entered = nodes[node, _LEFT_THROUGH]
        node = nodes[entered, _ENTERED_FROM]
        nodes[entered, _BEFORE] = _NONE if node == entered else node


@kernel
def _cut_across(
    graph: Graph, nodes: Array, order: Array, size: int, queue: Array, best: int
) -> int:
    """The size of the least cut between the ends of `order`. It is noted if below the `best`."""
    starts, columns = graph
    held, count = size * _HELD // 100, 0
    for k in range(size):
        nodes[order[k], _SIDE] = _LOW if k < held else _BETWEEN if k < size - held else _HIGH
        nodes[order[k], _BEFORE] = nodes[order[k], _ENTERED_FROM] = _NONE
    for k in range(held):
        touches = False
        for m in range(starts[order[k]], starts[order[k] + 1]):
            touches |= nodes[columns[m], _SIDE] & 1 != 0
        queue[count] = order[k]
        count += touches
    sources, paths, found = count, 0, 1
    for k in range(held, size):
        queue[count] = order[k]
        count += 1
    while found and paths < best:
        found = _search(graph, nodes, queue, sources, count)
        paths += found
    if paths < best:
        for k in range(size):
            nodes[order[k], _BEST] = _LOW
        for k in range(count):
            state = nodes[queue[k]]
            if state[_LEFT_THROUGH] == _NONE:
                state[_BEST] = _HIGH if state[_ENTERED_FROM] == _NONE else _CUT
    return min(paths, best)


@kernel
def cut(
    task: int, graph: Graph, regions: Array, orders: Array, nodes: Array, room: Array, sizes: Array
) -> None:
    """Cut one of the `regions` by the least cut along any direction.

    A region is a run in each row of `orders`, which lists its nodes along one direction. The run is
    then sorted by side, and `sizes` counts the nodes of each side. `nodes` starts as `_CUT`, and
    stays so outside the regions. `room` is twice as long as a row.
    """
    first, size = regions[task, 0], regions[task, 1] - regions[task, 0]
    queue, best = room[2 * first :], size + 1
    for direction in range(len(orders)):
        best = _cut_across(graph, nodes, orders[direction][first:], size, queue, best)
    if not best:  # the halves do not touch, but the tree of cuts wants a fork
        nodes[orders[0, first], _BEST] = _CUT
    for direction in range(len(orders)):
        order, count = orders[direction][first:], 0
        for side in range(variable(3)):
            start = count
            for k in range(size):
                queue[count] = order[k]
                count += nodes[order[k], _BEST] == side
            sizes[task, side] = count - start
        for k in range(size):
            order[k], nodes[queue[k], _SIDE] = queue[k], _CUT


@kernel
def list_rows(
    _: int, graph: Graph, order: Array, panel_of_node: Array, parents: Array,
    ends: Array, last: Array, rows: Array,
) -> None:  # fmt: skip
    """List the rows of each panel of the factor.

    A node has a row in its neighbours' panels, and in all on the way up from those to its own. This
    advances `ends`, and only counts if `rows` is empty. `last` starts as −1.
    """
    starts, columns = graph
    for row in range(len(order)):
        home = panel_of_node[order[row]]
        for k in range(starts[order[row]], starts[order[row] + 1]):
            panel = panel_of_node[columns[k]]
            while 0 <= panel <= home and last[panel] != row:
                if len(rows):
                    rows[ends[panel]] = row
                ends[panel] += 1
                last[panel], panel = row, parents[panel]

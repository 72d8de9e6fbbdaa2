"""Colours, aggregates and connected components. `backend/graphs.py` says what each gives."""

from gpuplast.backend.cpu.compiler import Array, kernel
from gpuplast.backend.cpu.kernels.patterns import Graph, lowest_bit


@kernel
def touch(task: int, tasks: int, nodes: Array, is_chosen: Array, out: Array) -> None:
    for cell in range(len(nodes) * task // tasks, len(nodes) * (task + 1) // tasks):
        touches = False
        for a in range(nodes.shape[1]):
            touches |= is_chosen[nodes[cell, a]]
        out[cell] = touches


@kernel
def colour(_: int, nodes: Array, task_cells: int, at_node: Array, colours: Array) -> None:
    """Give each task the lowest colour that no earlier task at its nodes has.

    `colours` starts as −1.
    """
    waiting, lowest = len(colours), 0
    while waiting:  # each pass gives out 62 colours, as the bits of an integer
        for node in range(len(at_node)):
            at_node[node] = 0
        for task in range(len(colours)):
            if colours[task] >= 0:
                continue
            first, end, taken = task * task_cells, min((task + 1) * task_cells, len(nodes)), 0
            for cell in range(first, end):
                for a in range(nodes.shape[1]):
                    taken |= at_node[nodes[cell, a]]
            bit = lowest_bit(~taken)
            if bit < 62:
                colours[task] = lowest + bit
                waiting -= 1
                for cell in range(first, end):
                    for a in range(nodes.shape[1]):
                        at_node[nodes[cell, a]] |= 1 << bit
        lowest += 62


@kernel
def _strong_neighbours(matrix: Graph, sizes: Array, thresholds: Array, row: int, out: Array) -> int:
    starts, columns, mirror_starts, mirror_columns, places = matrix
    count = 0
    for k in range(mirror_starts[row], mirror_starts[row + 1]):
        out[count] = mirror_columns[k]
        count += sizes[places[k]] > thresholds[row] * thresholds[mirror_columns[k]]
    for k in range(starts[row], starts[row + 1]):
        out[count] = columns[k]
        count += columns[k] != row and sizes[k] > thresholds[row] * thresholds[columns[k]]
    return count


@kernel
def aggregate(
    _: int, matrix: Graph, sizes: Array, thresholds: Array, near: Array, out: Array
) -> None:
    """Aggregate the rows of a matrix into `out`, which starts as −1.

    A link is strong where its size is above the product of its ends' `thresholds`. A node whose
    strong neighbours are all free founds an aggregate with them. Each other node then joins the
    aggregate of a strong neighbour, unless it has no strong neighbours at all.
    """
    count = 0
    for row in range(len(out)):
        if out[row] < 0:
            found, free = _strong_neighbours(matrix, sizes, thresholds, row, near), 0
            while free < found and out[near[free]] < 0:
                free += 1
            if found and free == found:
                out[row] = count
                for k in range(found):
                    out[near[k]] = count
                count += 1
    for row in range(len(out)):
        if out[row] == -1:
            for k in range(_strong_neighbours(matrix, sizes, thresholds, row, near)):
                if out[near[k]] >= 0:
                    out[row] = -2 - out[near[k]]  # so that nobody joins through this node
                    break
    for row in range(len(out)):
        if out[row] < -1:
            out[row] = -2 - out[row]


@kernel
def relate(
    task: int, tasks: int, starts: Array, columns: Array, roots: Array, sizes: Array
) -> None:
    """Divide each size above the diagonal by the `roots` of its ends, and clear the others."""
    for row in range(len(roots) * task // tasks, len(roots) * (task + 1) // tasks):
        for k in range(starts[row], starts[row + 1]):
            sizes[k] = sizes[k] / (roots[row] * roots[columns[k]]) if columns[k] > row else 0.0


@kernel
def _root(parents: Array, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def join(_: int, first: Array, second: Array, classes: Array) -> None:
    """Find connected components by union-find.

    `classes` starts as 0, 1, 2 and so on, and holds each item's parent until the components are
    numbered.
    """
    for link in range(len(first)):
        a, b = _root(classes, first[link]), _root(classes, second[link])
        classes[max(a, b)] = min(a, b)
    _number(classes)


@kernel
def join_up_to(
    _: int, first: Array, second: Array, most: int, counts: Array, classes: Array
) -> None:
    """Join linked items into classes, but skip a link that would give one over `most` items.

    `counts` starts as ones.
    """
    for link in range(len(first)):
        a, b = _root(classes, first[link]), _root(classes, second[link])
        if a != b and counts[a] + counts[b] <= most:
            classes[max(a, b)] = min(a, b)
            counts[min(a, b)] = counts[a] + counts[b]
    _number(classes)


@kernel
def join_cells(
    _: int, starts: Array, nodes: Array, around_starts: Array, around: Array,
    least: int, shared: Array, classes: Array,
) -> None:  # fmt: skip
    """As `join`, for cells that share `least` nodes.

    `shared` starts as zeros. It holds counts, each above a base that grows from cell to cell.
    """
    for cell in range(len(classes)):
        base = starts[cell]
        for k in range(starts[cell], starts[cell + 1]):
            is_repeated = False
            for earlier in range(starts[cell], k):
                is_repeated |= nodes[earlier] == nodes[k]
            last = -1
            for m in range(around_starts[nodes[k]], around_starts[nodes[k] + 1]):
                other = around[m]
                if is_repeated or other >= cell:
                    break
                shared[other] = max(shared[other], base) + (other != last)
                last = other
                if shared[other] == base + least:
                    a, b = _root(classes, cell), _root(classes, other)
                    classes[max(a, b)] = min(a, b)
    _number(classes)


@kernel
def _number(classes: Array) -> None:
    count = 0
    for item in range(len(classes)):
        is_first = classes[item] == item
        classes[item] = count if is_first else classes[classes[item]]
        count += is_first

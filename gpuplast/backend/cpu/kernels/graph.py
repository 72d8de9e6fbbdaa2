"""Patterns of matrices, colours and aggregates. `backend/graphs.py` says what each gives."""

from typing import Any, TypeAlias

from gpuplast.backend.cpu.compiler import Array, call, kernel
from gpuplast.backend.cpu.compiler.values import INTEGER

Graph: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""As in `Pattern.arrays`."""


def _lowest_bit(word: Any) -> Any:
    return call("cttz.i64", INTEGER, word, False)


def _bit_count(word: Any) -> Any:
    return call("ctpop.i64", INTEGER, word)


@kernel
def transpose(
    _: int, starts: Array, columns: Array, tile: int,
    out_starts: Array, out_columns: Array, out_places: Array,
) -> None:  # fmt: skip
    """With a `tile`, of the blocks above the diagonal in one. `out_starts` is 0, one too long."""
    for filling in range(2):
        for row in range(len(starts) - 1):
            low, high = row if tile else -1, row - row % tile + tile if tile else len(out_starts)
            for k in range(starts[row], starts[row + 1]):
                if low < columns[k] < high:
                    counter = columns[k] + 2 - filling
                    if filling:
                        entry = out_starts[counter]
                        out_columns[entry], out_places[entry] = row, k
                    out_starts[counter] += 1
        if not filling:
            for column in range(2, len(out_starts)):
                out_starts[column] += out_starts[column - 1]


@kernel
def _mark(starts: Array, columns: Array, row: int, marks: Any, used: int) -> int:
    bits, words = marks
    for k in range(starts[row], starts[row + 1]):
        word = columns[k] >> 6
        words[used] = word
        used += bits[word] == 0
        bits[word] |= 1 << (columns[k] & 63)
    return used


@kernel
def product(
    task: int, left: Graph, right: Graph, tile: int, bits_by_task: Array,
    words_by_task: Array, starts: Array, columns: Array,
) -> None:  # fmt: skip
    """With no room for `columns`, it leaves the length of each row in `starts`.

    A row's columns are marked as bits. Only the few words that hold some must then be sorted.
    """
    bits, words = marks = bits_by_task[task], words_by_task[task]
    rows, tasks = len(starts) - 1, len(bits_by_task)
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        used = 0
        for own_starts, own_columns in ((left[0], left[1]), (left[2], left[3])):
            for k in range(own_starts[row], own_starts[row + 1]):
                used = _mark(right[0], right[1], own_columns[k], marks, used)
                if len(right[3]):
                    used = _mark(right[2], right[3], own_columns[k], marks, used)
        for k in range(1, used if len(columns) else 0):
            word, place = words[k], k
            while place and words[place - 1] > word:
                words[place] = words[place - 1]
                place -= 1
            words[place] = word
        count, first = 0, row - row % tile if tile else row
        for k in range(used):
            base, pending = 64 * words[k], bits[words[k]]
            bits[words[k]] = 0
            low, high = max(first - base, 0), min(row - base, 64)  # these bits are mirrored
            if low < high:
                pending &= ~((-1 << low) & ~(-2 << (high - 1)))
            while pending and len(columns):
                columns[starts[row] + count] = base + _lowest_bit(pending)
                pending &= pending - 1
                count += 1
            count += _bit_count(pending)
        if not len(columns):
            starts[row + 1] = count


@kernel
def find_diagonal(_: int, starts: Array, columns: Array, out: Array) -> None:
    for row in range(len(out)):
        place = starts[row]
        while place + 1 < starts[row + 1] and columns[place] < row:
            place += 1
        out[row] = place


@kernel
def find_slots(
    task: int, matrix: Graph, around: Graph, first_entry: int, nodes: Array,
    places_by_task: Array, out: Array,
) -> None:  # fmt: skip
    """`around` lists the places of each node among all cells' nodes, of which these are some."""
    starts, columns, _, mirrored, _ = matrix
    places, tasks, rows = places_by_task[task], len(places_by_task), len(starts) - 1
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        for k in range(starts[row], starts[row + 1]):
            places[columns[k]] = k - starts[row]
        for k in range(matrix[2][row], matrix[2][row + 1]):
            places[mirrored[k]] = -1
        for k in range(around[2][row], around[2][row + 1]):
            entry = around[4][k] - first_entry
            if 0 <= entry < nodes.size:
                cell = entry // nodes.shape[1]
                for b in range(nodes.shape[1]):
                    out[entry, b] = places[nodes[cell, b]]


@kernel
def colour(_: int, nodes: Array, task_cells: int, at_node: Array, colours: Array) -> None:
    """The lowest colour for each task that no earlier task at its nodes has. They start as −1."""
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
            bit = _lowest_bit(~taken)
            if bit < 62:
                colours[task] = lowest + bit
                waiting -= 1
                for cell in range(first, end):
                    for a in range(nodes.shape[1]):
                        at_node[nodes[cell, a]] |= 1 << bit
        lowest += 62


@kernel
def _strong_neighbours(matrix: Graph, sizes: Array, own: Array, row: int, out: Array) -> int:
    starts, columns, mirror_starts, mirror_columns, places = matrix
    count = 0
    for k in range(mirror_starts[row], mirror_starts[row + 1]):
        out[count] = mirror_columns[k]
        count += sizes[places[k]] > own[row] * own[mirror_columns[k]]
    for k in range(starts[row], starts[row + 1]):
        out[count] = columns[k]
        count += columns[k] != row and sizes[k] > own[row] * own[columns[k]]
    return count


@kernel
def aggregate(_: int, matrix: Graph, sizes: Array, own: Array, near: Array, out: Array) -> None:
    """A link is strong where its size is above the product of its ends' `own`. `out` starts as −1.

    A node whose strong neighbours are all free founds an aggregate with them. Each other node then
    joins that of a strong neighbour, which it must have, unless it has no such neighbours at all.
    """
    count = 0
    for row in range(len(out)):
        if out[row] < 0:
            found, free = _strong_neighbours(matrix, sizes, own, row, near), 0
            while free < found and out[near[free]] < 0:
                free += 1
            if found and free == found:
                out[row] = count
                for k in range(found):
                    out[near[k]] = count
                count += 1
    for row in range(len(out)):
        if out[row] == -1:
            for k in range(_strong_neighbours(matrix, sizes, own, row, near)):
                if out[near[k]] >= 0:
                    out[row] = -2 - out[near[k]]  # so that nobody joins through this node
                    break
    for row in range(len(out)):
        if out[row] < -1:
            out[row] = -2 - out[row]


@kernel
def _root(parents: Array, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def join(_: int, first: Array, second: Array, classes: Array) -> None:
    """`classes` starts as 0, 1, 2 and so on, and meanwhile holds a lower item of each's class."""
    for link in range(len(first)):
        a, b = _root(classes, first[link]), _root(classes, second[link])
        classes[max(a, b)] = min(a, b)
    _number(classes)


@kernel
def join_cells(
    _: int, starts: Array, nodes: Array, around_starts: Array, around: Array,
    least: int, shared: Array, classes: Array,
) -> None:  # fmt: skip
    """As `join`, for cells that share `least` nodes. `shared` starts as zeros."""
    for cell in range(len(classes)):
        for change in (1, -1):  # the second pass clears the counts
            for k in range(starts[cell], starts[cell + 1]):
                is_repeated = False
                for earlier in range(starts[cell], k):
                    is_repeated |= nodes[earlier] == nodes[k]
                last = -1
                for m in range(around_starts[nodes[k]], around_starts[nodes[k] + 1]):
                    other = around[m]
                    if is_repeated or other >= cell:
                        break
                    shared[other] += change * (other != last)
                    last = other
                    if change == 1 and shared[other] == least:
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

"""Patterns of matrices, colours and aggregates. `backend/graphs.py` says what each gives."""

from typing import Any, TypeAlias

import numpy as np
from numba import types

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.kernels.jit import Definition, inlined, intrinsic, kernel

Graph: TypeAlias = tuple[HostArray, HostArray, HostArray, HostArray, HostArray]
"""As in `Pattern.arrays`."""


@intrinsic
def _lowest_bit(_: Any, word: Any) -> Definition:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), emit


@intrinsic
def _bit_count(_: Any, word: Any) -> Definition:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@kernel
def transpose(
    _: int, starts: HostArray, columns: HostArray, tile: int,
    out_starts: HostArray, out_columns: HostArray, out_places: HostArray,
) -> None:  # fmt: skip
    """With a `tile`, of the blocks above the diagonal in one. `out_starts` is 0, one too long."""
    for filling in range(2):
        for row in range(len(starts) - 1):
            low, high = (row, row - row % tile + tile) if tile else (-1, len(out_starts))
            for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                if low < columns[k] < high:
                    counter = np.uint64(columns[k] + 2 - filling)
                    if filling:
                        entry = np.uint64(out_starts[counter])
                        out_columns[entry], out_places[entry] = row, k
                    out_starts[counter] += 1
        if not filling:
            for column in range(2, len(out_starts)):
                out_starts[column] += out_starts[column - 1]


@inlined
def _mark(starts: HostArray, columns: HostArray, row: int, marks: Any, used: int) -> int:
    bits, words = marks
    for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        word = np.uint32(columns[k] >> 6)
        words[np.uint64(used)] = word
        used += bits[word] == 0
        bits[word] |= 1 << (columns[k] & 63)
    return used


@kernel
def product(
    task: int, left: Graph, right: Graph, tile: int, bits_by_task: HostArray,
    words_by_task: HostArray, starts: HostArray, columns: HostArray,
) -> None:  # fmt: skip
    """With no room for `columns`, it leaves the length of each row in `starts`.

    A row's columns are marked as bits. Only the few words that hold some must then be sorted.
    """
    bits, words = marks = bits_by_task[task], words_by_task[task]
    rows, tasks = len(starts) - 1, len(bits_by_task)
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        used = 0
        for own_starts, own_columns in ((left[0], left[1]), (left[2], left[3])):
            for k in range(np.uint64(own_starts[row]), np.uint64(own_starts[row + 1])):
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
                columns[np.uint64(starts[row] + count)] = base + _lowest_bit(pending)
                pending &= pending - 1
                count += 1
            count += _bit_count(pending)
        if not len(columns):
            starts[row + 1] = count


@kernel
def find_diagonal(_: int, starts: HostArray, columns: HostArray, out: HostArray) -> None:
    for row in range(len(out)):
        place = starts[row]
        while place + 1 < starts[row + 1] and columns[place] < row:
            place += 1
        out[row] = place


@kernel
def find_slots(
    task: int, matrix: Graph, around: Graph, first_entry: int, nodes: HostArray,
    places_by_task: HostArray, out: HostArray,
) -> None:  # fmt: skip
    """`around` lists the places of each node among all cells' nodes, of which these are some."""
    starts, columns, _, mirrored, _ = matrix
    places, tasks, rows = places_by_task[task], len(places_by_task), len(starts) - 1
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            places[np.uint32(columns[k])] = np.int64(k) - starts[row]
        for k in range(np.uint64(matrix[2][row]), np.uint64(matrix[2][row + 1])):
            places[np.uint32(mirrored[k])] = -1
        for k in range(np.uint64(around[2][row]), np.uint64(around[2][row + 1])):
            entry = around[4][k] - first_entry
            if 0 <= entry < nodes.size:
                cell = np.uint32(entry) // np.uint32(nodes.shape[1])
                for b in range(nodes.shape[1]):
                    out[np.uint64(entry), b] = places[np.uint32(nodes[cell, b])]


@kernel
def colour(
    _: int, nodes: HostArray, task_cells: int, at_node: HostArray, colours: HostArray
) -> None:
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
                    taken |= at_node[np.uint32(nodes[cell, a])]
            bit = _lowest_bit(~taken)
            if bit < 62:
                colours[task] = lowest + bit
                waiting -= 1
                for cell in range(first, end):
                    for a in range(nodes.shape[1]):
                        at_node[np.uint32(nodes[cell, a])] |= 1 << bit
        lowest += 62


@kernel
def _strong_neighbours(
    matrix: Graph, sizes: HostArray, own: HostArray, row: int, out: HostArray
) -> int:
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
def aggregate(
    _: int, matrix: Graph, sizes: HostArray, own: HostArray, near: HostArray, out: HostArray
) -> None:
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


@inlined
def _root(parents: HostArray, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def join(_: int, first: HostArray, second: HostArray, classes: HostArray) -> None:
    """`classes` starts as 0, 1, 2 and so on, and meanwhile holds a lower item of each's class."""
    for link in range(len(first)):
        a, b = _root(classes, first[link]), _root(classes, second[link])
        classes[max(a, b)] = min(a, b)
    _number(classes)


@kernel
def join_cells(
    _: int, starts: HostArray, nodes: HostArray, around_starts: HostArray, around: HostArray,
    least: int, shared: HostArray, classes: HostArray,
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


@inlined
def _number(classes: HostArray) -> None:
    count = 0
    for item in range(len(classes)):
        is_first = classes[item] == item
        classes[item] = count if is_first else classes[classes[item]]
        count += is_first
